"""satcts export"""

import sys
from argparse import Namespace
from collections.abc import Iterable

from controller.storage.export import STATE_TABLES, read_state, state_table
from controller.storage.record.tables import Columns, Record
from controller.storage.table_files import write_csv, write_parquet
from shared.errors import InputError


def _pieces(args: Namespace) -> Iterable[Columns]:
    if args.table not in STATE_TABLES:
        return Record(args.state, args.run).pieces(args.table)
    if args.run:
        raise InputError(f"--run does not go with {args.table}, which is of the present state")
    return [state_table(read_state(args.state), args.table)]


def run(args: Namespace) -> None:
    pieces = _pieces(args)
    if args.out is None:
        write_csv(pieces, sys.stdout)
    elif ".sqlite3" in args.out.name:
        raise InputError(f"--out {args.out} could overwrite a state; name a .csv file")
    elif args.out.suffix.lower() in (".parquet", ".pq"):
        write_parquet(pieces, args.out)
    else:
        with args.out.open("w", encoding="utf-8", newline="") as file:
            write_csv(pieces, file)

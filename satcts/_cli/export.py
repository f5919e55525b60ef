"""satcts export"""

import sys
from argparse import Namespace

from controller.storage.export import read_state, write_table
from shared.errors import InputError


def run(args: Namespace) -> None:
    state = read_state(args.state)
    if args.out is None:
        write_table(state, args.table, sys.stdout)
        return
    if ".sqlite3" in args.out.name:
        raise InputError(f"--out {args.out} could overwrite a state; name a .csv file")
    with args.out.open("w", encoding="utf-8", newline="") as file:
        write_table(state, args.table, file)

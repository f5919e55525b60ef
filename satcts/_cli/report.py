"""satcts report"""

from argparse import Namespace

from controller.storage.record.tables import Record
from satcts._cli.common import err, out, print_table
from satcts._recordings.recording import Recording


def run(args: Namespace) -> None:
    recordings = {str(folder): Recording(Record(folder, args.run)) for folder in args.state}
    from satcts._recordings.report import MEASURES, joined, spelt, write_report

    args.out.mkdir(parents=True, exist_ok=True)
    runs, ues, slots = (joined(recordings, table) for table in ("runs", "ues", "slots"))
    for table, keys in ((runs, ["policy", "mode", "seed"]), (ues, ["ue"])):
        rows = (
            [row["name"], *(row[key] for key in keys), *(spelt(m, row[m]) for m in MEASURES)]
            for row in table.to_dict("records")
        )
        print_table(["run", *keys, "throughput", "BLER", "handovers"], rows)
        out.print()
    err.print(f"The report is {write_report(runs, ues, slots, args.out)}")

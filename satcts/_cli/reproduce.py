"""satcts reproduce"""

import time
from argparse import Namespace

from satcts._cli.batches import complete
from satcts._cli.common import open_setup, out, reachability
from satcts._experiments.paper import plan_evaluation
from satcts._experiments.report import write_report
from satcts._experiments.scorecard import first_optimum
from satcts._experiments.study import RUNS, SLOTS
from shared.errors import InputError

_QUICK_SLOTS, _QUICK_RUNS = 600, 2


def run(args: Namespace) -> None:
    started, setup = time.monotonic(), open_setup(args)
    if setup.network.target is None:
        raise InputError("the paper's experiments need a target; give one with --target")
    out.print(reachability(first_optimum(setup.world(), setup.network), setup.network.target))
    slots, runs = (_QUICK_SLOTS, _QUICK_RUNS) if args.quick else (SLOTS, RUNS)
    evaluation = plan_evaluation(setup, args.slots or slots, args.runs or runs)
    complete(args, evaluation.comparisons().values())
    report = write_report(evaluation, args.out)
    out.print(f"The report is {report} ({time.monotonic() - started:.0f} s).")

"""satcts simulate"""

import json
from argparse import Namespace
from pathlib import Path

from controller.policies import LEARNERS, POLICIES
from satcts._cli.batches import RUNS, SLOTS, complete
from satcts._cli.common import err, open_setup, out, print_table, reachability
from satcts._experiments.comparison import Comparison
from satcts._experiments.scorecard import MEASURES

_DIGITS = (0, 0, 2, 3, 1)


def _write_files(comparison: Comparison, folder: Path) -> None:
    from satcts._experiments import plots

    comparison.write_csv(folder / "curves.csv")
    for measure in MEASURES:
        plots.save(plots.curves(comparison, measure), folder / measure)
    plots.save(plots.phases(comparison), folder / "phases")
    err.print(f"Curves and plots are in {folder}")


def _row(comparison: Comparison, policy: str) -> list[str]:
    finals = (comparison.final(policy, *pair) for pair in zip(MEASURES, _DIGITS, strict=True))
    shares = comparison.phase_shares(policy).items()
    return [policy, *finals, ", ".join(f"{phase} {share[-1]:.0%}" for phase, share in shares)]


def run(args: Namespace) -> None:
    setup = open_setup(args)
    setup.check_ack_delay()
    network, world = setup.network, setup.world()
    named = "policy" in setup.scenario.network.model_fields_set
    usual = POLICIES if world.air.sweeps else LEARNERS
    policies = list(dict.fromkeys(args.policy or ([network.policy] if named else usual)))
    comparison = Comparison(
        network,
        world,
        policies,
        args.slots or SLOTS,
        args.runs or RUNS,
        setup.scenario.station.hold,
        setup.scenario.station.rate_control,
    )
    complete([comparison], args)
    verdict = reachability(comparison.optimum, network.target, "over the run")
    (err if args.json else out).print(verdict)
    if args.json:
        print(json.dumps(comparison.summary()))
    else:
        header = ["policy", *(measure.replace("_", " ") for measure in MEASURES), "phases"]
        print_table(header, (_row(comparison, policy) for policy in policies))
    if args.out:
        _write_files(comparison, args.out)

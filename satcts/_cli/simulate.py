"""satcts simulate"""

from argparse import Namespace
from pathlib import Path

from satcts._cli import batches
from satcts._cli.common import err, out, print_table, reachability
from satcts._experiments.comparison import Comparison
from satcts._experiments.scorecard import MEASURES
from satcts._experiments.study import simulated_rows
from satcts._experiments.tables import Row, plus_minus

_DIGITS = dict(zip(MEASURES, (0, 0, 2, 3, 1), strict=True))


def _write_curves(comparison: Comparison, folder: Path) -> None:
    from satcts._experiments import plots

    comparison.write_csv(folder / "curves.csv")
    for measure in MEASURES:
        plots.save(plots.curves(comparison, measure, spread="ci95"), folder / measure)
    plots.save(plots.phases(comparison), folder / "phases")


def _summary(comparison: Comparison) -> Row:
    summary, baseline = comparison.summary(), comparison.policies[0]
    differences = batches.differences(comparison.rows(), MEASURES, baseline)
    for result in summary["results"]:
        result["difference"] = differences[result["policy"]]
    return summary | {"baseline": baseline}


def _cells(result: Row) -> list[str]:
    finals = (
        plus_minus(result[m]["mean"], result[m]["ci95"], f",.{n}f") for m, n in _DIGITS.items()
    )
    phases = ", ".join(f"{phase} {share:.0%}" for phase, share in result["phases"].items())
    return [result["policy"], *finals, phases]


def run(args: Namespace) -> None:
    points = batches.study_from(args).simulate()
    for point, comparison in points:
        verdict = reachability(comparison.optimum, comparison.network.target, "over the run")
        if args.json:
            err.print(verdict)
            continue
        batches.print_point(point)
        out.print(verdict)
        header = ["policy", *(measure.replace("_", " ") for measure in MEASURES), "phases"]
        print_table(header, map(_cells, comparison.summary()["results"]))
        batches.print_differences(comparison.rows(), _DIGITS, comparison.policies[0])
    if args.json:
        batches.print_json([(point, _summary(comparison)) for point, comparison in points])
    if args.out:
        for number, (point, comparison) in enumerate(points, 1):
            _write_curves(comparison, batches.folder_of(point, number, args.out))
        batches.write_tables(simulated_rows(points), MEASURES, args.out, points[0][1].policies[0])
        err.print(f"Tables and figures are in {args.out}")

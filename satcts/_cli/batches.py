"""What `simulate`, `compare` and `reproduce` share: a progress bar, and the tables of runs."""

import json
from argparse import Namespace
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from satcts._cli.common import err, out, print_notes, print_table, progress_bar, scenario_from
from satcts._experiments import batch
from satcts._experiments.comparison import Comparison
from satcts._experiments.study import Point, Study
from satcts._experiments.tables import Row, as_json, plus_minus, summarised, swept_keys, write_rows
from satcts._scenario_file import parsed_values


@contextmanager
def _progress(done: int, total: int) -> Iterator[batch.OnResult]:
    if done:
        err.print(f"Resuming: {done} of {total} runs are done; --fresh starts anew.")
    with progress_bar() as bar:
        yield partial(bar.advance, bar.add_task("runs", total=total, completed=done))


def complete(args: Namespace, comparisons: Collection[Comparison]) -> None:
    batch.complete(args.out, args.jobs, args.scheduler, args.fresh, comparisons, _progress)


def study_from(args: Namespace) -> Study:
    sweep = {key: parsed_values(text) for key, text in args.sweep}
    sizes, run_all = (args.slots, args.runs), partial(complete, args)
    return Study(scenario_from(args), sweep, args.policy or (), *sizes, run_all, print_notes)


def print_point(point: Point) -> None:
    if point:
        out.print(
            "\n" + ", ".join(f"{key} = {value}" for key, value in point.items()), style="bold"
        )


def differences(rows: list[Row], measures: Collection[str], baseline: str) -> dict[str, Row]:
    """Returns by label and measure what --json gives of a difference from the baseline."""
    found: dict[str, Row] = {}
    for measure in measures:
        for line in summarised(rows, measure, "label", (), baseline):
            paired = {"mean": line["difference"], "ci95": line["difference_ci95"]}
            found.setdefault(line["label"], {})[measure] = as_json(paired)
    return found


def print_differences(rows: list[Row], digits: Mapping[str, int], baseline: str) -> None:
    others = {k: v for k, v in differences(rows, digits, baseline).items() if k != baseline}
    if others:
        out.print(f"\nDifferences from {baseline}, run by run on the same draws:")
        cells = (
            [
                label,
                *(
                    plus_minus(own[m]["mean"], own[m]["ci95"], f"+,.{n}f")
                    for m, n in digits.items()
                ),
            ]
            for label, own in others.items()
        )
        print_table(["", *(measure.replace("_", " ") for measure in digits)], cells)
    if len({row["seed"] for row in rows}) > 1:
        out.print("\nEach ± is the half-width of a 95% confidence interval.")


def print_json(points: Sequence[tuple[Point, Row]]) -> None:
    swept = [{"settings": point} | summary for point, summary in points]
    print(json.dumps({"points": swept} if points[0][0] else points[0][1]))


def write_tables(rows: list[Row], measures: Collection[str], folder: Path, baseline: str) -> None:
    """Writes the runs and their means, and draws each measure over a sweep."""
    from satcts._experiments import plots

    keys, lines = swept_keys(rows), []
    for measure in measures:
        summary = summarised(rows, measure, "label", keys, baseline)
        lines += [{"measure": measure} | line for line in summary]
        plots.save(plots.error_bars(summary, keys, "label", measure), folder / f"mean_{measure}")
    write_rows(rows, folder / "runs.csv")
    write_rows(lines, folder / "summary.csv")


def folder_of(point: Point, number: int, folder: Path) -> Path:
    """Returns where one point's own files go. Points are numbered from 1."""
    (own := folder / f"point_{number}" if point else folder).mkdir(exist_ok=True)
    return own

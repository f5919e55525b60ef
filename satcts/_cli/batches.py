"""Runs comparisons with a progress bar, for `simulate`, `compare` and `reproduce`."""

from argparse import Namespace
from collections.abc import Collection

from satcts._cli.common import err, progress_bar
from satcts._experiments.batch import Batch
from satcts._experiments.comparison import Comparison
from shared.cache import cache_folder

SLOTS, RUNS = 10_000, 5


def complete(comparisons: Collection[Comparison], args: Namespace) -> None:
    """Finished runs are kept under --out; without it, in the user's cache until all are done."""
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)  # If it cannot be made, say so before the work.
    folder = (args.out or cache_folder()) / "runs"
    batch = Batch([run for c in comparisons for run in c.runs()], folder, args.fresh)
    if batch.reused:
        err.print(f"Resuming: {batch.reused} of {batch.total} runs are done; --fresh starts anew.")
    with progress_bar() as bar:
        task = bar.add_task("runs", total=batch.total, completed=batch.reused)
        results = iter(batch.execute(args.jobs, args.scheduler, lambda: bar.advance(task)))
    for comparison in comparisons:
        comparison.take_results(results)
    if not args.out:
        batch.discard_files()

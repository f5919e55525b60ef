"""Print docs/results.md's first table of measured traces: 10,000 slots and 3 seeds a figure.

    python scripts/judge_field.py TRACE.npz [TRACE.npz ...]

The traces are replayed as `satcts compare` replays them.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

from bs_emulator.settings import BeamSweeps
from controller.problem import Problem
from satcts._experiments.batch import Batch
from satcts._experiments.comparison import Comparison
from satcts._experiments.contest import STANDARD, Entry
from satcts._experiments.optimum import Oracle
from satcts._scenario import Scenario, Setup

SLOTS, SEEDS = 10_000, 3


def field(path: Path) -> Scenario:
    radio = {"errors": "soft", "fading": "none"}
    return Scenario().changed(channels={"path": path}, radio=radio, network={"rates": "nr-64qam"})


def with_target(setup: Setup) -> Setup:
    oracle = Oracle(setup.world(), Problem.of(setup.network))
    best = [oracle.throughput(slot) for slot in range(1, SLOTS, 20)]
    return setup.scenario.changed(network={"target": 0.93 * sum(best) / len(best)}).open()


def entry(
    setup: Setup, policy: str = "sat-pooled", sweeps: BeamSweeps | None = None, hold: int = 1
) -> Entry:
    world = setup.world().swept_by(sweeps)
    return Entry(Comparison(setup.network, world, [policy], SLOTS, SEEDS, hold))


def on_trace(setup: Setup) -> Iterator[tuple[str, list[Entry]]]:
    """Each row, with the entries of which the best counts."""
    yield "ACKs alone", [entry(setup)]
    yield "With a target", [entry(with_target(setup))]
    yield "Counts of 10", [entry(setup, hold=10)]
    yield "4 beams every 160 slots", [entry(setup, sweeps=BeamSweeps())]
    yield "sweep-olla, the same", [entry(setup, STANDARD, BeamSweeps())]


def print_table(columns: dict[str, dict[str, list[Entry]]]) -> None:
    print(f"| Condition | {' | '.join(columns)} | Mean |")
    for row in next(iter(columns.values())):
        cells = [column[row] for column in columns.values()]
        comparisons = [entry.comparison for cell in cells for entry in cell]
        with TemporaryDirectory() as folder:
            batch = Batch([run for c in comparisons for run in c.runs()], Path(folder))
            results = iter(batch.execute(None, None, lambda: None))
        for comparison in comparisons:
            comparison.take_results(results)
        best = [max(cell, key=lambda entry: entry.shares.mean()) for cell in cells]
        shares = [geometric_mean(entry.shares) for entry in best]
        texts = (
            f"{s:.3f} ({e.summary()['nack_share']:.0%})" for s, e in zip(shares, best, strict=True)
        )
        print(f"| {row} | {' | '.join(texts)} | {geometric_mean(shares):.3f} |", flush=True)


if __name__ == "__main__":
    print_table({path.stem: dict(on_trace(field(path).open())) for path in map(Path, sys.argv[1:])})

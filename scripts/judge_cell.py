"""Print docs/results.md's table of measured channels in a working cell.

    python scripts/judge_cell.py TRACE.npz [TRACE.npz ...]

The cell is that of examples/cell.toml. sat-pooled runs through a real controller and stations, and
its figure is what they delivered. sweep-olla runs as in `satcts compare`, told what sat-pooled is.
"""

import csv
import subprocess
import sys
from itertools import product
from pathlib import Path
from statistics import fmean, geometric_mean
from tempfile import TemporaryDirectory

from controller.problem import Problem
from satcts import Client
from satcts._bench.rig import play_until
from satcts._experiments.batch import Batch
from satcts._experiments.comparison import Comparison
from satcts._experiments.contest import STANDARD, Entry
from satcts._experiments.optimum import Oracle
from satcts._fleet import SATCTS
from satcts._scenario import Scenario, Setup
from satcts._scenario_file import load_scenario

CELL = Path(__file__).parent.parent / "examples" / "cell.toml"
SLOTS = 10_000


def in_cell(path: Path, sweep_slots: int | None = 40, seed: int = 1) -> Setup:
    keys = load_scenario(CELL).model_dump(
        exclude_unset=True, exclude={"events", "sweeps", "positions"}
    )
    keys |= {"channels": {"path": path}, "radio": {"errors": "soft", "ack_delay_slots": 8}}
    keys |= {"sweeps": {"every_slots": sweep_slots, "air_ms": 0}} if sweep_slots else {}
    return Scenario.model_validate(keys).changed(network={"seed": seed}).open()


def live(setup: Setup) -> tuple[float, float]:
    """Returns the share of the oracle, and the handovers a UE and second."""
    network, slots = setup.network, SLOTS // setup.scenario.station.hold
    with TemporaryDirectory() as state:
        serve = [*SATCTS, "serve", "--port=0", "--state", state]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as controller:
            try:
                assert controller.stdout is not None
                with Client(url := controller.stdout.readline().split()[-1], timeout_s=300) as api:
                    api.set_network(network)
                    play_until(setup, url, slots)
                    handovers = api.status().handovers
            finally:
                controller.terminate()
        export = subprocess.run(
            [*SATCTS, "export", "--state", state], capture_output=True, check=True
        )
    rows = csv.DictReader(export.stdout.decode().splitlines())
    delivered = sum(float(row["rate"]) * int(row["acks"]) for row in rows) / SLOTS
    oracle = Oracle(setup.world(), Problem.of(network))
    best = fmean(oracle.by_ue(slot).sum() for slot in range(1, SLOTS, 5))
    return delivered / best, handovers / len(network.ues) / (SLOTS / 1000)


def standard(setup: Setup, rate_control: str) -> tuple[float, float]:
    """Does the same for sweep-olla, with the best of some settings."""
    entries, hold = [], setup.scenario.station.hold
    steps = [{"nack_step_db": db} for db in (0.05, 0.15)] if rate_control == "olla" else [{}]
    for weight, step in product((0.3, 0.8), steps):
        tuned = {"parameters": {STANDARD: {"filter_weight": weight}}}
        network = setup.network.model_copy(update=tuned)
        runs = Comparison(network, setup.world(), [STANDARD], SLOTS, 1, hold, rate_control, 0, step)
        entries.append(Entry(runs))
    with TemporaryDirectory() as folder:
        batch = Batch([run for entry in entries for run in entry.comparison.runs()], Path(folder))
        results = iter(batch.execute(None, None, lambda: None))
    for entry in entries:
        entry.comparison.take_results(results)
    return max((float(entry.shares[0]), entry.handovers) for entry in entries)


def print_row(name: str, figures: list[tuple[float, float]]) -> None:
    cells = (
        f"{share:.3f}" + f" ({handovers:.2f})" * (handovers > 0) for share, handovers in figures
    )
    mean = geometric_mean(share for share, _ in figures)
    print(f"| {name} | {' | '.join(cells)} | {mean:.3f} |", flush=True)


if __name__ == "__main__":
    traces = [*map(Path, sys.argv[1:])]
    print(f"| | {' | '.join(path.stem for path in traces)} | Mean |")
    for period in (40, 160, None):
        told = f"a sweep every {period} ms" if period else "no sweep"
        print_row(f"sat-pooled + bayes, {told}", [live(in_cell(path, period)) for path in traces])
    for name in ("olla", "bayes"):
        print_row(f"sweep-olla + {name}", [standard(in_cell(path), name) for path in traces])

"""The conditions under which sat-pooled is tuned and taken apart, and what a run there loses."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from tuning_runs import LOBE_BEAMS, LOUD_DB, Feed, Recording, record, run
from tuning_worlds import (
    CHANGE_SLOT,
    SLOTS,
    faded_world,
    field_world,
    one_link,
    paper_world,
    rough_world,
)

from controller.problem import Problem
from satcts._scenario import Scenario

_CELL = Feed(6000, hold=10, sweep_slots=40, fade_db=2.0, handover_slots=3)
_FAULT_SLOTS, _SETTLING_SLOTS = 4000, 1500
_OFTEN_SWEPT = Feed(_FAULT_SLOTS, sweep_slots=20, loud_beam=0)


class Trial(NamedTuple):
    name: str
    worlds: str
    feed: Feed
    per_step: int  # runs, in a step of the search
    weight: float
    target: bool = False


TRIALS = [
    Trial("moving", "moving", Feed(7000), 18, 1.2),
    Trial("rough beams", "rough", Feed(7000), 14, 1.2),
    Trial("narrow beams", "narrow", Feed(7000), 4, 0.3),
    Trial("moving, a target", "moving", Feed(7000), 3, 0.2, target=True),
    Trial("moving, counts", "moving", Feed(SLOTS, hold=10), 30, 0.5),
    Trial("moving, sweeps", "moving", Feed(5000, sweep_slots=160), 10, 0.8),
    Trial("sweeps 5 dB high", "rough", Feed(5000, sweep_slots=160, offset_db=5.0), 10, 0.8),
    Trial("still", "still", Feed(SLOTS), 8, 1.3),
    Trial("still, counts", "still", Feed(SLOTS, hold=10, fade_db=2.0), 10, 0.3),
    Trial("steady, counts", "still", Feed(SLOTS, hold=10), 6, 0.15),
    Trial("sweeps 5 dB low", "still", Feed(5000, sweep_slots=160, offset_db=-5.0), 4, 0.4),
    Trial("fast fading", "faded", Feed(3000), 10, 0.5, target=True),
    Trial("interference", "interfering", Feed(3000), 2, 0.25),
    Trial("a cell, moving", "moving", _CELL, 12, 1.2),
    Trial("a cell, still", "still", _CELL, 8, 0.8),
    Trial("the paper's world", "paper", Feed(1200), 44, 2.4, target=True),
    Trial("the paper's, out of reach", "insatiable paper", Feed(5000), 3, 0.25, target=True),
    Trial("the paper's, changing", "changing paper", Feed(3500), 8, 0.4, target=True),
    Trial("20% losses", "link", Feed(_FAULT_SLOTS, sweep_slots=160, loss=0.2), 14, 0.6),
    Trial("10% losses", "link", Feed(_FAULT_SLOTS, loss=0.1), 6, 0.15),
    Trial("dozing", "link", Feed(_FAULT_SLOTS, sweep_slots=160, doze_slots=30), 12, 0.6),
    Trial("short dozes", "link", Feed(_FAULT_SLOTS, doze_slots=15), 4, 0.15),
    Trial("broken rates", "link", Feed(_FAULT_SLOTS, broken_rates=1), 8, 0.2),
    Trial("wild readings", "moving", Feed(5000, sweep_slots=160, spikes=0.05), 4, 0.15),
    Trial("a loud bad beam", "link", Feed(_FAULT_SLOTS, sweep_slots=160, loud_beam=0), 4, 0.15),
    Trial("a loud bad beam, often swept", "link", _OFTEN_SWEPT, 4, 0.15),
]
cases: dict[str, list[tuple[Problem, Recording]]] = {}


def record_cases(first_seed: int, share: float, paths: list[Path | None]) -> None:
    """Fills `cases` with that share of the usual number of worlds, from a seed on."""
    makers: dict[str, tuple[int, Callable[[int], Scenario]]] = {
        "moving": (100, lambda seed: field_world(seed, True)),
        "rough": (40, lambda seed: rough_world(seed + 500)),
        "narrow": (30, lambda seed: field_world(seed + 600, True, arrays=[(64, 64, 1)])),
        "still": (60, lambda seed: field_world(seed, False, 6)),
        "interfering": (12, lambda seed: field_world(seed + 200, False, 6 + seed % 2 * 9, True)),
        "faded": (30, lambda seed: faded_world(seed + 300, paths)),
        "paper": (120, lambda seed: paper_world(seed, paths)),
        "insatiable paper": (20, lambda seed: paper_world(seed + 200, paths, share=3)),
        "changing paper": (30, lambda seed: paper_world(seed + 150, paths, changing=True)),
        "link": (40, one_link),
    }
    for kind, (number, make) in makers.items():
        seeds, slots = range(first_seed, first_seed + round(share * number)), SLOTS
        cases[kind] = [record(make(s), 4000 if "changing" in kind else slots) for s in seeds]


def loss_of(trial: Trial, values: dict[str, float], seed: int) -> float:
    """Returns the regret in the paper's world, and elsewhere the lost share of the oracle."""
    problem, air = cases[trial.worlds][seed % len(cases[trial.worlds])]
    feed, best = trial.feed, air.optimum[np.arange(trial.feed.slots) // air.frame_slots]
    if trial.target and problem.target is None:
        problem = replace(problem, target=0.93 * float(best.mean()))
    if feed.broken_rates:  # One or two in a row, some way under the best.
        lowest = int(np.searchsorted(air.thresholds, air.snr_db.max() - 4 - seed % 5))
        feed = feed._replace(broken_rates=1 + 2 * (seed % 2) << lowest)
    if feed.loud_beam >= 0:  # The best lobe is interfered with.
        feed = feed._replace(loud_beam=int(air.snr_db[0].argmax()))
        in_lobe = abs(np.arange(problem.arms[1]) - feed.loud_beam) <= LOBE_BEAMS
        air = air._replace(snr_db=air.snr_db - np.float32(LOUD_DB) * in_lobe)
        best = np.full(1, (air.rates * ndtr(air.snr_db.max() - air.thresholds)).max())
    g = run(problem, air, feed, values, seed)
    if trial.worlds == "link":
        possible = best.mean() * (1 - feed.loss) * (1 - feed.doze_slots / 100)
        return float(1 - g[_SETTLING_SLOTS:].mean() / possible)
    if "paper" not in trial.worlds:
        return float(1 - g.mean() / best.mean())
    short = np.maximum(0, np.minimum(best, problem.target or 0) - g)
    short = short[CHANGE_SLOT:] if "changing" in trial.worlds else short
    # A run that is still short of the target is charged for staying so a good while.
    return float(short.sum() + 10 * short[-300:].sum())

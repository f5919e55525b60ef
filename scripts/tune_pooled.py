"""Search for sat-pooled's defaults, and write the latest to a JSON file after each step.

    python scripts/tune_pooled.py FOUND.json [MORE_CHANNELS ...]

It starts from that file if there is one, else from the defaults. A step tries many random changes,
each both ways on one world, and follows the mean slope. The worlds are those of tuning_worlds.py.
Judge the result on other channels, with judge_pooled.py and judge_field.py.
"""

import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tuning_runs import Feed, Recording, record, run
from tuning_worlds import CHANGE_SLOT, SLOTS, faded_world, field_world, paper_world

from bs_emulator.air.beams import Array
from controller.policies.pooled.parameters import DEFAULTS, Common, Model, Parameters
from controller.problem import Problem

Cases = dict[str, list[tuple[Problem, Recording]]]


class Trial(NamedTuple):
    worlds: str
    feed: Feed
    target: bool
    per_step: int
    weight: float


TRIALS = [
    Trial("moving", Feed(SLOTS), False, 28, 1.3),
    Trial("moving", Feed(SLOTS), True, 6, 0.3),
    Trial("moving", Feed(SLOTS, hold=10), False, 110, 1.3),
    Trial("moving", Feed(SLOTS, sweep_slots=160), False, 8, 0.4),
    Trial("moving", Feed(SLOTS, sweep_slots=160, offset_db=5), False, 3, 0.1),
    Trial("still", Feed(SLOTS), False, 16, 1.4),
    Trial("still", Feed(SLOTS, hold=10), False, 36, 0.6),
    Trial("still", Feed(SLOTS // 2, sweep_slots=160, offset_db=-5), False, 2, 0.15),
    Trial("still", Feed(SLOTS, hold=10, fade_db=2), False, 12, 0.2),
    Trial("faded", Feed(3000), True, 20, 0.7),
    Trial("interfering", Feed(SLOTS), False, 10, 0.9),
    Trial("paper", Feed(2000), True, 56, 1.8),
    Trial("insatiable paper", Feed(5000), True, 14, 0.9),
    Trial("changing paper", Feed(3500), True, 16, 0.7),
]
# A trial changes each default by e^(its spread × a normal draw), and a step by about STEP spreads.
SPREAD, STEP, MOMENTUM = 0.3, 0.25, 0.5
TOUCHY = {"below_top": 0.1, "optimism": 0.1, "heading_kept": 0.1, "least_width": 0.15}
TOUCHY |= dict.fromkeys(
    ["narrow_sd", "narrow_beams", "softness", "count_weight", "reverting"], 0.18
)
SHARES = {
    "homing",
    "width_boost",
    "shared_fade",
    "probe_cost",
    "crowding",
    "heading_kept",
    "thrift_step",
    "width_pooling",
    "stray_nacks",
}
# Added to a loss before its logarithm is taken, so that the last percent does not rule the search.
LOSS_FLOOR = 0.06

_cases: Cases = {}


def cases_from(paths: list[Path | None]) -> Cases:
    worlds = {
        "moving": [field_world(seed, True) for seed in range(150)],
        "still": [field_world(seed, False, 6) for seed in range(80)],
        "interfering": [field_world(200 + n, False, 6 + n % 2 * 9, True) for n in range(40)],
        "faded": [faded_world(seed, paths) for seed in range(300, 350)],
        "paper": [paper_world(seed, paths) for seed in range(150)],
        "insatiable paper": [paper_world(seed, paths, share=3) for seed in range(200, 230)],
        "changing paper": [paper_world(seed, paths, changing=True) for seed in range(150, 180)],
    }
    slots = {"changing paper": 4000}
    return {kind: [record(s, slots.get(kind, SLOTS)) for s in worlds[kind]] for kind in worlds}


def names(tuning: Parameters) -> list[str]:
    return [*Model._fields * len(tuning.models), *Common._fields, *tuning.coarse]


def changed(tuning: Parameters, spreads: Array) -> Parameters:
    factors = iter(np.exp(spreads * [TOUCHY.get(name, SPREAD) for name in names(tuning)]).tolist())
    models = tuple(Model(*(value * next(factors) for value in model)) for model in tuning.models)
    before = tuning.common._asdict()
    common = {name: value * next(factors) for name, value in before.items()}
    common |= {name: min(0.95, common[name]) for name in SHARES}
    # A parameter's value on a coarse ladder changes only with its own factor.
    kept = {name: before[name] / common[name] for name in common}
    coarse = {name: f * next(factors) * kept.get(name, 1) for name, f in tuning.coarse.items()}
    return Parameters(models, Common(**common), coarse)


def matters(tuning: Parameters, trial: Trial) -> Array:
    """bool[default]. Changing one that a trial never uses would add only noise to its slope."""
    every, paper = names(tuning), "paper" in trial.worlds
    unused = set(tuning.coarse) & set(Common._fields) if paper else set()
    for used, starts in (
        (trial.feed.sweep_slots, ("report_", "offset_")),
        (trial.feed.hold > 1, ("count_", "shared_")),
        (trial.target, ("caution", "urgency", "mobile_q")),
    ):
        unused |= set() if used else {name for name in every if name.startswith(starts)}
    plain = every[: -len(tuning.coarse)]
    return np.array([name not in unused for name in plain] + [paper] * len(tuning.coarse))


def cost(trial: Trial, case: int, tuning: Parameters, seed: int) -> float:
    problem, air = _cases[trial.worlds][case]
    best = air.optimum[np.arange(trial.feed.slots) // air.frame_slots]
    if trial.target and problem.target is None:
        problem = replace(problem, target=0.93 * float(best.mean()))
    g, _ = run(problem, air, trial.feed, tuning, seed)
    if "paper" not in trial.worlds:
        return math.log(LOSS_FLOOR + max(0, 1 - g.mean() / best.mean()))
    short = np.maximum(0, np.minimum(best, problem.target or 0) - g)
    if trial.worlds == "changing paper":
        short = short[CHANGE_SLOT:]
    # A run that is still short of the target is charged for staying so a good while.
    return math.log(20 + short.sum() + 6 * short[-500:].sum())


def slope(tuning: Parameters, trial: Trial, seed: int) -> tuple[Array, float]:
    """One sample of the cost's gradient, and of the cost."""
    rng = np.random.default_rng(seed)
    case, used = int(rng.integers(len(_cases[trial.worlds]))), matters(tuning, trial)
    way = rng.choice([-1, 1], len(used)) * used
    up, down = (cost(trial, case, changed(tuning, s * way), seed) for s in (1, -1))
    return way * np.clip(up - down, -0.8, 0.8) * trial.weight / trial.per_step, (up + down) / 2


def load(path: Path) -> Parameters:
    models, common, coarse = json.loads(path.read_text())
    return Parameters(
        tuple(
            model._replace(**found) for model, found in zip(DEFAULTS.models, models, strict=True)
        ),
        DEFAULTS.common._replace(**common),
        DEFAULTS.coarse | coarse,
    )


def search(found: Path) -> None:
    tuning, rng = load(found) if found.exists() else DEFAULTS, np.random.default_rng()
    trials = [trial for trial in TRIALS for _ in range(trial.per_step)]
    cost(TRIALS[0], 0, tuning, 0)  # Compiles once, for all the workers.
    heading = np.zeros(len(names(tuning)))
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        for step in count(1):
            seeds = rng.integers(2**31, size=len(trials)).tolist()
            samples = list(pool.map(partial(slope, tuning), trials, seeds, chunksize=2))
            slopes = np.array([sample[0] for sample in samples])
            sureness = slopes.sum(axis=0) / np.sqrt((slopes**2).sum(axis=0))
            heading += (1 - MOMENTUM) * (sureness - heading)
            tuning = changed(tuning, -STEP * heading)
            found.write_text(
                json.dumps(
                    [[m._asdict() for m in tuning.models], tuning.common._asdict(), tuning.coarse]
                )
            )
            costs = np.split([s[1] for s in samples], np.cumsum([t.per_step for t in TRIALS[:-1]]))
            print(step, *(f"{math.exp(part.mean()):.3g}" for part in costs), flush=True)


if __name__ == "__main__":
    _cases |= cases_from([None, None, *map(Path, sys.argv[2:])])
    search(Path(sys.argv[1]))

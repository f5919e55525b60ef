"""Search for sat-pooled's defaults, and write the latest to a JSON file after each step.

    python scripts/tune_pooled.py FOUND.json [MORE_CHANNELS ...]

It starts from that file if there is one, else from the defaults. A step tries many random changes,
each both ways on one world, and follows the mean slope. Judge the result on other channels, with
judge_pooled.py, judge_field.py and judge_cell.py.
"""

import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from tuning_trials import TRIALS, Trial, loss_of, record_cases

from bs_emulator.air.beams import Array
from controller.policies.pooled.parameters import PooledParameters

Values = dict[str, float]
# A trial changes each default by e^(its spread × a sign), and a step by about STEP spreads.
SPREAD, STEP, MOMENTUM = 0.3, 0.25, 0.5
TOUCHY = {"below_top_db": 0.1, "optimism": 0.1, "curve_db": 0.12, "probe_share": 0.2}
TOUCHY |= dict.fromkeys(["shape_db", "narrow_beams", "wide_beams"], 0.15)
# Added to a loss before its logarithm is taken, so that the last percent does not rule the search.
SHARE_FLOOR, REGRET_FLOOR = 0.06, 20


def changed(values: Values, spreads: Array) -> Values:
    pairs = zip(values.items(), spreads, strict=True)
    return {name: old * math.exp(TOUCHY.get(name, SPREAD) * way) for (name, old), way in pairs}


def cost(trial: Trial, values: Values, seed: int) -> float:
    floor = REGRET_FLOOR if "paper" in trial.worlds else SHARE_FLOOR
    return math.log(floor + max(0, loss_of(trial, values, seed)))


def slope(values: Values, trial: Trial, seed: int) -> tuple[Array, float]:
    """One sample of the cost's gradient, and of the cost."""
    way = np.random.default_rng(seed).choice([-1, 1], len(values))
    up, down = (cost(trial, changed(values, sign * way), seed) for sign in (1, -1))
    return way * np.clip(up - down, -0.8, 0.8) * trial.weight / trial.per_step, (up + down) / 2


def search(found: Path) -> None:
    values = PooledParameters().model_dump()
    values |= json.loads(found.read_text()) if found.exists() else {}
    trials, rng = [t for t in TRIALS for _ in range(t.per_step)], np.random.default_rng()
    cost(TRIALS[0], values, 0)  # Compiles once, for all the workers.
    heading = np.zeros(len(values))
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        for step in count(1):
            seeds = rng.integers(2**31, size=len(trials)).tolist()
            samples = list(pool.map(partial(slope, values), trials, seeds, chunksize=2))
            slopes = np.array([sample[0] for sample in samples])
            sureness = slopes.sum(axis=0) / np.sqrt((slopes**2).sum(axis=0))
            heading += (1 - MOMENTUM) * (sureness - heading)
            found.write_text(json.dumps(values := changed(values, -STEP * heading)))
            costs = np.split([s[1] for s in samples], np.cumsum([t.per_step for t in TRIALS[:-1]]))
            print(step, *(f"{math.exp(part.mean()):.3g}" for part in costs), flush=True)


if __name__ == "__main__":
    record_cases(0, 1, [None, None, *map(Path, sys.argv[2:])])
    search(Path(sys.argv[1]))

"""Search for sat-pooled's defaults with CMA-ES (pip install cma), and print each step's centre.

    python scripts/tune_pooled.py [MORE_CHANNELS ...]

It uses the bundled city, generated channels with seeds below 100, and the channels given.
Judge the outcome with scripts/judge_pooled.py, on other channels.
"""

import math
import sys
from pathlib import Path
from typing import Any

import cma
import numpy as np

from controller.policies.pooled import SatPooled
from controller.policies.pooled.tuning import DEFAULTS, Model, Tuning
from controller.policies.problem import Problem
from satcts._experiments.run import play, score_next
from satcts._experiments.scorecard import Scorecard, first_optimum
from satcts._scenario import Scenario

# Its channels stand still, so it cannot tell what forgetting is worth.
FIXED = {
    "memory",
    "alarm_nats",
    "crowding",
    "crowding_beams",
    *(f for f in Tuning._fields if "ageing" in f),
}
CASES_PER_STEP, MOST_SLOTS = 14, 1200


def perturbed(steps: list[float]) -> Tuning:
    """Each default times e^step."""
    factors = iter(np.exp(steps).tolist())
    models = tuple(Model(*(value * next(factors) for value in model)) for model in DEFAULTS.models)
    free = [name for name in Tuning._fields[1:] if name not in FIXED]
    changes: dict[str, Any] = {name: getattr(DEFAULTS, name) * next(factors) for name in free}
    return DEFAULTS._replace(models=models, **changes)


def random_scenario(rng: np.random.Generator, paths: list[Path | None]) -> Scenario:
    path = paths[rng.integers(len(paths))]
    channels: dict[str, Any] = {"path": path}
    if rng.random() < 0.3:
        channels = {"generate": {"seed": int(rng.integers(100)), "paths": int(rng.integers(1, 6))}}
    else:
        count = Scenario().changed(channels=channels).open().source.ue_count
        channels["ue_indices"] = (1 + rng.permutation(count)[:15]).tolist()
    radio = {
        "beams": int(rng.choice([30, 60, 120, 120, 240])),
        "fading": str(rng.choice(["jitter", "jitter", "gaussian"])),
        "power_dbm": float(rng.choice([27, 35, 42, 50, 50])),
        "shuffle_beams": bool(rng.random() < 0.07),
    }
    network = {"seed": int(rng.integers(10**6)), "slots_in_flight": int(rng.choice([1] * 9 + [8]))}
    return Scenario().changed(channels=channels, radio=radio, network=network)


def log_regrets(scenario: Scenario, candidates: list[Tuning]) -> list[float]:
    setup = scenario.open()
    world = setup.world()
    target = 0.93 * first_optimum(world, setup.network)
    problem = Problem.of(setup.network.model_copy(update={"target": target}))
    costs = []
    for tuning in candidates:
        card = Scorecard(world, problem)
        slots = play(SatPooled(problem, tuning), world, setup.network.slots_in_flight)
        added = math.inf
        while card.slots < MOST_SLOTS and added > 0:
            before = card.satisficing_regret
            score_next(card, slots, 100)
            added = card.satisficing_regret - before
        # A run that is still short of the target is charged for staying so a good while.
        costs.append(math.log(5 + card.satisficing_regret + 20 * added))
    return costs


def main() -> None:
    paths = [None, *map(Path, sys.argv[1:])]
    rng = np.random.default_rng()
    size = len(DEFAULTS.models) * len(Model._fields) + len(Tuning._fields) - 1 - len(FIXED)
    search = cma.CMAEvolutionStrategy([0.0] * size, 0.15, {"popsize": 16, "verbose": -9})
    while not search.stop():
        steps = search.ask()
        candidates = [perturbed(step) for step in [*steps, search.mean]] + [DEFAULTS]
        scenarios = (random_scenario(rng, paths) for _ in range(CASES_PER_STEP))
        *costs, centre, defaults = np.mean([log_regrets(s, candidates) for s in scenarios], axis=0)
        search.tell(steps, costs)
        print(f"{math.exp(centre - defaults):.2f}× the regret: {candidates[-2]}", flush=True)


if __name__ == "__main__":
    main()

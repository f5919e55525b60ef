"""The speed of the Gymnasium environment."""

import statistics
import time
from collections.abc import Iterator
from typing import Any

from satcts._bench import Row
from satcts._scenario import Scenario
from shared.extras import import_extra

_ROUNDS = 5
_SMALL = {"channels": {"ues": 3, "stations": [1]}, "radio": {"beams": 16, "antennas": 16}}


def _steps_per_s(env: Any, steps: int) -> float:
    env.action_space.seed(1)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=1)
    started = time.perf_counter()
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return steps / (time.perf_counter() - started)


def steps(scenario: Scenario, length: float) -> Iterator[Row]:
    """steps per second with random actions, resets included, beside Gymnasium's CartPole."""
    make = import_extra("gymnasium", "This benchmark").make
    for tables in (_SMALL, scenario.model_dump(exclude_unset=True)):
        envs = make("satcts.gym:Network-v0", scenario=tables), make("CartPole-v1")
        rounds = [[_steps_per_s(env, int(5000 * length)) for env in envs] for _ in range(_ROUNDS)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        ues, beams = envs[0].observation_space["snr_db"].shape
        row: Row = {"ues": ues, "beams": beams, "steps_per_s": ours}
        yield row | {"cartpole_steps_per_s": theirs, "ratio": ours / theirs}

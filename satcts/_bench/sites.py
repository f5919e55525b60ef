"""The time of a slot in a network of many sites, where each UE can use only a few."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from bs_emulator.air.world import World
from controller.policies import build_policy
from controller.policies.dense import Dense
from controller.problem import Problem
from controller.records import Array
from satcts._bench import Row
from satcts._experiments.simulator import Simulator
from satcts._scenario import Scenario
from shared.rates import RATE_TABLES

_SITES = [[150 * (n % 6), 150 * (n // 6)] for n in range(30)]
_BEAMS, _ALLOWED_STATIONS = 64, 3
_RATES = RATE_TABLES["nr-64qam"][::4]  # With all 29, a thousand UEs are over the limit on arms.
_NETWORK = {"sharing": "time", "rates": _RATES, "target": "none"}
_RADIO = {"beams": _BEAMS, "power_dbm": 30, "fading": "none", "errors": "soft"}


def _slot_ms(name: str, problem: Problem, world: World, allowed: Array, slots: int) -> float:
    """Returns the median time of deciding and learning, over the later half of a run."""
    policy, simulator, times = build_policy(name, problem), Simulator(world, problem), []
    dense, observation = Dense(problem), simulator.reset()
    for slot in range(1, slots + 1):
        started = time.perf_counter()
        policy.observe(observation)
        action = policy.decide(dense.context(slot, allowed))
        times.append(time.perf_counter() - started)
        observation = simulator.step(action)
    return 1e3 * statistics.median(times[slots // 2 :])


def many_sites(scenario: Scenario, length: float) -> Iterator[Row]:
    """ms a slot at 30 stations with time sharing: 3 allowed for each UE, beside all 30."""
    at_150: dict[str, float] = {}
    for ues in (150, 1000):
        channels = {"generate": {"ues": ues, "stations": _SITES}, "ues": ues}
        setup = Scenario().changed(network=_NETWORK, channels=channels, radio=_RADIO).open()
        problem, world, slots = Problem.of(setup.network), setup.world(), int(200 * length)
        best = world.snr(1).reshape(ues, len(_SITES), _BEAMS).max(axis=2)
        nearest = np.repeat((-best).argsort().argsort() < _ALLOWED_STATIONS, _BEAMS, axis=1)
        for name in ("sat-pooled", "sat-cts"):
            few, every = (
                _slot_ms(name, problem, world, m, slots) for m in (nearest, nearest | True)
            )
            yield {
                "policy": name,
                "ues": ues,
                "3_allowed_ms": few,
                "all_allowed_ms": every,
                "share": few / every,
                "times_150_ues": few / at_150.setdefault(name, few),
            }

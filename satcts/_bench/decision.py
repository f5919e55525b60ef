"""The time and memory of select + update."""

import os
import statistics
import subprocess
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bs_emulator.air.world import World
from controller.policies import build_policy, compile_kernels
from controller.policies.dense import Choice
from controller.policies.standalone import Standalone
from controller.problem import Problem
from satcts._bench import Row, p50_p99_us
from satcts._bench.plain import PlainCts, PlainSatCts
from satcts._experiments.run import Run, execute
from satcts._scenario import Scenario

_BLOCK_SLOTS, _PLAIN_SLOTS_PER_BLOCK = 100, 3


def _timed_slot(policy: Any, world: World, slot: int) -> tuple[float, Choice, Any]:
    started = time.perf_counter()
    choice = policy.select()
    selected = time.perf_counter()
    acks = world.acks(slot, choice.beam, choice.rate_index)
    answered = time.perf_counter()
    policy.update(choice, acks)
    return selected - started + time.perf_counter() - answered, choice, acks


def _race(name: str, problem: Problem, world: World, slots: int) -> tuple[list[float], list[float]]:
    """Times our whole run, and between its blocks a few plain slots from the very same state."""
    policy = Standalone(learner := build_policy(name, problem))
    plain: Any = (PlainSatCts if name == "sat-cts" else PlainCts)(problem)
    ours, theirs = [], []
    for slot in range(1, slots + 1):
        if slot % _BLOCK_SLOTS == _BLOCK_SLOTS // 2:
            state, counts = learner.checkpoint().arrays, learner.totals.counts[: problem.ues]
            plain.nacks, plain.acks = counts.transpose(3, 0, 1, 2).astype(float, order="C")
            for field in ("decisions", "round", "round_left"):
                setattr(plain, field, int(state.get(field, 0)))
            theirs += [_timed_slot(plain, world, slot)[0] for _ in range(_PLAIN_SLOTS_PER_BLOCK)]
        ours.append(_timed_slot(policy, world, slot)[0])
    return ours, theirs


def against_plain(scenario: Scenario, length: float) -> Iterator[Row]:
    """select + update beside the plain form: NumPy on every arm, then SciPy."""
    most = scenario.open().source.ue_count
    for ues in sorted({min(15, most), min(100, most)}):
        setup = scenario.changed(channels={"ues": ues}).open()
        for name in ("cts", "sat-cts", "sat-pooled"):
            times = _race(name, Problem.of(setup.network), setup.world(), int(10_000 * length))
            for span, start, stop in (("early", 0, 1), ("late", 9, 10), ("whole run", 0, 10)):
                ours, plain = (t[len(t) * start // 10 : len(t) * stop // 10] for t in times)
                (p50, p99), (plain_p50, plain_p99) = p50_p99_us(ours), p50_p99_us(plain)
                yield {
                    "policy": name,
                    "ues": ues,
                    "span": span,
                    "p50_us": p50,
                    "p99_us": p99,
                    "plain_p50_us": plain_p50,
                    "plain_p99_us": plain_p99,
                    "p50_ratio": plain_p50 / p50,
                    "p99_ratio": plain_p99 / p99,
                    "mean_ratio": statistics.fmean(plain) / statistics.fmean(ours),
                }


def cost_of_delay(scenario: Scenario, length: float) -> Iterator[Row]:
    """satisficing regret by slots in flight, the mean of 5 runs."""
    setup = scenario.open()
    world, slots = setup.world(), int(10_000 * length)
    for name in ("sat-cts", "sat-pooled"):
        row: Row = {"policy": name}
        for in_flight in (1, 8, 32):
            changes = (
                {"policy": name, "slots_in_flight": in_flight, "seed": s} for s in range(1, 6)
            )
            runs = (execute(Run(setup.network.model_copy(update=c), world, slots)) for c in changes)
            regrets = [run.curves["satisficing_regret"][-1] for run in runs]
            row[f"{in_flight}_in_flight"] = statistics.fmean(regrets)
        yield row


def _resident_mb() -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])) / 1024


def at_scale(scenario: Scenario, length: float) -> Iterator[Row]:
    """time and added memory over a million slots, at 100 UEs, and at 1,000 UEs × 2,048 beams."""
    sites = [[0, 0], [200, 0], [0, 200], [200, 200]]
    generated = {"generate": {"ues": 1000, "stations": sites}}
    large = Scenario().changed(channels=generated, radio={"beams": 512})
    hundred = Scenario().changed(channels={"ues": 100})
    kept = []  # Freed memory would be used again, and hide the next policy's.
    for case, slots in ((hundred, 10_000), (scenario, 1_000_000), (large, 2000)):
        setup = case.open()
        problem, world, slots = Problem.of(setup.network), setup.world(), int(slots * length)
        plain = PlainCts(problem)
        plain.nacks += 1  # NumPy draws Beta(1, 1) by another, unrepresentative method.
        plain_us, _ = p50_p99_us([_timed_slot(plain, world, slot)[0] for slot in (1, 2, 3)])
        for name in ("sat-pooled", "sat-cts", "cts"):
            compile_kernels(name)
            times, before_mb = np.ones(slots), _resident_mb()
            kept.append(policy := Standalone(build_policy(name, problem)))
            for slot in range(slots):
                times[slot] = _timed_slot(policy, world, slot + 1)[0]
            yield {
                "policy": name,
                "ues": problem.ues,
                "beams": problem.arms[1],
                "slots": slots,
                "first_tenth_p50_us": p50_p99_us(times[: slots // 10])[0],
                "last_tenth_p50_us": p50_p99_us(times[-slots // 10 :])[0],
                "plain_cts_p50_us": plain_us,
                "added_MB": _resident_mb() - before_mb,
            }

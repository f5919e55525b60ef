"""Print docs/results.md's tables: 10,000 slots and 5 seeds for each figure.

    python scripts/judge_pooled.py BASE_CHANNELS [HELD_OUT_CHANNELS ...]

The suite runs on the held-out channels (100 UEs each) and on generated ones with seeds from 100
up, which tuning never uses. The other tables run on the base channels, at a target of 8.
"""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from controller.policies import build_policy, compile_kernels
from controller.problem import Problem
from satcts._experiments.run import score_next
from satcts._experiments.scorecard import Scorecard, first_optimum
from satcts._experiments.simulator import Simulator
from satcts._scenario import Scenario

SEEDS, SLOTS = range(1, 6), 10_000
# Beams, fading, dBm and UEs. Each set of channels takes every other row.
SUITE = [
    (30, "jitter", 50, 15),
    (30, "gaussian", 50, 15),
    (30, "gaussian", 30, 50),
    (60, "jitter", 30, 15),
    (60, "gaussian", 50, 15),
    (60, "jitter", 50, 100),
    (120, "jitter", 50, 100),
    (120, "gaussian", 27, 15),
    (240, "jitter", 30, 15),
    (240, "gaussian", 50, 50),
]


def one_run(scenario: Scenario, policy: str, seed: int) -> list[float]:
    """Satisficing regret in all and in the second half, standard regret, and the last g ÷ τ."""
    setup = scenario.changed(network={"seed": seed}).open()
    problem, world = Problem.of(setup.network), setup.world()
    simulator = Simulator(world, problem, setup.network.slots_in_flight)
    card, slots = Scorecard(world, problem), simulator.play(build_policy(policy, problem))
    score_next(card, slots, SLOTS // 2 - 1)
    early = card.satisficing_regret
    score_next(card, slots, SLOTS - card.slots)
    assert problem.target
    regret = card.satisficing_regret
    return [regret, regret - early, card.standard_regret, card.recent_throughput / problem.target]


def runs(pool: ProcessPoolExecutor, scenario: Scenario, policy: str) -> Array:
    return np.array(list(pool.map(partial(one_run, scenario, policy), SEEDS)))


def row(*cells: object) -> None:
    texts = (f"{cell:,.0f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def suite(pool: ProcessPoolExecutor, paths: list[Path]) -> None:
    sources: dict[str, dict[str, Any]] = {path.name: {"path": path} for path in paths}
    for seed, count in ((100, 2), (101, 5)):
        sources[f"generated, {count} paths"] = {
            "generate": {"seed": seed, "ues": 100, "paths": count}
        }
    row(
        "Channels",
        "K",
        "Fading",
        "dBm",
        "UEs",
        "sat-cts",
        "sat-pooled",
        "Ratio",
        "Worst seed",
        "Its last g ÷ τ",
    )
    ratios = []
    for index, (name, source) in enumerate(sources.items()):
        for beams, fading, power_dbm, ues in SUITE[index % 2 :: 2]:
            radio = {"beams": beams, "fading": fading, "power_dbm": power_dbm}
            setup = Scenario().changed(channels=source | {"ues": ues}, radio=radio).open()
            target = 0.93 * first_optimum(setup.world(), setup.network)
            scenario = setup.scenario.changed(network={"target": target})
            theirs, ours = (runs(pool, scenario, policy) for policy in ("sat-cts", "sat-pooled"))
            means, worst = (theirs[:, 0].mean(), ours[:, 0].mean()), ours[ours[:, 0].argmax()]
            ratios.append(means[0] / means[1])
            row(
                name,
                beams,
                fading,
                power_dbm,
                ues,
                *means,
                f"{ratios[-1]:.1f}",
                worst[0],
                f"{worst[3]:.2f}",
            )
    print(f"\nGeometric mean {math.exp(np.log(ratios).mean()):.1f}, least {min(ratios):.1f}\n")


def conditions(base: Scenario) -> Iterator[tuple[str, Scenario, str, int]]:
    """A name, a scenario, the policy to compare with, and which of one_run's figures counts."""
    ues = base.shape().ues
    third = len(ues) // 3
    jump = {"kind": "jump", "slot": SLOTS // 2, "ues": ues[:third], "to": ues[third : 2 * third]}

    def with_event(event: dict[str, Any]) -> Scenario:
        return Scenario.model_validate(base.model_dump(exclude_unset=True) | {"events": [event]})

    yield "Still channels", base, "sat-cts", 0
    yield "8 slots in flight", base.changed(network={"slots_in_flight": 8}), "sat-cts", 0
    yield "Beams shuffled", base.changed(radio={"shuffle_beams": True}), "sat-cts", 0
    yield "Target 25: standard regret, against cts", base.changed(network={"target": 25}), "cts", 2
    yield "After a third of the UEs jump", with_event(jump), "sat-cts", 1
    yield "All UEs drift a beam per 1,000 slots", with_event({"kind": "drift"}), "sat-cts", 0


def main() -> None:
    base = Scenario().changed(channels={"path": Path(sys.argv[1])})
    for name in ("sat-cts", "sat-pooled"):
        compile_kernels(name)
    with ProcessPoolExecutor() as pool:
        row("Condition", "sat-cts", "sat-pooled", "Worst seed")
        for name, scenario, rival, figure in conditions(base):
            theirs, ours = (runs(pool, scenario, p)[:, figure] for p in (rival, "sat-pooled"))
            row(name, theirs.mean(), ours.mean(), ours.max())
        print()
        suite(pool, [Path(path) for path in sys.argv[2:]])


if __name__ == "__main__":
    main()

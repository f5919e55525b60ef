"""Print docs/results.md's tables of interference and needs: 10,000 slots for each figure.

    python scripts/judge_crowd.py CITY_CHANNELS [CITY_CHANNELS ...]

Each city has 100 UEs and 3 stations; scripts/trace_city.py makes some.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from fair_optimum import interfered_over_floors, optimum_over_floors

from bs_emulator.air.beams import Array
from controller.policies import build_policy, compile_kernels
from controller.problem import Problem
from satcts._experiments.run import Run, RunResult, execute
from satcts._experiments.simulator import Simulator
from satcts._scenario import Scenario
from satcts._scenario_file import load_scenario

SLOTS, UES, POWERS_DBM = 10_000, (6, 15, 30), (10, 20)
EXAMPLES = Path(__file__).parent.parent / "examples"
TOGETHER = {"policy": "sat-pooled", "interference": True}
RIVALS: list[dict[str, Any]] = [TOGETHER, {"policy": "sat-pooled"}, {"policy": "sweep-olla"}]
FAIR = {"objective": "proportional-fair"}
ONE_CHAIN = FAIR | {"max_ues": 1}


def crowd(path: Path, ues: int, power_dbm: float, reported: int = 4) -> Scenario:
    radio = {"errors": "soft", "fading": "none", "beams": 64, "interference": True}
    scenario = Scenario().changed(
        channels={"path": path, "ues": ues},
        radio=radio | {"power_dbm": power_dbm},
        network={"rates": "nr-64qam", "policy": "sat-pooled"},
    )
    sweeps = {"every_slots": 160, "strongest": reported, "air_ms": 0}
    return scenario.changed(sweeps=sweeps) if reported else scenario


def street() -> Scenario:
    return load_scenario(EXAMPLES / "moving.toml").changed(
        radio={"interference": True}, sweeps={"air_ms": 0}
    )


def run(scenario: Scenario) -> RunResult:
    setup = scenario.open()
    return execute(Run(setup.network, setup.world(), SLOTS))


def share(scenario: Scenario) -> float:
    return sum((result := run(scenario)).ue_throughputs) / sum(result.ue_optima)


def conditions(cities: list[Path]) -> Iterator[tuple[str, list[Scenario]]]:
    for name, reported, sizes in (("4 beams", 4, UES), ("All", 64, UES), ("ACKs", 0, UES[:2])):
        cases = product(cities, sizes, POWERS_DBM)
        yield name, [crowd(city, ues, power_dbm, reported) for city, ues, power_dbm in cases]
    shared = [crowd(city, 15, 15).changed(network={"sharing": "time"}) for city in cities]
    yield "Time sharing", shared
    streets = [street().changed(network={"seed": seed}) for seed in (1, 2)]
    yield "Moving", streets
    yield "Handovers", [each.changed(network={"handover_slots": 30}) for each in streets]


def with_floors(scenario: Scenario) -> tuple[float, float, float]:
    """Gives one UE in five a target of twice its mean fair share.

    Returns the least share of a target, and the others' geometric mean as a share of the most that
    they could have at each moment. Last comes that share for all UEs, when none has a target.
    """
    setup = scenario.open()
    world, beams = setup.world(), Problem.of(setup.network).beams
    moments = [world.best_throughput(t) for t in range(1, SLOTS, 250 if scenario.events else SLOTS)]
    floors, needy = np.zeros(len(world.ues)), np.s_[::5]

    def optimum() -> Array:
        if scenario.radio.interference:
            return interfered_over_floors(world, floors)
        return np.asarray(np.mean([optimum_over_floors(m, beams, floors) for m in moments], axis=0))

    fair = optimum()
    plain = geometric_mean(np.array(run(scenario).ue_throughputs) / fair)
    floors[needy] = 2 * fair[needy]
    needs = {ue: {"target": floor} for ue, floor in zip(world.ues, floors, strict=True)}
    got = np.array(run(scenario.changed(network={"needs": needs})).ue_throughputs)
    others = geometric_mean((got / optimum())[floors == 0])
    return float((got[needy] / floors[needy]).min()), others, plain


def walking() -> Scenario:
    """It is the room without its needs, in which each UE walks to the next one's place."""
    keys = load_scenario(EXAMPLES / "room.toml").model_dump(exclude_unset=True)
    del keys["network"]["needs"]
    places = keys["channels"]["generate"]["ues"]
    pairs = enumerate([*places[1:], places[0]], 1)
    events = [{"kind": "move", "ues": [f"ue{n}"], "path": [place]} for n, place in pairs]
    network = ONE_CHAIN | {"interference": False}
    room = Scenario.model_validate(keys | {"events": events})
    return room.changed(radio={"interference": False}, network=network)


def needs_conditions(cities: list[Path]) -> Iterator[tuple[str, list[Scenario]]]:
    def apart(reported: int, network: dict[str, Any]) -> list[Scenario]:
        crowds = (crowd(city, ues, 20, reported) for city, ues in product(cities, UES[1:]))
        return [each.changed(radio={"interference": False}, network=network) for each in crowds]

    yield "One RF chain", apart(4, ONE_CHAIN)
    yield "The same, ACKs alone", apart(0, ONE_CHAIN)
    yield "The same, round robin", apart(4, {"max_ues": 1})
    yield "Time sharing", apart(4, {"sharing": "time"})
    together = ONE_CHAIN | TOGETHER
    yield "Interference", [crowd(city, 15, 20).changed(network=together) for city in cities]
    for period in (160, 40):
        room = walking().changed(sweeps={"every_slots": period})
        yield f"Walking, {period}", [room.changed(network={"seed": seed}) for seed in (1, 2)]


def decision_ratio(city: Path) -> float:
    """Times both in turn, slot by slot, so that the machine's moods hit them alike."""
    setups = [crowd(city, 30, 15).changed(network=keys).open() for keys in RIVALS[:2]]
    problems = [Problem.of(setup.network) for setup in setups]
    policies = [build_policy("sat-pooled", problem) for problem in problems]
    worlds = [Simulator(s.world(), problem) for s, problem in zip(setups, problems, strict=True)]
    observations, times = [world.reset() for world in worlds], np.zeros((2, 2000))
    for slot, index in product(range(times.shape[1]), range(2)):
        context, started = worlds[index].context(), time.perf_counter()
        policies[index].observe(observations[index])
        action = policies[index].decide(context)
        times[index, slot] = time.perf_counter() - started
        observations[index] = worlds[index].step(action)
    together, apart = times
    print(f"\nA slot's mean time is {together.mean() / apart.mean():.1f} times as long.")
    return float(median(together) / median(apart))


def main() -> None:
    cities = [*map(Path, sys.argv[1:])]
    for name in ("sat-pooled", "sweep-olla"):
        compile_kernels(name)
    with ProcessPoolExecutor() as pool:
        print("| Condition | With interference set | Without | sweep-olla |")
        for name, scenarios in conditions(cities):
            cells = []
            for keys in RIVALS[: 2 if name == "ACKs" else 3]:
                shares = [*pool.map(share, (each.changed(network=keys) for each in scenarios))]
                cells.append(f"{geometric_mean(shares):.3f} ({min(shares):.2f})")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
        print("\n| Condition | Least share of a target | The others | With no targets |")
        for name, scenarios in needs_conditions(cities):
            least, others, plain = np.array([*pool.map(with_floors, scenarios)]).T
            cells = [f"{least.min():.3f}", f"{others.mean():.3f} ({others.min():.2f})"]
            cells.append(f"{plain.mean():.3f}")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"Its median is {decision_ratio(cities[0]):.1f} times.")


if __name__ == "__main__":
    main()

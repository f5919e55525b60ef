"""One run of one policy, with the service's own policy and radio code."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.ledger.rules import VERSION
from controller.policies import build_policy
from controller.policies.dense import Choice
from controller.problem import Problem
from satcts._experiments.scorecard import MEASURES, Scorecard
from satcts._experiments.simulator import Simulator
from satcts._scenario import Scenario
from shared.network import Network

_CURVE_POINTS = 200


@dataclass(frozen=True)
class Run:
    network: Network  # holds the policy and the seed
    world: World
    slots: int
    hold: int = 1
    rate_control: str | None = None
    tracked_slots: int = 0  # about how many slots' beams to keep
    rate_control_parameters: dict[str, float] = field(default_factory=dict)
    scenario: Scenario = field(default_factory=Scenario)  # only to say where it came from

    def origin(self) -> dict[str, Any]:
        """Returns the fields of a result that say what made it."""
        tables = self.scenario.model_dump(mode="json", include={"channels"}, exclude_unset=True)
        tables |= self.world.air.model_dump(mode="json", exclude_unset=True)
        tables["network"] = self.network.model_dump(mode="json")
        tables["station"] = {"hold": self.hold, "rate_control": self.rate_control}
        names = {"policy": self.network.policy, "seed": self.network.seed, "version": VERSION}
        own = {"settings": tables, "rate_control_parameters": self.rate_control_parameters}
        return names | {"scenario": self.scenario.name} | own


class RunResult(BaseModel):
    """It is also the stored form of a finished run."""

    format: Literal[1] = 1
    policy: str | None = None
    seed: int | None = None
    version: str | None = None
    scenario: str | None = None  # its name
    settings: dict[str, Any] = {}  # its tables, as this run had them
    rate_control_parameters: dict[str, float] = {}
    slots: list[int]
    curves: dict[str, list[float]]
    phases: list[dict[str, int]]  # slots so far in each phase, at each point
    optimum: float
    reached_slot: int | None
    final_throughput: float
    nack_share: float | None = None
    # By UE: the mean of rate × ψ, and the oracle's.
    ue_throughputs: list[float] = []
    ue_optima: list[float] = []
    ue_busy_shares: list[float] = []  # of the slots
    track: dict[int, list[int]] = {}  # each UE's beam, by slot
    handovers: int = 0

    @property
    def share(self) -> float:
        """Returns its share of the oracle's throughput, or 1 where that is nothing."""
        return sum(self.ue_throughputs) / possible if (possible := sum(self.ue_optima)) else 1.0


def score_next(card: Scorecard, slots: Iterator[tuple[Choice, Array]], count: int) -> list[Choice]:
    """Plays and scores some more slots, and returns what went on the air."""
    choices, acks = zip(*islice(slots, count), strict=True)
    beam, rate_index = [c.beam for c in choices], [c.rate_index for c in choices]
    shares = None if choices[0].time_share is None else np.array([c.time_share for c in choices])
    card.add(np.array(beam), np.array(rate_index), np.array(acks), shares)
    return list(choices)


def execute(run: Run) -> RunResult:
    problem, seed = Problem.of(run.network), run.network.seed
    policy = build_policy(run.network.policy, problem)
    world = run.world.seeded(seed)
    stations = run.hold, run.rate_control, run.rate_control_parameters
    slots = (simulator := Simulator(world, problem, run.network.slots_in_flight, *stations)).play(
        policy
    )
    track: dict[int, list[int]] = {}
    track_every = -(-run.slots // run.tracked_slots) if run.tracked_slots else math.inf
    card = Scorecard(world.follower(), problem)
    even = np.linspace(0, run.slots, _CURVE_POINTS + 1)[1:]
    early = np.geomspace(1, even[0], 12)
    points = sorted(set(np.ceil(np.concatenate([early, even]) - 1e-9).astype(int).tolist()))
    measured, phases, so_far = [], [], Counter[str]()
    for point in points:
        first, choices = card.slots + 1, score_next(card, slots, point - card.slots)
        so_far.update(choice.phase for choice in choices)
        track |= {n: c.beam.tolist() for n, c in enumerate(choices, first) if n % track_every == 0}
        measured.append(card.measures())
        phases.append(dict(so_far))
    return RunResult(
        **run.origin(),
        slots=points,
        curves={name: [values[name] for values in measured] for name in MEASURES},
        phases=phases,
        optimum=card.mean_optimum,
        reached_slot=card.reached_slot,
        final_throughput=card.recent_throughput,
        nack_share=card.nack_share,
        ue_throughputs=(card.earned / run.slots).tolist(),
        ue_optima=(card.possible / run.slots).tolist(),
        ue_busy_shares=(card.busy_slots / run.slots).tolist(),
        track=track,
        handovers=simulator.handovers.total,
    )

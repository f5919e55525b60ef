"""What every policy shares: counts, station caps, turn-taking, fairness weights and state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array, kernel
from controller.solver.matching import new_matching
from controller.solver.variates import new_stream, uniform
from shared.errors import InputError

State = dict[str, Array]

# The usual proportional-fair scheduler's average, over about a hundred transmissions.
_FAIRNESS_STEP = 0.01


@kernel
def _list_outcomes(beam: Array, rate: Array, acks: Array, counts: Array, outcomes: Array) -> int:
    """Fill in a row per served UE and return how many, or −1 for an arm that does not exist."""
    rows = 0
    for ue in range(len(beam)):
        if beam[ue] != -1:
            if not (0 <= beam[ue] < counts.shape[1] and 0 <= rate[ue] < counts.shape[2]):
                return -1
            outcomes[rows, 0], outcomes[rows, 1], outcomes[rows, 2] = ue, beam[ue], rate[ue]
            outcomes[rows, 3] = 1 if acks[ue] else 0
            rows += 1
    return rows


@kernel
def _take_turns(nodes: Array, turns: Array, places: int, stream: Array) -> None:
    """Serve the UEs that have had the fewest turns, at random among equals so groups mix."""
    ues = len(turns)
    fewest = turns[0]
    for ue in range(ues):
        nodes[ue]["served"] = 0
        fewest = min(fewest, turns[ue])
    while places > 0:
        waiting = 0
        for ue in range(ues):
            waiting += turns[ue] == fewest and not nodes[ue]["served"]
        for ue in range(ues):
            if turns[ue] == fewest and not nodes[ue]["served"]:
                if uniform(stream) * waiting < places:
                    nodes[ue]["served"] = 1
                    turns[ue] += 1
                    places -= 1
                waiting -= 1
        fewest += 1


class Policy(ABC):
    """Picks a beam and a rate for every UE, and learns from ACK/NACK. It does no I/O."""

    # The integer attributes that belong to the stored state.
    _stored: ClassVar[tuple[str, ...]] = ("_slot",)

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._slot = 0
        self._rates = np.array(problem.rates)
        self._counts = np.zeros((*problem.arms, 2), np.int64)  # [UE, beam, rate, (NACKs, ACKs)]
        self._stream = new_stream(problem.seed)
        self._matching = new_matching(problem.ues, problem.beams)
        self._turns = np.zeros(problem.ues, np.int64)
        self._delivered = np.zeros(problem.ues)
        self._fair = problem.objective == "proportional-fair"
        self._outcomes = np.empty((problem.ues, 4), np.int64)
        self._set_stations_up([True] * len(problem.stations))

    def select(self) -> Choice:
        """Decide the next slot. It may be called again before that slot's `update`."""
        self._slot += 1
        ues, nodes = self._problem.ues, self._matching.nodes
        chosen = np.empty((2, ues), np.int64)
        if not ues:
            return Choice(chosen[0], chosen[1], "idle")
        if self._places < ues:
            _take_turns(nodes, self._turns, self._places, self._stream)
        if self._fair:
            nodes["weight"][:ues] = 1 / (self._delivered / self._rates.max() + 0.02)
        phase = self._decide(chosen)
        return Choice(chosen[0], chosen[1], phase)

    def update(self, choice: Choice, acks: ArrayLike) -> None:
        """Learn from `acks`, bool[ues]. A UE whose beam is −1 teaches nothing."""
        beam = np.ascontiguousarray(choice.beam, np.int64)
        rate = np.ascontiguousarray(choice.rate_index, np.int64)
        acked = np.ascontiguousarray(acks, np.bool_)
        if not beam.shape == rate.shape == acked.shape == self._turns.shape:
            raise InputError(
                f"beam, rate_index and acks need one entry for each of {len(self._turns)} UEs; "
                f"their shapes are {beam.shape}, {rate.shape} and {acked.shape}"
            )
        rows = _list_outcomes(beam, rate, acked, self._counts, self._outcomes)
        if rows < 0:
            _, beams, rates = self._problem.arms
            raise InputError(f"beams run from 0 to {beams - 1}, rate indices from 0 to {rates - 1}")
        self._observe(self._outcomes[:rows])

    @abstractmethod
    def _decide(self, chosen: Array) -> str:
        """Write beams and rate indices into chosen[2, UE], and return the phase."""

    @abstractmethod
    def _learn(self, outcomes: Array) -> None:
        """Add outcomes[n, (UE, beam, rate, ack)] to the counts and to the policy's own beliefs."""

    # The controller drives a policy through the methods below; they are no part of the user API.

    def _observe(self, outcomes: Array) -> None:
        """Stations report in any order, so one UE's outcome must never affect another's state."""
        if self._fair:
            for ue, _, rate, ack in outcomes.tolist():
                earned = self._problem.rates[rate] * ack
                self._delivered[ue] += _FAIRNESS_STEP * (earned - self._delivered[ue])
        self._learn(outcomes)

    def _set_stations_up(self, up: Sequence[bool]) -> None:
        caps = np.array(self._problem.caps) * np.array(up)
        self._matching.nodes["cap"][self._problem.ues :] = caps
        self._matching.nodes["served"] = 1
        self._places = int(caps.sum())

    def _restrict(self, barred: ArrayLike, counted: ArrayLike) -> None:
        """From now on keep UEs off stations, barred[UE, station].

        Only the UEs in counted[UE] are held against the target.
        """
        matching = self._matching
        matching.barred[:] = barred
        matching.nodes["counted"][: self._problem.ues] = counted
        matching.search["first_ue"] = self._slot if matching.barred.any() else 0

    def _open_stations(self) -> Array:
        """bool[UE, station]: up, and not barred."""
        up = self._matching.nodes["cap"][self._problem.ues :] > 0
        usable: Array = up & ~self._matching.barred
        return usable

    def _state(self) -> State:
        """The live arrays: copy them before the policy moves on."""
        return {
            "counts": self._counts,
            "stream": self._stream,
            "turns": self._turns,
            "delivered": self._delivered,
        } | {name.lstrip("_"): np.array(getattr(self, name)) for name in self._stored}

    def _restore(self, state: State) -> None:
        for name, array in self._state().items():
            array[...] = state[name]
        for name in self._stored:
            setattr(self, name, int(state[name.lstrip("_")]))
        self._recount()

    def _inherit(self, old: "Policy", ues: dict[int, int], stations: dict[int, int]) -> None:
        """Take over what `old` knew. The maps lead from our indices to its."""
        ours, theirs = list(ues), list(ues.values())
        for station, source in stations.items():
            beams, old_beams = self._problem.beams_of(station), old._problem.beams_of(source)
            self._counts[ours, beams] = old._counts[theirs, old_beams]
        self._turns[ours] = old._turns[theirs] - min(old._turns, default=0)
        self._delivered[ours] = old._delivered[theirs]
        self._slot = old._slot
        if self._problem.seed == old._problem.seed:
            self._stream[:] = old._stream
        self._recount()

    def _recount(self) -> None:  # noqa: B027
        """Rebuild whatever is derived from the stored state."""

"""What every policy shares: counts, station caps, turn-taking, fairness weights and state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.interface import Kept, Learner, State
from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array, kernel
from controller.solver.matching import new_matching
from controller.solver.variates import new_stream, uniform

# The usual proportional-fair scheduler's average, over about a hundred transmissions.
_FAIRNESS_STEP = 0.01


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


class BasePolicy(ABC):
    """A `Learner` that lacks only a rule to decide by."""

    # The integer attributes that belong to the stored state.
    _stored: ClassVar[tuple[str, ...]] = ("_slot",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._slot = 0
        self._rates = np.array(problem.rates)
        self.counts = np.zeros((*problem.arms, 2), np.int64)  # [UE, beam, rate, (NACKs, ACKs)]
        self._stream = new_stream(problem.seed)
        self._matching = new_matching(problem.ues, problem.beams)
        self._turns = np.zeros(problem.ues, np.int64)
        self._delivered = np.zeros(problem.ues)
        self._fair = problem.objective == "proportional-fair"
        self.set_stations_up([True] * len(problem.stations))

    def select(self) -> Choice:
        self._slot += 1
        ues, nodes = self.problem.ues, self._matching.nodes
        chosen = np.empty((2, ues), np.int64)
        if not ues:
            return Choice(chosen[0], chosen[1], "idle")
        if self._places < ues:
            _take_turns(nodes, self._turns, self._places, self._stream)
        if self._fair:
            nodes["weight"][:ues] = 1 / (self._delivered / self._rates.max() + 0.02)
        phase = self._decide(chosen)
        return Choice(chosen[0], chosen[1], phase)

    @abstractmethod
    def _decide(self, chosen: Array) -> str:
        """Write beams and rate indices into chosen[2, UE], and return the phase."""

    @abstractmethod
    def _learn(self, outcomes: Array) -> None:
        """Add outcomes[n, (UE, beam, rate, ack)] to the counts and to the policy's own beliefs."""

    def observe(self, outcomes: Array) -> None:
        if self._fair:
            for ue, _, rate, ack in outcomes.tolist():
                earned = self.problem.rates[rate] * ack
                self._delivered[ue] += _FAIRNESS_STEP * (earned - self._delivered[ue])
        self._learn(outcomes)

    def set_stations_up(self, up: Sequence[bool]) -> None:
        caps = np.array(self.problem.caps) * np.array(up)
        self._matching.nodes["cap"][self.problem.ues :] = caps
        self._matching.nodes["served"] = 1
        self._places = int(caps.sum())

    def restrict(self, barred: ArrayLike, counted: ArrayLike) -> None:
        matching = self._matching
        matching.barred[:] = barred
        matching.nodes["counted"][: self.problem.ues] = counted
        matching.search["first_ue"] = self._slot if matching.barred.any() else 0

    def _open_stations(self) -> Array:
        """bool[UE, station]: up, and not barred."""
        up = self._matching.nodes["cap"][self.problem.ues :] > 0
        usable: Array = up & ~self._matching.barred
        return usable

    def state(self) -> State:
        return {
            "counts": self.counts,
            "stream": self._stream,
            "turns": self._turns,
            "delivered": self._delivered,
        } | {name.lstrip("_"): np.array(getattr(self, name)) for name in self._stored}

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[...] = state[name]
        for name in self._stored:
            setattr(self, name, int(state[name.lstrip("_")]))
        self._recount()

    def inherit(self, old: Learner, kept: Kept) -> None:
        assert isinstance(old, BasePolicy)
        ours, theirs = list(kept.ues), list(kept.ues.values())
        for station, source in kept.stations.items():
            beams, old_beams = self.problem.beams_of(station), old.problem.beams_of(source)
            self.counts[ours, beams] = old.counts[theirs, old_beams]
        self._turns[ours] = old._turns[theirs] - min(old._turns, default=0)
        self._delivered[ours] = old._delivered[theirs]
        self._slot = old._slot
        if self.problem.seed == old.problem.seed:
            self._stream[:] = old._stream
        self._recount()

    def _recount(self) -> None:  # noqa: B027
        """Rebuild whatever is derived from the stored state."""

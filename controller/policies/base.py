"""What every policy shares: counts, measurements, the rota and the stored state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.interface import MEASURED, Kept, Learner, State
from controller.policies.overrules import NOTHING_ASKED, note_asked, note_used
from controller.policies.problem import Choice, Problem
from controller.policies.rota import Rota
from controller.solver.jit import Array
from controller.solver.variates import new_stream


class BasePolicy(ABC):
    """A `Learner` that lacks only a rule to decide by."""

    # The integer attributes that belong to the stored state.
    _stored: ClassVar[tuple[str, ...]] = ("slot",)
    # The arrays that an older state may lack.
    _newer: ClassVar[tuple[str, ...]] = ("measured", "barred", "usage", "up", "asked", "ceiling")

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.slot = 0
        self.counts = np.zeros((*problem.arms, 2), np.int64)
        self.measured = np.zeros(problem.arms[:2], MEASURED)
        self._asked = np.full(problem.arms[:2], NOTHING_ASKED, np.int8)
        self._rates = np.array(problem.rates)
        self._stream = new_stream(problem.seed)
        self._rota = Rota(problem)
        self._matching = self._rota.matching

    def select(self) -> Choice:
        self.slot += 1
        chosen, rota = np.empty((2, self.problem.ues), np.int64), self._rota
        if not rota.waiting:
            chosen[:] = -1
            return Choice(chosen[0], chosen[1], "idle")
        rota.open_slot(self._stream)
        phase = self._decide(chosen)
        note_asked(self._asked, chosen)
        rota.close_slot(beam := chosen[0])
        return Choice(beam, chosen[1], phase)

    @abstractmethod
    def _decide(self, chosen: Array) -> str:
        """Write beams and rate indices into chosen[2, UE], and return the phase."""

    @abstractmethod
    def _learn(self, outcomes: Array) -> None:
        """Add them to the counts and to the policy's own beliefs."""

    def observe(self, outcomes: Array) -> None:
        note_used(self._asked, self._matching.ceiling, self._rates, outcomes)
        self._learn(outcomes)

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        self.measured[ues, beams] = readings

    def set_stations_up(self, up: Sequence[bool]) -> None:
        self._rota.set_stations_up(up)

    def restrict(self, barred: Array, counted: ArrayLike) -> None:
        self._matching.nodes["counted"][: self.problem.ues] = counted
        self._follow_bars(self._rota.bar(barred))

    def state(self) -> State:
        return {
            "counts": self.counts,
            "measured": self.measured,
            "stream": self._stream,
            "turns": self._rota.turns,
            "usage": self._rota.usage,
            "up": self._rota.up,
            "asked": self._asked,
            "ceiling": self._matching.ceiling,
            "barred": self._matching.barred,
        } | {name.lstrip("_"): np.array(getattr(self, name)) for name in self._stored}

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            if name in state or name not in self._newer:
                array[...] = state[name]
        for name in self._stored:
            setattr(self, name, int(state[name.lstrip("_")]))
        self._rota.refresh()
        self._recount()

    def inherit(self, old: Learner, kept: Kept) -> None:
        assert isinstance(old, BasePolicy)
        ours, theirs = list(kept.ues), list(kept.ues.values())
        for station, source in kept.stations.items():
            beams, old_beams = self.problem.beams_of(station), old.problem.beams_of(source)
            self.counts[ours, beams] = old.counts[theirs, old_beams]
            self.measured[ours, beams] = old.measured[theirs, old_beams]
            self._matching.ceiling[ours, beams] = old._matching.ceiling[theirs, old_beams]
        old._rota.even_out()
        self._rota.turns[ours] = old._rota.turns[theirs]
        self._rota.usage[ours] = old._rota.usage[theirs]
        self.slot = old.slot
        if self.problem.seed == old.problem.seed:
            self._stream[:] = old._stream
        self._rota.refresh()
        self._recount()

    def carry_on(self, old: Learner) -> None:
        assert isinstance(old, BasePolicy)
        old._rota.even_out()
        state = self.state()
        for name, array in old.state().items():
            state[name][tuple(map(slice, array.shape))] = array
        self.restore(state)

    def _recount(self) -> None:  # noqa: B027
        """Rebuild whatever is derived from the stored state."""

    def _follow_bars(self, ues: list[int]) -> None:  # noqa: B027
        """The same for these UEs' bars alone."""

"""Who is served when not all can be: by turns, or by proportional-fair priority."""

from collections.abc import Sequence

import numpy as np

from controller.policies.problem import Problem
from controller.solver.frontier import pop, rise
from controller.solver.graph import new_matching, set_limits
from controller.solver.jit import Array, entry_point
from controller.solver.variates import uniform

# Use is averaged over a hundred slots, or over twenty turns of each UE if that is longer.
_STEP_PER_SLOT, _STEP_PER_TURN = 0.01, 0.05
_LEAST_USAGE = 0.01


@entry_point
def _line_up(nodes: Array, turns: Array, places: int, stream: Array) -> None:
    """Queue the UEs that have had the fewest turns, at random among equals so groups mix."""
    waiting = 0
    for ue in range(len(turns)):
        if nodes[ue]["most_offers"]:
            nodes[ue]["key"], nodes[ue]["tie"] = turns[ue] + uniform(stream), ue
            rise(nodes, ue, waiting)
            waiting += 1
    for turn in range(places):
        nodes[turn]["queue"] = pop(nodes, waiting - 1 - turn)


@entry_point
def _charge(nodes: Array, usage: Array, air_share: float, step: float) -> None:
    for ue in range(len(usage)):
        if nodes[ue]["most_offers"]:
            usage[ue] += step * (nodes[ue]["gain"] / air_share - usage[ue])
        nodes[ue]["priority"] = 1 / (usage[ue] + _LEAST_USAGE)


class Rota:
    """Owns the matching, and sets its limits, its queue and its priorities.

    A proportional-fair weight is 1 ÷ a UE's mean throughput. That mean is taken as its best score
    × its `usage`, the air time it has had in units of an even share, with time on a worse beam
    counted for less. With right scores this is the same. With wrong ones, a UE that is out of
    reach takes only its own share, where a mean of ACKs would give it every slot.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fair = problem, problem.objective == "proportional-fair"
        self.matching = new_matching(
            problem.ues, problem.beams, problem.sharing == "time", self._fair
        )
        self.turns, self.usage = np.zeros(problem.ues, np.int64), np.ones(problem.ues)
        self.up = np.ones(len(problem.stations), np.bool_)
        self.refresh()

    @property
    def eligible(self) -> Array:
        """bool[UE]: it has a beam that is up and not barred."""
        eligible: Array = self.matching.nodes["most_offers"][: self._problem.ues] > 0
        return eligible

    def open_beams(self) -> Array:
        """bool[UE, beam]: up, and not barred."""
        usable: Array = np.repeat(self.up, self._problem.beams) & ~self.matching.barred
        return usable

    def set_stations_up(self, up: Sequence[bool]) -> None:
        if (self.up != up).any():
            self.up[:] = up
            self.even_out()
            self._limit()

    def bar(self, barred: Array) -> list[int]:
        """Returns the UEs whose bars have changed."""
        changed: list[int] = np.flatnonzero((barred != self.matching.barred).any(axis=1)).tolist()
        if changed:
            self.matching.barred[:] = barred
            self.even_out()
            self.refresh()
        return changed

    def even_out(self) -> None:
        """Turns had or missed under other limits must starve nobody now."""
        if len(turns := self.turns[self.eligible]):
            np.clip(self.turns - turns.min(), 0, 1, out=self.turns)

    def refresh(self) -> None:
        """After the stored arrays have changed."""
        first = self._problem.first_beam[:-1]
        self._open = np.add.reduceat(~self.matching.barred, first, axis=1, dtype=np.int64)
        self._limit()
        if self._fair:
            _charge(self.matching.nodes, self.usage, 1.0, 0.0)

    def _limit(self) -> None:
        up = self.up
        places = set_limits(self.matching, up * self._problem.caps, self._open)
        self.waiting = waiting = int(self.matching.search["queued"][0])
        self.places = min(waiting, int(places.sum()))
        self.all_open = bool(up.all() and (self._open == self._problem.beams).all())
        masked = bool((self._open < self._problem.beams)[self.eligible][:, up].any())
        self._by_turns = not self._fair and (masked or self.places < waiting)
        # Under masks, only the matching can tell who fits.
        self._queued = self.places if self._by_turns and not masked else waiting
        self.matching.search["queued"] = self._queued
        at_once = np.count_nonzero(places) if self._problem.sharing == "time" else self.places
        # An even share of the slots, and of the time on the air.
        self.served_share = self.places / max(1, waiting)
        self.air_share = float(min(at_once, waiting)) / max(1, waiting)
        self._step = min(_STEP_PER_SLOT, _STEP_PER_TURN * self.served_share)

    def open_slot(self, stream: Array) -> None:
        if self._by_turns:
            _line_up(self.matching.nodes, self.turns, self._queued, stream)

    def close_slot(self, beam: Array) -> None:
        if self._by_turns:
            self.turns += beam >= 0
        elif self._fair:
            _charge(self.matching.nodes, self.usage, self.air_share, self._step)

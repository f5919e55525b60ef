"""Turns a policy's scores into the best assignment that the slot's limits allow."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from controller.assign.graph import Matching, new_matching, set_limits
from controller.assign.scheduler import Scheduler
from controller.problem import Problem
from controller.records import ASSIGNED, UNSERVED, Array, Context
from controller.state_arrays import StateArray

# ASSIGNED [n] for the context's UEs, and the mean score of those that are counted.
Solution = tuple[Array, float]


class Scores(Protocol):
    """Says what each UE would earn on each beam. It need only work out those that are asked for."""

    def match(self, matching: Matching, rows: Array, /) -> float:
        """Offers each UE's beams to the matching, best first, and then calls `read_out`."""


class Assigner:
    """Solves the assignment exactly, under masks, stations' caps and time sharing.

    A slot is `begin_slot`, any number of `solve`, and `end_slot`. Its work follows the active UEs.
    """

    def __init__(self, problem: Problem, stream: Array) -> None:
        # Caps are for all its rows, so that a join changes nothing here.
        self._problem = problem = replace(problem, ues=problem.ue_rows)
        fair, shared = problem.objective == "proportional-fair", problem.sharing == "time"
        self._matching = new_matching(problem.ues, problem.beams, shared, fair)
        self.scheduler = Scheduler(problem, self._matching, stream)
        self._up = np.ones(len(problem.stations), np.bool_)
        # Others only read these two. An inactive UE is barred from every beam.
        self.barred = self._matching.barred  # bool [UE, beam]
        self.open_beams = self._matching.open_beams  # int [UE, station]: how many are not barred
        self.refresh()

    def state(self) -> dict[str, StateArray]:
        return self.scheduler.state() | {
            "up": StateArray(self._up, ("station",), inherited=False),
            "barred": StateArray(self.barred, ("ue", "beam"), inherited=False),
        }

    def refresh(self) -> None:
        """Call it after the arrays of `state` have been changed."""
        self._context: Context | None = None
        self._ues = np.flatnonzero(~self.barred.all(axis=1))
        self._count_open_beams(self._ues)
        self._limit()
        self.scheduler.refresh()

    def _count_open_beams(self, ues: Array) -> None:
        first = self._problem.first_beam[:-1]
        self.open_beams[ues] = np.add.reduceat(~self.barred[ues], first, axis=1, dtype=np.int64)

    def _limit(self) -> None:
        places = set_limits(self._matching, self._up * self._problem.caps, self._ues)
        lacking = self.open_beams[self._ues] < self._problem.beams
        self.is_unrestricted = bool(self._up.all() and not lacking.any())
        self.scheduler.set_limits(
            places, bool(lacking[self.scheduler.eligible[self._ues]][:, self._up].any())
        )

    def _follow_masks(self, context: Context) -> Array:
        gone = np.setdiff1d(self._ues, context.ues, assume_unique=True)
        differs = (context.allowed == self.barred[context.ues]).any(axis=1)
        changed: Array = context.ues[differs]
        if len(changed) or self.open_beams[gone].any():
            self.scheduler.even_out()
        self.barred[gone], self.barred[changed] = True, ~context.allowed[differs]
        self.open_beams[gone], self._ues = 0, context.ues
        self._count_open_beams(changed)
        self._limit()
        nodes = self._matching.nodes
        nodes["gain"][gone], nodes["counted"][context.ues] = 0, context.counted
        self._rows = np.full(len(context.ues), UNSERVED, ASSIGNED)
        self._rows["ue"] = context.ues
        return changed

    def begin_slot(self, context: Context) -> Array | None:
        """Returns the active UEs whose masks have changed, or None if the masks are the same."""
        last, self._context, changed = self._context, context, None
        same_stations = last and last.stations_up is context.stations_up
        if not same_stations and (self._up != context.stations_up).any():
            self._up[:] = context.stations_up
            self.scheduler.even_out()
            self._limit()
        if not (last and last.allowed is context.allowed and last.counted is context.counted):
            changed = self._follow_masks(context)
        if not (last and last.needs is context.needs and last.ues is context.ues):
            self.scheduler.take_needs(context.ues, context.needs)
        self.scheduler.begin_slot(self._rows)
        return changed

    def usable_beams(self, context: Context) -> Array:
        """Returns bool [n, beam]: allowed, and of a station that is up."""
        usable: Array = context.allowed & context.stations_up.repeat(self._problem.beams)
        return usable

    def nobody(self) -> Array:
        """Returns ASSIGNED [n] with every UE unserved."""
        self._rows["beam"] = self._rows["rate"] = UNSERVED
        return self._rows

    def solve(self, scores: Scores, context: Context) -> Solution:
        """The rows are overwritten by the next call."""
        assert context is self._context, "the slot has not begun"
        return self._rows, scores.match(self._matching, self._rows)

    def end_slot(self, rows: Array) -> None:
        """Takes what was decided. The fair scheduler needs that to be the latest solution."""
        self.scheduler.end_slot(rows)

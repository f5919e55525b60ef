"""Runs a user's `module:Class` policy where a built-in one would run."""

from collections import Counter
from typing import Any, Self

import numpy as np

from controller.assign.handovers import Attachments
from controller.assign.table import ScoreTable
from controller.policies.interface import Policy
from controller.policies.plugin.user_policy import UserPolicy
from controller.problem import Problem
from controller.records import UNSERVED, Action, Array, Beliefs, Context
from controller.state_arrays import Checkpoint, Kept, Totals
from shared.errors import InputError
from shared.network import Message

_OWN_STATE = "plugin_state"
_STAY_GAPS = 10.0  # A gain at another station is taken to last for so many handovers' gaps.
# What the counts may add to a UE's score on a beam that its policy did not choose.
_FALLBACK = 1e-6


class Plugin(Message):
    name: str  # module:Class


class PluginPolicy(Policy):
    """Checks what the user's code answers, and has the assigner make an assignment of it."""

    def __init__(self, problem: Problem, parameters: Plugin) -> None:
        super().__init__(problem, parameters)
        self._name = parameters.name
        self.user = UserPolicy(self._name, problem)
        shape = self.totals.measured.shape
        self._table = ScoreTable(np.zeros(shape, np.float32), np.zeros(shape, np.int32))

    def begin(self) -> None:
        self.user.create()
        self.uses_reports = self.user.takes("measure", "snr_db")

    def decided_again(self, stored: Action, context: Context) -> str | None:
        """One that keeps its state may decide otherwise, as it learns from what was really sent."""
        if not self.user.has("save"):
            return "this plug-in has no save() and load(state)"
        self.decide(context)
        return None

    @property
    def origin(self) -> dict[str, Any]:
        """Its state does not depend on our code, and so outlasts an upgrade."""
        return {"policy": self._name, "parameters": self.problem.parameters.get(self._name, {})}

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        if self.user.has("save"):
            self.teach()
            checkpoint.arrays[_OWN_STATE] = np.frombuffer(self.user.save(), np.uint8)
        return checkpoint

    def restore(self, checkpoint: Checkpoint, totals: Totals) -> bool:
        super().restore(checkpoint, totals)
        if not self.user.has("save"):
            return True
        if whole := _OWN_STATE in checkpoint.arrays and checkpoint.origin == self.origin:
            self.user.load(checkpoint.arrays[_OWN_STATE].tobytes())
        return whole

    def inherit(self, old: Policy, kept: Kept) -> None:
        super().inherit(old, kept)
        if isinstance(old, PluginPolicy) and old.origin == self.origin:
            self.user = old.user.following(self.problem)

    def with_more_ues(self, problem: Problem) -> Self:
        user = self.user.following(problem)  # If this raises, nothing has changed.
        (policy := super().with_more_ues(problem)).user = user
        return policy

    def beliefs_of(self, ues: slice) -> Beliefs:
        if not self.user.has("scores"):
            return super().beliefs_of(ues)
        scores = self._table.scores[ues].copy()
        return Beliefs("score", scores, np.full(scores.shape, np.nan))

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        self.user.queue_results(self._without_gaps(results) if self.user.has("scores") else results)

    def _measure(self, reports: Array) -> None:
        super()._measure(reports)
        self.user.queue_reports(reports)

    def teach(self) -> None:
        self.user.teach(self.totals, int(self.decisions))

    def next_usable(self, context: Context) -> Array:
        """Returns the mask that the user's code will be given in that slot."""
        return self._usable(self._handovers.restrict(context) if self._handovers else context)

    def _usable(self, context: Context) -> Array:
        """Returns bool [UE, beam], for inactive UEs too."""
        usable = np.zeros(self.problem.arms[:2], np.bool_)
        usable[context.ues] = self._assigner.usable_beams(context)
        return usable

    def _decide(self, context: Context) -> tuple[str, Array]:
        self.teach()
        usable = self._usable(context)
        if self.user.has("scores"):
            return "custom", self._solve(self.user.scores(context, usable), context)
        phase, beam, rate = self.user.select(context, usable)
        is_allowed = (beam < 0) | usable[np.arange(len(beam)), beam]
        if self._fits(beam[context.ues]) and is_allowed[context.ues].all():
            rows = self._assigner.nobody()
            rows["beam"], rows["rate"] = beam[context.ues], rate[context.ues]
            return phase, rows
        rows = self._solve(self._as_scores(beam, rate, is_allowed), context)
        left_out = beam[context.ues] < 0
        rows["beam"][left_out] = rows["rate"][left_out] = UNSERVED
        return phase, rows

    def _fits(self, beams: Array) -> bool:
        """Says whether those UEs can all be served so, and no scheduler has a say in it."""
        problem, taken = self.problem, beams[beams >= 0].tolist()
        loads = Counter(problem.station_of[beam] for beam in taken)
        if problem.sharing == "beam" and len(set(taken)) < len(taken):
            if problem.caps == problem.beams and problem.ues <= problem.arms[1]:
                raise InputError(f"{self._name} gave two UEs the same beam")
            return False
        has_room = all(load <= problem.caps[station] for station, load in loads.items())
        return has_room and problem.objective == "throughput"

    def _as_scores(self, beam: Array, rate: Array, is_allowed: Array) -> Array:
        """A UE that cannot have its beam gets its best arm so far, or an untried one."""
        nacks, acks = self.totals.counts[: len(beam)].transpose(3, 0, 1, 2)
        scores = _FALLBACK * self._rates * (acks + 0.5) / (acks + nacks + 1)
        ues = np.flatnonzero(is_allowed & (beam >= 0))
        scores[ues, beam[ues], rate[ues]] = self._rates.max()
        return np.asarray(scores)

    def _solve(self, scores: Array, context: Context) -> Array:
        """Takes [UE, beam, rate]."""
        self._table.scores[: len(scores)] = scores.max(axis=2)
        self._table.rates[: len(scores)] = scores.argmax(axis=2)
        return self._assigner.solve(self._table, context)[0]

    def _review_handovers(self, table: Attachments, rows: Array, slot: int) -> None:
        if self._handovers and self.user.has("scores"):
            self._handovers.weigh(self._table.scores, rows, _STAY_GAPS)
        else:
            super()._review_handovers(table, rows, slot)

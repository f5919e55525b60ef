"""The base of the paper's policies, which score each arm from its own counts alone."""

from typing import Any

import numpy as np
from pydantic import Field

from controller.policies.interface import Policy
from controller.policies.paper.classes import ArmClasses, count_results, new_classes, regroup
from controller.policies.paper.ranking import LOWER, THOMPSON, RankedArms
from controller.problem import Problem
from controller.records import Array, Context
from shared.network import Message


class Confidence(Message):
    exploration: float = Field(ge=0, le=1000)  # the c of a confidence radius √(c · ln t ÷ n)


class CountingPolicy(Policy):
    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        self._classes = self._new_classes(self.totals.counts)

    def _new_classes(self, counts: Array) -> ArmClasses:
        return new_classes(counts, self._rates, self._override.ceiling, self._stream)

    def _thompson(self, context: Context) -> Array:
        return self._assigner.solve(RankedArms(self._classes, THOMPSON), context)[0]

    def _gate(self, context: Context, rule: int, spread: float = 0.0) -> Array | None:
        """Returns the best assignment under a rule, if its mean score reaches the target."""
        if self.problem.target is None:
            return None
        # A mean that equals the target passes, whichever way its sum was rounded.
        needed = self.problem.target * (1 - 1e-12)
        rows, mean = self._assigner.solve(RankedArms(self._classes, rule, spread, needed), context)
        return rows if mean >= needed else None

    def _propose(self, context: Context) -> tuple[Array, Array]:
        rows, _ = self._assigner.solve(RankedArms(self._classes, LOWER), context)
        return rows, self._expected_by_counts(rows)

    def _learn(self, results: Array) -> None:
        count_results(self._classes, self.totals.counts, self._assigner.barred, results)

    def _follow_masks(self, ues: Array) -> None:
        regroup(self._classes, self.totals.counts, self._assigner.barred, ues)

    def _unbarred_ues(self) -> Array:
        return np.flatnonzero(self._assigner.open_beams.any(axis=1))

    def _refresh(self, relearn: bool) -> None:
        super()._refresh(relearn)
        self._follow_masks(self._unbarred_ues())

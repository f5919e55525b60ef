"""SAT-CTS to the letter of the paper's Algorithm 1."""

import math
from typing import Any

import numpy as np

from controller.policies.interface import Policy
from controller.policies.paper.classes import count_results, regroup
from controller.policies.paper.ranking import LEAST_PLAYED, THOMPSON, RankedArms
from controller.policies.paper.sat_cts import SatCts
from controller.problem import Problem
from controller.records import RESULT, Array, Context
from controller.state_arrays import Kept, StateArray


def _cover_slots(problem: Problem) -> int:
    """Returns the fewest: a UE tries one arm a slot, and a station as many as it has RF chains."""
    ues, beams, rates = problem.arms
    slowest = max(size / cap for size, cap in zip(problem.beams, problem.caps, strict=True))
    return rates * max(beams, math.ceil(ues * slowest))


class SatCtsStrict(SatCts):
    """Covers every arm first, and starts each Thompson round from Beta(1, 1).

    The paper's bounds hold for a fixed network and channel, in lockstep, with all feedback.
    """

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        self._covered, self._cover_slots = np.zeros((), np.int64), _cover_slots(problem)
        self._round_counts = np.zeros(self.totals.counts.shape, np.int64)
        self._round_classes = self._new_classes(self._round_counts)
        self._may_walk = problem.sharing == "beam" and problem.caps == problem.beams

    def _decide(self, context: Context) -> tuple[str, Array]:
        if (covered := int(self._covered)) >= self._cover_slots:
            return super()._decide(context)
        (ues, beams, rates), assigner = self.problem.arms, self._assigner
        # Where nothing is in the way, the UEs walk round the beams.
        rows = assigner.nobody()
        rows["beam"], rows["rate"] = (context.ues + covered // rates) % beams, covered % rates
        free = self._may_walk and assigner.scheduler.places == ues and assigner.is_unrestricted
        last, arms = covered == self._cover_slots - 1, (rows["ue"], rows["beam"], rows["rate"])
        if not free or (last and self._round_counts[arms].any(axis=1).all()):
            rows, _ = self._assigner.solve(RankedArms(self._round_classes, LEAST_PLAYED), context)
        # No round has begun, so its counts are free to note what was assigned. Waiting for the
        # results instead would never end for a UE with nothing to send.
        served = rows[rows["beam"] >= 0]
        assigned = np.ones(len(served), RESULT)
        assigned[["ue", "beam", "rate"]] = served
        assigned.flags.writeable = False  # As results are, so that one compiled kernel serves both.
        self._count_for_round(assigned)
        # The last slot is repeated until no arm is left.
        self._covered += not (last and self._arms_are_left(context))
        return "cover", rows

    def _arms_are_left(self, context: Context) -> bool:
        untried = self._round_counts[context.ues].sum(axis=3).min(axis=2) == 0
        return bool((untried & self._assigner.usable_beams(context)).any())

    def _begin_round(self) -> None:
        super()._begin_round()
        self._round_counts[: self.problem.ues] = 0
        self._regroup_round(self._unbarred_ues())

    def _thompson(self, context: Context) -> Array:
        return self._assigner.solve(RankedArms(self._round_classes, THOMPSON), context)[0]

    def _count_for_round(self, results: Array) -> None:
        count_results(self._round_classes, self._round_counts, self._assigner.barred, results)

    def _regroup_round(self, ues: Array) -> None:
        regroup(self._round_classes, self._round_counts, self._assigner.barred, ues)

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        self._count_for_round(results)

    def _follow_masks(self, ues: Array) -> None:
        super()._follow_masks(ues)
        self._regroup_round(ues)

    def _facts(self) -> dict[str, StateArray]:
        return super()._facts() | {
            "covered": StateArray(self._covered, inherited=False),
            "round_counts": StateArray(self._round_counts, ("ue", "beam"), inherited=False),
        }

    def inherit(self, old: Policy, kept: Kept) -> None:
        super().inherit(old, kept)
        if self.totals.counts[: self.problem.ues].any(axis=3).all():
            self._covered[()] = self._cover_slots

    def _admit(self, problem: Problem, before: Problem) -> None:
        """A cover that is over is not begun again for a UE that joins."""
        super()._admit(problem, before)
        self._cover_slots = _cover_slots(problem)
        if self._covered >= _cover_slots(before):
            self._covered[()] = self._cover_slots

"""SAT-CTS to the letter of the paper's Algorithm 1."""

import math

import numpy as np

from controller.policies.interface import Kept, Learner, State
from controller.policies.problem import Problem
from controller.policies.sat_cts import SatCts
from controller.solver.classes import count_outcomes, regroup
from controller.solver.jit import Array
from controller.solver.outcomes import ACKS, BEAM, COLUMNS, RATE, UE
from controller.solver.ranking import LEAST_PLAYED, THOMPSON, match_arms


class SatCtsStrict(SatCts):
    """Covers every arm first, and starts each Thompson round from Beta(1, 1).

    The paper's bounds hold for a fixed network and channel, in lockstep, with all feedback.
    """

    _stored = (*SatCts._stored, "_covered")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._covered = 0
        self._round_counts = np.zeros(self.counts.shape, np.int64)
        self._round_classes = self._grouped(self._round_counts)
        ues, beams, rates = problem.arms
        # At the least: a UE tries one arm a slot, and a station no more than it has RF chains.
        slowest = max(size / cap for size, cap in zip(problem.beams, problem.caps, strict=True))
        self._cover_slots = rates * max(beams, math.ceil(ues * slowest))
        self._may_walk = problem.sharing == "beam" and problem.caps == problem.beams

    def _decide(self, chosen: Array) -> str:
        if self._covered >= self._cover_slots:
            return super()._decide(chosen)
        ues, beams, rates = self.problem.arms
        # Where nothing is in the way, the UEs walk round the beams.
        everyone = np.arange(ues)
        chosen[0] = (everyone + self._covered // rates) % beams
        chosen[1] = self._covered % rates
        hindered = not (self._may_walk and self._rota.places == ues and self._rota.all_open)
        last = self._covered == self._cover_slots - 1
        if hindered or (last and self._round_counts[everyone, *chosen].any(axis=1).all()):
            self._assign_by_round(chosen, LEAST_PLAYED)
        # No round has begun, so its counts are free to note what was assigned. Waiting for the
        # outcomes instead would never end for a UE with nothing to send.
        assigned = np.zeros((ues, COLUMNS), np.int64)
        assigned[:, UE], assigned[:, BEAM], assigned[:, RATE] = everyone, chosen[0], chosen[1]
        assigned[:, ACKS] = 1
        self._count_for_round(assigned[chosen[0] >= 0] if hindered else assigned)
        self._covered += 1
        if self._covered == self._cover_slots and self._arms_are_left():
            self._covered -= 1  # The last slot is repeated until none is.
        return "cover"

    def _arms_are_left(self) -> bool:
        untried = self._round_counts.sum(axis=3).min(axis=2) == 0
        return bool((untried & self._rota.open_beams()).any())

    def _begin_round(self) -> None:
        super()._begin_round()
        self._round_counts[...] = 0
        self._round_classes = self._grouped(self._round_counts)

    def _thompson(self, chosen: Array) -> None:
        self._assign_by_round(chosen, THOMPSON)

    def _assign_by_round(self, chosen: Array, rule: int) -> None:
        match_arms(self._round_classes, self._matching, self._stream, chosen, rule, 0.0, 0.0)

    def _count_for_round(self, outcomes: Array) -> None:
        count_outcomes(self._round_classes, self._round_counts, self._matching.barred, outcomes)

    def _learn(self, outcomes: Array) -> None:
        super()._learn(outcomes)
        self._count_for_round(outcomes)

    def state(self) -> State:
        return super().state() | {"round_counts": self._round_counts}

    def _recount(self) -> None:
        super()._recount()
        self._round_classes = self._grouped(self._round_counts)

    def _follow_bars(self, ues: list[int]) -> None:
        super()._follow_bars(ues)
        regroup(self._round_classes, self._round_counts, self._matching.barred, ues)

    def inherit(self, old: Learner, kept: Kept) -> None:
        super().inherit(old, kept)
        if self.counts.any(axis=3).all():
            self._covered = self._cover_slots

    def carry_on(self, old: Learner) -> None:
        super().carry_on(old)
        assert isinstance(old, SatCtsStrict)
        if old._covered >= old._cover_slots:
            self._covered = self._cover_slots

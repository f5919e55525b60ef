"""SAT-CTS to the letter of the paper's Algorithm 1."""

import math

import numpy as np

from controller.policies.base import Policy, State
from controller.policies.classes import count_outcomes, group_arms
from controller.policies.jit import Array
from controller.policies.problem import Problem
from controller.policies.ranking import LEAST_PLAYED, THOMPSON, match_arms
from controller.policies.sat_cts import SatCts


class SatCtsStrict(SatCts):
    """Covers every arm first, and starts each Thompson round from Beta(1, 1).

    The paper's bounds hold for a fixed network and channel, in lockstep, with all feedback.
    """

    _stored = (*SatCts._stored, "_covered")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._covered = 0
        self._round_counts = np.zeros(self._counts.shape, np.int64)
        self._round_classes = group_arms(self._round_counts, self._rates)
        ues, beams, rates = problem.arms
        # A UE tries one arm a slot, and a station no more than it has RF chains.
        slowest = max(size / cap for size, cap in zip(problem.beams, problem.caps, strict=True))
        self._cover_slots = rates * max(beams, math.ceil(ues * slowest))

    def _decide(self, chosen: Array) -> str:
        if self._covered >= self._cover_slots:
            return super()._decide(chosen)
        ues, beams, rates = self._problem.arms
        if ues <= beams == self._places:
            chosen[0] = (np.arange(ues) + self._covered // rates) % beams
            chosen[1] = self._covered % rates
        else:
            self._assign(chosen, LEAST_PLAYED)
        self._covered += 1
        return "cover"

    def _begin_round(self) -> None:
        super()._begin_round()
        self._round_counts[...] = 0
        self._round_classes = group_arms(self._round_counts, self._rates)

    def _thompson(self, chosen: Array) -> None:
        match_arms(self._round_classes, self._matching, self._stream, chosen, THOMPSON, 0.0, 0.0)

    def _learn(self, outcomes: Array) -> None:
        super()._learn(outcomes)
        count_outcomes(self._round_classes, self._round_counts, outcomes)

    def _state(self) -> State:
        return super()._state() | {"round_counts": self._round_counts}

    def _recount(self) -> None:
        super()._recount()
        self._round_classes = group_arms(self._round_counts, self._rates)

    def _inherit(self, old: Policy, ues: dict[int, int], stations: dict[int, int]) -> None:
        super()._inherit(old, ues, stations)
        if self._counts.any(axis=3).all():
            self._covered = self._cover_slots

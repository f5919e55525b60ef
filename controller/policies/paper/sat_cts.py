"""SAT-CTS as the paper's experiments ran it."""

import math
from typing import Any

import numpy as np

from controller.policies.paper.counting import Confidence, CountingPolicy
from controller.policies.paper.ranking import LOWER
from controller.problem import Problem
from controller.records import Array, Context
from controller.state_arrays import StateArray


class SatCts(CountingPolicy):
    """Tries the LCB gate, then the MEAN gate, else commits to a Thompson round of 2^i slots.

    An arm's LCB is rate × max(0, mean − √(c · ln t ÷ n)). There is no covering phase and the rounds
    keep all feedback, so the paper's theorems do not apply; they apply to `SatCtsStrict`.
    """

    defaults = Confidence(exploration=1.5)

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        self._round, self._round_left = np.zeros((), np.int64), np.zeros((), np.int64)

    def _decide(self, context: Context) -> tuple[str, Array]:
        if not self._round_left:
            spread = self.parameters.exploration * math.log(self.decisions)
            if (rows := self._gate(context, LOWER, spread)) is not None:
                return "lcb", rows
            if (rows := self._gate(context, LOWER)) is not None:
                return "mean", rows
            self._begin_round()
        self._round_left[()] = int(self._round_left) - 1
        return "cts", self._thompson(context)

    def _begin_round(self) -> None:
        self._round += 1
        self._round_left[()] = 2**self._round

    def _facts(self) -> dict[str, StateArray]:
        return super()._facts() | {
            "round": StateArray(self._round, inherited=False),
            "round_left": StateArray(self._round_left, inherited=False),
        }

"""SAT-CTS as the paper's experiments ran it."""

import math
from typing import ClassVar

from controller.policies.counting import CountingPolicy
from controller.policies.problem import Problem
from controller.solver.jit import Array
from controller.solver.ranking import LOWER


class SatCts(CountingPolicy):
    """The LCB gate, the MEAN gate, else a committed Thompson round of 2^i slots.

    It has no covering phase and its rounds keep all feedback, so the paper's theorems do not
    apply to it; they apply to `SatCtsStrict`.
    """

    _stored: ClassVar[tuple[str, ...]] = ("slot", "_round", "_round_left")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._round = self._round_left = 0

    def _decide(self, chosen: Array) -> str:
        if self._round_left == 0:
            # LCB = rate × max(0, mean − √(3 ln t / 2n))
            if self._gate(chosen, LOWER, 1.5 * math.log(self.slot)):
                return "lcb"
            if self._gate(chosen, LOWER):
                return "mean"
            self._begin_round()
        self._round_left -= 1
        self._thompson(chosen)
        return "cts"

    def _begin_round(self) -> None:
        self._round += 1
        self._round_left = 2**self._round

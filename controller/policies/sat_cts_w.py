"""The workshop version of SAT-CTS."""

import math

from controller.policies.counting import CountingPolicy
from controller.solver.jit import Array
from controller.solver.ranking import LOWER, UPPER


class SatCtsWorkshop(CountingPolicy):
    """Every slot tries the gates LCB, MEAN and UCB in turn, else takes one Thompson draw."""

    def _decide(self, chosen: Array) -> str:
        spread = 0.5 * math.log(max(2, self.slot))
        if self._gate(chosen, LOWER, spread):
            return "lcb"
        if self._gate(chosen, LOWER):
            return "mean"
        if self._gate(chosen, UPPER, spread):
            return "ucb"
        self._thompson(chosen)
        return "cts"

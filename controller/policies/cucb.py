"""Combinatorial upper confidence bound."""

import math

from controller.policies.counting import CountingPolicy
from controller.solver.jit import Array
from controller.solver.ranking import UNPLAYED_FIRST


class Cucb(CountingPolicy):
    """Plays the best assignment for rate × (mean + √(3 ln t / 2n)), unplayed arms first."""

    def _decide(self, chosen: Array) -> str:
        self._assign(chosen, UNPLAYED_FIRST, 1.5 * math.log(self.slot))
        return "ucb"

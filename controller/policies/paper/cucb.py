"""Combinatorial upper confidence bound (Chen, Wang and Yuan, ICML 2013)."""

import math

from controller.policies.paper.counting import Confidence, CountingPolicy
from controller.policies.paper.ranking import UNPLAYED_FIRST, RankedArms
from controller.records import Array, Context


class Cucb(CountingPolicy):
    """Plays the best assignment for rate × (mean + √(c · ln t ÷ n)), unplayed arms first."""

    defaults = Confidence(exploration=1.5)

    def _decide(self, context: Context) -> tuple[str, Array]:
        spread = self.parameters.exploration * math.log(self.decisions)
        rows, _ = self._assigner.solve(RankedArms(self._classes, UNPLAYED_FIRST, spread), context)
        return "ucb", rows

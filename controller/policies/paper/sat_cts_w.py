"""The workshop version of SAT-CTS."""

import math

from controller.policies.paper.counting import Confidence, CountingPolicy
from controller.policies.paper.ranking import LOWER, UPPER
from controller.records import Array, Context


class SatCtsWorkshop(CountingPolicy):
    """Every slot tries the gates LCB, MEAN and UCB in turn, else takes one Thompson draw."""

    defaults = Confidence(exploration=0.5)

    def _decide(self, context: Context) -> tuple[str, Array]:
        spread = self.parameters.exploration * math.log(max(2, int(self.decisions)))
        gates = ("lcb", LOWER, spread), ("mean", LOWER, 0.0), ("ucb", UPPER, spread)
        for phase, rule, its_spread in gates:
            if (rows := self._gate(context, rule, its_spread)) is not None:
                return phase, rows
        return "cts", self._thompson(context)

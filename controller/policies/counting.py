"""The base of the paper's policies, which score each arm from its own counts alone."""

from controller.policies.base import BasePolicy
from controller.policies.problem import Problem
from controller.solver.classes import count_outcomes, group_arms
from controller.solver.jit import Array
from controller.solver.ranking import THOMPSON, match_arms


class CountingPolicy(BasePolicy):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._classes = group_arms(self.counts, self._rates)

    def _assign(self, chosen: Array, rule: int, spread: float = 0.0) -> None:
        match_arms(self._classes, self._matching, self._stream, chosen, rule, spread, 0.0)

    def _thompson(self, chosen: Array) -> None:
        self._assign(chosen, THOMPSON)

    def _gate(self, chosen: Array, rule: int, spread: float = 0.0) -> bool:
        """Whether the best assignment under a rule averages the target. If so, it is chosen."""
        # A mean that equals the target passes, whichever way its sum was rounded.
        needed = self.problem.target * (1 - 1e-12)
        mean = match_arms(self._classes, self._matching, self._stream, chosen, rule, spread, needed)
        return mean >= needed

    def _learn(self, outcomes: Array) -> None:
        count_outcomes(self._classes, self.counts, outcomes)

    def _recount(self) -> None:
        self._classes = group_arms(self.counts, self._rates)

"""The base of the paper's policies, which score each arm from its own counts alone."""

from controller.policies.base import BasePolicy
from controller.policies.problem import Problem
from controller.solver.classes import ArmClasses, count_outcomes, group_arms, regroup
from controller.solver.jit import Array
from controller.solver.ranking import THOMPSON, match_arms


class CountingPolicy(BasePolicy):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._classes = self._grouped(self.counts)

    def _grouped(self, counts: Array) -> ArmClasses:
        return group_arms(counts, self._rates, self._matching.barred)

    def _assign(self, chosen: Array, rule: int, spread: float = 0.0) -> None:
        match_arms(self._classes, self._matching, self._stream, chosen, rule, spread, 0.0)

    def _thompson(self, chosen: Array) -> None:
        self._assign(chosen, THOMPSON)

    def _gate(self, chosen: Array, rule: int, spread: float = 0.0) -> bool:
        """Whether the best assignment under a rule averages the target. If so, it is chosen."""
        if self.problem.target is None:
            return False
        # A mean that equals the target passes, whichever way its sum was rounded.
        needed = self.problem.target * (1 - 1e-12)
        mean = match_arms(self._classes, self._matching, self._stream, chosen, rule, spread, needed)
        return mean >= needed

    def _learn(self, outcomes: Array) -> None:
        count_outcomes(self._classes, self.counts, self._matching.barred, outcomes)

    def _recount(self) -> None:
        self._classes = self._grouped(self.counts)

    def _follow_bars(self, ues: list[int]) -> None:
        regroup(self._classes, self.counts, self._matching.barred, ues)

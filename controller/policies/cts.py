"""Combinatorial Thompson sampling."""

from controller.policies.counting import CountingPolicy
from controller.solver.jit import Array


class Cts(CountingPolicy):
    """Plays the best assignment for rate × a draw from Beta(1 + ACKs, 1 + NACKs)."""

    def _decide(self, chosen: Array) -> str:
        self._thompson(chosen)
        return "cts"

"""Combinatorial Thompson sampling (Wang and Chen, ICML 2018)."""

from controller.policies.paper.counting import CountingPolicy
from controller.records import Array, Context


class Cts(CountingPolicy):
    """Plays the best assignment for rate × a draw from Beta(1 + ACKs, 1 + NACKs)."""

    def _decide(self, context: Context) -> tuple[str, Array]:
        return "cts", self._thompson(context)

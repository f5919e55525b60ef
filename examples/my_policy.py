"""A policy of your own: satcts simulate --policy examples.my_policy:WinStay --policy sat-cts"""

import numpy as np
from numpy.typing import NDArray

from satcts import Choice


class WinStay:
    """Keeps a beam while it works, at the lowest rate; after a NACK, tries a free one."""

    def __init__(self, ues: int, beams: list[int], rates: list[float], target: float, seed: int):
        self.rng, self.beams = np.random.default_rng(seed), np.arange(sum(beams))
        self.beam = self.rng.permutation(self.beams)[:ues]
        self.rate_index = np.full(ues, np.argmin(rates))

    def select(self) -> Choice:
        return Choice(self.beam.copy(), self.rate_index)

    def update(self, choice: Choice, acks: NDArray[np.bool_]) -> None:
        failed = (choice.beam >= 0) & ~acks
        free = np.setdiff1d(self.beams, self.beam[~failed])
        self.beam[failed] = self.rng.choice(free, failed.sum(), replace=False)

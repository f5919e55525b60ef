"""A policy that looks first where a UE is: satcts simulate --scenario examples/position.toml"""

import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satcts import Choice


class LineOfSight:
    """Scores each arm by its ACKs, from a prior that is highest on the line of sight.

    It is for linear arrays that lie along y, at `sites`, with beams spread evenly in cos θ.
    """

    def __init__(
        self,
        ues: int,
        beams: list[int],
        rates: list[float],
        sites: list[list[float]],
        width: float = 0.05,  # of the prior, in cos θ
    ) -> None:
        self.rates, self.width = np.array(rates), width
        self.sites = np.repeat(sites, beams, axis=0)  # [beam, 3]
        self.aims = np.concatenate([np.linspace(-1, 1, size, endpoint=False) for size in beams])
        self.counts = np.zeros((ues, sum(beams), len(rates), 2))  # ACKs, and transmissions

    def scores(self, context: list[dict[str, Any]]) -> NDArray[np.float64]:
        spots = np.array([own.get("position", [np.nan] * 3) for own in context])
        offsets = spots[:, None] - self.sites
        miss = offsets[..., 1] / np.linalg.norm(offsets, axis=2) - self.aims
        prior = 0.5 + 0.5 * np.nan_to_num(1 / (1 + (miss / self.width) ** 2))
        chance = (self.counts[..., 0] + prior[..., None]) / (self.counts[..., 1] + 1)
        return np.asarray(self.rates * chance)

    def update(self, choice: Choice, acks: NDArray[np.int64], nacks: NDArray[np.int64]) -> None:
        for ue in np.flatnonzero(choice.beam >= 0):
            arm = ue, choice.beam[ue], choice.rate_index[ue]
            self.counts[arm] += acks[ue], acks[ue] + nacks[ue]

    def reconfigure(self, ues: int) -> None:
        self.counts = np.pad(self.counts, [(0, ues - len(self.counts)), (0, 0), (0, 0), (0, 0)])

    def save(self) -> bytes:
        return pickle.dumps(self.counts)

    def load(self, state: bytes) -> None:
        self.counts = pickle.loads(state)

"""What a policy is asked to solve, and what it answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from shared.network import Network, Objective, Sharing, Station


@dataclass(slots=True)
class Choice:
    """One slot's decision.

    `beam` and `rate_index` are int[ues]. `beam` indexes the stations' codebooks laid end to end,
    and is −1 for a UE that is not served.
    """

    beam: NDArray[np.int64]
    rate_index: NDArray[np.int64]
    phase: str = "custom"


@dataclass(frozen=True)
class Problem:
    ues: int
    stations: tuple[Station, ...]
    rates: tuple[float, ...]
    target: float | None
    seed: int
    objective: Objective
    sharing: Sharing = "beam"

    @classmethod
    def of(cls, network: Network) -> Self:
        stations, rates = tuple(network.stations), tuple(network.rates)
        aims = network.target, network.seed, network.objective, network.sharing
        return cls(len(network.ues), stations, rates, *aims)

    @cached_property
    def beams(self) -> list[int]:
        return [station.beams for station in self.stations]

    @cached_property
    def first_beam(self) -> list[int]:
        """Where each station's codebook starts, and last the number of beams in all."""
        return [0, *np.cumsum(self.beams).tolist()]

    def beams_of(self, station: int) -> slice:
        return slice(self.first_beam[station], self.first_beam[station + 1])

    @cached_property
    def caps(self) -> list[int]:
        """The most UEs that each station serves in a slot."""
        if self.sharing == "time":
            return [s.max_ues or max(1, self.ues) for s in self.stations]
        return [min(s.beams, s.max_ues or s.beams) for s in self.stations]

    @cached_property
    def arms(self) -> tuple[int, int, int]:
        return self.ues, self.first_beam[-1], len(self.rates)

    def time_shares(self, beam: NDArray[np.int64]) -> NDArray[np.float64]:
        """How much of its slot each UE has the air, for beam[slot, UE]; 0 if it is not served."""
        served = (beam >= 0).astype(np.float64)
        if self.sharing == "beam":
            return served
        place = np.searchsorted(self.first_beam[1:], beam, side="right")
        place += len(self.stations) * np.arange(len(beam))[:, None]
        return served / np.maximum(1, np.bincount(place.ravel(), served.ravel())[place])

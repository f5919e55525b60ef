"""What a policy is asked to solve, and what it answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from shared.network import Network, Objective, Station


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
    target: float
    seed: int
    objective: Objective

    @classmethod
    def of(cls, network: Network) -> Self:
        stations, rates = tuple(network.stations), tuple(network.rates)
        return cls(
            len(network.ues), stations, rates, network.target, network.seed, network.objective
        )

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
        return [min(s.beams, s.max_ues or s.beams) for s in self.stations]

    @property
    def arms(self) -> tuple[int, int, int]:
        return self.ues, self.first_beam[-1], len(self.rates)

"""What a policy is asked to solve: a network's shape and aim."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shared.network import Need, Network, Objective, Sharing, Station

_FEWEST_UE_ROWS = 16


@dataclass(frozen=True)
class Problem:
    ues: int
    stations: tuple[Station, ...]
    rates: tuple[float, ...]
    target: float | None
    seed: int
    objective: Objective
    sharing: Sharing = "beam"
    bler_target: float | None = None
    handover_slots: float = 0.0
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict, hash=False)  # by policy
    interference: bool = False
    needs: tuple[tuple[float, float], ...] = ()  # each UE's NEED at the start, if any has one
    is_shadow: bool = False  # Its decisions are not sent, and its results are another's.
    ue_ids: tuple[str, ...] = ()  # for plug-ins

    @classmethod
    def of(cls, network: Network) -> Self:
        each = (network.needs.get(ue, Need()) for ue in network.ues if network.needs)
        return cls(
            ues=len(network.ues),
            stations=tuple(network.stations),
            rates=tuple(network.rates),
            target=network.target,
            seed=network.seed,
            objective=network.objective,
            sharing=network.sharing,
            bler_target=network.bler_target,
            handover_slots=float(network.handover_slots),
            parameters=network.parameters,
            interference=network.interference,
            needs=tuple((need.target or 0.0, need.weight) for need in each),
            is_shadow=network.mode == "shadow",
            ue_ids=tuple(network.ues),
        )

    @cached_property
    def beams(self) -> list[int]:
        return [station.beams for station in self.stations]

    @cached_property
    def first_beam(self) -> list[int]:
        """Returns where each station's codebook starts, and last the number of beams in all."""
        return [0, *np.cumsum(self.beams).tolist()]

    @cached_property
    def station_of(self) -> list[int]:
        """Returns each beam's station."""
        return [station for station, size in enumerate(self.beams) for _ in range(size)]

    @property
    def ue_rows(self) -> int:
        """Returns how many UEs the state has room for. It doubles as they join."""
        return max(_FEWEST_UE_ROWS, 1 << (self.ues - 1).bit_length())

    def beams_of(self, station: int) -> slice:
        return slice(self.first_beam[station], self.first_beam[station + 1])

    @cached_property
    def caps(self) -> list[int]:
        """Returns the most UEs that each station serves in a slot."""
        if self.sharing == "time":
            return [s.max_ues or max(1, self.ues) for s in self.stations]
        return [min(s.beams, s.max_ues or s.beams) for s in self.stations]

    @cached_property
    def arms(self) -> tuple[int, int, int]:
        return self.ues, self.first_beam[-1], len(self.rates)

    def time_shares(
        self, beam: NDArray[np.int64], assigned: NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        """Returns the share of its slot that each UE has, for beam[slot, UE]; 0 if unserved.

        Those that a station serves share its time evenly, or in proportion to `assigned`.
        """
        served = (beam >= 0).astype(np.float64)
        if self.sharing == "beam":
            return served
        place = np.searchsorted(self.first_beam[1:], beam, side="right")
        place += len(self.stations) * np.arange(len(beam))[:, None]
        served *= 1 if assigned is None else assigned
        return served / np.maximum(1e-12, np.bincount(place.ravel(), served.ravel())[place])

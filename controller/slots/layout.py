"""A network's ids, and the indices that its policy knows them by."""

import math
from collections.abc import Iterable
from itertools import pairwise, starmap

from controller.policies.interface import Kept
from controller.policies.problem import Problem
from shared.errors import ApiError, listing
from shared.network import Network

# Beyond this, a decision takes long enough to be worth the hop to another thread.
_LARGE_ARMS = 300_000
_NO_BEAMS = range(0)


class Layout:
    """Never changes: a slot keeps the layout it was decided under.

    `epoch` counts resets. Feedback from an earlier epoch teaches nothing.
    """

    def __init__(self, network: Network, epoch: int) -> None:
        self.network, self.epoch = network, epoch
        self.problem = Problem.of(network)
        self.ues, self.stations = network.ues, [station.id for station in network.stations]
        self.ue_index = {ue: index for index, ue in enumerate(self.ues)}
        self.station_index = {station: index for index, station in enumerate(self.stations)}
        self.first_beam = self.problem.first_beam
        self.station_of = [b for b, size in enumerate(self.problem.beams) for _ in range(size)]
        self._beams: dict[str | None, range] = {None: range(self.first_beam[-1])}
        self._beams |= zip(self.stations, starmap(range, pairwise(self.first_beam)), strict=True)
        self.rates = [int(rate) if rate.is_integer() else rate for rate in network.rates]
        # A model's fields are slow to read, and these are needed in every slot.
        self.in_flight, self.target = network.slots_in_flight, network.target
        self.shares_time = network.sharing == "time"
        self.timeout_s = network.feedback_timeout_ms / 1000
        self.slow_to_decide = math.prod(self.problem.arms) > _LARGE_ARMS or ":" in network.policy

    def unknown(self, kind: str, name: str, place: str = "") -> ApiError:
        valid = listing(self.ues if kind == "ue" else self.stations, most=100)
        detail = f"unknown {kind} {name!r}; use one of: {valid}"
        return ApiError(404, f"unknown_{kind}", f"{place}: {detail}" if place else detail)

    def beams_of(self, station: str | None) -> range:
        """None is every station."""
        return self._beams.get(station, _NO_BEAMS)

    def beam_at(self, station: int, beam: int, place: str) -> int:
        """A station's own beam number as an index among all beams."""
        if beam >= (size := self.problem.beams[station]):
            cure = f"beam runs from 0 to {size - 1} at {self.stations[station]}"
            raise ApiError(422, "unknown_arm", f"{place}: there is no beam {beam}; {cure}")
        return self.first_beam[station] + beam

    def local(self, beam: int) -> tuple[str, int]:
        """The other way: the station, and its own number for the beam."""
        station = self.station_of[beam]
        return self.stations[station], beam - self.first_beam[station]

    def network_with(self, ues: Iterable[str]) -> Network:
        """The same network, with those of the UEs that it lacks added last."""
        if not (new := [ue for ue in ues if ue not in self.ue_index]):
            return self.network
        return Network.model_validate(dict(self.network) | {"ues": [*self.ues, *new]})

    def translate(self, old: "Layout", ue: int, beam: int) -> tuple[int, int] | None:
        """An older layout's (UE, beam) in this one, if it still stands for the same thing."""
        old_station = old.station_of[beam]
        new_ue = self.ue_index.get(old.ues[ue])
        station = self.station_index.get(old.stations[old_station])
        if old.epoch != self.epoch or new_ue is None or station is None:
            return None
        if self.problem.beams[station] != old.problem.beams[old_station]:
            return None
        return new_ue, beam - old.first_beam[old_station] + self.first_beam[station]

    def voided_by(self, network: Network) -> tuple[bool, set[str]]:
        """Whether a new network has other rates, and which stations have another codebook."""
        beams = dict(zip(self.stations, self.problem.beams, strict=True))
        changed = {s.id for s in network.stations if beams.get(s.id, s.beams) != s.beams}
        return network.rates != self.network.rates, changed

    def kept_from(self, old: "Layout", voided: set[str]) -> Kept:
        ues = {n: old.ue_index[ue] for ue, n in self.ue_index.items() if ue in old.ue_index}
        stations = {
            index: old.station_index[name]
            for name, index in self.station_index.items()
            if name in old.station_index and name not in voided
        }
        return Kept(ues, stations)

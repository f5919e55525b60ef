"""A network's ids, and the indices that its policy knows them by."""

from collections.abc import Iterable

import numpy as np

from controller.problem import Problem
from controller.records import RESULT_ROW, Result
from controller.state_arrays import Kept
from shared.errors import ApiError, listing
from shared.network import Network
from shared.rates import unit_of


class Layout:
    """It never changes: a slot keeps the layout it was decided under.

    `epoch` counts resets. Feedback from an earlier epoch teaches nothing.
    """

    def __init__(self, network: Network, epoch: int) -> None:
        self.network, self.epoch = network, epoch
        self.problem = Problem.of(network)
        self.ues, self.stations = network.ues, [station.id for station in network.stations]
        self.ue_index = {ue: index for index, ue in enumerate(self.ues)}
        self.station_index = {station: index for index, station in enumerate(self.stations)}
        self.first_beam = self.problem.first_beam
        # By beam: its station, and its number there. UNSERVED gets one beyond the last station.
        self.station_of = self.problem.station_of
        self.station_or_none = np.array([*self.station_of, len(self.stations)])
        self.own_beam = [beam for size in self.problem.beams for beam in range(size)]
        self.rates = [int(rate) if rate.is_integer() else rate for rate in network.rates]
        # A model's fields are slow to read, and these are needed in every slot.
        self.in_flight, self.target = network.slots_in_flight, network.target
        self.shares_time, self.has_plugin = network.sharing == "time", ":" in network.policy
        self.handover_slots, self.is_shadow = network.handover_slots, self.problem.is_shadow
        self.has_caps = any(station.max_ues for station in network.stations)
        self.default_need = network.target or max(network.rates)  # of a UE with no target
        self.unit = network.rate_unit or unit_of(network.rates)
        self.timeout_s = network.feedback_timeout_ms / 1000

    def unknown(self, kind: str, name: str, place: str = "") -> ApiError:
        valid = listing(self.ues if kind == "ue" else self.stations, most=100)
        detail = f"unknown {kind} {name!r}; use one of: {valid}"
        return ApiError(404, f"unknown_{kind}", f"{place}: {detail}" if place else detail)

    def beam_at(self, station: int, beam: int, place: str) -> int:
        """Returns a station's own beam number as an index among all beams."""
        if beam >= (size := self.problem.beams[station]):
            cure = f"beam runs from 0 to {size - 1} at {self.stations[station]}"
            raise ApiError(422, "unknown_arm", f"{place}: there is no beam {beam}; {cure}")
        return self.first_beam[station] + beam

    def local(self, beam: int) -> tuple[str, int]:
        """Returns the beam's station, and that station's own number for it."""
        return self.stations[self.station_of[beam]], self.own_beam[beam]

    def network_with(self, ues: Iterable[str]) -> Network:
        """Returns the same network, with those of the UEs that it lacks added last."""
        if not (new := [ue for ue in ues if ue not in self.ue_index]):
            return self.network
        return Network.model_validate(dict(self.network) | {"ues": [*self.ues, *new]})

    def with_positions_kept(self, network: Network) -> Network:
        """GET /network leaves stations' positions out, so a PUT of its answer must keep them."""
        known = {station.id: station.position for station in self.network.stations}
        stations = [
            station.model_copy(update={"position": station.position or known.get(station.id)})
            for station in network.stations
        ]
        return network.model_copy(update={"stations": stations})

    def translate(self, old: "Layout", packed: bytes) -> bytes:
        """Returns an older layout's results in this one, if they still stand for the same thing."""
        kept = []
        for row in (
            map(Result._make, RESULT_ROW.iter_unpack(packed)) if old.epoch == self.epoch else ()
        ):
            ue = self.ue_index.get(old.ues[row.ue])
            station = self.station_index.get(old.stations[row.station])
            if ue is None or station is None:
                continue
            if self.problem.beams[station] == old.problem.beams[row.station]:
                beam = self.first_beam[station] + old.own_beam[row.beam]
                kept.append(RESULT_ROW.pack(*row._replace(station=station, ue=ue, beam=beam)))
        return b"".join(kept)

    def voided_by(self, network: Network) -> tuple[bool, set[str]]:
        """Says whether a new network has other rates, and which stations have other beams."""
        beams = dict(zip(self.stations, self.problem.beams, strict=True))
        changed = {s.id for s in network.stations if beams.get(s.id, s.beams) != s.beams}
        return network.rates != self.network.rates, changed

    def kept_in(self, network: Network) -> Kept | None:
        """Returns what stays in a new network, or None if its rates void all that was learned."""
        other_rates, voided = self.voided_by(network)
        if other_rates:
            return None
        new = Layout(network, self.epoch)
        ues = [ue for ue in new.ues if ue in self.ue_index]
        stations = [name for name in new.stations if name in self.station_index.keys() - voided]
        indices = zip(new._indices(ues, stations), self._indices(ues, stations), strict=True)
        return dict(zip(("ue", "station", "beam"), indices, strict=True))

    def _indices(self, ues: list[str], stations: list[str]) -> tuple[list[int], ...]:
        first, places = self.first_beam, [self.station_index[name] for name in stations]
        beams = [beam for index in places for beam in range(first[index], first[index + 1])]
        return [self.ue_index[ue] for ue in ues], places, beams

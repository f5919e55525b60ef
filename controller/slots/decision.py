"""Every UE's beam and rate, and how the stations are told of them."""

from array import array
from collections.abc import Sequence
from functools import lru_cache

from msgspec import Raw

from controller.slots.events import UNSERVED
from controller.slots.layout import Layout
from shared.bodies import AssignmentBody, encode


class Decision:
    """Never changes, so slots may share one."""

    __slots__ = ("beam", "layout", "rate", "rows", "ues_of", "unserved")

    def __init__(self, layout: Layout, beam: Sequence[int], rate: Sequence[int]) -> None:
        self.layout, self.beam, self.rate = layout, array("i", beam), array("i", rate)
        served: list[list[int]] = [[] for _ in layout.stations]
        station_of = layout.station_of
        self.unserved: list[str] = []
        for ue, index in enumerate(beam):
            if index >= 0:
                served[station_of[index]].append(ue)
            elif index == UNSERVED:
                self.unserved.append(layout.ues[ue])
        # For each station that has any: its UEs, and how many they are.
        by_station = zip(layout.stations, served, strict=True)
        self.ues_of = {name: array("i", ues) for name, ues in by_station if ues}
        self.rows = {name: len(ues) for name, ues in self.ues_of.items()}


class Part:
    """A decision's rows for one station, or for all, by columns. It never changes either."""

    __slots__ = ("beams", "ids", "layout", "rates", "text", "ues")

    def __init__(
        self, layout: Layout, ues: tuple[int, ...], beams: tuple[int, ...], rates: tuple[int, ...]
    ) -> None:
        self.layout, self.ues, self.beams, self.rates = layout, ues, beams, rates
        self.ids = tuple([layout.ues[ue] for ue in ues])
        self.text = Raw(encode(self.assignments()))

    def assignments(self) -> list[AssignmentBody]:
        layout = self.layout
        return [
            {
                "ue": ue,
                "station": layout.stations[b := layout.station_of[beam]],
                "beam": beam - layout.first_beam[b],
                "rate": layout.rates[rate],
                "rate_index": rate,
            }
            for ue, beam, rate in zip(self.ids, self.beams, self.rates, strict=True)
        ]


# One station's rows often stay while another's change.
_same_part = lru_cache(64)(Part)


class Parts(dict[str | None, Part]):
    """By station, with None for all. Each is made when it is first asked for."""

    def __init__(self, decision: Decision) -> None:
        self.decision = decision

    def __missing__(self, station: str | None) -> Part:
        beam, rate = self.decision.beam, self.decision.rate
        if station is None:
            ues = tuple([ue for ue, index in enumerate(beam) if index >= 0])
        else:
            ues = tuple(self.decision.ues_of.get(station, ()))
        beams, rates = tuple([beam[ue] for ue in ues]), tuple([rate[ue] for ue in ues])
        part = self[station] = _same_part(self.decision.layout, ues, beams, rates)
        return part


@lru_cache(32)
def parts_of(layout: Layout, beam: tuple[int, ...], rate: tuple[int, ...]) -> Parts:
    """A policy that has settled goes back and forth among a few decisions."""
    return Parts(Decision(layout, beam, rate))

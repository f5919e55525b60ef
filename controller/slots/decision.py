"""Every UE's beam and rate, and how the stations are told of them."""

from array import array
from collections.abc import Iterable
from functools import lru_cache

from msgspec import Raw

from controller.slots.events import UNSERVED
from controller.slots.layout import Layout
from shared.bodies import AssignmentBody, encode


class Decision:
    """Never changes, so slots may share one."""

    __slots__ = ("beam", "layout", "rate", "rows", "ues_of", "unserved")

    def __init__(self, layout: Layout, beam: Iterable[int], rate: Iterable[int]) -> None:
        self.layout, self.beam, self.rate = layout, array("i", beam), array("i", rate)
        served, station_of = [0] * len(layout.stations), layout.station_of
        self.unserved: list[str] = []
        for ue, index in enumerate(self.beam):
            if index >= 0:
                served[station_of[index]] |= 1 << ue
            elif index == UNSERVED:
                self.unserved.append(layout.ues[ue])
        # For each station that has any: a bit for each of its UEs, and how many they are.
        self.ues_of = {name: ues for name, ues in zip(layout.stations, served, strict=True) if ues}
        self.rows = {name: ues.bit_count() for name, ues in self.ues_of.items()}


# A policy that has settled goes back and forth among a few.
decision_of = lru_cache(32)(Decision)


def assignments_of(decision: Decision, station: str | None) -> list[AssignmentBody]:
    layout = decision.layout
    rates, first_beam, beams = layout.rates, layout.first_beam, layout.beams_of(station)
    return [
        {
            "ue": ue,
            "station": layout.stations[b := layout.station_of[beam]],
            "beam": beam - first_beam[b],
            "rate": rates[rate],
            "rate_index": rate,
        }
        for ue, beam, rate in zip(layout.ues, decision.beam, decision.rate, strict=True)
        if beam in beams
    ]


@lru_cache(128)
def text_of(decision: Decision, station: str | None) -> Raw:
    return Raw(encode(assignments_of(decision, station)))

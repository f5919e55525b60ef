"""Every UE's beam and rate, and how the stations are told of them."""

from array import array
from collections.abc import Iterable
from functools import lru_cache

from controller.slots.events import UNSERVED
from controller.slots.layout import Layout
from shared.bodies import AssignmentBody


class Decision:
    """Never changes. A policy that has settled repeats itself, and its slots then share one."""

    __slots__ = ("beam", "layout", "rate", "rows", "unserved")

    def __init__(self, layout: Layout, beam: Iterable[int], rate: Iterable[int]) -> None:
        self.layout, self.beam, self.rate = layout, array("i", beam), array("i", rate)
        counts, station_of = [0] * len(layout.stations), layout.station_of
        self.unserved: list[str] = []
        for ue, index in zip(layout.ues, self.beam, strict=True):
            if index >= 0:
                counts[station_of[index]] += 1
            elif index == UNSERVED:
                self.unserved.append(ue)
        self.rows = {name: n for name, n in zip(layout.stations, counts, strict=True) if n}


# Not kept with the decisions: a window of large slots would take a gigabyte.
@lru_cache(maxsize=32)
def assignments_of(decision: Decision, station: str | None) -> list[AssignmentBody]:
    """The list is shared, so change only a copy."""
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

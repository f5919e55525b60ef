"""One decided slot and the results that have come in for it."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from struct import Struct

import numpy as np

from controller.slots.events import UNSERVED, ResultRow
from controller.slots.layout import Layout
from shared.bodies import AnswerBody, AssignmentBody

RESULT_ROW = np.dtype([(name, "<i4") for name in ResultRow._fields])
_PACKED_ROW = Struct(f"<{len(ResultRow._fields)}i")
NO_RESULT = -1


def pack(row: ResultRow) -> bytes:
    return _PACKED_ROW.pack(*row)


@dataclass(slots=True)
class Gain:
    """What some rows have added to a slot."""

    packed: bytearray  # the rows, as RESULT_ROWs
    acks: int
    nacks: int
    dtx: int
    first_heard: int  # UEs that had no result before
    not_sent: list[int]  # those of them that still have no transmission
    first_sent: int  # UEs that had no transmission before
    throughput: float  # the sum of the UEs' mean rate × ACK, before any sharing of time


class SlotRecord:
    __slots__ = (
        "beam",
        "closed_at",
        "deadline",
        "earned",
        "layout",
        "owed",
        "phase",
        "rate",
        "results",
        "rows",
        "sent",
        "slot",
    )

    def __init__(
        self, slot: int, layout: Layout, phase: str, beam: Iterable[int], rate: Iterable[int]
    ) -> None:
        self.slot, self.layout, self.phase = slot, layout, phase
        self.beam, self.rate = array("i", beam), array("i", rate)
        # ResultRows end to end: as objects, a window of large slots would take a gigabyte.
        self.results = bytearray()
        # By UE, over its rows: transmissions, and rate × ACKs.
        self.sent = array("q", [NO_RESULT]) * len(self.beam)
        self.earned = array("d", [0]) * len(self.beam)
        self.rows = self._rows_by_station()
        self.deadline, self.closed_at = 0.0, -math.inf
        # While the slot waits: how many results each station still owes.
        self.owed: dict[str, int] = {}

    def _rows_by_station(self) -> dict[str, int]:
        counts = [0] * len(self.layout.stations)
        station_of = self.layout.station_of
        for beam in self.beam:
            if beam >= 0:
                counts[station_of[beam]] += 1
        return {name: n for name, n in zip(self.layout.stations, counts, strict=True) if n}

    def beams_of(self, station: str | None) -> range:
        """None is every station."""
        first_beam = self.layout.first_beam
        if station is None:
            return range(first_beam[-1])
        index = self.layout.station_index.get(station)
        return range(0) if index is None else range(first_beam[index], first_beam[index + 1])

    def results_from(self, station: str) -> int:
        beams, pairs = self.beams_of(station), zip(self.beam, self.sent, strict=True)
        return sum(sent != NO_RESULT and beam in beams for beam, sent in pairs)

    def add(self, rows: Iterable[ResultRow]) -> Gain:
        all_acks = all_nacks = all_dtx = first_heard = first_sent = 0
        sent, earned, rates = self.sent, self.earned, self.layout.network.rates
        throughput, packed, empty = 0.0, bytearray(), []
        for ue, beam, rate, acks, nacks, dtx, single in rows:
            packed += _PACKED_ROW.pack(ue, beam, rate, acks, nacks, dtx, single)
            all_acks, all_nacks, all_dtx = all_acks + acks, all_nacks + nacks, all_dtx + dtx
            if (before := sent[ue]) == NO_RESULT:
                first_heard, before = first_heard + 1, 0
                if not (acks or nacks or dtx):
                    empty.append(ue)
            elif before:
                throughput -= earned[ue] / before
            sent[ue] = total = before + acks + nacks + dtx
            if total:
                earned[ue] += rates[rate] * acks
                throughput += earned[ue] / total
                first_sent += not before
        self.results += packed
        not_sent = empty and [ue for ue in empty if not sent[ue]]
        return Gain(
            packed, all_acks, all_nacks, all_dtx, first_heard, not_sent, first_sent, throughput
        )

    def result_rows(self) -> list[ResultRow]:
        return list(map(ResultRow._make, _PACKED_ROW.iter_unpack(self.results)))

    def time_share(self, station: str) -> float:
        """What each of its UEs has of the slot."""
        return 1 / self.rows[station] if self.layout.network.sharing == "time" else 1

    def answer(self, station: str | None = None) -> AnswerBody:
        layout = self.layout
        ues, rates, first_beam = layout.ues, layout.rates, layout.first_beam
        beams = self.beams_of(station)
        rows: list[AssignmentBody] = [
            {
                "ue": ue,
                "station": layout.stations[b := layout.station_of[beam]],
                "beam": beam - first_beam[b],
                "rate": rates[rate],
                "rate_index": rate,
            }
            for ue, beam, rate in zip(ues, self.beam, self.rate, strict=True)
            if beam in beams
        ]
        unserved = []
        if UNSERVED in self.beam:
            unserved = [ue for ue, beam in zip(ues, self.beam, strict=True) if beam == UNSERVED]
        return {"slot": self.slot, "phase": self.phase, "unserved": unserved, "assignments": rows}

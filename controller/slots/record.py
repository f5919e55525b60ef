"""One decided slot and the results that have come in for it."""

import math
from array import array
from collections.abc import Iterable, Sequence

from controller.slots.events import UNSERVED, ResultRow
from controller.slots.layout import Layout
from shared.bodies import AnswerBody, AssignmentBody

RESULT_COLUMNS = len(ResultRow._fields)


class SlotRecord:
    __slots__ = (
        "answered",
        "beam",
        "closed_at",
        "deadline",
        "layout",
        "owed",
        "phase",
        "rate",
        "results",
        "rows",
        "slot",
    )

    def __init__(
        self, slot: int, layout: Layout, phase: str, beam: Iterable[int], rate: Iterable[int]
    ) -> None:
        self.slot, self.layout, self.phase = slot, layout, phase
        self.beam, self.rate = array("i", beam), array("i", rate)
        # ResultRows end to end: as objects, a window of large slots would take a gigabyte.
        self.results, self.answered = array("i"), bytearray(len(self.beam))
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

    def results_from(self, station: str) -> int:
        beams = self.layout.problem.beams_of(self.layout.station_index[station])
        pairs = zip(self.beam, self.answered, strict=True)
        return sum(answered and beams.start <= beam < beams.stop for beam, answered in pairs)

    def add(self, rows: Iterable[ResultRow]) -> None:
        for row in rows:
            self.results.extend(row)
            self.answered[row.ue] = True

    def result_rows(self) -> list[ResultRow]:
        return list(map(ResultRow._make, zip(*[iter(self.results)] * RESULT_COLUMNS, strict=True)))

    def earlier_rows(self, rows: Sequence[ResultRow]) -> list[ResultRow]:
        """What has come in already for the UEs of these."""
        ues = {row.ue for row in rows if self.answered[row.ue]}
        return [row for row in self.result_rows() if row.ue in ues] if ues else []

    def time_share(self, ue: int) -> float:
        layout = self.layout
        if layout.network.sharing == "beam":
            return 1
        return 1 / self.rows[layout.stations[layout.station_of[self.beam[ue]]]]

    def throughputs(self, rows: Iterable[ResultRow]) -> dict[int, float]:
        """For the UEs that sent: the mean of rate × ACK, times the UE's share of the slot."""
        sent: dict[int, int] = {}
        earned: dict[int, float] = {}
        for ue, _, rate, acks, nacks, dtx, _ in rows:
            if total := acks + nacks + dtx:
                sent[ue] = sent.get(ue, 0) + total
                earned[ue] = earned.get(ue, 0) + self.layout.rates[rate] * acks
        return {ue: earned[ue] / total * self.time_share(ue) for ue, total in sent.items()}

    def answer(self, station: str | None = None) -> AnswerBody:
        layout = self.layout
        ues, rates, first_beam = layout.ues, layout.rates, layout.first_beam
        low, high = 0, first_beam[-1]
        if station is not None:
            index = layout.station_index.get(station)
            low, high = (0, 0) if index is None else (first_beam[index], first_beam[index + 1])
        rows: list[AssignmentBody] = [
            {
                "ue": ue,
                "station": layout.stations[b := layout.station_of[beam]],
                "beam": beam - first_beam[b],
                "rate": rates[rate],
                "rate_index": rate,
            }
            for ue, beam, rate in zip(ues, self.beam, self.rate, strict=True)
            if low <= beam < high
        ]
        unserved = []
        if UNSERVED in self.beam:
            unserved = [ue for ue, beam in zip(ues, self.beam, strict=True) if beam == UNSERVED]
        return {"slot": self.slot, "phase": self.phase, "unserved": unserved, "assignments": rows}

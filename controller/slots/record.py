"""One decided slot and the results that have come in for it."""

import math

from msgspec.structs import replace

from controller.slots.decision import Decision, Part, Parts
from controller.slots.events import ResultRow
from controller.slots.totals import FEW_ROWS, PACKED_ROW, Totals, by_bits, by_bits_again, totals_of
from shared.bodies import Answer, AnswerBody


class SlotRecord:
    __slots__ = (
        "closed_at",
        "deadline",
        "decision",
        "heard",
        "layout",
        "owed",
        "parts",
        "phase",
        "results",
        "rows",
        "sent",
        "slot",
    )

    def __init__(self, slot: int, phase: str, decision: Decision) -> None:
        self.slot, self.phase, self.decision = slot, phase, decision
        self.layout, self.rows = decision.layout, decision.rows
        # RESULT_ROWs end to end: as objects, a window of large slots would take a gigabyte.
        self.results = b""
        self.heard = self.sent = 0  # as in Totals
        self.deadline, self.closed_at = 0.0, -math.inf
        # While the slot waits: how many results each station still owes.
        self.owed = decision.rows.copy()
        self.parts: Parts | None = None  # They are large, so they too are kept only so long.

    def part(self, station: str | None) -> Part:
        return (Parts(self.decision) if self.parts is None else self.parts)[station]

    def results_from(self, station: str) -> int:
        return sum([self.heard >> ue & 1 for ue in self.decision.ues_of.get(station, ())])

    def add(self, totals: Totals) -> Totals:
        """Returns what is new in them: the UEs first heard or sent to, and the throughput."""
        news = totals
        if totals.heard & self.heard:
            before = self._throughput_of(totals.station, self.results)
            gain = self._throughput_of(totals.station, self.results + totals.packed) - before
            heard, sent = totals.heard & ~self.heard, totals.sent & ~self.sent
            news = replace(totals, heard=heard, sent=sent, throughput=gain)
        self.results += totals.packed
        self.heard |= totals.heard
        self.sent |= totals.sent
        return news

    def add_bits(self, station: str, bits: str) -> Totals:
        """The same for a text of an `AckBits`, from a station that has said nothing yet."""
        part = self.part(station) if self.parts is None else self.parts[station]
        totals = (by_bits_again if len(part.ues) <= FEW_ROWS else by_bits)(part, bits)
        self.results += totals.packed
        self.heard |= totals.heard
        self.sent |= totals.sent
        return totals

    def _throughput_of(self, station: str, packed: bytes) -> float:
        every = totals_of(self.layout, tuple(PACKED_ROW.iter_unpack(packed)))
        return next(totals.throughput for totals in every if totals.station == station)

    def result_rows(self) -> list[ResultRow]:
        return list(map(ResultRow._make, PACKED_ROW.iter_unpack(self.results)))

    def time_share(self, station: str) -> float:
        """What each of its UEs has of the slot."""
        return 1 / self.rows[station] if self.layout.shares_time else 1

    def answer(self, station: str | None = None) -> AnswerBody:
        return {
            "slot": self.slot,
            "phase": self.phase,
            "unserved": self.decision.unserved,
            "assignments": self.part(station).assignments(),
        }

    def answer_to_send(self, station: str | None) -> Answer:
        """The same, with its rows as JSON already."""
        part = self.part(station) if self.parts is None else self.parts[station]
        return Answer(self.slot, self.phase, self.decision.unserved, part.text)

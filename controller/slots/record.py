"""One decided slot and the results that have come in for it."""

import math
import struct
from array import array
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from controller.slots.decision import Decision, assignments_of
from controller.slots.events import ResultRow, Row
from shared.bodies import AnswerBody

RESULT_ROW = np.dtype([(name, "<i4") for name in ResultRow._fields])
_PACKED_ROW = struct.Struct(f"<{len(ResultRow._fields)}i")
pack = _PACKED_ROW.pack
NO_RESULT = -1
_NOTHING_SENT, _NOTHING_EARNED = array("q", [NO_RESULT]), array("d", [0])


class Gain(Struct, gc=False):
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
        "decision",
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

    def __init__(self, slot: int, phase: str, decision: Decision) -> None:
        self.slot, self.phase, self.decision = slot, phase, decision
        self.layout, self.rows = decision.layout, decision.rows
        self.beam, self.rate = decision.beam, decision.rate
        # ResultRows end to end: as objects, a window of large slots would take a gigabyte.
        self.results = bytearray()
        # By UE, over its rows: transmissions, and rate × ACKs.
        self.sent, self.earned = _NOTHING_SENT * len(self.beam), _NOTHING_EARNED * len(self.beam)
        self.deadline, self.closed_at = 0.0, -math.inf
        # While the slot waits: how many results each station still owes.
        self.owed: dict[str, int] = {}

    def results_from(self, station: str) -> int:
        beams, pairs = self.layout.beams_of(station), zip(self.beam, self.sent, strict=True)
        return sum(sent != NO_RESULT and beam in beams for beam, sent in pairs)

    def add(self, rows: Iterable[Row]) -> Gain:
        all_acks = all_nacks = all_dtx = first_heard = first_sent = 0
        sent, earned, rates = self.sent, self.earned, self.layout.network.rates
        throughput, packed, empty = 0.0, bytearray(), []
        for row in rows:
            ue, _, rate, acks, nacks, dtx, _ = row
            packed += pack(*row)
            all_acks, all_nacks, all_dtx = all_acks + acks, all_nacks + nacks, all_dtx + dtx
            total, worth = acks + nacks + dtx, rates[rate] * acks
            if (before := sent[ue]) > 0:
                throughput -= earned[ue] / before
                total, worth = total + before, worth + earned[ue]
            elif total:
                first_sent += 1
            if before == NO_RESULT:
                first_heard += 1
                if not total:
                    empty.append(ue)
            sent[ue] = total
            if worth:
                earned[ue] = worth
                throughput += worth / total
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
        return {
            "slot": self.slot,
            "phase": self.phase,
            "unserved": self.decision.unserved,
            "assignments": assignments_of(self.decision, station),
        }

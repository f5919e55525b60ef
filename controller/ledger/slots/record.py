"""One decided slot, and the results that have come in for it."""

import math

import msgspec
import numpy as np
from msgspec import Raw

from controller.ledger.layout import Layout
from controller.ledger.slots.parts import Part, annotated, part_of, split
from controller.ledger.ues.handovers import Gaps
from controller.records import ASSIGNED, RESULT_ROW, UNSERVED, Action, Array, Result
from shared.bodies import Answer, AnswerBody, encode


class SlotRecord:
    """A station of None is a caller that speaks for all."""

    def __init__(self, layout: Layout, action: Action) -> None:
        self.layout, self.action, self.slot = layout, action, action.slot
        # The parts go when the slot stops waiting: a window of large ones would take a gigabyte.
        self.parts: dict[str, Part] | None
        self.parts, self.rows, self.unserved, _ = split(layout, action.packed_rows)
        self.gaps: Gaps = {}
        # Like `rows`, these two are by station.
        self.owed = self.rows.copy()  # while the slot waits for them
        self.results: dict[str, bytes] = {}  # packed RESULT rows
        self.deadline, self.closed_at = 0.0, -math.inf

    def part(self, station: str | None) -> Part:
        if station in self.rows:
            return (self.parts or split(self.layout, self.action.packed_rows).parts)[station]
        if station is not None:
            return part_of(self.layout, [], [], [], [])
        rows = (rows := self.action.rows)[rows["beam"] >= 0]
        stations = self.layout.station_or_none[rows["beam"]].tolist()
        return part_of(self.layout, stations, *(rows[n].tolist() for n in ("ue", "beam", "rate")))

    def result_rows(self, station: str | None = None) -> list[Result]:
        packed = self.results.get(station, b"") if station else b"".join(self.results.values())
        return list(map(Result._make, RESULT_ROW.iter_unpack(packed)))

    def answered(self, station: str) -> int:
        """Returns how many of the station's UEs have a result."""
        return len({row.ue for row in self.result_rows(station)})

    def on_air(self) -> Action:
        """Returns the action, or in shadow mode the other controller's as results show it."""
        if not self.layout.is_shadow:
            return self.action
        sent = sorted((row for row in self.result_rows() if row.sent), key=lambda row: row.sent)
        most_used = {row.ue: (row.ue, row.beam, row.rate) for row in sent}
        # Under caps, a UE that a finished slot did not send to was waiting for its turn.
        if most_used and self.layout.has_caps and not self.owed:
            active = self.action.rows["ue"].tolist()
            most_used = {ue: (ue, UNSERVED, UNSERVED) for ue in active} | most_used
        rows: Array = np.array(sorted(most_used.values()), ASSIGNED)
        return Action(self.slot, self.action.phase, rows.tobytes())

    def time_shares(self, action: Action | None = None) -> dict[str, float]:
        """Returns each served UE's share of the slot, if UEs share their stations' time."""
        if not self.layout.shares_time:
            return {}
        action = action or self.on_air()
        rows, assigned = action.rows, action.time_shares
        beams = rows["beam"][None].astype(int)
        (shares,) = self.layout.problem.time_shares(beams, assigned if len(assigned) else None)
        pairs = zip(rows["ue"].tolist(), shares.tolist(), strict=True)
        return {self.layout.ues[ue]: share for ue, share in pairs if share}

    def _text(self, station: str | None) -> Raw:
        text = self.part(station).text
        if self.gaps or self.layout.shares_time:
            return annotated(text, gap=self.gaps, time_share=self.time_shares(self.action))
        return text

    def answer_to_send(self, station: str | None, with_others: bool = False) -> Answer:
        answer = Answer(self.slot, self.action.phase, self.unserved, self._text(station))
        if with_others:
            others = (bytes(self._text(name))[1:-1] for name in self.rows if name != station)
            answer.others = Raw(b"[%b]" % b",".join(others if station else ()))
        if self.layout.is_shadow:
            answer.mode = "shadow"
        return answer

    def answer(self, station: str | None = None) -> AnswerBody:
        """Returns the same as plain data."""
        answer: AnswerBody = msgspec.json.decode(encode(self.answer_to_send(station)))
        return answer

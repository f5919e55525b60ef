"""Keeps an assignment for several transmissions, and adds their results up to counts."""

from collections.abc import Sequence

from bs_emulator.radios import Heard, Radio, Report, arm_of, checked_transmit, counts_of
from shared.limits import FEEDBACK_WINDOW, MAX_COUNT
from shared.messages import Assignment

_PLACE: dict[str | None, int] = {"ack": 0, "nack": 1, "dtx": 2}


class _Link:
    """One UE's transmissions in one slot."""

    __slots__ = ("answered", "as_assigned", "first_counted", "others", "row")

    def __init__(self, row: Assignment, transmissions: int, first_counted: int) -> None:
        self.row, self.answered, self.first_counted = row, bytearray(transmissions), first_counted
        # ACKs, NACKs and DTXs: on its own beam and rate, and by any others.
        self.as_assigned = [0, 0, 0]
        self.others: dict[tuple[int, int], list[int]] = {}

    def add(self, report: Report) -> None:
        if (arm := arm_of(report, self.row)) == (self.row.beam, self.row.rate_index):
            counts = self.as_assigned
        else:
            counts = self.others.setdefault(arm, [0, 0, 0])
        for place, count in enumerate(counts_of(report)):
            counts[place] = min(MAX_COUNT, counts[place] + count)

    def reports(self, slot: int) -> list[Report]:
        row, (acks, nacks, dtx) = self.row, self.as_assigned
        own = [Report(row.ue, None, slot, row.beam, row.rate_index, acks, nacks, dtx)]
        if not self.others:
            return own
        others = [Report(row.ue, None, slot, *arm, *counts) for arm, counts in self.others.items()]
        return own + others if acks or nacks or dtx else others


class _Batch:
    """One slot's transmissions."""

    __slots__ = ("bits", "ends_at", "links", "unanswered")

    def __init__(self, links: dict[str, _Link], unanswered: int, ends_at: int) -> None:
        self.links, self.unanswered = links, unanswered
        self.ends_at = ends_at  # in calls of the radio
        # What its first transmissions gave, for as long as each is a bare outcome for every UE.
        self.bits: list[str] = []

    def count_bits(self) -> None:
        """Moves them to the links."""
        text, steps, ues = "".join(self.bits), len(self.bits), len(self.links)
        for index, link in enumerate(self.links.values()):
            counted = text[link.first_counted * ues + index :: ues]
            link.as_assigned[0] += counted.count("1")
            link.as_assigned[1] += counted.count("0")
            link.answered[:steps] = b"\1" * steps
        self.bits = []


class Hold:
    """The radio's slots are the transmissions, numbered (slot − 1) × hold + step + 1.

    So a radio needs to know nothing of it, and its late reports find their transmission.
    """

    def __init__(self, radio: Radio, transmissions: int = 1, settle: int = 0) -> None:
        self._radio, self.transmissions, self._settle = radio, transmissions, settle
        self._batches: dict[int, _Batch] = {}
        self._beams: dict[str, int] = {}  # by UE, as the array last stood
        self._rows: Sequence[Assignment] = ()
        self._ues: list[str] = []
        self._calls, self._lag = 0, -1  # the most transmissions that a result has been late by

    def transmit(self, slot: int, step: int, assignments: Sequence[Assignment]) -> Heard:
        """Its reports are for whole slots. `step` counts a slot's transmissions from 0."""
        if assignments is not self._rows:
            self._rows, self._ues = assignments, [row.ue for row in assignments]
        if self.transmissions == 1:
            return checked_transmit(self._radio, slot, assignments, self._ues)
        self._calls += 1
        if step == 0:
            self._begin(slot, assignments)
        number = (slot - 1) * self.transmissions + step + 1
        heard = checked_transmit(self._radio, number, assignments, self._ues)
        in_bits, heard.bits = self._keep_bits(slot, step, heard.bits), ""
        heard.reports = [] if in_bits else self._count(number, heard.reports)
        for batch in self._batches.values():
            if self._is_over(batch):
                heard.reports[:0] = self._take_finished()
                break
        return heard

    def _begin(self, slot: int, assignments: Sequence[Assignment]) -> None:
        steps, beams = self.transmissions, self._beams
        links = {
            row.ue: _Link(row, steps, self._settle * (beams.get(row.ue) != row.beam))
            for row in assignments
        }
        if self._settle and assignments:
            self._beams = {row.ue: row.beam for row in assignments}
        self._batches[slot] = _Batch(links, len(links) * steps, self._calls + steps - 1)
        if len(self._batches) > FEEDBACK_WINDOW:
            del self._batches[next(iter(self._batches))]

    def _keep_bits(self, slot: int, step: int, bits: str) -> bool:
        """False unless the slot has had nothing but bits, and for every step so far."""
        batch = self._batches.get(slot)
        if not (bits and batch and len(batch.bits) == step):
            return False
        if batch.unanswered != len(bits) * (self.transmissions - step):
            return False
        batch.bits.append(bits)
        batch.unanswered -= len(bits)
        if self._lag < 0:
            self._lag = 0
        return True

    def _count(self, now: int, reports: list[Report]) -> list[Report]:
        """Returns those for a UE that their slot did not have, which the outbox warns of."""
        strays, latest = [], None
        for report in reports:
            if (number := now if report.slot is None else report.slot) != latest:
                slot, step = divmod(number - 1 + self.transmissions, self.transmissions)
                latest, batch = number, self._batches.get(slot)
                if batch and batch.bits:
                    batch.count_bits()
                if now - number > self._lag:
                    self._lag = now - number
            if batch is None:
                continue
            if (link := batch.links.get(report.ue)) is None:
                report.slot = slot
                strays.append(report)
                continue
            if not link.answered[step]:
                link.answered[step] = True
                batch.unanswered -= 1
            elif report.outcome:  # A repeat.
                continue
            if step < link.first_counted:
                continue
            if report.outcome in _PLACE and report.beam is report.rate_index is None:
                link.as_assigned[_PLACE[report.outcome]] += 1
            else:
                link.add(report)
        return strays

    def _is_over(self, batch: _Batch) -> bool:
        """It has all its results, or all that a radio so late will give."""
        return not batch.unanswered or 0 <= self._lag <= self._calls - batch.ends_at

    def _take_finished(self) -> list[Report]:
        reports: list[Report] = []
        for slot in [slot for slot, batch in self._batches.items() if self._is_over(batch)]:
            (batch := self._batches.pop(slot)).count_bits()
            for link in batch.links.values():
                reports += link.reports(slot)
        return reports

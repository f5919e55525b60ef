"""Keeps an assignment for several transmissions, and adds their results up to counts."""

from collections.abc import Container, Sequence

from bs_emulator import radios
from bs_emulator.radios import Radio, RadioOutput, Report, arm_of, counts_of
from shared.limits import FEEDBACK_WINDOW, MAX_BITS, MAX_COUNT
from shared.messages import Assignment

_PLACE: dict[str | None, int] = {"ack": 0, "nack": 1, "dtx": 2}


class _Link:
    """It is one UE's transmissions in one slot."""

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
    """It is one slot's transmissions."""

    __slots__ = ("bits", "ends_at", "links", "rows", "settling", "slot", "unanswered")

    def __init__(
        self, slot: int, rows: Sequence[Assignment], settling: Container[str], ends_at: int
    ) -> None:
        self.slot, self.rows, self.settling = slot, rows, settling
        self.ends_at = ends_at  # in calls of the radio
        # What it has given, for as long as that is a bare outcome for every row at every step.
        self.bits = ""

    def open_links(self, transmissions: int, settle: int) -> None:
        """From here on it is counted report by report."""
        self.links: dict[str, _Link] = {}
        self.unanswered = len(self.rows) * transmissions - len(self.bits)
        for index, row in enumerate(self.rows):
            first_counted = settle if row.ue in self.settling else 0
            link = self.links[row.ue] = _Link(row, transmissions, first_counted)
            own = self.bits[index :: len(self.rows)]
            link.answered[: len(own)] = b"\1" * len(own)
            link.as_assigned[:2] = (own.count(bit, first_counted) for bit in "10")


class Hold:
    """The radio's slots are the transmissions, numbered (slot − 1) × hold + step + 1.

    So a radio needs to know nothing of it, and its late reports find their transmission.
    """

    def __init__(self, radio: Radio, transmissions: int = 1, settle: int = 0) -> None:
        self._radio, self.transmissions, self._settle = radio, transmissions, settle
        self._in_bits: _Batch | None = None  # the present one, until its links are opened
        self._batches: dict[int, _Batch] = {}  # those that have links
        self._beams: dict[str, int] = {}  # by UE, as the array last stood
        self._rows: Sequence[Assignment] = ()
        self._ues: list[str] = []
        self._calls, self._lag = 0, -1  # the most transmissions that a result has been late by

    def transmit(
        self, slot: int, step: int, assignments: Sequence[Assignment]
    ) -> RadioOutput | None:
        """Its reports are for whole slots. `step` counts a slot's transmissions from 0."""
        if assignments is not self._rows:
            self._rows, self._ues = assignments, [row.ue for row in assignments]
        if self.transmissions == 1:
            items = radios.answer_of(self._radio, slot, assignments)
            bits = radios.as_bits(items, slot, self._ues)
            return RadioOutput(items, [], [], bits) if bits else radios.checked(items)
        self._calls += 1
        if step == 0:
            self._begin(slot, assignments)
        number = (slot - 1) * self.transmissions + step + 1
        items = radios.answer_of(self._radio, number, assignments)
        if not self._batches and (bits := radios.as_bits(items, number, self._ues)):
            if (batch := self._in_bits) is None:  # A repeat of its last step.
                return None
            batch.bits += bits
            return self._end_in_bits(batch) if step + 1 == self.transmissions else None
        self._open_links()
        output = radios.checked(items)
        output.reports = self._count(number, output.reports)
        for batch in self._batches.values():
            if self._is_over(batch):
                output.reports[:0] = self._take_finished()
                break
        return output

    def _begin(self, slot: int, assignments: Sequence[Assignment]) -> None:
        self._open_links()  # of a slot that was cut short
        settling: Container[str] = ()
        if self._settle and assignments:
            before, self._beams = self._beams, {row.ue: row.beam for row in assignments}
            settling = {ue for ue, _ in self._beams.items() - before.items()}
        self._in_bits = _Batch(slot, assignments, settling, self._calls + self.transmissions - 1)
        if len(assignments) * self.transmissions > MAX_BITS:
            self._open_links()

    def _open_links(self) -> None:
        if batch := self._in_bits:
            batch.open_links(self.transmissions, self._settle)
            self._batches[batch.slot], self._in_bits = batch, None
            if batch.bits:
                self._lag = max(self._lag, 0)
            if len(self._batches) > FEEDBACK_WINDOW:
                del self._batches[next(iter(self._batches))]

    def _end_in_bits(self, batch: _Batch) -> RadioOutput:
        if batch.settling:
            self._open_links()
            return RadioOutput(self._take_finished(), [], [])
        self._in_bits, self._lag = None, max(self._lag, 0)
        return RadioOutput([], [], [], batch.bits, self._ues)

    def _count(self, now: int, reports: list[Report]) -> list[Report]:
        """Returns those for a UE that their slot did not have, which the outbox warns of."""
        strays, latest = [], None
        for report in reports:
            if (number := now if report.slot is None else report.slot) != latest:
                slot, step = divmod(number - 1 + self.transmissions, self.transmissions)
                latest, batch = number, self._batches.get(slot)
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
            for link in self._batches.pop(slot).links.values():
                reports += link.reports(slot)
        return reports

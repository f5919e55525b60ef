"""Keeps an assignment for several transmissions, and adds their results up to counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bs_emulator.radios import Heard, Radio, Report, arm_of, checked_transmit, counts_of
from shared.limits import FEEDBACK_WINDOW, MAX_COUNT
from shared.messages import Assignment


@dataclass(slots=True)
class _Batch:
    """One slot's transmissions."""

    rows: dict[str, Assignment]
    settling: set[str]
    ends_at: int  # in calls of the radio
    answered: set[tuple[int, str]] = field(default_factory=set)  # (step, UE)
    # By UE, beam and rate index: ACKs, NACKs and DTXs.
    totals: dict[tuple[str, int, int], tuple[int, int, int]] = field(default_factory=dict)

    def reports(self, slot: int) -> list[Report]:
        counted = {ue for ue, _, _ in self.totals}
        return [
            Report(ue, None, slot, beam, rate, *(min(MAX_COUNT, count) for count in counts))
            for (ue, beam, rate), counts in self.totals.items()
        ] + [Report(ue, slot=slot, acks=0, nacks=0) for ue in self.rows if ue not in counted]


class Hold:
    """The radio's slots are the transmissions, numbered (slot − 1) × hold + step + 1.

    So a radio needs to know nothing of it, and its late reports find their transmission.
    """

    def __init__(self, radio: Radio, transmissions: int = 1, settle: int = 0) -> None:
        self._radio, self.transmissions, self._settle = radio, transmissions, settle
        self._batches: dict[int, _Batch] = {}
        self._beams: dict[str, int] = {}  # by UE, as the array last stood
        self._calls, self._lag = 0, -1  # the most transmissions that a result has been late by

    def transmit(self, slot: int, step: int, assignments: Sequence[Assignment]) -> Heard:
        """Its reports are for whole slots. `step` counts a slot's transmissions from 0."""
        if self.transmissions == 1:
            return checked_transmit(self._radio, slot, assignments)
        self._calls += 1
        if step == 0:
            self._begin(slot, assignments)
        number = (slot - 1) * self.transmissions + step + 1
        heard = checked_transmit(self._radio, number, assignments)
        strays = [report for report in heard.reports if not self._count(number, report)]
        return Heard(self._finished() + strays, heard.measurements, heard.changes)

    def _begin(self, slot: int, assignments: Sequence[Assignment]) -> None:
        settling = {row.ue for row in assignments if self._beams.get(row.ue) != row.beam}
        self._beams = {row.ue: row.beam for row in assignments} or self._beams
        rows, ends_at = {row.ue: row for row in assignments}, self._calls + self.transmissions - 1
        self._batches[slot] = _Batch(rows, settling, ends_at)
        if len(self._batches) > FEEDBACK_WINDOW:
            del self._batches[next(iter(self._batches))]

    def _count(self, now: int, report: Report) -> bool:
        """False for a UE that its slot did not have, which the outbox warns of."""
        number = now if report.slot is None else report.slot
        slot, step = divmod(number - 1 + self.transmissions, self.transmissions)
        if now - number > self._lag:
            self._lag = now - number
        if (batch := self._batches.get(slot)) is None:
            return True
        if (row := batch.rows.get(report.ue)) is None:
            report.slot = slot
            return False
        repeated = report.outcome and (step, report.ue) in batch.answered
        batch.answered.add((step, report.ue))
        if not (repeated or (step < self._settle and report.ue in batch.settling)):
            (beam, rate), (acks, nacks, dtx) = arm_of(report, row), counts_of(report)
            before = batch.totals.get(arm := (report.ue, beam, rate), (0, 0, 0))
            batch.totals[arm] = before[0] + acks, before[1] + nacks, before[2] + dtx
        return True

    def _finished(self) -> list[Report]:
        """The slots that have all their results, or all that a radio so late will give."""
        reports: list[Report] = []
        for slot, batch in list(self._batches.items()):
            whole = len(batch.answered) == len(batch.rows) * self.transmissions
            if whole or 0 <= self._lag <= self._calls - batch.ends_at:
                reports += self._batches.pop(slot).reports(slot)
        return reports

"""Keeps an assignment for several transmissions, and adds their results up to counts."""

from collections.abc import Container, Iterator, Sequence

from bs_emulator.radios import (
    Radio,
    RadioOutput,
    Report,
    answer_of,
    arm_of,
    as_bits,
    checked,
    counts_of,
)
from shared.limits import FEEDBACK_WINDOW, MAX_BITS, MAX_COUNT
from shared.messages import Assignment


class _Batch:
    """It is one slot's transmissions."""

    def __init__(self, rows: dict[str, Assignment], settling: Container[str], ends_at: int) -> None:
        self.rows, self.settling = rows, settling
        self.ends_at = ends_at  # in calls of the radio
        # Its first steps, for as long as they gave a bare ACK or NACK for every row.
        self.bits = ""
        self.answered: set[tuple[str, int]] = set()  # the UEs and steps of the other results
        self._counts: dict[str, dict[tuple[int, int], list[int]]] = {}  # by UE, then beam and rate

    def add(self, report: Report) -> None:
        arms, (acks, nacks, dtx) = self._counts.setdefault(report.ue, {}), counts_of(report)
        if acks or nacks or dtx:
            old = arms.get(arm := arm_of(report, self.rows[report.ue]), (0, 0, 0))
            arms[arm] = [old[0] + acks, old[1] + nacks, old[2] + dtx]

    def reports(self, slot: int) -> Iterator[Report]:
        for index, (ue, row) in enumerate(self.rows.items()):
            bits = self.bits[index :: len(self.rows)]
            self.add(Report(ue, acks=bits.count("1"), nacks=bits.count("0")))
            arms = self._counts[ue] or {(row.beam, row.rate_index): [0, 0, 0]}
            for arm, counts in sorted(arms.items()):
                yield Report(ue, None, slot, *arm, *(min(MAX_COUNT, count) for count in counts))


class Hold:
    """The radio's slots are the transmissions, numbered (slot − 1) × hold + step + 1.

    So a radio needs to know nothing of it, and its late reports find their transmission.
    """

    def __init__(self, radio: Radio, transmissions: int = 1, settle: int = 0) -> None:
        self._radio, self.transmissions, self._settle = radio, transmissions, settle
        self._batches: dict[int, _Batch] = {}  # by slot, until they are over
        self._beams: dict[str, int] = {}  # by UE, as the array last stood
        self._rows: Sequence[Assignment] = ()
        self._by_ue: dict[str, Assignment] = {}
        self._ues: list[str] = []
        self._calls, self._lag = 0, -1  # the most transmissions that a result has been late by

    def observe(self, slot: int, step: int) -> RadioOutput:
        """Returns what another controller did in that transmission's time."""
        return checked(answer_of(self._radio, (slot - 1) * self.transmissions + step + 1, None))

    def transmit(
        self, slot: int, step: int, assignments: Sequence[Assignment]
    ) -> RadioOutput | None:
        """Its reports are for whole slots. `step` counts a slot's transmissions from 0."""
        if assignments is not self._rows:
            self._rows, self._by_ue = assignments, {row.ue: row for row in assignments}
            self._ues = list(self._by_ue)
        number = (slot - 1) * self.transmissions + step + 1
        items = answer_of(self._radio, number, assignments)
        bits = as_bits(items, number, self._ues)
        if self.transmissions == 1:
            return RadioOutput(items, [], [], bits) if bits else checked(items)
        self._calls += 1
        if step == 0:
            self._begin(slot)
        if bits and (batch := self._batches.get(slot)) and self._stays_bare(batch, step):
            batch.bits, self._lag = batch.bits + bits, max(self._lag, 0)
            if step + 1 < self.transmissions:
                return None
            return RadioOutput([], [], [], self._batches.pop(slot).bits, self._ues)
        output = checked(items)
        strays = self._count(number, output.reports)
        over = [slot for slot, batch in self._batches.items() if self._is_over(batch)]
        output.reports = [
            r for slot in over for r in self._batches.pop(slot).reports(slot)
        ] + strays
        return output

    def _begin(self, slot: int) -> None:
        settling: Container[str] = ()
        if self._settle and self._rows:
            before, self._beams = self._beams, {row.ue: row.beam for row in self._rows}
            settling = {ue for ue, _ in self._beams.items() - before.items()}
        self._batches[slot] = _Batch(self._by_ue, settling, self._calls + self.transmissions - 1)
        if len(self._batches) > FEEDBACK_WINDOW:
            del self._batches[next(iter(self._batches))]

    def _stays_bare(self, batch: _Batch, step: int) -> bool:
        """Says whether the slot can still leave as bits, with no earlier one to wait for."""
        in_step = len(batch.bits) == step * len(batch.rows) and len(self._batches) == 1
        fits = len(batch.rows) * self.transmissions <= MAX_BITS
        return in_step and fits and not (batch.answered or batch.settling)

    def _count(self, now: int, reports: list[Report]) -> list[Report]:
        """Returns those for a UE that their slot did not have, which the outbox warns of."""
        strays = []
        for report in reports:
            number = now if report.slot is None else report.slot
            slot, step = divmod(number - 1 + self.transmissions, self.transmissions)
            self._lag = max(self._lag, now - number)
            if (batch := self._batches.get(slot)) is None:
                continue
            if report.ue not in batch.rows:
                report.slot = slot
                strays.append(report)
                continue
            in_bits = step * len(batch.rows) < len(batch.bits)
            if not (in_bits or (report.ue, step) in batch.answered):
                batch.answered.add((report.ue, step))
            elif report.outcome:  # A repeat.
                continue
            if step >= self._settle or report.ue not in batch.settling:
                batch.add(report)
        return strays

    def _is_over(self, batch: _Batch) -> bool:
        """It has all its results, or all that a radio so late will give."""
        is_whole = len(batch.bits) + len(batch.answered) == len(batch.rows) * self.transmissions
        return is_whole or 0 <= self._lag <= self._calls - batch.ends_at

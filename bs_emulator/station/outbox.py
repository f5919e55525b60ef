"""Turns what a radio says into messages that the controller will accept."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bs_emulator.radios import Heard, Report, add_counts, arm_of, counts_of
from bs_emulator.station.link import MOST_RESULTS, Letter
from bs_emulator.station.notices import Notices
from shared.bodies import ResultBody
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Assignment, SlotAnswer
from shared.sparing_log import log


@dataclass(slots=True)
class _Expected:
    """One slot's UEs. One that has had an outcome is struck out."""

    rows: dict[str, Assignment]
    counted: dict[str, set[tuple[int, int]]] = field(default_factory=dict)  # arms, by UE


class Outbox:
    """The controller refuses a request whole, so one stray report must not go in with the rest."""

    def __init__(self, station: str) -> None:
        self._station, self._notices = station, Notices(station)
        self._expected: dict[int, _Expected] = {}
        # For a slot whose assignment came late: what went out instead, and what came of it.
        self._held: dict[int, dict[str, Assignment]] = {}
        self._early: dict[int, dict[str, list[Report]]] = {}
        self._ready: dict[int, list[ResultBody]] = {}
        self._warned: set[str] = set()

    def hold(self, slot: int, sent: Sequence[Assignment]) -> None:
        self._held[slot], self._early = {row.ue: row for row in sent}, {slot: {}}
        if len(self._held) > FEEDBACK_WINDOW:
            del self._held[next(iter(self._held))]

    def expect(self, answer: SlotAnswer) -> None:
        slot, rows = answer.slot, {row.ue: row for row in answer.assignments}
        self._notices.follow(slot)
        self._expected.pop(slot, None)
        self._expected[slot] = _Expected(rows)
        self._ready.setdefault(slot, [])  # Even with no results, it shows the station is alive.
        early, self._early = self._early.get(slot), {}  # Any other that was held is skipped.
        if early is None:
            self._held.pop(slot, None)
        else:
            unsent = [Report(ue, "not_sent") for ue in rows.keys() - self._held[slot].keys()]
            self._add_reports(slot, [*(r for reports in early.values() for r in reports), *unsent])
        if len(self._expected) > FEEDBACK_WINDOW:
            del self._expected[oldest := next(iter(self._expected))]
            self._held.pop(oldest, None)

    def add(self, now: int, heard: Heard) -> None:
        if heard.changes or heard.measurements:
            self._notices.add(now, heard)
        self._add_reports(now, heard.reports)

    def _add_reports(self, now: int, reports: Sequence[Report]) -> None:
        """Counts of one arm are added up if they come together; later ones are repeats."""
        totals: dict[tuple[int, str, int, int], Report] = {}
        early: dict[tuple[int, str], list[Report]] = {}
        for report in reports:
            slot, ue = now if report.slot is None else report.slot, report.ue
            if slot in self._early:
                early.setdefault((slot, ue), []).append(report)
            elif not self._admit(slot, report, totals):
                if slot not in self._held:
                    stray = f"dropped a repeated or unassigned result for {ue!r} in slot {slot}"
                    self._warn_once("stray", f"{stray}; `satcts check-radio` finds the cause")
            elif slot < now:
                advice = f"slots_in_flight should be above {now - slot}"
                self._warn_once("late", f"the radio reports late; {advice}")
        for (slot, ue), first in early.items():
            self._early[slot].setdefault(ue, first)
        for (slot, ue, beam, rate), total in totals.items():
            self._queue_counts(slot, ue, (beam, rate), total)

    def _admit(
        self, slot: int, report: Report, totals: dict[tuple[int, str, int, int], Report]
    ) -> bool:
        ue, expected = report.ue, self._expected.get(slot)
        if expected is None or (row := expected.rows.get(ue)) is None:
            return False
        sent = self._held[slot].get(ue, row) if slot in self._held else row
        if report.outcome:
            if ue in expected.counted:
                return False
            del expected.rows[ue]
            result: ResultBody = {"ue": ue, "outcome": report.outcome}
            if not (sent is row and report.beam is report.rate_index is None):
                result["beam"], result["rate_index"] = arm_of(report, sent)
            self._ready.setdefault(slot, []).append(result)
        elif (arm := arm_of(report, sent)) in expected.counted.setdefault(ue, set()):
            return False
        else:
            add_counts(totals.setdefault((slot, ue, *arm), Report(ue)), report)
        return True

    def _queue_counts(self, slot: int, ue: str, arm: tuple[int, int], total: Report) -> None:
        expected, (acks, nacks, dtx) = self._expected[slot], counts_of(total)
        expected.counted[ue].add(arm)
        result: ResultBody = {"ue": ue, "acks": acks, "nacks": nacks, "dtx": dtx}
        if arm != (expected.rows[ue].beam, expected.rows[ue].rate_index):
            result["beam"], result["rate_index"] = arm
        self._ready.setdefault(slot, []).append(result)

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: %s", self._station, message)

    def take(self) -> list[Letter]:
        letters, ready, self._ready = self._notices.take(), sorted(self._ready.items()), {}
        parts = [
            (slot, results[start : start + MOST_RESULTS])
            for slot, results in ready
            for start in range(0, len(results), MOST_RESULTS)
        ]
        for slot, results in parts or ready[-1:]:
            letters.append({"slot": slot, "station": self._station, "results": results})
        return letters

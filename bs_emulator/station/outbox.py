"""Turns a radio's reports into feedback that the controller will accept."""

from collections.abc import Sequence

from bs_emulator.radios import Report
from bs_emulator.station.link import MOST_RESULTS
from shared.bodies import FeedbackBody, ResultBody
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Assignment, SlotAnswer
from shared.sparing_log import log


class Outbox:
    """The controller refuses a request whole, so one stray report must not go in with the rest."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._owed: dict[int, set[str]] = {}
        # For a slot whose assignment came late: what went out instead, and what came of it.
        self._held: dict[int, dict[str, Assignment]] = {}
        self._early: dict[int, dict[str, Report]] = {}
        self._ready: dict[int, list[ResultBody]] = {}
        self._warned: set[str] = set()

    def hold(self, slot: int, sent: Sequence[Assignment]) -> None:
        self._held[slot], self._early = {row.ue: row for row in sent}, {slot: {}}
        if len(self._held) > FEEDBACK_WINDOW:
            del self._held[next(iter(self._held))]

    def expect(self, answer: SlotAnswer) -> None:
        slot = answer.slot
        self._owed.pop(slot, None)
        self._owed[slot] = {row.ue for row in answer.assignments}
        self._ready.setdefault(slot, [])  # Even with no results, it shows the station is alive.
        early, self._early = self._early.get(slot), {}  # Any other that was held is skipped.
        if early is None:
            self._held.pop(slot, None)
        else:
            unsent = [Report(ue, "not_sent") for ue in self._owed[slot] - set(self._held[slot])]
            self.add(slot, [*early.values(), *unsent])
        if len(self._owed) > FEEDBACK_WINDOW:
            del self._owed[oldest := next(iter(self._owed))]
            self._held.pop(oldest, None)

    def add(self, now: int, reports: Sequence[Report]) -> None:
        for report in reports:
            slot, ue = now if report.slot is None else report.slot, report.ue
            if slot in self._early:
                self._early[slot].setdefault(ue, report)
            elif ue in self._owed.get(slot, ()):
                self._owed[slot].remove(ue)
                self._ready.setdefault(slot, []).append(self._result(slot, report))
                if slot < now:
                    advice = f"slots_in_flight should be above {now - slot}"
                    self._warn_once("late", f"the radio reports late; {advice}")
            elif slot not in self._held:
                stray = f"dropped a repeated or unassigned result for {ue!r} in slot {slot}"
                self._warn_once("stray", f"{stray}; `satcts check-radio` finds the cause")

    def _result(self, slot: int, report: Report) -> ResultBody:
        result: ResultBody = {"ue": report.ue, "outcome": report.outcome}
        if slot in self._held and (sent := self._held[slot].get(report.ue)):
            result |= {"beam": sent.beam, "rate_index": sent.rate_index}
        if report.beam is not None:
            result["beam"] = report.beam
        if report.rate_index is not None:
            result["rate_index"] = report.rate_index
        return result

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: %s", self._station, message)

    def take(self) -> list[FeedbackBody]:
        if not self._ready:
            return []
        ready, self._ready = sorted(self._ready.items()), {}
        parts = [
            (slot, results[start : start + MOST_RESULTS])
            for slot, results in ready
            for start in range(0, len(results), MOST_RESULTS)
        ]
        return [
            {"slot": slot, "station": self._station, "results": results}
            for slot, results in parts or ready[-1:]
        ]

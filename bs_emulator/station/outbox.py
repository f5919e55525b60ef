"""Turns what a radio says into messages that the controller will accept."""

import time
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from operator import attrgetter

from bs_emulator.radios import RadioOutput, Report, added, arm_of, counts_of
from bs_emulator.station.clock import Clock
from bs_emulator.station.events import EventQueue
from bs_emulator.station.link import MOST_RESULTS, Message
from bs_emulator.station.shadow import Sightings
from shared.bodies import AckBitsBody, FeedbackBody, ResultBody, acks_in
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Assignment
from shared.sparing_log import log

_Arm = tuple[str, int, int]  # UE, beam and rate index
_MOST_SLOTS_IN_BITS = 64


def _by_slot(now: int, reports: list[Report]) -> Iterable[tuple[int, list[Report]]]:
    for report in reports:
        if report.slot is not None:
            break
    else:
        return ((now, reports),) if reports else ()
    by_slot: dict[int, list[Report]] = {}
    for report in reports:
        by_slot.setdefault(now if report.slot is None else report.slot, []).append(report)
    return by_slot.items()


def _counted(held: RadioOutput) -> list[Report]:
    times, acks = len(held.bits) // len(held.ues), acks_in(held.bits, len(held.ues))
    return [Report(ue, acks=n, nacks=times - n) for ue, n in zip(held.ues, acks, strict=True)]


class Outbox:
    """The controller refuses a request whole, so one stray report must not go in with the rest."""

    def __init__(
        self, station: str, in_bits: bool = False, clock: Clock = time, adapts: bool = False
    ) -> None:
        """With `adapts`, the station's rate control chooses the rates."""
        self._adapts = adapts
        self._station, self._in_bits, self._events = station, in_bits, EventQueue(station, clock)
        # By slot and UE. One that has had an outcome is struck out, of a copy.
        self._expected: OrderedDict[int, dict[str, Assignment]] = OrderedDict()
        self._counted: dict[int, dict[str, set[_Arm]]] = {}  # by slot and UE
        self._rows: Sequence[Assignment] = ()
        self._by_ue: dict[str, Assignment] = {}  # the same, of the latest slot
        # For a slot whose assignment came late: what went out instead, and what came of it.
        self._held: dict[int, dict[str, Assignment]] = {}
        self._early: dict[int, dict[str, list[Report]]] = {}
        self._ready: dict[int, list[ResultBody]] = {}
        self._bits: list[AckBitsBody] = []
        self._unmentioned = 0  # the latest slot, until the next messages leave
        self.repeated_slot = 0  # It has gone out again, so more results for it are no fault.
        self._warned: set[str] = set()
        self._sightings, self._watched_slot = Sightings(), 0

    def hold(self, slot: int, sent: Sequence[Assignment]) -> None:
        self._held[slot], self._early = {row.ue: row for row in sent}, {slot: {}}
        if len(self._held) > FEEDBACK_WINDOW:
            del self._held[next(iter(self._held))]

    def expect(self, slot: int, assignments: Sequence[Assignment]) -> None:
        if assignments is not self._rows:
            self._rows, self._by_ue = assignments, {row.ue: row for row in assignments}
        self._events.follow(slot, self._by_ue)
        if slot in self._expected:
            self._forget(slot)
        self._expected[slot] = self._by_ue
        self._unmentioned = slot
        if self._held:
            self._settle_held(slot)
        if len(self._expected) > FEEDBACK_WINDOW:
            self._forget(oldest := next(iter(self._expected)))
            self._held.pop(oldest, None)

    def _forget(self, slot: int) -> None:
        del self._expected[slot]
        self._counted.pop(slot, None)

    def _settle_held(self, slot: int) -> None:
        early, self._early = self._early.get(slot), {}  # Any other that was held is skipped.
        if early is None:
            self._held.pop(slot, None)
        else:
            unsent = [Report(ue, "not_sent") for ue in self._by_ue.keys() - self._held[slot].keys()]
            self._admit(slot, [*(r for reports in early.values() for r in reports), *unsent])

    def add(self, now: int, output: RadioOutput) -> None:
        as_assigned = self._expected.get(now) is self._by_ue and now not in self._held
        if as_assigned and output.bits and self._in_bits:
            self._add_bits(now, output.bits)
            return
        if output.changes or output.measurements:
            self._events.add(now, output)
        for slot, reports in _by_slot(now, _counted(output) if output.ues else output.reports):
            if slot in self._early:
                self._keep_early(slot, reports)
            elif self._admit(slot, reports) and slot < now:
                needed = f"a slots_in_flight of {now - slot + 1} or more"
                self._warn_once("late", f"the radio reports late, which needs {needed}")

    def add_observed(self, now: int, output: RadioOutput, ends_slot: bool) -> None:
        """In shadow mode each slot gets one feedback. What comes after that waits for the next."""
        self._events.add(now, output)
        self._sightings.add(output.reports)
        if ends_slot and now in self._expected and now != self._watched_slot:
            self._ready[now], self._watched_slot = self._sightings.take(), now

    def _add_bits(self, slot: int, bits: str) -> None:
        self._expected[slot], run = {}, self._bits[-1] if self._bits else None
        if run and slot - run.slot == len(run.ack_bits) < _MOST_SLOTS_IN_BITS:
            run.ack_bits.append(bits)
        else:
            self._bits.append(AckBitsBody(slot, [bits], len(bits) // len(self._by_ue)))

    def _keep_early(self, slot: int, reports: list[Report]) -> None:
        """Keeps what a UE's first transmission gave; later ones are repeats."""
        early, known = self._early[slot], set(self._early[slot])
        for report in reports:
            if report.ue not in known:
                early.setdefault(report.ue, []).append(report)

    def _admit(self, slot: int, reports: Sequence[Report]) -> bool:
        """Counts of one arm are added up if they come together. True if any report was of use."""
        rows, held = dict(self._expected.get(slot, ())), self._held.get(slot)
        if rows:
            self._expected[slot] = rows
        counted = self._counted.get(slot) or {}
        totals: dict[_Arm, Report] = {}
        results: list[ResultBody] = []
        for report in reports:
            ue = report.ue
            if (row := rows.get(ue)) is None or (report.outcome and ue in counted):
                self._drop(slot, ue)
                continue
            sent = held.get(ue, row) if held else row
            if report.outcome:
                del rows[ue]
                if sent is row and report.beam is report.rate_index is None:
                    results.append(ResultBody(ue, report.outcome))
                else:
                    results.append(ResultBody(ue, report.outcome, *arm_of(report, sent)))
                continue
            counted = self._counted.setdefault(slot, {})
            if (arm := (ue, *arm_of(report, sent))) in totals:
                totals[arm] = added(totals[arm], report)
            elif arm in counted.setdefault(ue, set()):
                self._drop(slot, ue)
            else:
                totals[arm] = report
                counted[ue].add(arm)
        for (ue, beam, rate), total in totals.items():
            if (beam, rate) == (rows[ue].beam, rows[ue].rate_index):
                results.append(ResultBody(ue, None, None, None, *counts_of(total)))
            else:
                results.append(ResultBody(ue, None, beam, rate, *counts_of(total)))
        if results:
            self._ready.setdefault(slot, []).extend(results)
        return bool(results)

    def _drop(self, slot: int, ue: str) -> None:
        if slot not in self._held and slot != self.repeated_slot:
            stray = f"dropped a repeated or unassigned result for {ue!r} in slot {slot}"
            self._warn_once("stray", f"{stray}; `satcts check-radio` finds the cause")

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s: %s", self._station, message)

    def take(self) -> list[Message]:
        feedback: list[AckBitsBody | FeedbackBody] = [*self._bits]
        for slot, results in self._ready.items():
            for start in range(0, len(results) or 1, MOST_RESULTS):
                part = tuple(results[start : start + MOST_RESULTS])
                feedback.append(FeedbackBody(slot, part, self._station, rate_control=self._adapts))
        if len(feedback) > 1:
            feedback.sort(key=attrgetter("slot"))
        elif self._unmentioned and not feedback:  # Even with no results, it shows that it is alive.
            feedback.append(FeedbackBody(self._unmentioned, (), self._station))
        self._bits, self._ready, self._unmentioned = [], {}, 0
        return [*self._events.take(), *feedback]

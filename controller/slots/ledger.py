"""The slot rules. A request is checked in full, and only then becomes events."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence

from controller.slots.attendance import Attendance
from controller.slots.bits import AnyBits, awaiting, spelt_out
from controller.slots.events import (
    BeamsMeasured,
    BitsTaken,
    Event,
    NetworkSet,
    ResultsTaken,
    Row,
    UesChanged,
)
from controller.slots.layout import Layout
from controller.slots.measurements import new_readings
from controller.slots.places import Places
from controller.slots.record import SlotRecord
from controller.slots.results import AnyFeedback, new_rows
from controller.slots.state import ControllerState
from controller.slots.tally import DecisionTimes
from shared.bodies import ReceiptBody
from shared.errors import ApiError, InputError, listing
from shared.limits import FEEDBACK_WINDOW
from shared.network import Network
from shared.sparing_log import SparingLog
from shared.ues import UeChange, UeState, UeStates

# After a restart, stations need this long to find the controller again.
_RECONNECT_GRACE_S = 3.0
# No feedback paces slots that have no rows, so without this they would be decided flat out.
_EMPTY_SLOT_S = 0.05
_REVIEW_EVERY_S = 1.0


class Ledger:
    def __init__(self, state: ControllerState, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.unsaved: list[Event] = []
        self.decision_times = DecisionTimes()
        self.on_decision: Callable[[SlotRecord], None] = lambda record: None
        self.listening = Counter[str | None]()  # requests that wait for a slot, by station
        self.adopt(state)

    def adopt(self, state: ControllerState) -> None:
        """Go on from a stored state."""
        self.state, clock = state, self.clock
        state.news = SparingLog(most=5, clock=clock)
        self.attendance = Attendance(state, clock, self._do, self.listening)
        self.places = Places(state, clock)
        self.next_due = clock()  # `expire` has nothing to do before then
        self._resting_until: float | None = None
        self.restart_clocks()

    def restart_clocks(self) -> None:
        """The controller's own outage is not held against the stations."""
        for record in self.state.waiting.values():
            record.deadline = self.clock() + self.state.layout.timeout_s + _RECONNECT_GRACE_S

    def _do(self, event: Event) -> None:
        self.state.apply(event)
        self.unsaved.append(event)

    @property
    def layout(self) -> Layout:
        if not self.state.configured:
            raise ApiError(409, "no_network", "there is no network yet; send PUT /network first")
        return self.state.layout

    def configure(self, network: Network, discard_learning: bool = False) -> None:
        state = self.state
        if state.configured:
            if network == state.layout.network:
                return
            other_rates, other_codebooks = state.layout.voided_by(network)
            in_use = state.slot > state.tally.began_slot
            if (other_rates or other_codebooks) and in_use and not discard_learning:
                change = "the rates" if other_rates else f"the beams of {listing(other_codebooks)}"
                raise ApiError(
                    409,
                    "would_discard_learning",
                    f"changing {change} discards what was learned about them; to go ahead, "
                    "send PUT /network?discard_learning=true",
                )
        try:
            self._install(network, reset=False)
        except InputError as error:
            raise ApiError(422, "invalid_policy", str(error)) from error

    def reset(self) -> None:
        self._install(self.layout.network, reset=True)

    def _install(self, network: Network, reset: bool) -> None:
        self._do(NetworkSet(network, reset))
        self.attendance.follow_network()
        self._resting_until, self.next_due = None, self.clock()

    def change_ues(self, changes: Sequence[UeChange]) -> UeStates:
        if settings := self.state.roster.check(self.layout, changes):
            try:
                self._do(UesChanged(settings))
            except InputError as error:
                raise ApiError(422, "invalid_policy", f"join: {error}") from error
            self._resting_until, self.next_due = None, self.clock()
        return self.ue_states(dict.fromkeys(change.id for change in changes))

    def ue_states(self, ues: Iterable[str]) -> UeStates:
        settings = map(self.state.roster.setting_of, ues)
        states = [UeState(id=s.ue, active=s.active, allowed=s.allowed) for s in settings]
        return UeStates(ues=states, from_slot=self.state.slot + 1)

    def hear_from(self, station: str | None) -> None:
        """A request shows that its station, or with no name every station, may be alive."""
        layout = self.layout
        if station is None:
            for name in layout.stations:
                self.attendance.readmit(name, named=False)
        elif station in layout.station_index:
            self.attendance.hear(station)
            self.attendance.readmit(station, named=True)
        else:
            raise layout.unknown("station", station)

    def place_of(self, station: str | None) -> int:
        return self.places.awaited(station)

    def decided(self, slot: int) -> SlotRecord:
        if (record := self.state.records.get(slot)) is not None:
            return record
        latest = self.state.slot
        if slot > latest:
            code, why = "slot_ahead", "has not been decided"
        else:
            code, why = "slot_expired", f"is not among the last {FEEDBACK_WINDOW}"
        raise ApiError(
            409,
            code,
            f"slot {slot} {why}; the latest is {latest}. Ask with no slot to find your place",
            latest_slot=latest,
        )

    def assign(self, slot: int) -> SlotRecord | None:
        """The slot's decision, made now if need be. None if it must wait for feedback."""
        state = self.state
        if slot != state.slot + 1:
            return self.decided(slot)
        if len(state.waiting) >= (layout := self.layout).in_flight:
            return None
        if self._resting_until is not None:
            if self.clock() < self._resting_until:
                return None
            self._resting_until = None
        started = time.perf_counter()
        try:
            decision = state.choose()
        except InputError as error:
            raise ApiError(503, "policy_failed", str(error)) from error
        now = self.attendance.decided_at = self.clock()
        self.decision_times.add(time.perf_counter() - started, now)
        self._do(decision)
        record = state.records[slot]
        record.deadline = now + layout.timeout_s
        if not record.rows:
            self._resting_until = record.deadline = min(record.deadline, now + _EMPTY_SLOT_S)
            self.attendance.results.hear(now)  # None is due, so none is missed.
        if not record.owed:
            record.closed_at = now
        if len(record.owed) < len(record.rows):
            self.attendance.start_trials(slot, record.deadline)
        if record.deadline < self.next_due:
            self.next_due = record.deadline
        self.on_decision(record)
        return record

    def report(self, feedback: AnyFeedback, connection: Hashable = None) -> ReceiptBody:
        """Take in feedback, and return its Receipt.

        With the `connection` that it came by, its sender is noted as heard.
        """
        layout, sender, repeats = self.layout, feedback.station, 0
        health = self.state.health.get(sender or "")
        try:
            record = self.decided(feedback.slot)
            if not (sender is None or health or sender in record.layout.station_index):
                raise layout.unknown("station", sender)
            fresh = new_rows(record, feedback)
            repeats = len(feedback.results) - len(fresh)
            if feedback.measurements:
                self._take_measurements(record, feedback)
        except ApiError as error:
            repeats = error.code == "conflicting_feedback"
            raise
        finally:
            if sender and health and connection is not None:
                caller, lasting = feedback.instance or connection, bool(feedback.instance)
                self.attendance.hear_caller(sender, caller, lasting, bool(repeats))
        if fresh:
            self._take_results(record, fresh, sender)
        elif sender and health and self.places.keeps_step(sender, record):
            self.attendance.note_progress(sender, record.slot, self.clock())
        if sender and health and not health.up and (fresh or not repeats):
            self.attendance.readmit(sender, named=True)
        return {"accepted": len(fresh), "duplicates": repeats}

    def report_bits(self, told: AnyBits, sender: str | None) -> ReceiptBody:
        """The same as reporting the results that they stand for, all or none."""
        if not (sender and (records := awaiting(self.state, sender, told))):
            return self._report_spelt_out(told, sender)
        self._do(BitsTaken(sender, told.slot, told.ack_bits))
        self.attendance.results.hear(now := self.clock())
        self.attendance.note_progress(sender, records[-1].slot, now)
        self._review(records, now)
        return {"accepted": sum(map(len, told.ack_bits)) // told.transmissions, "duplicates": 0}

    def _report_spelt_out(self, told: AnyBits, sender: str | None) -> ReceiptBody:
        checked, times = [], told.transmissions
        for slot, bits in enumerate(told.ack_bits, told.slot):
            checked.append(feedback := spelt_out(record := self.decided(slot), sender, bits, times))
            new_rows(record, feedback)
        accepted = sum(self.report(feedback)["accepted"] for feedback in checked)
        results = sum(len(feedback.results) for feedback in checked)
        return {"accepted": accepted, "duplicates": results - accepted}

    def _take_measurements(self, record: SlotRecord, feedback: AnyFeedback) -> None:
        readings = new_readings(self.layout, self.state.driver.measured, feedback)
        if readings and record.layout.epoch == self.layout.epoch:
            self._do(BeamsMeasured(record.slot, readings))

    def _take_results(self, record: SlotRecord, fresh: tuple[Row, ...], sender: str | None) -> None:
        owing, now, attendance = tuple(record.owed), self.clock(), self.attendance
        self._do(ResultsTaken(record.slot, fresh))
        attendance.results.hear(now)
        for name in owing:
            if name not in record.owed:
                attendance.note_progress(name, record.slot, now)
        if owing:
            self._review([record], now)
        if sender is None:
            attendance.hear_on_behalf(record, (row[0] for row in fresh))

    def _review(self, records: list[SlotRecord], now: float) -> None:
        """After results for slots that were waiting."""
        for record in records:
            if not record.owed:
                record.closed_at = now
            elif record.deadline <= now:  # It may have waited on for this station alone.
                self.next_due = now

    def expire(self) -> None:
        now = self.clock()
        self.next_due = now + _REVIEW_EVERY_S
        if self.state.configured:
            self.next_due = min(self.next_due, self.attendance.expire())
            if self._resting_until is not None and now < self._resting_until:
                self.next_due = min(self.next_due, self._resting_until)
            self.attendance.log_changes()

"""The slot rules. A request is checked in full, and only then becomes events."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from importlib.metadata import version
from itertools import chain

from controller.ledger.driver import Driver
from controller.ledger.events import Event, NetworkSet, RunBegan, SlotWatched, UesChanged
from controller.ledger.layout import Layout
from controller.ledger.slots import results
from controller.ledger.slots.record import SlotRecord
from controller.ledger.slots.reports import new_reports
from controller.ledger.slots.results import AnyBits, AnyFeedback
from controller.ledger.state import ControllerState
from controller.ledger.stations.liveness import Liveness
from controller.ledger.stations.resync import Resync
from controller.ledger.statistics.tally import DecisionTimes
from controller.policies import parameters_in
from controller.policies.compiling import compiling
from controller.records import RESULT_ROW, Observation
from shared.bodies import ReceiptBody
from shared.errors import ApiError, InputError, listing
from shared.kernels.cache import CODE_DIGEST
from shared.limits import FEEDBACK_WINDOW
from shared.network import Network
from shared.runs import NewRun, RunInfo
from shared.sparing_log import SparingLog, log
from shared.ues import UeChange, UeState, UeStates

# After a restart, stations need this long to find the controller again.
_RECONNECT_GRACE_S = 3.0
# No feedback paces slots that have no rows, so without this they would be decided flat out.
_EMPTY_SLOT_S = 0.05
_REVIEW_EVERY_S = 1.0
VERSION = f"{version('satcts')}+{CODE_DIGEST[:8]}"


class Ledger:
    def __init__(self, state: ControllerState, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.unsaved: list[Event] = []
        self.decision_times = DecisionTimes()
        self.on_decision: Callable[[SlotRecord], None] = lambda record: None
        self.listening = Counter[str | None]()  # requests that wait for a slot, by station
        self.adopt(state)

    def adopt(self, state: ControllerState) -> None:
        """Goes on from a stored state."""
        self.state, clock = state, self.clock
        self.driver = Driver(state)
        state.log = SparingLog(most=5, clock=clock)
        self.liveness = Liveness(state, clock, self._do, self.listening)
        self.resync = Resync(state, clock)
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

    def configure(self, network: Network, discard_learning: bool = False) -> list[str]:
        """Returns the UEs that had joined, and that the new network leaves out."""
        state, joined = self.state, self.state.roster.joined
        if state.configured:
            network = state.layout.with_positions_kept(network)
            if network == state.layout.network:
                return []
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
        self._install(network, reset=False)
        if dropped := [ue for ue in joined if ue not in state.layout.ue_index]:
            log.warning("the new network drops UEs that had joined: %s", listing(dropped))
        return dropped

    def reset(self) -> None:
        self._install(self.layout.network, reset=True)

    def start_run(self, asked: NewRun) -> RunInfo:
        changes = asked.model_dump(include={"seed", "policy"}, exclude_none=True)
        network = self.layout.network.model_copy(update=changes)
        if asked.parameters is not None:
            network.parameters = network.parameters | {network.policy: asked.parameters}
        self._install(network, not asked.keep_learning, asked.label)
        return self.state.run

    def begin_run(self, label: str | None = None) -> None:
        """The next slot is its first. It takes the place of a run that has had no slot."""
        state, last = self.state, self.state.run
        if not state.configured:  # The label waits for the first network.
            self._do(RunBegan(RunInfo(label=label or last.label)))
            return
        network = state.layout.network
        info = RunInfo(
            run=last.run + (state.slot >= last.first_slot),
            label=label or last.label,
            first_slot=state.slot + 1,
            policy=network.policy,
            seed=network.seed,
            parameters=parameters_in(network),
            kept_learning=state.slot > state.tally.began_slot,
            version=VERSION,
        )
        self._do(RunBegan(info))

    def _install(self, network: Network, reset: bool, label: str | None = None) -> None:
        try:
            self.driver.prepare(event := NetworkSet(network, reset))
        except InputError as error:
            raise ApiError(422, "invalid_policy", str(error)) from error
        self._do(event)
        self.begin_run(label)
        self.liveness.follow_network()
        self._resting_until, self.next_due = None, self.clock()

    def change_ues(self, changes: Sequence[UeChange]) -> UeStates:
        if settings := self.state.roster.check(self.layout, changes):
            try:
                self.driver.prepare(event := UesChanged(settings))
            except InputError as error:
                raise ApiError(422, "invalid_policy", f"join: {error}") from error
            self._do(event)
            self._resting_until, self.next_due = None, self.clock()
        return self.ue_states(dict.fromkeys(change.id for change in changes))

    def ue_states(self, ues: Iterable[str]) -> UeStates:
        settings = map(self.state.roster.setting_of, ues)
        states = [UeState(id=setting.ue, **setting._asdict()) for setting in settings]
        return UeStates(ues=states, from_slot=self.state.slot + 1)

    def hear_from(self, station: str | None) -> None:
        """A request shows that its station, or with no name every station, may be alive."""
        layout = self.layout
        if station is None:
            for name in layout.stations:
                self.liveness.readmit(name, named=False)
        elif station in layout.station_index:
            self.liveness.hear(station)
            self.liveness.readmit(station, named=True)
        else:
            raise layout.unknown("station", station)

    def place_of(self, station: str | None) -> int:
        return self.resync.awaited(station)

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
        """Returns the slot's decision, made now if need be, or None if it must wait."""
        state = self.state
        if slot != state.slot + 1:
            return self.decided(slot)
        if len(state.waiting) >= (layout := self.layout).in_flight or compiling():
            return None
        if self._resting_until is not None:
            if self.clock() < self._resting_until:
                return None
            self._resting_until = None
        started = time.perf_counter()
        try:
            action = self.driver.decide()
        except ApiError:
            raise
        except Exception as error:
            why = str(error) if isinstance(error, InputError) else f"the policy raised {error!r}"
            state.log.warning("policy", why)
            raise ApiError(503, "policy_failed", why) from error
        now = self.liveness.decided_at = self.clock()
        self.decision_times.add(time.perf_counter() - started, now)
        self._do(action)
        record = state.records[slot]
        record.deadline = now + layout.timeout_s
        if not record.rows:
            self._resting_until = record.deadline = min(record.deadline, now + _EMPTY_SLOT_S)
            self.liveness.results.hear(now)  # None is due, so none is missed.
        if not record.owed:
            record.closed_at = now
        if len(record.owed) < len(record.rows) or layout.is_shadow:
            self.liveness.start_trials(slot, record.deadline)
        if record.deadline < self.next_due:
            self.next_due = record.deadline
        self.on_decision(record)
        return record

    def report(self, feedback: AnyFeedback, connection: Hashable = None) -> ReceiptBody:
        """Takes in feedback, and returns its Receipt.

        With the `connection` that it came by, its sender is noted as heard.
        """
        layout, sender, repeats = self.layout, feedback.station, 0
        health = self.state.health.get(sender or "")
        try:
            record = self.decided(feedback.slot)
            if not (sender is None or health or sender in record.layout.station_index):
                raise layout.unknown("station", sender)
            fresh = results.blocks_of_feedback(record, feedback)
            repeats = len(feedback.results) - sum(map(len, fresh)) // RESULT_ROW.size
            if feedback.measurements:
                self._take_measurements(record, feedback)
        except ApiError as error:
            repeats = error.code == "conflicting_feedback"
            raise
        finally:
            if sender and health and connection is not None:
                caller, lasting = feedback.instance or connection, bool(feedback.instance)
                self.liveness.hear_caller(sender, caller, lasting, bool(repeats))
        accepted = self._take_results([record], [fresh], sender, bool(repeats))
        if record.layout.is_shadow and (feedback.results or not feedback.measurements):
            self._end_watch(record, sender)
        return {"accepted": accepted, "duplicates": repeats}

    def report_bits(self, bits: AnyBits, sender: str | None) -> ReceiptBody:
        """Does the same for the results that they stand for, all or none."""
        records = [self.decided(slot) for slot in range(bits.slot, bits.slot + len(bits.ack_bits))]
        fresh = results.blocks_of_bits(records, sender, bits.ack_bits, bits.transmissions)
        # A station that is down may come back with any slot, which changes how the next is timed.
        step = len(records) if all(health.up for health in self.state.health.values()) else 1
        accepted = 0
        for first in range(0, len(records), step):
            run, repeats = slice(first, first + step), sender in records[first].results
            accepted += self._take_results(records[run], fresh[run], sender, repeats)
        if records[-1].layout.is_shadow:
            self._end_watch(records[-1], sender)
        given = sum(map(len, bits.ack_bits)) // bits.transmissions
        return {"accepted": accepted, "duplicates": given - accepted}

    def _end_watch(self, latest: SlotRecord, sender: str | None) -> None:
        """In shadow mode no result is due, so feedback ends its sender's part up to that slot."""
        state, now = self.state, self.clock()
        names = [name for name in state.health if sender in (None, name)]
        slots = {*state.waiting, *(state.health[name].trial_slot or 0 for name in names)}
        for record in [state.records[slot] for slot in sorted(slots) if slot in state.records]:
            slot = record.slot
            due = [n for n in names if n in record.owed or state.health[n].trial_slot == slot]
            if due and slot <= latest.slot and record.layout.is_shadow:
                self._do(SlotWatched(slot, due))
                record.closed_at = now
        for name in names:
            self.liveness.hear(name)
            self.liveness.note_progress(name, latest.slot, now)

    def _take_measurements(self, record: SlotRecord, feedback: AnyFeedback) -> None:
        reports = new_reports(self.layout, self.state.reported, feedback)
        if len(reports) and record.layout.epoch == self.layout.epoch:
            self._do(Observation(packed_reports=reports.tobytes()))

    def _take_results(
        self, records: list[SlotRecord], fresh: list[list[bytes]], sender: str | None, repeats: bool
    ) -> int:
        """Takes slots and each one's blocks of new results. Returns how many rows those are."""
        now, liveness, health = self.clock(), self.liveness, self.state.health.get(sender or "")
        reached: dict[str, int] = {}  # the latest slot that each station has got through
        if blocks := [*chain(*fresh)]:
            names = [sender] if sender else self.state.health
            owing = [(record, name) for record in records for name in names if name in record.owed]
            self._do(Observation(blocks))
            liveness.results.hear(now)
            for record, name in owing:
                if name in record.owed:
                    continue
                reached[name] = record.slot
                if not record.owed:
                    record.closed_at = now
                elif record.deadline <= now:  # It may have waited on for this station alone.
                    self.next_due = now
        for record, own in zip(records, fresh, strict=True):
            if own and sender is None:
                liveness.hear_on_behalf(record, {RESULT_ROW.unpack_from(b)[1] for b in own})
            elif not own and sender and health and self.resync.keeps_step(sender, record):
                reached[sender] = max(record.slot, reached.get(sender, 0))
        for name, slot in reached.items():
            liveness.note_progress(name, slot, now)
        if sender and health and not health.up and (blocks or not repeats):
            liveness.readmit(sender, named=True)
        return sum(map(len, blocks)) // RESULT_ROW.size

    def expire(self) -> None:
        now = self.clock()
        self.next_due = now + (_EMPTY_SLOT_S if compiling() else _REVIEW_EVERY_S)
        if self.state.configured:
            self.next_due = min(self.next_due, self.liveness.expire())
            if self._resting_until is not None and now < self._resting_until:
                self.next_due = min(self.next_due, self._resting_until)
            self.liveness.log_changes()
            self.state.settle_accounts()  # So that the log soon says when the target is met.

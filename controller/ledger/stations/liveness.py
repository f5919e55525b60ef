"""Keeps time on the stations: whose slot is overdue, who may come back, who has gone silent."""

import math
from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable

from controller.ledger.events import Event, SlotTimedOut, StationReturned, TrialDue, TrialFailed
from controller.ledger.slots.record import SlotRecord
from controller.ledger.state import ControllerState
from controller.ledger.stations.heartbeat import Cadence, Contact
from shared.status import StationState

# A caller that speaks for every station cannot say that one of them is back.
_UNNAMED_HOLD_SLOTS = 200


class Liveness:
    """It reads the state, and changes it only through `do`."""

    def __init__(
        self,
        state: ControllerState,
        clock: Callable[[], float],
        do: Callable[[Event], None],
        listening: Counter[str | None],
    ) -> None:
        self._state, self._clock, self._do = state, clock, do
        self._contacts: dict[str, Contact] = {}
        self.results = Cadence(clock())  # from any station
        self._listening = listening
        self.decided_at = -math.inf
        self.follow_network()

    @property
    def _timeout_s(self) -> float:
        return self._state.layout.timeout_s

    def follow_network(self) -> None:
        known, now = self._contacts, self._clock()
        self._contacts = {name: known.get(name) or Contact(now) for name in self._state.health}

    def hear(self, station: str) -> None:
        self._contacts[station].hear(self._clock())

    def hear_caller(self, station: str, caller: Hashable, lasting: bool, repeats: bool) -> None:
        contact = self._contacts[station]
        contact.hear(self._clock())
        if caller != contact.caller:
            contact.change_caller(caller, lasting, repeats, self._timeout_s)

    def hear_on_behalf(self, record: SlotRecord, reporters: Container[int]) -> None:
        """A caller that speaks for all vouches for all but the stations whose results it lacks."""
        layout, now = record.layout, self._clock()
        for name, contact in self._contacts.items():
            if layout.station_index.get(name) in reporters:
                contact.hear(now)
                self.readmit(name, named=True)
            elif name not in record.rows:
                contact.hear(now)

    def note_progress(self, station: str, slot: int, at: float) -> None:
        reached, then = (contact := self._contacts[station]).progress
        if slot != reached and at >= then:
            contact.progress = slot, at

    def readmit(self, station: str, named: bool) -> None:
        """Call it after a sign of life."""
        state, health = self._state, self._state.health[station]
        if health.down_since is None or health.trial_slot is not None:
            return
        if not named and state.slot - health.down_since < _UNNAMED_HOLD_SLOTS:
            return
        if health.trusted:
            self._do(StationReturned(station))
        elif self._clock() >= self._contacts[station].next_trial_at or not state.any_up:
            self._do(TrialDue(station))

    def start_trials(self, slot: int, deadline: float) -> None:
        for name, health in self._state.health.items():
            if health.trial_slot == slot:
                self._contacts[name].trial_deadline = deadline

    def _due(self, slot: int, deadline: float, stations: Iterable[str]) -> float:
        """Time spent queueing behind a station's earlier slots is not held against it."""
        for name in stations:
            reached, at = self._contacts[name].progress
            if reached < slot:
                deadline = max(deadline, at + self._timeout_s)
        return deadline

    def _slot_due(self, record: SlotRecord) -> float:
        return self._due(record.slot, record.deadline, record.owed)

    def expire(self) -> float:
        """Ends the slots and trials that are overdue. Returns when the next one will be."""
        state, now, next_due = self._state, self._clock(), math.inf
        for slot, record in list(state.waiting.items()):
            if slot in state.waiting and (due := self._slot_due(record)) <= now:
                late = [name for name in record.owed if state.health[name].up]
                # A radio that reports late could not go on while this slot held the others up.
                for name in state.health.keys() - record.owed.keys():
                    self.note_progress(name, slot, due)
                self._do(SlotTimedOut(slot))
                for name in late:
                    if not (health := state.health[name]).up:
                        hold_s = health.hold_timeouts * self._timeout_s
                        self._contacts[name].next_trial_at = now + hold_s
        for name, health in state.health.items():
            contact = self._contacts[name]
            if not health.trial_slot:
                continue
            if (due := self._due(health.trial_slot, contact.trial_deadline, [name])) <= now:
                self._do(TrialFailed(name))
                contact.next_trial_at = now + self._timeout_s
            else:
                next_due = min(next_due, due)
        return min([next_due, *map(self._slot_due, state.waiting.values())])

    def _is_silent(self, station: str) -> bool:
        contact = self._contacts[station]
        if not contact.is_silent(self._clock(), self._timeout_s):
            return False
        owes = any(station in record.owed for record in self._state.waiting.values())
        # One that has done its part and waits for the next slot has nothing to say.
        return owes or not (self._listening[station] and contact.heard_at >= self.decided_at)

    def state_of(self, station: str) -> StationState:
        health, silent = self._state.health[station], self._is_silent(station)
        if health.up:
            return "silent" if silent else "up"
        return "slow" if health.slow and not silent else "down"

    def is_shared(self, station: str) -> bool:
        return self._contacts[station].is_shared(self._clock(), self._timeout_s)

    def silent_for_s(self) -> float | None:
        """Returns how long no result has come from any station, if that is too long."""
        now = self._clock()
        return now - self.results.heard_at if self.results.is_silent(now, self._timeout_s) else None

    def log_changes(self) -> None:
        log = self._state.log
        for name, contact in self._contacts.items():
            state = self.state_of(name)
            silent = state == "silent" and contact.ever_heard  # Else it may not be started yet.
            if silent and not contact.logged_silent:
                log.warning(("silent", name), f"station {name} is silent; is it running?")
            elif state == "up" and contact.logged_silent:
                log.info(("heard", name), f"station {name} is heard again")
            contact.logged_silent = silent
            shared = self.is_shared(name)
            if shared and not contact.logged_shared:
                cure = "stop one, or give it an id of its own"
                log.warning(("shared", name), f"two live stations use the id {name}; {cure}")
            contact.logged_shared = shared

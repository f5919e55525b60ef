"""The slot rules. A request is checked in full, and only then becomes events."""

import time
from collections.abc import Callable

from controller.slots.layout import Layout
from controller.slots.record import SlotRecord
from controller.slots.state import ControllerState, Event
from controller.slots.tally import DecisionTimes
from shared.errors import ApiError, InputError, listing
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Feedback
from shared.network import Network

# After a restart, stations need this long to find the controller again.
_RECONNECT_GRACE_S = 3.0


class Ledger:
    def __init__(self, state: ControllerState, clock: Callable[[], float] = time.monotonic) -> None:
        self.state, self.clock = state, clock
        self.unsaved: list[Event] = []
        self.decision_times = DecisionTimes()
        self.on_decision: Callable[[SlotRecord], None] = lambda record: None
        self.restart_clocks()

    def restart_clocks(self) -> None:
        """The controller's own outage is not held against the stations."""
        for record in self.state.waiting.values():
            record.deadline = self._deadline() + _RECONNECT_GRACE_S

    def _deadline(self) -> float:
        return self.clock() + self.state.layout.network.feedback_timeout_ms / 1000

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
            self._do(["network", network.model_dump(), False])
        except InputError as error:
            raise ApiError(422, "invalid_policy", str(error)) from error

    def reset(self) -> None:
        self._do(["network", self.layout.network.model_dump(), True])

    def hear_from(self, station: str | None) -> None:
        """A request shows that its station, or with no name every station, may be alive."""
        layout, state = self.layout, self.state
        if station is not None and station not in state.health:
            raise layout.unknown("station", station)
        for name in layout.stations if station is None else (station,):
            health = state.health[name]
            if health.down_since is not None and health.may_return(state.slot, station is not None):
                self._do(["return", name])

    def place_of(self, station: str | None) -> int:
        """The oldest slot that awaits the caller's feedback, else the next one."""
        owing = (s for s, r in self.state.waiting.items() if station is None or station in r.owed)
        return next(owing, self.state.slot + 1)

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
        if len(state.waiting) >= self.layout.network.slots_in_flight:
            return None
        started = time.perf_counter()
        try:
            choice = state.choose()
        except InputError as error:
            raise ApiError(503, "policy_failed", str(error)) from error
        self.decision_times.add(time.perf_counter() - started, self.clock())
        self._do(["slot", choice.phase, choice.beam.tolist(), choice.rate_index.tolist()])
        record = state.records[slot]
        record.deadline = self._deadline()
        self.on_decision(record)
        return record

    def report(self, feedback: Feedback) -> dict[str, int]:
        """Take in feedback, and return its Receipt."""
        layout, sender = self.layout, feedback.station
        record, current = self.decided(feedback.slot), sender in layout.station_index
        if not (sender is None or current or sender in record.layout.station_index):
            raise layout.unknown("station", sender)
        fresh, repeats = record.check(feedback)
        if fresh:
            self._do(["results", record.slot, list(fresh), list(fresh.values())])
        elif current and not repeats:
            self.hear_from(sender)
        return {"accepted": len(fresh), "duplicates": repeats}

    def next_deadline(self) -> float | None:
        waiting = self.state.waiting
        return min([record.deadline for record in waiting.values()]) if waiting else None

    def expire(self) -> None:
        now, waiting = self.clock(), self.state.waiting
        for slot, record in list(waiting.items()):
            if record.deadline <= now and slot in waiting:
                self._do(["timeout", slot])

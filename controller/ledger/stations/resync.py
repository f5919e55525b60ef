"""Resynchronises a station: finds the slot that it should play next, never one that has gone by."""

from collections.abc import Callable

from controller.ledger.slots.record import SlotRecord
from controller.ledger.state import ControllerState

# A slot that is over may still be played for this share of the time-out, if it has no work.
_LAG_SHARE = 0.25


class Resync:
    """It only reads. A station of None is a caller that speaks for all."""

    def __init__(self, state: ControllerState, clock: Callable[[], float]) -> None:
        self._state, self._clock = state, clock

    def awaited(self, station: str | None, after: int = 0) -> int:
        """Returns the first later slot that awaits the caller's feedback, else the next one."""
        state = self._state
        health = state.health.get(station or "")
        trial = (health and health.trial_slot) or 0
        if trial > after and trial in state.records:
            return trial
        owing = (s for s, r in state.waiting.items() if station is None or station in r.owed)
        return next((slot for slot in owing if slot > after), state.slot + 1)

    def _is_live(self, station: str, record: SlotRecord) -> bool:
        if station in record.owed or self._state.health[station].trial_slot == record.slot:
            return True
        if station in record.rows and station not in record.results:
            return False  # It was given up on, and its UEs may be elsewhere by now.
        lag_s = _LAG_SHARE * self._state.layout.timeout_s
        return bool(record.owed) or self._clock() - record.closed_at < lag_s

    def present(self, station: str | None, slot: int) -> int:
        """Returns that slot if the caller may still play it, else the one at which it rejoins."""
        state = self._state
        if slot > state.slot:
            # Further ahead, it counts by a controller that has since lost its state.
            return slot if slot == state.slot + 1 else self.awaited(station)
        if station is None or station not in state.health:
            return self.awaited(station, after=slot - 1)
        if slot in state.records and self._is_live(station, state.records[slot]):
            return slot
        awaited = self.awaited(station, after=slot)
        if not state.health[station].up:
            return awaited
        # Slots in which it has no work keep it in step, and let a late radio report.
        idle = (s for s, record in state.waiting.items() if s > slot and station not in record.rows)
        return min(awaited, next(idle, awaited))

    def keeps_step(self, station: str, record: SlotRecord) -> bool:
        """Says whether it has no work in this slot, is not behind, and owes nothing before it."""
        idle = station not in record.rows and self._is_live(station, record)
        return idle and record.slot < self.awaited(station)

"""Queues a radio's events other than results: changes to UEs, and measurement reports."""

from dataclasses import dataclass

from bs_emulator.radios import RadioOutput
from bs_emulator.station.clock import Clock
from bs_emulator.station.link import MOST_RESULTS, Message
from shared.bodies import FeedbackBody
from shared.messages import Measurement
from shared.ues import UeChange, sets_allowed

# A radio may say how a UE stands in every slot. The repeats restore it if it has been dropped.
_REPEAT_EVERY_S = 2.0


@dataclass
class _SentChange:
    change: UeChange
    slot: int  # the last in which the radio gave it
    sent_at: float

    def is_repeated_by(self, change: UeChange, slot: int, now: float) -> bool:
        same = self.change == change and sets_allowed(self.change) == sets_allowed(change)
        return same and slot - self.slot <= 1 and now < self.sent_at + _REPEAT_EVERY_S


class EventQueue:
    def __init__(self, station: str, clock: Clock) -> None:
        self._station, self._clock, self._slot = station, clock, 0
        self._changes: list[UeChange] = []
        self._all_changes: dict[str, UeChange] = {}  # by UE, laid over each other
        self._sent: dict[str, _SentChange] = {}  # by UE
        self._measured: dict[tuple[str, int], Measurement] = {}
        self._measured_slot = 0  # the last that measurements were sent for

    def follow(self, slot: int) -> None:
        """Takes the latest slot that the controller has given."""
        if slot < self._slot:  # It has lost its state.
            self._changes, self._measured_slot = list(self._all_changes.values()), 0
        self._slot = slot

    def add(self, slot: int, output: RadioOutput) -> None:
        now = self._clock.monotonic()
        for change in output.changes:
            if (last := self._sent.get(change.id)) and last.is_repeated_by(change, slot, now):
                last.slot = slot
            else:
                self._queue(change := change.model_copy(deep=True))
                self._sent[change.id] = _SentChange(change, slot, now)
        for measurement in output.measurements:
            self._measured[measurement.ue, measurement.beam] = measurement

    def _queue(self, change: UeChange) -> None:
        self._changes.append(change)
        given = change.model_dump(exclude_unset=True)
        # Only for `allowed` does None say something.
        last = {key: v for key, v in given.items() if v is not None or key == "allowed"}
        known = self._all_changes.get(change.id, change)
        self._all_changes[change.id] = known.model_copy(update=last)

    def take(self) -> list[Message]:
        """Changes go first, so that a UE has joined by the time that it is spoken of."""
        messages: list[Message] = [*self._changes]
        self._changes = []
        # Once a slot, as the controller takes a second level for a slot to be a repeat.
        if self._measured and self._measured_slot != self._slot:
            measured, self._measured = list(self._measured.values()), {}
            slot = self._measured_slot = self._slot
            for start in range(0, len(measured), MOST_RESULTS):
                part = tuple(measured[start : start + MOST_RESULTS])
                messages.append(FeedbackBody(slot, (), self._station, measurements=part))
        return messages

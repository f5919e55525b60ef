"""The station loop, free-running or on a fixed slot clock."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from bs_emulator.radios import Radio, checked_transmit
from bs_emulator.station.link import Link
from bs_emulator.station.outbox import Outbox
from shared.messages import Assignment, SlotAnswer

# Feedback for a burst of slots leaves in parts, so the controller works while the station does.
_SLOTS_PER_SEND = 16


@dataclass
class Punctuality:
    ticks: int = 0
    on_time: int = 0


class StationLoop:
    def __init__(self, station: str, radio: Radio, link: Link, last_slot: float) -> None:
        self._radio, self._link, self._last_slot = radio, link, last_slot
        self._outbox = Outbox(station)
        self._arrived: deque[SlotAnswer] = deque()
        self._slot = 0
        self.punctuality = Punctuality()

    def _exchange(self, timeout_s: float) -> None:
        self._arrived += self._link.exchange(self._outbox.take(), timeout_s)

    def _transmit(self, assignments: Sequence[Assignment]) -> None:
        self._outbox.add(self._slot, checked_transmit(self._radio, self._slot, assignments))

    def _play_next(self) -> Sequence[Assignment]:
        answer = self._arrived.popleft()
        self._slot = answer.slot
        self._outbox.expect(answer)
        self._transmit(answer.assignments)
        return answer.assignments

    def run_free(self, pace_s: float = 0) -> None:
        """Each slot is sent when it arrives, but no sooner than `pace_s` after the last."""
        due = time.monotonic()
        while self._slot < self._last_slot:
            if not self._arrived:
                self._exchange(1.0)
                continue
            if self._play_next() and pace_s:
                # Empty slots are not paced, so that a station can catch up with the others.
                due = max(due + pace_s, now := time.monotonic())
                time.sleep(due - now)
            if self._arrived and (pace_s or self._slot % _SLOTS_PER_SEND == 0):
                self._exchange(0)
        self._link.finish(self._outbox.take())

    def run_clocked(self, period_s: float) -> None:
        """Transmit on every tick. With no assignment at hand, the last one is sent again.

        The slot that was late is dropped. The one after it goes out on the first tick after it
        arrives, so a controller slower than the clock still gets every other slot played.
        """
        while not self._arrived:
            self._exchange(1.0)
        held: Sequence[Assignment] = ()
        overdue, behind, tick = None, False, time.monotonic()
        while self._slot < self._last_slot or overdue is not None:
            if self._arrived and overdue is None:
                held, behind = self._play_next(), False
                self.punctuality.on_time += 1
            else:
                if not behind:
                    overdue, behind = self._slot + 1, True
                    self._slot = overdue
                    self._outbox.hold(overdue, held)
                self._transmit(held)
            # Ticks that this process slept through count as missed too.
            ticks = 1 + int(max(0, time.monotonic() - tick) // period_s)
            self.punctuality.ticks += ticks
            tick += ticks * period_s
            while self._slot < self._last_slot or overdue is not None:
                self._exchange(max(0, tick - time.monotonic()))
                if overdue is not None and self._arrived:
                    if self._arrived[0].slot == overdue:
                        self._outbox.expect(self._arrived.popleft())
                    overdue = None
                if time.monotonic() >= tick:
                    break
        self._link.finish(self._outbox.take())

"""The station loop, free-running or on a fixed slot clock."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from bs_emulator.station.answers import Others, RowReader
from bs_emulator.station.clock import Clock
from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Link
from bs_emulator.station.outbox import Outbox
from bs_emulator.station.priority import Priority
from shared.bodies import Answer
from shared.messages import Assignment

# Feedback for a burst of slots leaves in parts, so the controller works while the station does.
_SLOTS_PER_SEND = 16
# On a clock, feedback waits this long at most, and for a third of the slots in hand.
_GATHER_S, _IN_HAND_PER_SEND = 0.008, 3
# A tick is still served within its own period, if the station is no later than this.
_MOST_LATE_S = 0.001
# Off the clock, the controller is away after so long, and a repeat then takes at least so long.
_AWAY_S, _LEAST_REPEAT_S = 0.2, 0.001


@dataclass
class Punctuality:
    ticks: int = 0
    on_time: int = 0


class StationLoop:
    def __init__(
        self,
        station: str,
        hold: Hold,
        link: Link,
        last_slot: float = math.inf,
        clock: Clock = time,
        adapts: bool = False,
        others: Others | None = None,
    ) -> None:
        """`adapts` says that the station has rate control. Its link must then never block."""
        self._clock, self._adapts, self._others = clock, adapts, others or Others()
        self._hold, self._link, self.last_slot = hold, link, last_slot
        self._outbox = Outbox(station, link.takes_bits, clock, adapts)
        self._schedule, self._reader = link.schedule, RowReader()
        self._slot, self._exchanged_at = 0, 0.0
        self._steps_left = 0  # transmissions of `_slot`
        self._overdue = False  # `_slot` went out with an earlier assignment; its own is to come.
        self._rows: Sequence[Assignment] = ()  # the latest that were played
        self._is_shadow = False  # The latest slot was only watched, with no rows.
        self._repeat_at: float | None = None
        self.punctuality, self.priority = Punctuality(), Priority(clock)

    @property
    def _running(self) -> bool:
        return self._slot < self.last_slot or self._overdue or self._steps_left > 0

    def _exchange(self, timeout_s: float) -> None:
        self._link.exchange(self._outbox.take(), timeout_s)
        self._exchanged_at = self._clock.monotonic()
        if self._overdue and (answer := self._schedule.upcoming()):
            self._overdue = False
            if answer.slot == self._slot:
                self._outbox.expect(self._slot, self._rows_of(self._schedule.take()))

    def _rows_of(self, answer: Answer) -> Sequence[Assignment]:
        """A shadow controller's assignments never reach the radio."""
        return () if answer.mode == "shadow" else self._reader.read(answer.assignments)

    def join(self) -> int:
        """Waits for the controller, and returns the slot that will be played first."""
        while not (answer := self._schedule.upcoming()):
            self._exchange(1.0)
        return answer.slot

    def _transmit(self) -> None:
        """A slot that is sent for longer than its hold repeats its last step."""
        if self._steps_left:
            self._steps_left -= 1
        step = self._hold.transmissions - 1 - self._steps_left
        if self._is_shadow:
            seen = self._hold.observe(self._slot, step)
            self._outbox.add_observed(self._slot, seen, ends_slot=not self._steps_left)
        elif output := self._hold.transmit(self._slot, step, self._rows):
            self._outbox.add(self._slot, output)

    def _play_next(self) -> None:
        answer = self._schedule.take()
        self._slot, self._steps_left = answer.slot, self._hold.transmissions
        self._rows, self._repeat_at = self._rows_of(answer), None
        self._others.text, self._is_shadow = answer.others, answer.mode == "shadow"
        self._outbox.expect(answer.slot, self._rows)
        self._transmit()

    @property
    def _can_play(self) -> bool:
        return not self._overdue and self._schedule.upcoming() is not None

    def _wait(self, period_s: float) -> None:
        """While the controller is away, a link with rate control goes on adapting on its beam."""
        if not (self._adapts and self._rows):
            self._exchange(1.0)
            return
        self._repeat_at = self._repeat_at or self._clock.monotonic() + _AWAY_S
        self._exchange(max(0, self._repeat_at - self._clock.monotonic()))
        if (now := self._clock.monotonic()) >= self._repeat_at and not self._can_play:
            self._repeat_at = now + max(period_s, _LEAST_REPEAT_S)
            self._outbox.repeated_slot = self._slot
            self._transmit()

    def run_free(self, pace_s: float = 0) -> None:
        """Each slot is sent when it arrives, but no transmission within `pace_s` of the last."""
        due, schedule = self._clock.monotonic(), self._schedule
        while self._running:
            if not self._can_play:
                self._wait(pace_s)
                continue
            self._play_next()
            while True:
                # Empty slots are not paced, so that a station can catch up with the others.
                if pace_s and (self._rows or self._is_shadow):
                    due = max(due + pace_s, now := self._clock.monotonic())
                    self._clock.sleep(due - now)
                if not self._steps_left:
                    break
                self._transmit()
            a_while = self._clock.monotonic() - self._exchanged_at > schedule.ask_every_s
            if schedule.in_hand and (pace_s or self._slot % _SLOTS_PER_SEND == 0 or a_while):
                self._exchange(0)
        self._link.finish(self._outbox.take())

    def run_clocked(self, period_s: float) -> None:
        """Transmits on every tick. With no assignment at hand, the last one is sent again.

        The slot that was late is dropped. The one after it goes out on the first tick after it
        arrives, so a controller slower than the clock still gets every other slot played.
        """
        while self._running:
            if self._can_play:
                self._keep_time(period_s)
            else:
                self._wait(period_s)
        self._link.finish(self._outbox.take())

    def _slots_per_send(self, slot_s: float) -> int:
        """With plenty of short slots in hand, a few go together: an exchange costs more than one.

        It is a power of two, so that stations send on the same slots and share a commit. With 0
        the station listens all the time.
        """
        most = min((self._schedule.lead + 1) // _IN_HAND_PER_SEND, int(_GATHER_S / slot_s))
        return 1 << most.bit_length() >> 1

    def _keep_time(self, period_s: float) -> None:
        """Returns early if this process was held up: its last assignment is too old to repeat."""
        schedule, count, steps = self._schedule, self.punctuality, self._hold.transmissions
        tick = sent_at = self._clock.monotonic()
        self._play_next()
        behind, together = False, 0
        midway = steps // 2  # A slot's first and last ticks have the most to do.
        while True:
            count.ticks += 1
            count.on_time += not behind
            tick, in_slot = tick + period_s, self._steps_left
            if in_slot == midway and together and self._slot % together == 0:
                self._exchange(0)
            if not (together and (in_slot or schedule.upcoming())):
                tick = self._await(tick, period_s, listening=True)
            elif (left_s := tick - self._clock.monotonic()) > 0:
                self._clock.sleep(left_s)
            else:
                tick = self._await(tick, period_s, listening=False)
            if (now := self._clock.monotonic()) - tick >= period_s:
                count.ticks += (missed := int((now - tick) // period_s))
                tick += missed * period_s
            if now - sent_at > 2 * period_s + schedule.valid_s or not (in_slot or self._running):
                self._steps_left = 0
                return
            if (sent_at := now) >= self.priority.review_at:
                self.priority.review(now)
            if not in_slot:
                if self._can_play:
                    self._play_next()
                    behind, together = False, self._slots_per_send(steps * period_s)
                    continue
                if not behind:
                    self._slot, self._steps_left = self._slot + 1, steps
                    self._overdue, behind, together = True, True, 0
                    self._outbox.hold(self._slot, self._rows)
            self._transmit()

    def _await(self, tick: float, period_s: float, listening: bool) -> float:
        """Returns that tick, or a later one if it has long gone by. Those between are missed."""
        # A slow radio must leave time to hear the controller.
        if (late_s := self._clock.monotonic() - tick) > _MOST_LATE_S:
            self.punctuality.ticks += (missed := math.ceil(late_s / period_s))
            tick, listening = tick + missed * period_s, True
        if listening:
            self._listen_until(tick)
        return tick

    def _listen_until(self, tick: float) -> None:
        while self._running:
            self._exchange(max(0, tick - self._clock.monotonic()))
            if self._clock.monotonic() >= tick:
                break

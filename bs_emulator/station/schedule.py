"""The slots that a station holds, and whether it may play them.

docs/stations.md draws these states.
"""

import math
from collections import deque

from bs_emulator.station.clock import Clock
from shared.bodies import Answer

_VALID_S, _LEAST_VALID_S = 0.1, 0.02
_ASK_EVERY_S = 0.25


class Schedule:
    """Only the controller knows whether a slot has gone by, so slots are played under a lease.

    Each answer renews the lease, from the time of its request: a reply may have lain unread.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.next_slot: int | None = None  # the first that is not yet played or skipped
        self.valid_s, self.ask_every_s = _VALID_S, _VALID_S / 3
        self._held: deque[Answer] = deque()
        self.lead = 0  # how many were in hand when the latest came
        self._asked_at = -math.inf
        self._lease_until, self._round_trip_s = -math.inf, 0.0

    @property
    def in_hand(self) -> int:
        return len(self._held)

    @property
    def needs_renewal(self) -> bool:
        return self._clock.monotonic() - self._asked_at >= self.ask_every_s

    def upcoming(self) -> Answer | None:
        """Returns the slot that may go on the air now."""
        return (
            self._held[0] if self._held and self._clock.monotonic() <= self._lease_until else None
        )

    def take(self) -> Answer:
        answer = self._held.popleft()
        self.next_slot = self._held[0].slot if self._held else answer.slot + 1
        return answer

    def start_at(self, answer: Answer, asked_at: float) -> None:
        """It may be an earlier slot, if the controller has lost its state."""
        self._held, self.next_slot, self.lead = deque([answer]), answer.slot, 1
        self.confirm(answer.slot, asked_at)

    def extend(self, answer: Answer) -> None:
        if answer.slot >= (self.next_slot or 0):
            self._held.append(answer)
            self.next_slot, self.lead = self._held[0].slot, len(self._held)

    def confirm(self, present_slot: int, asked_at: float, valid_s: float | None = None) -> None:
        while self._held and self._held[0].slot < present_slot:
            self.take()
        self.next_slot = max(self.next_slot or 0, present_slot)
        if valid_s is not None:
            self.valid_s = max(_LEAST_VALID_S, valid_s)
            self.ask_every_s = min(_ASK_EVERY_S, self.valid_s / 3)
        # One slow round trip is a stall. Two are a slow link, which needs a longer lease.
        before_s, self._round_trip_s = self._round_trip_s, self._clock.monotonic() - asked_at
        lease_s = max(self.valid_s, 2.5 * min(before_s, self._round_trip_s))
        self._asked_at, self._lease_until = asked_at, asked_at + lease_s

    def drop_all(self) -> None:
        self._held.clear()

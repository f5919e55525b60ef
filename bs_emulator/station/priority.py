"""How a station stands with Linux's scheduler."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path

from shared.sparing_log import SparingLog, log

_REVIEW_EVERY_S = 0.25
# A station that takes more of its core than this would starve the controller, or its own driver.
_MOST_BUSY = 0.5
# And a few that each take more than this can, on a machine that they share with it.
_HARMLESS_BUSY = 0.15
_GIVE_WAY_S = 0.02


def _set_policy(real_time: bool) -> None:
    policy = os.SCHED_FIFO if real_time else os.SCHED_OTHER
    os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(int(real_time)))


def stand_back() -> None:
    """For an emulator that runs flat out: its waking must not interrupt a controller beside it."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Priority:
    """Real-time priority, without which any other process can make a fast clock miss its ticks.

    It is the calling thread's alone; threads and processes that it starts do not inherit it.
    """

    def __init__(self) -> None:
        self._raised, self._news = False, SparingLog(most=3)
        self.review_at = self._measured_at = math.inf
        self._busy_s, self._busy = 0.0, _MOST_BUSY  # its time on a core, and its share lately

    def ask(self) -> None:
        """It needs Linux, and root or an rtprio limit. A user's own choice of policy stands."""
        with suppress(OSError):  # Else each sleep lasts 50 µs longer.
            Path("/proc/self/timerslack_ns").write_text("1000")
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                _set_policy(real_time=True)
                self._raised = True
                self._measured_at, self._busy_s = time.monotonic(), time.thread_time()
                self.review_at = self._measured_at + _REVIEW_EVERY_S
                log.info("running at real-time priority")

    def review(self, now: float) -> None:
        """Once `review_at` has come. It has the priority only while it rests enough."""
        if now >= self._measured_at + _REVIEW_EVERY_S:
            before_s, self._busy_s = self._busy_s, time.thread_time()
            self._busy = (self._busy_s - before_s) / (now - self._measured_at)
            self._measured_at = now
        self.review_at = self._measured_at + _REVIEW_EVERY_S
        if self._busy > _MOST_BUSY and self._raised:
            self._news.info("busy", "at normal priority while the clock leaves too little rest")
        self._set(raised=self._busy <= _MOST_BUSY)

    def give_way(self, now: float) -> None:
        """When it has run out of slots: it may be what keeps the controller from deciding more."""
        if self._raised and self._busy > _HARMLESS_BUSY:
            self._set(raised=False)
            self.review_at = now + _GIVE_WAY_S

    def _set(self, raised: bool) -> None:
        if raised != self._raised:
            with suppress(OSError):
                _set_policy(real_time=raised)
            self._raised = raised

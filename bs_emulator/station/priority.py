"""Asks Linux for real-time priority."""

import math
import os
from contextlib import suppress
from pathlib import Path

from bs_emulator.station.clock import Clock
from shared.sparing_log import SparingLog, log

_REVIEW_EVERY_S = 0.25
# A station that takes more of its core than this would starve the controller, or its own driver.
_MOST_BUSY = 0.5


def _sleep_exactly() -> None:
    with suppress(OSError):  # Else each sleep lasts 50 µs longer.
        Path("/proc/self/timerslack_ns").write_text("1000")


def _set_policy(real_time: bool) -> None:
    policy = os.SCHED_FIFO if real_time else os.SCHED_OTHER
    os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(int(real_time)))
    _sleep_exactly()  # Linux resets the slack on leaving SCHED_FIFO.


class Priority:
    """Without real-time priority, any other process can make a fast clock miss its ticks.

    It is the calling thread's alone; threads and processes that it starts do not inherit it.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._raised, self._log = clock, False, SparingLog(most=3)
        self.review_at = self._measured_at = math.inf
        self._busy_s = 0.0  # its time on a core, as last measured

    def ask(self) -> None:
        """It needs Linux, and root or an rtprio limit. A user's own choice of policy stands."""
        _sleep_exactly()
        try:
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                _set_policy(real_time=True)
                self._raised = True
                self._measure(self._clock.monotonic())
                log.info("running at real-time priority")
        except (AttributeError, OSError) as error:
            cure = "it takes Linux, and root, `ulimit -r 1` or Docker's `--ulimit rtprio=1`"
            log.warning("real-time priority was refused (%s); %s", error, cure)

    def _measure(self, now: float) -> None:
        self._busy_s, self._measured_at = self._clock.thread_time(), now
        self.review_at = now + _REVIEW_EVERY_S

    def review(self, now: float) -> None:
        """Call it once `review_at` has come. The station keeps the priority only while it rests."""
        before_s, since = self._busy_s, self._measured_at
        self._measure(now)
        rests = self._busy_s - before_s <= _MOST_BUSY * (now - since)
        if rests != self._raised:
            if not rests:
                self._log.info("busy", "at normal priority while the clock leaves too little rest")
            with suppress(OSError):
                _set_policy(real_time=rests)
            self._raised = rests

"""Real-time priority, without which any other process can make a fast clock miss its ticks."""

import os
import time
from contextlib import suppress
from pathlib import Path

from shared.sparing_log import log

_REVIEW_EVERY_S = 0.25
# A station that takes more of its core than this would starve the controller, or its own driver.
_MOST_BUSY = 0.5


class Priority:
    """Of the calling thread alone; threads and processes that it starts do not inherit it."""

    def __init__(self) -> None:
        self._raised = False
        self._reviewed_at = self._busy_s = 0.0

    def ask(self) -> None:
        """It needs Linux, and root or an rtprio limit. A user's own choice of policy stands."""
        with suppress(OSError):  # Else each sleep lasts 50 µs longer.
            Path("/proc/self/timerslack_ns").write_text("1000")
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
                self._raised = True
                self._reviewed_at, self._busy_s = time.monotonic(), time.thread_time()
                log.info("running at real-time priority")

    def review(self, now: float) -> None:
        if self._raised and (span_s := now - self._reviewed_at) >= _REVIEW_EVERY_S:
            before_s, self._busy_s, self._reviewed_at = self._busy_s, time.thread_time(), now
            if self._busy_s - before_s > _MOST_BUSY * span_s:
                os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
                self._raised = False
                log.info("back at normal priority: the clock leaves this station too little rest")

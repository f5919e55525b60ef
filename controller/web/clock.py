"""The clock that stations are timed by."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class FairClock:
    """Leaves out the time in which the controller itself could not have heard them."""

    def __init__(self) -> None:
        self._left_out_s = 0.0
        self._stopped_at: float | None = None

    def now(self) -> float:
        stopped_at = self._stopped_at
        return time.monotonic() - self._left_out_s if stopped_at is None else stopped_at

    def leave_out(self, seconds: float) -> None:
        self._left_out_s += seconds

    @contextmanager
    def stopped(self) -> Iterator[None]:
        self._stopped_at = stopped_at = self.now()
        try:
            yield
        finally:
            self._left_out_s, self._stopped_at = time.monotonic() - stopped_at, None

"""The time, as a station reads it. Python's `time` module is the real clock."""

from typing import Protocol


class Clock(Protocol):
    """All times are in seconds."""

    def monotonic(self) -> float: ...

    def thread_time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...

"""What the station loop needs of a transport, and how transports ride out faults."""

import random
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from bs_emulator.station.schedule import Schedule
from shared.bodies import FeedbackBody
from shared.errors import ApiError, UnreachableError
from shared.sparing_log import SparingLog

# A message or frame with this many results fits the controller's limit, whatever their ids.
MOST_RESULTS = 2048
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.05, 1.0
_PASSING_CODES = {"no_network", "unknown_station"}


@dataclass(frozen=True)
class Address:
    url: str
    station: str
    token: str | None = None
    ca_file: Path | None = None


class Link(Protocol):
    schedule: Schedule

    def exchange(self, feedback: list[FeedbackBody], timeout_s: float) -> None:
        """Send feedback, and bring the schedule up to date with what has arrived."""

    def finish(self, feedback: list[FeedbackBody]) -> None:
        """Deliver the last feedback without asking for another slot."""

    def close(self) -> None: ...


class Troubles:
    """Spaces out retries, and keeps a fault that lasts from flooding the log."""

    def __init__(self, station: str) -> None:
        self._station, self._delay_s, self._retry_at = station, 0.0, 0.0
        self._reason: str | None = None
        self._outages, self._refusals = SparingLog(most=3), SparingLog()

    def refused(self, code: str, detail: str) -> None:
        """Feedback that is refused is dropped, since it would be refused again."""
        self._refusals.warning(code, f"{self._station}: feedback was refused: {detail}")

    def failed(self, error: ApiError | UnreachableError) -> None:
        """Raises the error again unless waiting can cure it."""
        if isinstance(error, ApiError) and error.status < 429 and error.code not in _PASSING_CODES:
            raise error
        reason = error.code if isinstance(error, ApiError) else "unreachable"
        if reason != self._reason:
            self._outages.warning(reason, f"{self._station}: {error}; will keep trying")
        self._reason = reason
        self._delay_s = min(_LONGEST_DELAY_S, max(_FIRST_DELAY_S, 2 * self._delay_s))
        self._retry_at = time.monotonic() + self._delay_s * random.uniform(0.5, 1)

    def wait(self, most_s: float = _LONGEST_DELAY_S) -> bool:
        """True once it is time to try again."""
        left_s = self._retry_at - time.monotonic()
        time.sleep(max(0, min(left_s, most_s)))
        return left_s <= most_s

    def succeeded(self) -> None:
        if self._reason is not None:
            self._outages.info("over", f"{self._station}: the controller answers")
            self._reason, self._delay_s = None, 0.0

"""What the station loop needs of a transport, and how transports ride out faults."""

import logging
import random
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from shared.errors import ApiError, UnreachableError
from shared.messages import SlotAnswer

log = logging.getLogger("satcts")

# The body of a Feedback message.
Json = dict[str, Any]

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.05, 1.0
_PASSING_CODES = {"no_network", "unknown_station"}


@dataclass(frozen=True)
class Address:
    url: str
    station: str
    token: str | None = None
    ca_file: Path | None = None


class Link(Protocol):
    def exchange(self, feedback: list[Json], timeout_s: float) -> list[SlotAnswer]:
        """Send feedback, and return the slots that have arrived, in order."""

    def finish(self, feedback: list[Json]) -> None:
        """Deliver the last feedback without asking for another slot."""

    def close(self) -> None: ...


class Backoff:
    """Spaces out retries, and logs an outage once."""

    def __init__(self, station: str) -> None:
        self._station, self._delay_s, self._retry_at = station, 0.0, 0.0
        self._reason: str | None = None

    def failed(self, error: ApiError | UnreachableError) -> None:
        """Raises the error again unless waiting can cure it."""
        if isinstance(error, ApiError) and error.status < 429 and error.code not in _PASSING_CODES:
            raise error
        reason = error.code if isinstance(error, ApiError) else "unreachable"
        if reason != self._reason:
            log.warning("%s: %s; will keep trying", self._station, error)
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
            log.info("%s: the controller answers", self._station)
            self._reason, self._delay_s = None, 0.0

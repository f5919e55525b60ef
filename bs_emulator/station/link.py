"""What the station loop needs of a transport, and how transports ride out faults."""

import random
from dataclasses import dataclass
from typing import Protocol

from msgspec.structs import replace

from bs_emulator.station.clock import Clock
from bs_emulator.station.schedule import Schedule
from shared.bodies import AckBitsBody, FeedbackBody
from shared.endpoint import Endpoint
from shared.errors import ApiError, UnreachableError
from shared.messages import Measurement
from shared.sparing_log import SparingLog
from shared.ues import UeChange

# A message or frame with this many results fits the controller's limit, whatever their ids.
MOST_RESULTS = 2048
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.05, 1.0
_GROWTH = 1.2  # Gentle, so that a controller that is starting is found soon after.
_PASSING_CODES = {"no_network", "unknown_station"}

# A change goes by itself, so that a refusal costs no other.
Message = FeedbackBody | AckBitsBody | UeChange


def is_result(message: Message) -> bool:
    return isinstance(message, FeedbackBody) and not message.measurements


def _salvaged(refused: Message, code: str) -> list[Message]:
    """Returns its parts, since a stack may also report UEs and rates that the network lacks."""
    if isinstance(refused, UeChange):
        return []
    if isinstance(refused, AckBitsBody):
        by_slot = enumerate(refused.ack_bits, refused.slot) if len(refused.ack_bits) > 1 else ()
        return [replace(refused, slot=slot, ack_bits=[bits]) for slot, bits in by_slot]
    if code in ("unknown_arm", "unknown_ue") and refused.results:
        # Even with none left, a shadow controller waits to hear from the station.
        parts = [(result,) for result in refused.results] if refused.results[1:] else [()]
        return [replace(refused, results=part) for part in parts]
    by_ue: dict[str, list[Measurement]] = {}
    for measurement in refused.measurements:
        by_ue.setdefault(measurement.ue, []).append(measurement)
    return [replace(refused, measurements=tuple(own)) for own in by_ue.values() if len(by_ue) > 1]


def body_of(message: Message) -> object:
    """In a change, a field that is null differs from one that is left out."""
    if isinstance(message, (AckBitsBody, FeedbackBody)):
        return message
    return {"ues": [message.model_dump(exclude_unset=True)]}


@dataclass(frozen=True)
class Address:
    controller: Endpoint
    station: str
    wants_others: bool = False  # whether its slots are to come with the other stations' rows


class Link(Protocol):
    schedule: Schedule
    takes_bits: bool

    def exchange(self, messages: list[Message], timeout_s: float) -> None:
        """Sends them, and brings the schedule up to date with what has arrived."""

    def finish(self, messages: list[Message]) -> None:
        """Delivers the last ones without asking for another slot."""

    def close(self) -> None: ...


class BackOff:
    """Spaces out retries, and keeps a fault that lasts from flooding the log."""

    def __init__(self, station: str, clock: Clock) -> None:
        self._clock = clock
        self._station, self._delay_s, self._retry_at = station, 0.0, 0.0
        self._reason: str | None = None
        self._outages, self._refusals = SparingLog(most=3), SparingLog()

    def refused(self, message: Message, code: str, detail: str) -> list[Message]:
        """It is dropped, since it would be refused again. Returns what to send in its place."""
        what = f"a change to {message.id!r}" if isinstance(message, UeChange) else "feedback"
        self._refusals.warning(code, f"{self._station}: {what} was refused: {detail}")
        return _salvaged(message, code)

    def failed(self, error: ApiError | UnreachableError) -> None:
        """Raises the error again unless waiting can cure it."""
        if isinstance(error, ApiError) and error.status < 429 and error.code not in _PASSING_CODES:
            raise error
        reason = error.code if isinstance(error, ApiError) else "unreachable"
        if reason != self._reason:
            self._outages.warning(reason, f"{self._station}: {error}; will keep trying")
        self._reason = reason
        self._delay_s = min(_LONGEST_DELAY_S, max(_FIRST_DELAY_S, _GROWTH * self._delay_s))
        self._retry_at = self._clock.monotonic() + self._delay_s * random.uniform(0.5, 1)

    def wait(self, most_s: float = _LONGEST_DELAY_S) -> bool:
        """Returns True once it is time to try again."""
        left_s = self._retry_at - self._clock.monotonic()
        self._clock.sleep(max(0, min(left_s, most_s)))
        return left_s <= most_s

    def succeeded(self) -> None:
        if self._reason is not None:
            self._outages.info("over", f"{self._station}: the controller answers")
            self._reason, self._delay_s = None, 0.0

"""A station's link over REST: one exchange a slot."""

import secrets
import threading
import time
from collections import deque
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import msgspec

from bs_emulator.station.clock import Clock
from bs_emulator.station.link import Address, BackOff, Message, body_of, is_result
from bs_emulator.station.schedule import Schedule
from shared.bodies import Answer, FeedbackBody, encode
from shared.errors import ApiError, UnreachableError
from shared.http_client import HttpClient

# Asking again is harmless, so a long wait for a slot need not be told apart from a cut cable.
_TIMEOUT_S = 5.0
_BAD_FEEDBACK = {
    "conflicting_feedback",
    "not_assigned",
    "slot_ahead",
    "slot_expired",
    "unknown_arm",
    "unknown_ue",
}


def _is_bad(message: Message, error: ApiError) -> bool:
    return error.code in _BAD_FEEDBACK or (error.status in (404, 422) and not is_result(message))


class _Receipt(msgspec.Struct):
    accepted: int
    next: Answer | None = None


_read_answer = msgspec.json.Decoder(Answer).decode
_read_receipt = msgspec.json.Decoder(_Receipt).decode


class _Ask(NamedTuple):
    from_slot: int | None  # None to join wherever the controller says


class _Grant(NamedTuple):
    answer: Answer
    asked_at: float


class _Connection:
    """It is one connection, and the feedback that it has yet to deliver."""

    def __init__(self, address: Address, instance: str, back_off: BackOff, clock: Clock) -> None:
        self._clock = clock
        self._station, self._instance, self._back_off = address.station, instance, back_off
        self._client = HttpClient(address.controller, _TIMEOUT_S)
        self._query = "?others=true" * address.wants_others
        self.unsent: deque[Message] = deque()
        self.abandoned = False

    def _request(self, ask: _Ask | None) -> Answer | None:
        from_slot = ask.from_slot if ask and len(self.unsent) <= 1 else None
        if not self.unsent:
            asked = encode({"station": self._station, "from_slot": from_slot})
            return self._client.call(_read_answer, "POST", "/assign" + self._query, asked)
        message, answer = self.unsent[0], None
        if isinstance(message, FeedbackBody):
            message.from_slot, message.instance = from_slot, self._instance
            path = "/feedback" + self._query
            answer = self._client.call(_read_receipt, "POST", path, encode(message)).next
        else:
            self._client.call(msgspec.json.decode, "PATCH", "/ues", encode(body_of(message)))
        self.unsent.popleft()
        return answer

    def attempt(self, ask: _Ask | None) -> _Grant | None:
        """Makes one request. The last feedback in the queue also does the asking."""
        asked_at = self._clock.monotonic()
        try:
            answer = self._request(ask)
        except (ApiError, UnreachableError) as error:
            if isinstance(error, ApiError) and self.unsent and _is_bad(self.unsent[0], error):
                rest = self._back_off.refused(self.unsent.popleft(), error.code, error.detail)
                self.unsent.extendleft(reversed(rest))
            elif not self.abandoned:
                self._back_off.failed(error)
                self._back_off.wait()
            return None
        self._back_off.succeeded()
        return _Grant(answer, asked_at) if answer else None

    def deliver(self, messages: list[Message], ask: _Ask | None) -> _Grant | None:
        self.unsent += messages
        while (ask or self.unsent) and not self.abandoned:
            if grant := self.attempt(ask):
                return grant
        return None

    def close(self) -> None:
        self._client.close()


class RestLink:
    """`exchange` blocks until a slot is there, whatever time-out it is given."""

    def __init__(self, address: Address, clock: Clock = time) -> None:
        self.schedule, self.takes_bits = Schedule(clock), False
        self._connection = _Connection(
            address, secrets.token_hex(8), BackOff(address.station, clock), clock
        )

    def exchange(self, messages: list[Message], timeout_s: float) -> None:
        if grant := self._connection.deliver(messages, _Ask(self.schedule.next_slot)):
            self.schedule.start_at(*grant)

    def finish(self, messages: list[Message]) -> None:
        self._connection.deliver(messages, None)

    def close(self) -> None:
        self._connection.close()


class _Sender:
    """Runs a connection on a thread, which also closes it, lest that cut a request short."""

    def __init__(self, connection: _Connection, grants: "SimpleQueue[_Grant | Exception]") -> None:
        self._connection, self._grants = connection, grants
        self.jobs: SimpleQueue[tuple[list[Message], _Ask | None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        with closing(self._connection):
            try:
                while job := self.jobs.get():
                    if grant := self._connection.deliver(*job):
                        self._grants.put(grant)
            except Exception as error:
                self._grants.put(error)

    def end(self, within_s: float) -> None:
        self.jobs.put(None)
        self._thread.join(within_s)
        self._connection.abandoned = True


class BackgroundRestLink:
    """It serves a station whose clock must not wait for an answer.

    The request for a slot may wait for the very results that a late radio gives meanwhile, so
    those have a connection of their own.
    """

    def __init__(self, address: Address, clock: Clock = time) -> None:
        self.schedule, self.takes_bits = Schedule(clock), False
        self._grants: SimpleQueue[_Grant | Exception] = SimpleQueue()
        instance, back_off = secrets.token_hex(8), BackOff(address.station, clock)
        self._asking, self._telling = (
            _Sender(_Connection(address, instance, back_off, clock), self._grants) for _ in range(2)
        )
        self._open_ask: _Ask | None = None

    def exchange(self, messages: list[Message], timeout_s: float) -> None:
        schedule, feedback = self.schedule, [message for message in messages if is_result(message)]
        if len(feedback) < len(messages):  # On one connection, so that they keep their order.
            self._telling.jobs.put(
                ([message for message in messages if not is_result(message)], None)
            )
        if not self._open_ask and (schedule.needs_renewal or not schedule.in_hand):
            self._open_ask = _Ask(schedule.next_slot)
            self._asking.jobs.put((feedback, self._open_ask))
        elif feedback:
            self._telling.jobs.put((feedback, None))
        with suppress(Empty):
            grant = self._grants.get(timeout=min(timeout_s, schedule.ask_every_s))
            if isinstance(grant, Exception):
                raise grant
            asked, self._open_ask = self._open_ask, None
            if asked == _Ask(schedule.next_slot):  # Else that slot was played meanwhile.
                schedule.start_at(*grant)

    def finish(self, messages: list[Message]) -> None:
        self._telling.jobs.put((messages, None))
        self._telling.end(_TIMEOUT_S)

    def close(self) -> None:
        self._asking.end(0)
        self._telling.end(0)

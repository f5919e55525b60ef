"""A station's link over REST: one exchange a slot."""

import secrets
import threading
import time
from collections import deque
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import msgspec

from bs_emulator.station.link import Address, Letter, Troubles, body_of, is_result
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


def _is_bad(letter: Letter, error: ApiError) -> bool:
    return error.code in _BAD_FEEDBACK or (error.status in (404, 422) and not is_result(letter))


class _Receipt(msgspec.Struct):
    accepted: int
    next: Answer | None = None


_read_answer, _read_receipt = (
    msgspec.json.Decoder(Answer).decode,
    msgspec.json.Decoder(_Receipt).decode,
)


class _Ask(NamedTuple):
    from_slot: int | None  # None to join wherever the controller says


class _Word(NamedTuple):
    answer: Answer
    asked_at: float


class _Line:
    """One connection, and the feedback that it has yet to deliver."""

    def __init__(self, address: Address, instance: str, troubles: Troubles) -> None:
        self._station, self._instance, self._troubles = address.station, instance, troubles
        self._client = HttpClient(address.controller, _TIMEOUT_S)
        self.unsent: deque[Letter] = deque()
        self.abandoned = False

    def _request(self, ask: _Ask | None) -> Answer | None:
        from_slot = ask.from_slot if ask and len(self.unsent) <= 1 else None
        if not self.unsent:
            asked = encode({"station": self._station, "from_slot": from_slot})
            return self._client.call(_read_answer, "POST", "/assign", asked)
        letter, answer = self.unsent[0], None
        if isinstance(letter, FeedbackBody):
            letter.from_slot, letter.instance = from_slot, self._instance
            answer = self._client.call(_read_receipt, "POST", "/feedback", encode(letter)).next
        else:
            self._client.call(msgspec.json.decode, "PATCH", "/ues", encode(body_of(letter)))
        self.unsent.popleft()
        return answer

    def attempt(self, ask: _Ask | None) -> _Word | None:
        """One request. The last feedback in the queue also does the asking."""
        asked_at = time.monotonic()
        try:
            answer = self._request(ask)
        except (ApiError, UnreachableError) as error:
            if isinstance(error, ApiError) and self.unsent and _is_bad(self.unsent[0], error):
                rest = self._troubles.refused(self.unsent.popleft(), error.code, error.detail)
                self.unsent.extendleft(reversed(rest))
            elif not self.abandoned:
                self._troubles.failed(error)
                self._troubles.wait()
            return None
        self._troubles.succeeded()
        return _Word(answer, asked_at) if answer else None

    def deliver(self, letters: list[Letter], ask: _Ask | None) -> _Word | None:
        self.unsent += letters
        while (ask or self.unsent) and not self.abandoned:
            if word := self.attempt(ask):
                return word
        return None

    def close(self) -> None:
        self._client.close()


class RestLink:
    """`exchange` blocks until a slot is there, whatever time-out it is given."""

    def __init__(self, address: Address) -> None:
        self.schedule, self.takes_bits = Schedule(), False
        self._line = _Line(address, secrets.token_hex(8), Troubles(address.station))

    def exchange(self, letters: list[Letter], timeout_s: float) -> None:
        if word := self._line.deliver(letters, _Ask(self.schedule.next_slot)):
            self.schedule.start_at(*word)

    def finish(self, letters: list[Letter]) -> None:
        self._line.deliver(letters, None)

    def close(self) -> None:
        self._line.close()


class _Lane:
    """A line on a thread, which also closes it: its socket must not go from under a request."""

    def __init__(self, line: _Line, words: "SimpleQueue[_Word | Exception]") -> None:
        self._line, self._words = line, words
        self.jobs: SimpleQueue[tuple[list[Letter], _Ask | None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        with closing(self._line):
            try:
                while job := self.jobs.get():
                    if word := self._line.deliver(*job):
                        self._words.put(word)
            except Exception as error:
                self._words.put(error)

    def end(self, within_s: float) -> None:
        self.jobs.put(None)
        self._thread.join(within_s)
        self._line.abandoned = True


class BackgroundRestLink:
    """For a station whose clock must not wait for an answer.

    The request for a slot may wait for the very results that a late radio gives meanwhile, so
    those have a lane of their own.
    """

    def __init__(self, address: Address) -> None:
        self.schedule, self.takes_bits = Schedule(), False
        self._words: SimpleQueue[_Word | Exception] = SimpleQueue()
        instance, troubles = secrets.token_hex(8), Troubles(address.station)
        self._asking, self._telling = (
            _Lane(_Line(address, instance, troubles), self._words) for _ in range(2)
        )
        self._open_ask: _Ask | None = None

    def exchange(self, letters: list[Letter], timeout_s: float) -> None:
        schedule, feedback = self.schedule, [letter for letter in letters if is_result(letter)]
        if len(feedback) < len(letters):  # On one lane, so that they keep their order.
            self._telling.jobs.put(([letter for letter in letters if not is_result(letter)], None))
        if not self._open_ask and (schedule.wants_word or not schedule.in_hand):
            self._open_ask = _Ask(schedule.next_slot)
            self._asking.jobs.put((feedback, self._open_ask))
        elif feedback:
            self._telling.jobs.put((feedback, None))
        with suppress(Empty):
            word = self._words.get(timeout=min(timeout_s, schedule.ask_every_s))
            if isinstance(word, Exception):
                raise word
            asked, self._open_ask = self._open_ask, None
            if asked == _Ask(schedule.next_slot):  # Else that slot was played meanwhile.
                schedule.start_at(*word)

    def finish(self, letters: list[Letter]) -> None:
        self._telling.jobs.put((letters, None))
        self._telling.end(_TIMEOUT_S)

    def close(self) -> None:
        self._asking.end(0)
        self._telling.end(0)

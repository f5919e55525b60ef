"""A station's link over REST: one exchange a slot."""

import threading
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue

from bs_emulator.station.link import Address, Backoff, Json, log
from shared.client import Client
from shared.errors import ApiError, UnreachableError
from shared.messages import Feedback, SlotAnswer

# Asking again is harmless, so a long wait for a slot need not be told apart from a cut cable.
_TIMEOUT_S = 5.0
_LOST_PLACE = {"slot_ahead", "slot_expired"}
_BAD_FEEDBACK = {
    "conflicting_feedback",
    "not_assigned",
    "unknown_arm",
    "unknown_ue",
    "invalid_request",
}


class RestLink:
    """`exchange` blocks until the next slot is there, whatever time-out it is given."""

    def __init__(self, address: Address) -> None:
        self._station, self._backoff = address.station, Backoff(address.station)
        self._client = Client(
            address.url, token=address.token, ca_file=address.ca_file, timeout_s=_TIMEOUT_S
        )
        self._unsent: deque[Json] = deque()
        self._next_slot: int | None = None

    def _step(self, ask: bool) -> SlotAnswer | None:
        if not self._unsent:
            return self._client.assign(self._next_slot, self._station)
        feedback = Feedback(**self._unsent[0])
        feedback.next = ask and len(self._unsent) == 1 and feedback.slot + 1 == self._next_slot
        answer = self._client.feedback(feedback).next
        self._unsent.popleft()
        return answer

    def _attempt(self, ask: bool) -> SlotAnswer | None:
        try:
            answer = self._step(ask)
        except (ApiError, UnreachableError) as error:
            code = error.code if isinstance(error, ApiError) else None
            if code in _LOST_PLACE or (code in _BAD_FEEDBACK and self._unsent):
                log.warning("%s: %s", self._station, error)
                if self._unsent:
                    self._unsent.popleft()
                else:
                    self._next_slot = None
            else:
                self._backoff.failed(error)
                self._backoff.wait()
                # The others may have gone far ahead. Ask where to join them.
                if not self._unsent or code in ("no_network", "unknown_station"):
                    self._next_slot = None
            return None
        self._backoff.succeeded()
        return answer

    def exchange(self, feedback: list[Json], timeout_s: float) -> list[SlotAnswer]:
        self._unsent += feedback
        while (answer := self._attempt(ask=True)) is None:
            pass
        self._next_slot = answer.slot + 1
        return [answer]

    def finish(self, feedback: list[Json]) -> None:
        self._unsent += feedback
        while self._unsent:
            self._attempt(ask=False)

    def close(self) -> None:
        self._client.close()


class BackgroundRestLink:
    """A RestLink on a thread, for a station whose clock must not wait for an answer."""

    def __init__(self, address: Address) -> None:
        self._link = RestLink(address)
        self._feedback: SimpleQueue[tuple[list[Json], bool]] = SimpleQueue()
        self._answers: SimpleQueue[list[SlotAnswer] | Exception] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._feedback.put(([], False))
        self._thread.start()

    def _work(self) -> None:
        try:
            while not (job := self._feedback.get())[1]:
                self._answers.put(self._link.exchange(job[0], 0))
            self._link.finish(job[0])
        except Exception as error:
            self._answers.put(error)

    def exchange(self, feedback: list[Json], timeout_s: float) -> list[SlotAnswer]:
        if feedback:
            self._feedback.put((feedback, False))
        with suppress(Empty):
            if isinstance(answers := self._answers.get(timeout=timeout_s), Exception):
                raise answers
            return answers
        return []

    def finish(self, feedback: list[Json]) -> None:
        self._feedback.put((feedback, True))
        self._thread.join(_TIMEOUT_S)

    def close(self) -> None:
        self._link.close()

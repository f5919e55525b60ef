"""A station's link over WS /stream."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json, to_json

from bs_emulator.station.link import MOST_RESULTS, Address, Letter, Troubles
from bs_emulator.station.schedule import Schedule
from shared.errors import ApiError, UnreachableError
from shared.messages import SlotAnswer
from shared.socket_client import SocketClient

_BEAMS_A_RESULT = 64  # in the bytes that they may take


def _size(letter: Letter) -> int:
    if isinstance(letter, dict):
        return 1 + len(letter["results"]) + len(letter.get("measurements", ()))
    return 1 + sum(1 + len(beams) // _BEAMS_A_RESULT for beams in (letter.allowed or {}).values())


def _body(letter: Letter) -> object:
    return letter if isinstance(letter, dict) else {"ues": [letter.model_dump(exclude_unset=True)]}


class StreamLink:
    def __init__(self, address: Address) -> None:
        self.schedule = Schedule()
        self._address, self._troubles = address, Troubles(address.station)
        self._socket: SocketClient | None = None
        # Kept until its receipt comes, and sent again after a reconnection.
        self._unconfirmed: deque[Letter] = deque()
        self._unconfirmed_size = 0
        self._unsent: deque[Letter] = deque()
        self._joined = False  # A slot has come over this connection.
        self._asked_at: float | None = None  # of the connection or the pulse that awaits its answer

    def _connect(self) -> SocketClient:
        to, self._asked_at = self._address, time.monotonic()
        query = {"station": to.station, "batch": "true"}
        if self.schedule.next_slot:
            query["from_slot"] = str(self.schedule.next_slot)
        return SocketClient(to.url, query, to.token, to.ca_file)

    def _send(self, socket: SocketClient) -> None:
        """A backlog goes a frame at a time, as receipts come: neither side can then block."""
        batch: list[Letter] = []
        size = 0
        if self._unconfirmed_size <= MOST_RESULTS:
            while self._unsent and not (batch and size + _size(self._unsent[0]) > MOST_RESULTS):
                batch.append(self._unsent.popleft())
                size += _size(batch[-1])
        if batch:
            self._unconfirmed += batch
            self._unconfirmed_size += size
            socket.send(to_json(list(map(_body, batch))))
        if self._asked_at is None and self.schedule.wants_word:
            self._asked_at = time.monotonic()
            socket.send(to_json({"from_slot": self.schedule.next_slot}))

    def _take(self, message: Mapping[str, Any]) -> None:
        """Which message it is shows only in its fields."""
        if "assignments" in message and self._joined:
            self.schedule.extend(SlotAnswer.model_validate(message))
        elif "assignments" in message or "present_slot" in message:
            assert self._asked_at is not None
            if self._joined:
                valid_s = message["valid_ms"] / 1000
                self.schedule.confirm(message["present_slot"], self._asked_at, valid_s)
            else:
                self.schedule.start_at(SlotAnswer.model_validate(message), self._asked_at)
            self._joined, self._asked_at = True, None
        elif "status" in message:
            raise ApiError(**message)
        elif message.get("code") == "invalid_request":  # It stands for a whole frame.
            raise ApiError(422, **message)
        else:
            self._unconfirmed_size -= _size(letter := self._unconfirmed.popleft())
            if "code" in message:
                self._unsent += self._troubles.refused(letter, message["code"], message["detail"])

    def exchange(self, letters: list[Letter], timeout_s: float) -> None:
        self._unsent += letters
        try:
            if self._socket is None:
                if not self._troubles.wait(timeout_s):
                    return
                self._socket = self._connect()
            if self._socket.open:
                self._send(self._socket)
            for frame in self._socket.receive(min(timeout_s, self.schedule.ask_every_s)):
                for message in from_json(frame):
                    self._take(message)
                if self._joined:
                    self._troubles.succeeded()
        except (ApiError, UnreachableError) as error:
            self.close()
            self._troubles.failed(error)

    def finish(self, letters: list[Letter]) -> None:
        self._unsent += letters
        while self._unsent or self._unconfirmed:
            self.exchange([], 0.1)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._joined = None, False
        self._unsent.extendleft(reversed(self._unconfirmed))
        self._unconfirmed.clear()
        self._unconfirmed_size = 0
        # The next connection sends those again that have not gone by.
        self.schedule.drop_all()

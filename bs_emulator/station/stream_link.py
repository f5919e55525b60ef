"""A station's link over WS /stream."""

import time
from collections import deque

import msgspec

from bs_emulator.station.link import MOST_RESULTS, Address, Letter, Troubles, body_of
from bs_emulator.station.schedule import Schedule
from shared.bodies import AckBitsBody, Answer, FeedbackBody, encode
from shared.errors import ApiError, UnreachableError
from shared.socket_client import SocketClient

_BEAMS_A_RESULT = _BITS_A_RESULT = 64  # in the bytes that they may take


class _Message(Answer):
    """Which of the controller's messages it is shows only in its fields."""

    slot: int = 0
    phase: str = ""
    unserved: list[str] = msgspec.field(default_factory=list)
    assignments: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)
    present_slot: int = 0
    valid_ms: float = 0
    status: int = 0
    code: str = ""
    detail: str = ""


_read_frame = msgspec.json.Decoder(list[_Message]).decode


def _size(letter: Letter) -> int:
    if isinstance(letter, AckBitsBody):
        return len(letter.ack_bits) + sum(map(len, letter.ack_bits)) // _BITS_A_RESULT
    if isinstance(letter, FeedbackBody):
        return 1 + len(letter.results) + len(letter.measurements)
    return 1 + sum(1 + len(beams) // _BEAMS_A_RESULT for beams in (letter.allowed or {}).values())


class StreamLink:
    def __init__(self, address: Address) -> None:
        self.schedule, self.takes_bits = Schedule(), True
        self._address, self._troubles = address, Troubles(address.station)
        self._socket: SocketClient | None = None
        # Kept until its receipt comes, and sent again after a reconnection.
        self._unconfirmed: deque[tuple[Letter, int]] = deque()  # with its size
        self._unconfirmed_size = 0
        self._unsent: deque[Letter] = deque()
        self._joined = False  # A slot has come over this connection.
        self._asked_at: float | None = None  # of the connection or the pulse that awaits its answer

    def _connect(self) -> SocketClient:
        self._asked_at = time.monotonic()
        query = {"station": self._address.station, "batch": "true", "receipts": "lazy"}
        if self.schedule.next_slot:
            query["from_slot"] = str(self.schedule.next_slot)
        return SocketClient(self._address.controller, query)

    def _send(self, socket: SocketClient) -> None:
        """A backlog goes a frame at a time, as receipts come: neither side can then block."""
        if self._unsent and self._unconfirmed_size <= MOST_RESULTS:
            batch: list[object] = []
            total = 0
            while self._unsent:
                if total + (size := _size(self._unsent[0])) > MOST_RESULTS and batch:
                    break
                batch.append(body_of(letter := self._unsent.popleft()))
                self._unconfirmed.append((letter, size))
                total += size
            self._unconfirmed_size += total
            socket.send(encode(batch))
        if self._asked_at is None and self.schedule.wants_word:
            self._asked_at = time.monotonic()
            socket.send(encode({"from_slot": self.schedule.next_slot}))

    def _take(self, message: _Message) -> None:
        if message.slot and self._joined:
            self.schedule.extend(message)
        elif message.slot or message.present_slot:
            assert self._asked_at is not None
            if self._joined:
                self.schedule.confirm(message.present_slot, self._asked_at, message.valid_ms / 1000)
            else:
                self.schedule.start_at(message, self._asked_at)
            self._joined, self._asked_at = True, None
        elif message.status or message.code == "invalid_request":  # It stands for a whole frame.
            raise ApiError(message.status or 422, message.code, message.detail)
        else:
            letter, size = self._unconfirmed.popleft()
            self._unconfirmed_size -= size
            if message.code:
                self._unsent += self._troubles.refused(letter, message.code, message.detail)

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
                for message in _read_frame(frame):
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
        self._unsent.extendleft(letter for letter, _ in reversed(self._unconfirmed))
        self._unconfirmed.clear()
        self._unconfirmed_size = 0
        # The next connection sends those again that have not gone by.
        self.schedule.drop_all()

"""A station's link over WS /stream."""

import time
from collections import deque

import msgspec

from bs_emulator.station.clock import Clock
from bs_emulator.station.link import MOST_RESULTS, Address, BackOff, Message, body_of
from bs_emulator.station.schedule import Schedule
from shared.bodies import AckBitsBody, Answer, FeedbackBody, encode
from shared.errors import ApiError, UnreachableError
from shared.socket_client import SocketClient

_BEAMS_A_RESULT = _BITS_A_RESULT = 64  # in the bytes that they may take


class _Reply(Answer):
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


_read_frame = msgspec.json.Decoder(list[_Reply]).decode


def _size(message: Message) -> int:
    if isinstance(message, AckBitsBody):
        return len(message.ack_bits) + sum(map(len, message.ack_bits)) // _BITS_A_RESULT
    if isinstance(message, FeedbackBody):
        return 1 + len(message.results) + len(message.measurements)
    return 1 + sum(1 + len(beams) // _BEAMS_A_RESULT for beams in (message.allowed or {}).values())


class StreamLink:
    def __init__(self, address: Address, clock: Clock = time) -> None:
        self._clock = clock
        self.schedule, self.takes_bits = Schedule(clock), True
        self._address, self._back_off = address, BackOff(address.station, clock)
        self._socket: SocketClient | None = None
        # Kept until its receipt comes, and sent again after a reconnection.
        self._unconfirmed: deque[tuple[Message, int]] = deque()  # with its size
        self._unconfirmed_size = 0
        self._unsent: deque[Message] = deque()
        self._joined = False  # A slot has come over this connection.
        self._asked_at: float | None = None  # of the connection or heartbeat that is unanswered

    def _connect(self) -> SocketClient:
        self._asked_at = self._clock.monotonic()
        query = {"station": self._address.station, "batch": "true", "receipts": "lazy"}
        if self._address.wants_others:
            query["others"] = "true"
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
                batch.append(body_of(message := self._unsent.popleft()))
                self._unconfirmed.append((message, size))
                total += size
            self._unconfirmed_size += total
            socket.send(encode(batch))
        if self._asked_at is None and self.schedule.needs_renewal:
            self._asked_at = self._clock.monotonic()
            socket.send(encode({"from_slot": self.schedule.next_slot}))

    def _take(self, reply: _Reply) -> None:
        if reply.slot and self._joined:
            self.schedule.extend(reply)
        elif reply.slot or reply.present_slot:
            assert self._asked_at is not None
            if self._joined:
                self.schedule.confirm(reply.present_slot, self._asked_at, reply.valid_ms / 1000)
            else:
                self.schedule.start_at(reply, self._asked_at)
            self._joined, self._asked_at = True, None
        elif reply.status or reply.code == "invalid_request":  # It stands for a whole frame.
            raise ApiError(reply.status or 422, reply.code, reply.detail)
        else:
            message, size = self._unconfirmed.popleft()
            self._unconfirmed_size -= size
            if reply.code:
                self._unsent += self._back_off.refused(message, reply.code, reply.detail)

    def exchange(self, messages: list[Message], timeout_s: float) -> None:
        self._unsent += messages
        try:
            if self._socket is None:
                if not self._back_off.wait(timeout_s):
                    return
                self._socket = self._connect()
            if self._socket.open:
                self._send(self._socket)
            for frame in self._socket.receive(min(timeout_s, self.schedule.ask_every_s)):
                for reply in _read_frame(frame):
                    self._take(reply)
                if self._joined:
                    self._back_off.succeeded()
        except (ApiError, UnreachableError) as error:
            self.close()
            self._back_off.failed(error)

    def finish(self, messages: list[Message]) -> None:
        self._unsent += messages
        while self._unsent or self._unconfirmed:
            self.exchange([], 0.1)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._joined = None, False
        self._unsent.extendleft(message for message, _ in reversed(self._unconfirmed))
        self._unconfirmed.clear()
        self._unconfirmed_size = 0
        # The next connection sends those again that have not gone by.
        self.schedule.drop_all()

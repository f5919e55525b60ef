"""WS /stream: slots are pushed as soon as they may be decided, and feedback flows back."""

import asyncio
import time
from collections.abc import Callable, Sequence
from itertools import chain
from urllib.parse import parse_qsl

from pydantic import ValidationError
from websockets.frames import CloseCode

from controller.ledger.rules import Ledger
from controller.web.feed import Feed, Inbound, Reply
from controller.web.websocket import WebSocket
from controller.web.wire import invalid, is_on, parse_frame
from shared.bodies import Answer, encode
from shared.errors import ApiError
from shared.limits import MAX_BODY_BYTES
from shared.messages import AssignRequest, Heartbeat
from shared.spellings import whole_text
from shared.ues import UeChanges

Arrival = Sequence[Inbound] | Heartbeat | ApiError

_LAZY_S, _TIMER_STEP_S = 0.005, 0.001
# The sender of so large a frame may be holding a backlog until it has the receipts.
_LARGE_BYTES = 16_384


class Stream:
    """Holds one connection's queues. `take` and `pull` touch the ledger, perhaps on its thread."""

    def __init__(
        self, socket: WebSocket, query: str, ledger: Ledger, stir: Callable[["Stream"], None]
    ) -> None:
        self.socket, self._stir = socket, stir
        asked = dict(parse_qsl(query, keep_blank_values=True))
        self._batched = is_on(asked.get("batch"))
        self._lazy = asked.get("receipts") == "lazy"
        self.station = asked.get("station")
        self.failure: ApiError | None = None
        try:
            start = AssignRequest(
                station=self.station, from_slot=whole_text(asked.get("from_slot"))
            )
            self._feed = Feed(
                ledger, start.station, start.from_slot, others=is_on(asked.get("others"))
            )
        except ValidationError as error:
            self.failure = invalid(error)
        self._arrived: list[Arrival] = []
        self._arrived_bytes, self._reading = 0, True
        self.has_joins = self._urgent = False
        self._replies: list[Answer | Reply] = []
        self._slots: list[Answer] = []
        self._reminder: asyncio.TimerHandle | None = None
        self._reminded, self._kept_at = False, 0.0  # since when receipts wait, if any do
        self.pulled_at: object = None  # the service's progress when it last had every slot

    def on_open(self) -> None:
        self._stir(self)

    def on_change(self) -> None:
        self.pulled_at = None
        self._pace_reading()
        self._stir(self)

    def on_message(self, data: bytes) -> None:
        arrival: Arrival
        try:
            arrival = parse_frame(data)
        except ValidationError as error:
            arrival = invalid(error)
        for message in arrival if type(arrival) is list else ():
            if type(message) is UeChanges and message.has_joins:
                self.has_joins = True
        self._arrived.append(arrival)
        self._arrived_bytes += len(data) + 1
        if self._arrived_bytes > MAX_BODY_BYTES:
            self._pace_reading()
        self._stir(self)

    def _pace_reading(self) -> None:
        """A peer that sends faster than it is served, or does not read, must wait."""
        reading = not self.socket.is_full and self._arrived_bytes <= MAX_BODY_BYTES
        if reading != self._reading and not (transport := self.socket.transport).is_closing():
            self._reading = reading
            transport.resume_reading() if reading else transport.pause_reading()

    @property
    def is_over(self) -> bool:
        return self.failure is not None or not (self.socket.is_open or self._arrived)

    def collect(self) -> list[Arrival]:
        """Returns what has arrived since the last time."""
        self._urgent |= self._reminded or self._arrived_bytes > _LARGE_BYTES
        arrived, self._arrived, self._arrived_bytes = self._arrived, [], 0
        self.has_joins = self._reminded = False
        if not self._reading:
            self._pace_reading()
        return arrived

    def take(self, arrived: list[Arrival]) -> None:
        if self.failure:
            return
        if self._feed.muted:
            self.pulled_at = None
        try:
            for arrival in arrived:
                if isinstance(arrival, ApiError):
                    self._replies.append(arrival.body())
                else:
                    self._replies += self._feed.take(arrival)
                self._urgent |= not (self._lazy and isinstance(arrival, list))
        except ApiError as error:
            self.failure = error

    def pull(self) -> bool:
        """Gets the slots that are ready for it. False if there may be more."""
        if self.failure or self.socket.is_full or not self.socket.is_open:
            return True
        try:
            return self._feed.add_new_slots(self._slots)
        except ApiError as error:
            self.failure = error
            return True

    @property
    def must_speak(self) -> bool:
        return bool(self._slots or self.failure or (self._replies and self._urgent))

    def _send(self, *parts: Sequence[object]) -> None:
        frames = filter(None, parts) if self._batched else chain.from_iterable(parts)
        self.socket.send(map(encode, frames))

    def speak(self) -> None:
        """Only once it is stored."""
        replies, slots = self._replies, self._slots
        self._replies, self._slots, self._urgent, self._kept_at = [], [], False, 0.0
        self._send(replies + slots) if self._lazy else self._send(replies, slots)
        if self.failure:
            self.end(self.failure)

    def end(self, error: ApiError) -> None:
        """Says nothing else, since that may not be stored."""
        self.failure = error
        self._send([{**error.body(), "status": error.status}])
        passing = error.status >= 429
        self.socket.close(CloseCode.TRY_AGAIN_LATER if passing else CloseCode.POLICY_VIOLATION)

    def keep_waiting(self) -> None:
        """Lazy receipts leave with the next slot, unless that takes too long."""
        self._urgent = False
        if self._replies and not self._kept_at:
            self._kept_at = time.monotonic()
            if not self._reminder:
                self._reminder = asyncio.get_running_loop().call_later(_LAZY_S, self._remind)

    def _remind(self) -> None:
        """Those that it was set for may have left. To hurry later ones would cost a commit."""
        self._reminder = None
        if not self._kept_at:
            return
        if (left_s := self._kept_at + _LAZY_S - time.monotonic()) > _TIMER_STEP_S:
            self._reminder = asyncio.get_running_loop().call_later(left_s, self._remind)
        else:
            self._reminded, self._kept_at = True, 0.0
            self._stir(self)

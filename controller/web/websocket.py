"""The server's side of a WebSocket, straight on the transport.

Through ASGI, each frame would cost a queue, two changes of task and two system calls more.
"""

import asyncio
from collections.abc import Callable, Iterable
from typing import Protocol, cast

from websockets.frames import CloseCode
from websockets.http11 import Request
from websockets.protocol import OPEN
from websockets.server import ServerProtocol

from controller.web.wire import problem_response
from shared.errors import ApiError
from shared.fragments import MessageReader
from shared.limits import MAX_BODY_BYTES

_PING_EVERY_S = 20.0
_CLOSING_S = 5.0


class Listener(Protocol):
    def on_open(self) -> None: ...

    def on_message(self, data: bytes) -> None: ...

    def on_change(self) -> None:
        """The socket's `is_open` or `is_full` has changed."""


class WebSocket(asyncio.Protocol):
    """uvicorn hands it a connection that asks for an upgrade. `admit` may raise an ApiError."""

    def __init__(
        self, admit: Callable[["WebSocket", Request], Listener], **uvicorns: object
    ) -> None:
        self._admit, self._protocol = admit, ServerProtocol(max_size=MAX_BODY_BYTES)
        self._listener: Listener | None = None
        self._reader = MessageReader(self._protocol)
        self._received = True
        self.is_open = self.is_full = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport, self._loop = cast(asyncio.Transport, transport), asyncio.get_running_loop()
        self._timer = self._loop.call_later(_PING_EVERY_S, self._ping)

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self.is_open = False
        self._tell()

    def pause_writing(self) -> None:
        self.is_full = True
        self._tell()

    def resume_writing(self) -> None:
        self.is_full = False
        self._tell()

    def _tell(self) -> None:
        if self._listener:
            self._listener.on_change()

    def data_received(self, data: bytes) -> None:
        self._received = True
        for message in self._reader.read(data):
            if isinstance(message, bytes) and self._listener:
                self._listener.on_message(message)
            elif isinstance(message, Request):
                self._shake_hands(message)
        self._flush()

    def _shake_hands(self, request: Request) -> None:
        try:
            listener = self._admit(self, request)
        except ApiError as error:
            refusal = problem_response(error)
            response = self._protocol.reject(error.status, bytes(refusal.body).decode())
            del response.headers["Content-Type"], response.headers["Content-Length"]
            response.headers.update(refusal.headers)
            self._protocol.send_response(response)
            return
        self._protocol.send_response(self._protocol.accept(request))
        if self._protocol.state is OPEN:
            self._listener, self.is_open = listener, True
            self._flush()
            listener.on_open()

    def _flush(self) -> None:
        if (chunks := self._protocol.data_to_send()) and not self.transport.is_closing():
            self.transport.write(b"".join(chunks))
            self.is_open &= self._protocol.state is OPEN
            if not chunks[-1]:  # An empty chunk asks for the connection to be closed.
                self.transport.close()

    def send(self, texts: Iterable[bytes]) -> None:
        if self.is_open and self._protocol.state is OPEN:
            for text in texts:
                self._protocol.send_text(text)
            self._flush()

    def close(self, code: CloseCode) -> None:
        """The peer gets a moment to answer: closing on unread data can lose our last frame."""
        if self.is_open and self._protocol.state is OPEN:
            self._protocol.send_close(code)
            self._flush()
        self.is_open = False
        self._timer.cancel()
        self._timer = self._loop.call_later(_CLOSING_S, self.transport.abort)

    def _ping(self) -> None:
        if not (self._received and self.is_open):
            self.transport.abort()
            return
        self._received, self._timer = False, self._loop.call_later(_PING_EVERY_S, self._ping)
        self._protocol.send_ping(b"")
        self._flush()

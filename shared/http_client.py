"""A station's lean HTTP/1.1 client. A general one costs more than the controller's answer."""

import select
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import httptools

from shared.endpoint import Endpoint
from shared.errors import refusal

T = TypeVar("T")
_READ_BYTES = 1 << 16


class HttpClient:
    """It keeps one connection, for one thread. The `on_` methods are the parser's callbacks."""

    def __init__(self, endpoint: Endpoint, timeout_s: float | None) -> None:
        self._endpoint, self._timeout_s = endpoint, timeout_s
        headers = {"Host": endpoint.authority, "Content-Type": "application/json"}
        headers["Accept-Encoding"] = "identity"  # Without it a proxy may choose any.
        self._headers = "".join(f"{k}: {v}\r\n" for k, v in (headers | endpoint.headers).items())
        self._socket: socket.socket | None = None
        self._poll, self._parts = select.poll(), list[bytes]()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() in (b"content-length", b"transfer-encoding"):
            self._sized = True

    def on_headers_complete(self) -> None:
        self._ends_at_close, self._reusable = not self._sized, self._parser.should_keep_alive()

    def on_body(self, part: bytes) -> None:
        self._parts.append(part)

    def on_message_complete(self) -> None:
        self._complete = self._parser.get_status_code() >= 200

    def _exchange(self, request: bytes) -> tuple[int, bytes]:
        # Between requests, all that a server can say is that it has gone.
        if self._socket is None or self._poll.poll(0):
            self.close()
            self._socket = self._endpoint.connect(self._timeout_s)
            self._parser, self._poll = httptools.HttpResponseParser(self), select.poll()
            self._poll.register(self._socket, select.POLLIN)
        self._parts, self._complete, self._sized, self._ends_at_close = [], False, False, False
        # A server may refuse a large body and close before it has all of it.
        with suppress(BrokenPipeError, ConnectionResetError):
            self._socket.sendall(request)
        while not self._complete:
            if data := self._socket.recv(_READ_BYTES):
                self._parser.feed_data(data)
            elif self._ends_at_close:
                break
            else:
                raise ConnectionError("it closed the connection")
        if not self._reusable:
            self.close()
        return self._parser.get_status_code(), b"".join(self._parts)

    def call(self, read: Callable[[bytes], T], method: str, path: str, body: bytes = b"") -> T:
        """Raises ApiError for a refusal, and UnreachableError for no answer."""
        head = (
            f"{method} {self._endpoint.prefix}{path} HTTP/1.1\r\n"
            f"{self._headers}Content-Length: {len(body)}\r\n\r\n"
        )
        try:
            status, content = self._exchange(head.encode() + body)
        except BaseException as error:
            self.close()
            if isinstance(error, httptools.HttpParserCallbackError) and error.__context__:
                raise error.__context__ from None  # Such as Ctrl-C, which the parser wraps.
            if isinstance(error, OSError | httptools.HttpParserError | httptools.HttpParserUpgrade):
                raise self._endpoint.unreachable(error) from error
            raise
        if status != 200:
            raise refusal(status, content)
        try:
            return read(content)
        except ValueError as error:
            raise self._endpoint.not_satcts() from error

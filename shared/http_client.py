"""A station's lean HTTP/1.1 client. A general one costs more than the controller's answer."""

import select
import socket
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import httptools

from shared.endpoint import Endpoint
from shared.errors import refusal

T = TypeVar("T")

_READ_BYTES = 1 << 16


class _Connection:
    """The `on_` methods are the parser's callbacks."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket, self._parser = connected, httptools.HttpResponseParser(self)
        self._poll = select.poll()
        self._poll.register(connected, select.POLLIN)
        self._parts: list[bytes] = []
        self._complete = self._ends_at_close = self.reusable = False
        self.close = connected.close

    @property
    def is_stale(self) -> bool:
        """Between requests, all that a server can say is that it has gone."""
        return bool(self._poll.poll(0))

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() in (b"content-length", b"transfer-encoding"):
            self._sized = True

    def on_headers_complete(self) -> None:
        self._ends_at_close, self.reusable = not self._sized, self._parser.should_keep_alive()

    def on_body(self, part: bytes) -> None:
        self._parts.append(part)

    def on_message_complete(self) -> None:
        self._complete = self._parser.get_status_code() >= 200

    def exchange(self, request: bytes) -> tuple[int, bytes]:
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
        return self._parser.get_status_code(), b"".join(self._parts)


def _close_all(connections: list[_Connection]) -> None:
    with suppress(IndexError):
        while True:
            connections.pop().close()


class HttpClient:
    """Threads may share it: each request has a connection to itself."""

    def __init__(self, endpoint: Endpoint, timeout_s: float | None) -> None:
        self._endpoint, self._timeout_s = endpoint, timeout_s
        headers = {"Host": endpoint.authority, "Content-Type": "application/json"}
        self._headers = "".join(f"{k}: {v}\r\n" for k, v in (headers | endpoint.headers).items())
        self._idle: list[_Connection] = []
        weakref.finalize(self, _close_all, self._idle)

    def close(self) -> None:
        _close_all(self._idle)

    def _connection(self) -> _Connection:
        while True:
            try:
                connection = self._idle.pop()
            except IndexError:
                return _Connection(self._endpoint.connect(self._timeout_s))
            if not connection.is_stale:
                return connection
            connection.close()

    def call(self, read: Callable[[bytes], T], method: str, path: str, body: bytes = b"") -> T:
        """Raises ApiError for a refusal, and UnreachableError for no answer."""
        head = (
            f"{method} {self._endpoint.prefix}{path} HTTP/1.1\r\n"
            f"{self._headers}Content-Length: {len(body)}\r\n\r\n"
        )
        connection = self._connection()
        try:
            status, content = connection.exchange(head.encode() + body)
        except BaseException as error:
            connection.close()
            if isinstance(error, httptools.HttpParserCallbackError) and error.__context__:
                raise error.__context__ from None  # Such as Ctrl-C, which the parser wraps.
            if isinstance(error, OSError | httptools.HttpParserError | httptools.HttpParserUpgrade):
                raise self._endpoint.unreachable(error) from error
            raise
        if connection.reusable:
            self._idle.append(connection)
        else:
            connection.close()
        if status != 200:
            raise refusal(status, content)
        try:
            return read(content)
        except ValueError as error:
            raise self._endpoint.not_satcts() from error

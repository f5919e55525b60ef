"""A WebSocket connection with no thread of its own, so a station can poll it between slots."""

import select
import socket
import ssl
import struct
import time
from urllib.parse import urlencode

from websockets.client import ClientProtocol
from websockets.http11 import Response
from websockets.protocol import OPEN
from websockets.uri import parse_uri

from shared.endpoint import Endpoint
from shared.errors import refusal
from shared.fragments import MessageReader

_PATIENCE_S = 5.0
_READ_BYTES = 1 << 16


class SocketClient:
    """Every method raises UnreachableError once the connection is lost."""

    def __init__(self, to: Endpoint, query: dict[str, str]) -> None:
        url = f"{'wss' if to.secure else 'ws'}://{to.authority}{to.prefix}/stream"
        self._protocol = ClientProtocol(parse_uri(f"{url}?{urlencode(query)}"), max_size=None)
        self._lost, self._reader = to.unreachable, MessageReader(self._protocol)
        self._received_at, self._pinged = time.monotonic(), False
        request = self._protocol.connect()
        request.headers.update(to.headers)
        self._protocol.send_request(request)
        self._socket = to.connect(_PATIENCE_S)
        if not to.secure:  # Python's own time-out costs a system call in each send and receive.
            self._socket.settimeout(None)
            limit = struct.pack("ll", int(_PATIENCE_S), 0)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, limit)
        self._flush()

    def _flush(self) -> None:
        try:
            for data in self._protocol.data_to_send():
                self._socket.sendall(data)
        except OSError as error:
            raise self._lost(error) from error

    @property
    def open(self) -> bool:
        return self._protocol.state is OPEN

    def send(self, text: bytes) -> None:
        if not self.open:
            raise self._lost("the stream is closed")
        self._protocol.send_text(text)
        self._flush()

    def receive(self, timeout_s: float) -> list[bytes]:
        """Returns the messages that arrive within the time-out, as soon as there is one."""
        buffered = type(self._socket) is ssl.SSLSocket and self._socket.pending()
        if not buffered and not select.select([self._socket], [], [], timeout_s)[0]:
            self._check_liveness()
            return []
        try:
            data = self._socket.recv(_READ_BYTES)
        except OSError as error:
            raise self._lost(error) from error
        if not data:
            raise self._lost("it closed the stream")
        self._received_at, self._pinged = time.monotonic(), False
        messages = []
        for message in self._reader.read(data):
            if isinstance(message, bytes):
                messages.append(message)
            elif isinstance(message, Response) and message.status_code != 101:
                raise refusal(message.status_code, bytes(message.body))
        self._flush()
        return messages

    def _check_liveness(self) -> None:
        silent_s = time.monotonic() - self._received_at
        if silent_s > _PATIENCE_S and self.open and not self._pinged:
            self._protocol.send_ping(b"")
            self._flush()
            self._received_at, self._pinged = time.monotonic(), True
        elif silent_s > _PATIENCE_S:
            raise self._lost("it has gone silent")

    def close(self) -> None:
        self._socket.close()

"""A WebSocket connection with no thread of its own, so a station can poll it between slots."""

import select
import socket
import ssl
import time
from pathlib import Path

import httpx
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.http11 import Response
from websockets.uri import parse_uri

from shared.client import auth_headers, parse_url, refusal, tls_context
from shared.errors import UnreachableError

_PATIENCE_S = 5.0


class SocketClient:
    """Every method raises UnreachableError once the connection is lost."""

    def __init__(
        self, url: str, query: dict[str, str], token: str | None, ca_file: Path | None
    ) -> None:
        base = parse_url(url)
        secure = base.scheme == "https"
        scheme, path = "wss" if secure else "ws", base.path.rstrip("/") + "/stream"
        address = parse_uri(str(httpx.URL(base, scheme=scheme, path=path, params=query)))
        self._url, self._protocol = url, ClientProtocol(address, max_size=None)
        self._fragments = b""
        self._heard_at, self._pinged = time.monotonic(), False
        request = self._protocol.connect()
        request.headers.update(auth_headers(token))
        self._protocol.send_request(request)
        try:
            self._socket = socket.create_connection((address.host, address.port), _PATIENCE_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if secure:
                context = tls_context(ca_file)
                self._socket = context.wrap_socket(self._socket, server_hostname=address.host)
        except OSError as error:
            raise self._lost(error) from error

    def _lost(self, reason: object) -> UnreachableError:
        return UnreachableError(f"no answer from {self._url} ({reason})")

    def _flush(self) -> None:
        try:
            for data in self._protocol.data_to_send():
                self._socket.sendall(data)
        except OSError as error:
            raise self._lost(error) from error

    @property
    def open(self) -> bool:
        return self._protocol.state.name == "OPEN"

    def send(self, text: bytes) -> None:
        if not self.open:
            raise self._lost("the stream is closed")
        self._protocol.send_text(text)
        self._flush()

    def receive(self, timeout_s: float) -> list[bytes]:
        """The messages that arrive within the time-out, as soon as there is one."""
        self._flush()
        buffered = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
        if not buffered and not select.select([self._socket], [], [], timeout_s)[0]:
            self._check_pulse()
            return []
        try:
            data = self._socket.recv(1 << 18)
        except OSError as error:
            raise self._lost(error) from error
        if not data:
            raise self._lost("it closed the stream")
        self._heard_at, self._pinged = time.monotonic(), False
        self._protocol.receive_data(data)
        messages = []
        for event in self._protocol.events_received():
            if isinstance(event, Response) and event.status_code != 101:
                raise refusal(event.status_code, bytes(event.body))
            if isinstance(event, Frame) and event.opcode in (Opcode.TEXT, Opcode.CONT):
                self._fragments += event.data
                if event.fin:
                    messages.append(self._fragments)
                    self._fragments = b""
        return messages

    def _check_pulse(self) -> None:
        silent_s = time.monotonic() - self._heard_at
        if silent_s > _PATIENCE_S and self.open and not self._pinged:
            self._protocol.send_ping(b"")
            self._heard_at, self._pinged = time.monotonic(), True
        elif silent_s > _PATIENCE_S:
            raise self._lost("it has gone silent")

    def close(self) -> None:
        self._socket.close()

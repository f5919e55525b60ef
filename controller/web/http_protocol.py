"""Mends two things in uvicorn's HTTP/1.1: offers of another protocol, and endless headers."""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from shared.limits import MAX_BODY_BYTES


class HttpProtocol(HttpToolsProtocol):
    """The parser skips the body of a request that offers an upgrade, as `curl --http2` does.

    Unless the offer is of a WebSocket, the request is therefore read again without it.
    """

    _head_bytes: int | None = 0  # None while a body is being read

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _head_without_offer(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [name + b": " + value for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        while (self._head_bytes or 0) <= MAX_BODY_BYTES:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserError:
                break
            except httptools.HttpParserUpgrade as upgrade:
                self.scope["method"] = method = self.parser.get_method().decode()
                if self._should_upgrade():
                    return self.handle_websocket_upgrade()
                if method == "CONNECT":
                    break
                data = self._head_without_offer() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
        self.send_400_response("This is no valid HTTP request, or its headers are too long.")

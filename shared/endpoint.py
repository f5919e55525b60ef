"""Where a controller is, and how to get a socket to it."""

import re
import socket
import ssl
from base64 import b64encode
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from shared.errors import ApiError, InputError, UnreachableError
from shared.sparing_log import log

# Two headers. The first holds the token where a proxy's login takes up Authorization.
TOKEN, DROPPED_UES = "Satcts-Token", "Satcts-Dropped-UEs"


def auth_headers(token: str | None) -> dict[str, str]:
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise InputError("the token must be printable ASCII, with no space at either end")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _tls_context(ca_file: str | Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"cannot load the certificates in {ca_file}: {error}") from error


class Endpoint:
    """It is reached directly: a web proxy has no place in a control loop."""

    def __init__(
        self, url: str, token: str | None = None, ca_file: str | Path | None = None
    ) -> None:
        # For messages, so it has no login and no query.
        self.url = re.split("[?#]", re.sub(r"(?s)^(\w+://)?.*@", r"\1", url))[0].rstrip("/")
        try:
            parts = urlsplit(url)
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
        except ValueError:
            host = ""
        if not (host and parts.scheme in ("http", "https") and url.isprintable()):
            example = "http://127.0.0.1:8000"
            raise InputError(f"{self.url!r} is not a controller's address, such as {example}")
        self.secure = parts.scheme == "https"
        self.authority = (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
        self.prefix = quote(parts.path.rstrip("/"), safe="/%:@!$&'()*+,;=")
        self.headers = {"User-Agent": "satcts"} | auth_headers(token)
        if parts.username or parts.password:  # For a proxy in front of the controller.
            login = unquote(f"{parts.username}:{parts.password or ''}")
            self.headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
            if token:
                self.headers[TOKEN] = token
                log.warning(
                    "the login for %s takes Authorization, so the token is in %s", self.url, TOKEN
                )
        self._host, self._port = host, (443 if self.secure else 80) if port is None else port
        self.tls = _tls_context(ca_file) if self.secure else None

    def connect(self, timeout_s: float | None) -> socket.socket:
        try:
            connection = socket.create_connection((self._host, self._port), timeout_s)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:
                return self.tls.wrap_socket(connection, server_hostname=self._host)
            return connection
        except OSError as error:
            raise self.unreachable(error) from error

    def unreachable(self, reason: object) -> UnreachableError:
        return UnreachableError(f"no answer from {self.url} ({reason})")

    def not_satcts(self) -> ApiError:
        return ApiError(200, "not_satcts", f"{self.url} does not answer as satcts")

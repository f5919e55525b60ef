"""Who gets in: the bearer token, or without one, no request that a foreign web page could send."""

import hmac
import ipaddress
from collections.abc import Collection
from dataclasses import dataclass

from shared.endpoint import TOKEN
from shared.errors import ApiError

# These hold no state, and the page must load before it can ask for the token.
_OPEN_PATHS = {"/", "/healthz", "/docs", "/openapi.json"}
_OPEN_PREFIXES = ("/static/", "/vendor/")


@dataclass(frozen=True)
class Access:
    token: str | None = None
    hosts: Collection[str] = ()
    any_address: bool = False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._token = access.token.encode() if access.token else None
        self._accepted_host: bytes | None = None

    def refusal(self, path: str, headers: dict[bytes, bytes]) -> ApiError | None:
        if self._token:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer":
                token = headers.get(TOKEN.lower().encode(), b"")
            if hmac.compare_digest(token.strip(), self._token):
                return None
            if path in _OPEN_PATHS or path.startswith(_OPEN_PREFIXES):
                return None
            cure = "send `Authorization: Bearer <token>`, with the controller's SATCTS_TOKEN"
            return ApiError(401, "unauthorized", f"the token is missing or wrong; {cure}")
        host = headers.get(b"host", b"localhost").lower()
        if host != self._accepted_host:
            if not self._is_ours(host.decode("latin-1")):
                cure = "use localhost, name the host with --allow-host, or set SATCTS_TOKEN"
                return ApiError(403, "forbidden_host", f"this Host is not allowed; {cure}")
            self._accepted_host = host
        origin = headers.get(b"origin")
        if origin is not None and origin.lower().partition(b"://")[2] != host:
            return ApiError(403, "forbidden_origin", "pages of other sites may not use this API")
        return None

    def _is_ours(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if is_loopback(name) or name in self._access.hosts:
            return True
        try:
            # DNS rebinding needs a name, so a bare address is safe.
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self._access.any_address

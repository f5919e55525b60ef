"""The controller's REST client."""

import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from shared.errors import ApiError, InputError, UnreachableError
from shared.messages import AssignRequest, Feedback, Receipt, SlotAnswer
from shared.network import Network
from shared.status import Status
from shared.ues import UeChange, UeStates

M = TypeVar("M", bound=BaseModel)


def parse_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InputError(f"{url!r} is not a controller's address, such as http://127.0.0.1:8000")
    return parsed


def auth_headers(token: str | None) -> dict[str, str]:
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise InputError("the token must be printable ASCII, with no space at either end")
    return {"Authorization": f"Bearer {token}"} if token else {}


def tls_context(ca_file: str | Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"cannot load the certificates in {ca_file}: {error}") from error


def refusal(status: int, body: bytes) -> ApiError:
    try:
        fields = httpx.Response(status, content=body).json()
        return ApiError(status, fields.pop("code"), fields.pop("detail"), **fields)
    except (ValueError, LookupError, TypeError, AttributeError):
        return ApiError(status, "not_satcts", f"HTTP {status} from something that is not satcts")


class Client:
    """Raises ApiError for a refusal and UnreachableError for no answer. It does not retry."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        ca_file: str | Path | None = None,
        timeout_s: float = 60,
    ) -> None:
        self._url = url.rstrip("/")
        self._http = httpx.Client(
            headers={"Content-Type": "application/json", **auth_headers(token)},
            verify=tls_context(ca_file) if parse_url(url).scheme == "https" else False,
            timeout=timeout_s,
            trust_env=False,  # A web proxy has no place in a control loop.
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _call(self, reply: type[M], method: str, path: str, body: object = None, **query: Any) -> M:
        if isinstance(body, BaseModel):
            body = body.model_dump(exclude_defaults=True)
        content = None if body is None else to_json(body)
        params = {key: value for key, value in query.items() if value is not None} or None
        try:
            response = self._http.request(method, self._url + path, content=content, params=params)
        except httpx.TransportError as error:
            reason = str(error) or type(error).__name__
            raise UnreachableError(f"no answer from {self._url} ({reason})") from error
        if response.status_code != 200:
            raise refusal(response.status_code, response.content)
        try:
            return reply.model_validate_json(response.content)
        except ValidationError as error:
            raise ApiError(200, "not_satcts", f"{self._url} does not answer as satcts") from error

    def set_network(self, network: Network, *, discard_learning: bool = False) -> Network:
        return self._call(Network, "PUT", "/network", network, discard_learning=discard_learning)

    def network(self) -> Network:
        return self._call(Network, "GET", "/network")

    def assign(
        self, slot: int | None = None, station: str | None = None, *, from_slot: int | None = None
    ) -> SlotAnswer:
        request = AssignRequest(slot=slot, station=station, from_slot=from_slot)
        return self._call(SlotAnswer, "POST", "/assign", request)

    def assignments(
        self, slot: int | None = None, station: str | None = None, ue: str | None = None
    ) -> SlotAnswer:
        """Like `assign`, but it only reads."""
        return self._call(SlotAnswer, "GET", "/assign", slot=slot, station=station, ue=ue)

    def feedback(self, feedback: Feedback) -> Receipt:
        told = feedback.model_dump(exclude_defaults=True)
        return self._call(Receipt, "POST", "/feedback", {"results": [], **told})

    def change_ues(self, changes: Iterable[UeChange]) -> UeStates:
        """Applies from the next slot decided. `allowed=None` lifts a limit; left out, it stays."""
        body = {"ues": [change.model_dump(exclude_unset=True) for change in changes]}
        return self._call(UeStates, "PATCH", "/ues", body)

    def ues(self) -> UeStates:
        return self._call(UeStates, "GET", "/ues")

    def status(self) -> Status:
        return self._call(Status, "GET", "/status")

    def reset(self) -> Status:
        return self._call(Status, "POST", "/reset")

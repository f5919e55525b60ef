"""The controller's REST client."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import urlencode

from pydantic import BaseModel
from pydantic_core import to_json

from shared.endpoint import Endpoint
from shared.http_client import HttpClient
from shared.messages import AssignRequest, Feedback, Receipt, SlotAnswer
from shared.network import Network
from shared.status import Status
from shared.ues import UeChange, UeStates

M = TypeVar("M", bound=BaseModel)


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
        self._http = HttpClient(Endpoint(url, token, ca_file), timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _call(self, reply: type[M], method: str, path: str, body: object = None, **query: Any) -> M:
        if isinstance(body, BaseModel):
            body = body.model_dump(exclude_defaults=True)
        if given := {key: value for key, value in query.items() if value is not None}:
            path += f"?{urlencode(given)}"
        content = b"" if body is None else to_json(body)
        return self._http.call(reply.model_validate_json, method, path, content)

    def set_network(self, network: Network, *, discard_learning: bool = False) -> Network:
        discard = str(discard_learning).lower()
        return self._call(Network, "PUT", "/network", network, discard_learning=discard)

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

"""The controller's REST client."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from shared.endpoint import DROPPED_UES, Endpoint
from shared.errors import InputError, explain, refusal
from shared.messages import AssignRequest, Feedback, Receipt, SlotAnswer
from shared.network import Mode, Network
from shared.runs import NewRun, RunInfo
from shared.sparing_log import log
from shared.status import Status, UeView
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
        self._endpoint = to = Endpoint(url, token, ca_file)
        self._http = httpx.Client(
            base_url=f"{'https' if to.secure else 'http'}://{to.authority}{to.prefix}",
            headers={"Content-Type": "application/json", **to.headers},
            verify=to.tls or False,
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
        given = {key: value for key, value in query.items() if value is not None}
        content = None if body is None else to_json(body)
        try:
            response = self._http.request(method, path, content=content, params=given)
        except httpx.RequestError as error:
            raise self._endpoint.unreachable(str(error) or type(error).__name__) from error
        if response.status_code != 200:
            raise refusal(response.status_code, response.content)
        if dropped := response.headers.get(DROPPED_UES):
            log.warning("the new network drops UEs that had joined: %s", dropped)
        try:
            return reply.model_validate_json(response.content)
        except ValidationError as error:
            raise self._endpoint.not_satcts() from error

    def set_network(self, network: Network, *, discard_learning: bool = False) -> Network:
        return self._call(Network, "PUT", "/network", network, discard_learning=discard_learning)

    def network(self) -> Network:
        return self._call(Network, "GET", "/network")

    def set_mode(self, mode: Mode) -> Network:
        """Switches between shadow and control, and keeps what was learned."""
        return self._call(Network, "PATCH", "/network", {"mode": mode})

    def start_run(
        self,
        label: str | None = None,
        *,
        seed: int | None = None,
        policy: str | None = None,
        parameters: dict[str, Any] | None = None,
        keep_learning: bool = False,
    ) -> RunInfo:
        """What is left out stays as it is. `parameters` replace those of the policy."""
        given = {"label": label, "seed": seed, "policy": policy, "parameters": parameters}
        try:
            asked = NewRun.model_validate(given | {"keep_learning": keep_learning})
        except ValidationError as error:
            raise InputError(explain(error)) from error
        return self._call(RunInfo, "POST", "/runs", asked)

    def assign(
        self, slot: int | None = None, station: str | None = None, *, from_slot: int | None = None
    ) -> SlotAnswer:
        request = AssignRequest(slot=slot, station=station, from_slot=from_slot)
        return self._call(SlotAnswer, "POST", "/assign", request)

    def assignments(
        self, slot: int | None = None, station: str | None = None, ue: str | None = None
    ) -> SlotAnswer:
        """It is like `assign`, but only reads."""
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

    def ue_view(self, ue: str, run: int | None = None) -> UeView:
        """Returns one UE's history in the present run, or in a recorded one."""
        return self._call(UeView, "GET", "/status/ue", id=ue, run=run)

    def reset(self) -> Status:
        return self._call(Status, "POST", "/reset")

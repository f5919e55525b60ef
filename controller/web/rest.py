"""The REST routes."""

from collections.abc import Awaitable, Callable
from typing import Annotated
from urllib.parse import quote

from fastapi import FastAPI, Query, Request, Response
from pydantic import BeforeValidator

from controller.ledger.status import summarise
from controller.policies import check_builtin
from controller.web.openapi import body_of
from controller.web.service import Service
from controller.web.waiting import Caller, WaitingRoom
from controller.web.wire import is_on, json_response, parse_feedback, read_body
from shared.bodies import AnswerBody
from shared.endpoint import DROPPED_UES
from shared.errors import ApiError, InputError
from shared.messages import AssignRequest, Feedback, Receipt, SlotAnswer
from shared.network import Id, Network, NetworkChange
from shared.runs import NewRun, RunInfo
from shared.spellings import whole_text
from shared.status import Status
from shared.ues import UeChanges, UeStates

Handler = Callable[[Request], Awaitable[Response]]


def _described(network: Network) -> dict[str, object]:
    # Released clients refuse a field that they do not know. A scenario may add positions by itself.
    stations = [s.model_dump(exclude_defaults=True, exclude={"position"}) for s in network.stations]
    later = {"sharing", "bler_target", "handover_slots", "parameters", "interference", "needs"}
    later |= {"mode"}
    described = {"stations": stations} | network.model_dump(exclude={"stations", *later})
    return described | network.model_dump(include=later, exclude_defaults=True)


def _caller(request: Request) -> Caller:
    # Once the body is read, all that is left to receive is the hang-up.
    others = bool(request.scope["query_string"]) and is_on(request.query_params.get("others"))
    return Caller(request.scope.get("client") or "unknown", request.receive, others)


def add_slot_routes(app: FastAPI, service: Service, room: WaitingRoom) -> dict[str, Handler]:
    """Returns the POST handlers, by path."""
    ledger = service.ledger

    @app.post("/assign", response_model=SlotAnswer, openapi_extra=body_of(AssignRequest))
    async def assign(request: Request) -> Response:
        """Get a slot's assignments. The first request decides it; it may wait for feedback."""
        asked = await read_body(request, AssignRequest.model_validate_json)
        return json_response(await room.assign(asked, _caller(request)))

    @app.post("/feedback", response_model=Receipt, openapi_extra=body_of(Feedback))
    async def feedback(request: Request) -> Response:
        """Report outcomes and measurements, whole or not at all. `next` gets the next slot too."""
        told = await read_body(request, parse_feedback)
        return json_response(await room.feedback(told, _caller(request)))

    @app.get("/assign", response_model=SlotAnswer)
    async def read_assignments(
        slot: Annotated[int | None, Query(ge=1), BeforeValidator(whole_text)] = None,
        station: Id | None = None,
        ue: Id | None = None,
    ) -> Response:
        """Read the latest slot, or another, changing nothing."""

        def look() -> AnswerBody:
            layout, latest = ledger.layout, ledger.state.slot
            if not (slot or latest):
                raise ApiError(404, "no_slot", "no slot is decided yet; POST /assign decides one")
            record = ledger.decided(slot or latest)
            if station is not None and station not in layout.stations + record.layout.stations:
                raise layout.unknown("station", station)
            answer = record.answer(station)
            if ue is not None:
                if ue not in layout.ue_index and ue not in record.layout.ue_index:
                    raise layout.unknown("ue", ue)
                answer["assignments"] = [row for row in answer["assignments"] if row["ue"] == ue]
                answer["unserved"] = [name for name in answer["unserved"] if name == ue]
            return answer

        return json_response(await service.look(look))

    return {"/assign": assign, "/feedback": feedback}


def add_network_routes(app: FastAPI, service: Service) -> None:
    ledger = service.ledger

    def check_policy(name: str) -> None:
        """A module:Class that is not running already would be code chosen by the caller."""
        if not ledger.state.configured or name != ledger.layout.network.policy:
            try:
                check_builtin(name)
            except InputError as error:
                raise ApiError(422, "invalid_policy", str(error)) from error

    @app.put("/network", response_model=Network, openapi_extra=body_of(Network))
    async def set_network(request: Request, discard_learning: bool = False) -> Response:
        """Set or change the network, keeping what was learned about the parts that stay."""
        network = await read_body(request, Network.model_validate_json)

        def configure() -> list[str]:
            check_policy(network.policy)
            return ledger.configure(network, discard_learning)

        response = json_response(_described(network))
        # It is no field, since released clients refuse one that they do not know.
        if dropped := await service.run(configure, slow=True):
            response.headers[DROPPED_UES] = ", ".join(quote(ue, safe="") for ue in dropped[:20])
        return response

    @app.patch("/network", response_model=Network, openapi_extra=body_of(NetworkChange))
    async def change_network(request: Request) -> Response:
        """Change the targets or the mode. Unlike a PUT, it drops no UE that has just joined."""
        change = await read_body(request, NetworkChange.model_validate_json)

        def configure() -> Network:
            ledger.configure(
                ledger.layout.network.model_copy(update=change.model_dump(exclude_unset=True))
            )
            return ledger.layout.network

        return json_response(_described(await service.run(configure, slow=True)))

    @app.get("/network", response_model=Network)
    async def read_network() -> Response:
        if not await service.look(lambda: ledger.state.configured):
            raise ApiError(404, "no_network", "there is no network yet; send PUT /network first")
        return json_response(_described(await service.look(lambda: ledger.layout.network)))

    @app.patch("/ues", response_model=UeStates, openapi_extra=body_of(UeChanges))
    async def change_ues(request: Request) -> Response:
        """Add UEs, or say which have traffic, where each may be served and what it needs."""
        asked = await read_body(request, UeChanges.model_validate_json)
        changed = await service.run(lambda: ledger.change_ues(asked.ues), slow=asked.has_joins)
        return json_response(changed)

    @app.get("/ues", response_model=UeStates)
    async def read_ues() -> Response:
        return json_response(await service.look(lambda: ledger.ue_states(ledger.layout.ues)))

    @app.post("/reset", response_model=Status)
    async def reset() -> Response:
        """Forget all that was learned. The network stays, and slots go on counting."""
        await service.run(ledger.reset, slow=True)
        return await status()

    @app.post("/runs", response_model=RunInfo, openapi_extra=body_of(NewRun))
    async def start_run(request: Request) -> Response:
        """Start a new run with the next slot, with or without what was learned."""
        asked = await read_body(request, NewRun.model_validate_json)

        def start() -> RunInfo:
            check_policy(asked.policy or ledger.layout.network.policy)
            return ledger.start_run(asked)

        return json_response(await service.run(start, slow=True))

    @app.get("/status", response_model=Status)
    async def status() -> Response:
        awaited = await service.startup.waiting_for()
        return json_response(
            await service.look(lambda: summarise(ledger, awaited), during_start=True)
        )

    @app.get("/healthz", response_model=dict[str, str])
    async def health() -> Response:
        if service.storage_fault:
            raise ApiError(503, "storage_failed", "the state cannot be written; see the log")
        awaited = await service.startup.waiting_for()
        return json_response({"status": "ok"} | ({"waiting_for": awaited} if awaited else {}))

"""Assembles the FastAPI application."""

from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from controller.web.dashboard import add_dashboard_routes
from controller.web.guard import Access, Guard
from controller.web.metrics import add_metrics_route
from controller.web.openapi import REFUSALS, complete_description
from controller.web.rest import Handler, add_network_routes, add_slot_routes
from controller.web.server import Server
from controller.web.service import Service
from controller.web.streams import Streams
from controller.web.views import add_view_routes
from controller.web.waiting import WaitingRoom
from controller.web.wire import problem_response
from shared.errors import ApiError


def _guarded(app: ASGIApp, guard: Guard, posts: dict[str, Handler]) -> ASGIApp:
    """Calls the slot loop's handlers directly: FastAPI's dispatch costs more than a decision."""

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if refusal := guard.refusal(scope["path"], dict(scope["headers"])):
                raise refusal
            handler = posts.get(scope["path"]) if scope["method"] == "POST" else None
            response: ASGIApp = await handler(Request(scope, receive)) if handler else app
        except ApiError as error:
            response = problem_response(error)
        await response(scope, receive, send)

    return dispatch


def _create_app(service: Service, guard: Guard) -> ASGIApp:
    app = FastAPIOffline(
        title="satcts",
        summary="Beam and rate assignment for mmWave networks, learned from ACK/NACK.",
        version=version("satcts"),
        redoc_url=None,
        static_url="/vendor/docs",
        swagger_ui_parameters={"validatorUrl": None},
        responses=REFUSALS,
    )
    add_network_routes(app, service)
    room = WaitingRoom(service)
    slot_handlers = add_slot_routes(app, service, room)
    add_view_routes(app, service)
    add_metrics_route(app, service)
    add_dashboard_routes(app, service)
    complete_description(app)

    @app.exception_handler(ApiError)
    async def refused(request: Request, error: ApiError) -> Response:
        return problem_response(error)

    @app.exception_handler(RequestValidationError)
    async def bad_query(request: Request, error: RequestValidationError) -> Response:
        faults = "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return problem_response(ApiError(422, "invalid_request", faults))

    @app.exception_handler(HTTPException)
    async def bad_route(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"{error.detail}; /docs lists the routes"
        response = problem_response(ApiError(error.status_code, code, detail))
        response.headers.update(error.headers or {})
        return response

    return _guarded(app, guard, slot_handlers)


def create_server(
    service: Service, access: Access, certificate: Path | None = None, key: Path | None = None
) -> Server:
    streams = Streams(service, guard := Guard(access))

    def before_stop() -> None:
        service.release_waiters()
        streams.close()

    return Server(_create_app(service, guard), streams.protocol, before_stop, certificate, key)

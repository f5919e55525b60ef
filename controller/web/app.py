"""Assembles the FastAPI application."""

from http import HTTPStatus
from importlib.metadata import version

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
from controller.web.service import Service
from controller.web.stream import add_stream_route
from controller.web.waiting import WaitingRoom
from controller.web.wire import problem_response
from shared.errors import ApiError


def _with_shortcut(app: ASGIApp, posts: dict[str, Handler]) -> ASGIApp:
    """Calls the slot loop's handlers directly: FastAPI's dispatch costs more than a decision."""

    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or (handler := posts.get(scope["path"])) is None:
            await app(scope, receive, send)
            return
        try:
            response = await handler(Request(scope, receive))
        except ApiError as error:
            response = problem_response(error)
        await response(scope, receive, send)

    return dispatch


def create_app(service: Service, access: Access) -> ASGIApp:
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
    add_stream_route(app, service, room)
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

    return Guard(_with_shortcut(app, slot_handlers), access)

"""Assembles the FastAPI application."""

from http import HTTPStatus
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from controller.web.dashboard import add_dashboard_routes
from controller.web.guard import Access, Guard
from controller.web.metrics import add_metrics_route
from controller.web.openapi import REFUSALS, complete_description
from controller.web.rest import add_network_routes, add_slot_routes
from controller.web.service import Service
from controller.web.stream import add_stream_route
from controller.web.wire import problem_response
from shared.errors import ApiError


def create_app(service: Service, access: Access) -> FastAPI:
    app = FastAPIOffline(
        title="satcts",
        summary="Beam and rate assignment for mmWave networks, learned from ACK/NACK.",
        version=version("satcts"),
        redoc_url=None,
        static_url="/vendor/docs",
        swagger_ui_parameters={"validatorUrl": None},
        responses=REFUSALS,
    )
    # Routes are tried in order, so the slot loop's go first.
    slot_routes = len(app.router.routes)
    add_slot_routes(app, service)
    app.router.routes[:] = app.router.routes[slot_routes:] + app.router.routes[:slot_routes]
    add_network_routes(app, service)
    add_stream_route(app, service)
    add_metrics_route(app, service)
    add_dashboard_routes(app, service)
    complete_description(app)
    app.add_middleware(Guard, access=access)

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

    return app

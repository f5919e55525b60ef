"""Bodies in and out. JSON is parsed straight into a model, skipping FastAPI's slower route."""

from codecs import BOM_UTF8
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, NotRequired, TypeVar

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    with_config,
)
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response
from typing_extensions import TypedDict

from controller.slots.feed import Told
from shared.errors import ApiError, explain
from shared.limits import MAX_BEAMS, MAX_BODY_BYTES, MAX_COUNT, MAX_SLOT, MAX_UES
from shared.messages import Feedback, Outcome, Pulse
from shared.network import Id
from shared.ues import UeChanges

M = TypeVar("M")


_Index = Annotated[int, Field(ge=0, le=MAX_BEAMS, strict=True)]
_Count = Annotated[int, Field(ge=0, le=MAX_COUNT, strict=True)]


@with_config(ConfigDict(extra="forbid"))
class _PlainRow(TypedDict):
    ue: Id
    beam: NotRequired[_Index | None]
    rate_index: NotRequired[_Index | None]


class _PlainOutcome(_PlainRow):
    outcome: Outcome


class _PlainCounts(_PlainRow):
    acks: _Count
    nacks: _Count
    dtx: NotRequired[_Count | None]


_PlainResult = Annotated[_PlainOutcome | _PlainCounts, Field(union_mode="left_to_right")]


class _PlainFeedback(Feedback):
    """Feedback as most programs spell it, which parses several times faster."""

    slot: int = Field(ge=1, le=MAX_SLOT, strict=True)
    station: Id | None = None
    results: list[_PlainResult] = Field(max_length=MAX_UES)  # type: ignore[assignment]


def _kind(message: object) -> str:
    return "patch" if isinstance(message, dict) and "ues" in message else "feedback"


_Told = Annotated[
    Annotated[Feedback, Tag("feedback")] | Annotated[UeChanges, Tag("patch")], Discriminator(_kind)
]
_PLAIN_BATCH, _BATCH = TypeAdapter(list[_PlainFeedback]), TypeAdapter(list[_Told])


def parse_feedback(text: bytes) -> Feedback:
    with suppress(ValidationError):
        return _PlainFeedback.model_validate_json(text)
    return Feedback.model_validate_json(text)


def parse_frame(frame: bytes) -> Sequence[Told] | Pulse:
    """One of the stream's: a message, or a list of them."""
    if frame.lstrip().startswith(b"["):
        with suppress(ValidationError):
            return _PLAIN_BATCH.validate_json(frame)
        return _BATCH.validate_json(frame)
    try:
        return [parse_feedback(frame)]
    except ValidationError as error:
        with suppress(ValidationError):
            return Pulse.model_validate_json(frame)
        if any(fault["loc"] == ("ues",) for fault in error.errors()):
            return [UeChanges.model_validate_json(frame)]
        raise


def json_response(content: object, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


def problem_response(error: ApiError) -> Response:
    response = json_response(error.body(), error.status)
    if error.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif error.status in (429, 503):
        response.headers["Retry-After"] = "1"
    return response


def invalid(error: ValidationError) -> ApiError:
    return ApiError(422, "invalid_request", explain(error))


async def read_body(request: Request, parse: Callable[[bytes], M]) -> M:
    """Whatever its Content-Type, so that a bare `curl -d` works."""
    declared = next((v for k, v in request.scope["headers"] if k == b"content-length"), b"0")
    body, more = b"", True
    while more and max(len(body), int(declared)) <= MAX_BODY_BYTES:
        message = await request.receive()
        if message["type"] != "http.request":
            raise ApiError(422, "invalid_request", "the connection closed before the body ended")
        body, more = body + message.get("body", b""), message.get("more_body", False)
    if more or len(body) > MAX_BODY_BYTES:
        raise ApiError(413, "body_too_large", f"a body may hold {MAX_BODY_BYTES:,} bytes at most")
    try:
        return parse(body.removeprefix(BOM_UTF8) or b"{}")
    except ValidationError as error:
        raise invalid(error) from error

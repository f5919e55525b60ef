"""Bodies in and out. JSON is parsed straight into a model, skipping FastAPI's slower route."""

from codecs import BOM_UTF8
from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

import msgspec
from pydantic import Discriminator, FailFast, Tag, TypeAdapter, ValidationError
from starlette.requests import Request
from starlette.responses import Response

from controller.ledger.slots.results import AnyFeedback
from controller.web.feed import Inbound
from shared.bodies import AckBitsBody, FeedbackBody, as_model, encode
from shared.errors import ApiError, explain
from shared.limits import MAX_BODY_BYTES
from shared.messages import AckBits, Feedback, Heartbeat
from shared.ues import UeChanges

M = TypeVar("M")


def _kind(message: object) -> str:
    fields = message.keys() if isinstance(message, dict) else set()
    if fields == {"from_slot"}:
        return "heartbeat"
    return "patch" if "ues" in fields else "bits" if "ack_bits" in fields else "feedback"


_Inbound = (
    Annotated[Feedback, Tag("feedback")]
    | Annotated[AckBits, Tag("bits")]
    | Annotated[UeChanges, Tag("patch")]
)
_Alone = _Inbound | Annotated[Heartbeat, Tag("heartbeat")]
_MESSAGE = TypeAdapter[_Alone](Annotated[_Alone, Discriminator(_kind)])
_BATCH = TypeAdapter(Annotated[list[Annotated[_Inbound, Discriminator(_kind)]], FailFast()])
_BITS_BATCH = msgspec.json.Decoder(list[AckBitsBody])
_FEEDBACK_BATCH = msgspec.json.Decoder(list[FeedbackBody], dec_hook=as_model)


def _plain_batch(text: bytes) -> Sequence[FeedbackBody] | None:
    """Reads feedback as most programs spell it, many times faster. Returns None if it is not."""
    if b"\\" in text or b"\x7f" in text:  # The only ways to write what an id may not hold.
        return None
    try:
        batch = _FEEDBACK_BATCH.decode(text)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    for feedback in batch:
        for row in feedback.results:
            counted = row.acks is not None and row.nacks is not None
            if not (row.acks is row.nacks is row.dtx is None if row.outcome else counted):
                return None
    return batch


def _plain_bits(text: bytes) -> list[AckBitsBody] | None:
    try:
        return _BITS_BATCH.decode(text) if b"ack_bits" in text else None
    except (msgspec.DecodeError, ValueError):
        return None


def parse_feedback(text: bytes) -> AnyFeedback:
    batch = _plain_batch(b"[%b]" % text)
    return batch[0] if batch and len(batch) == 1 else Feedback.model_validate_json(text)


def parse_frame(frame: bytes) -> Sequence[Inbound] | Heartbeat:
    """Reads a frame of the stream, which is a message or a list of them."""
    frame = frame.removeprefix(BOM_UTF8)
    if frame.lstrip().startswith(b"["):
        return _plain_bits(frame) or _plain_batch(frame) or _BATCH.validate_json(frame)
    if (plain := _plain_bits(b"[%b]" % frame) or _plain_batch(b"[%b]" % frame)) and len(plain) == 1:
        return plain
    message = _MESSAGE.validate_json(frame)
    return message if isinstance(message, Heartbeat) else [message]


def is_on(flag: str | None) -> bool:
    """Reads a query's flag."""
    return flag in ("true", "1")


def json_response(content: object, status: int = 200) -> Response:
    return Response(encode(content), status, media_type="application/json")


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
    """It ignores the Content-Type, so that a bare `curl -d` works."""
    if request.scope["query_string"] and (astray := {"slot", "station"} & {*request.query_params}):
        raise ApiError(422, "invalid_request", f"{min(astray)} goes in the body, not in the query")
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

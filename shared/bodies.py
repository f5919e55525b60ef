"""The slot messages as plain data, for the paths where a model would cost as much as a decision.

Each has the fields of its model in `messages`. A struct accepts only the plainest spelling of what
its model accepts, and the model has the last word on the rest.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NotRequired, TypedDict, final

import msgspec
from msgspec import Meta, Raw, Struct
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from shared import limits
from shared.messages import Measurement, Outcome

_Id = Annotated[str, Meta(min_length=1, max_length=limits.MAX_ID_LENGTH)]
_Slot = Annotated[int, Meta(ge=1, le=limits.MAX_SLOT)]
_Index = Annotated[int, Meta(ge=0, le=limits.MAX_BEAMS)]
_Count = Annotated[int, Meta(ge=0, le=limits.MAX_COUNT)]
_Bits = Annotated[str, Meta(max_length=limits.MAX_BITS)]


class AnswerBody(TypedDict):
    slot: int
    phase: str
    unserved: list[str]
    assignments: list[dict[str, Any]]


_NOT_ASKED = Raw(b"null")


class Answer(Struct, omit_defaults=True, gc=False):
    """It is an AnswerBody whose rows stay as text, which a settled policy repeats."""

    slot: int
    phase: str
    unserved: list[str]
    assignments: Raw
    others: Raw = _NOT_ASKED
    mode: str = "control"


class ResultBody(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    ue: _Id
    outcome: Outcome | None = None
    beam: _Index | None = None
    rate_index: _Index | None = None
    acks: _Count | None = None
    nacks: _Count | None = None
    dtx: _Count | None = None
    station: _Id | None = None


Results = Annotated[tuple[ResultBody, ...], Meta(max_length=limits.MAX_UES)]


class FeedbackBody(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    slot: _Slot
    results: Results
    station: _Id | None = None
    next: bool = False
    from_slot: _Slot | None = None
    instance: _Id | None = None
    measurements: Annotated[tuple[Measurement, ...], Meta(max_length=limits.MAX_MEASUREMENTS)] = ()
    rate_control: bool = False


@final
class AckBitsBody(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    slot: _Slot
    ack_bits: Annotated[list[_Bits], Meta(min_length=1, max_length=limits.FEEDBACK_WINDOW)]
    transmissions: Annotated[int, Meta(ge=1, le=limits.MAX_BITS)] = 1

    def __post_init__(self) -> None:
        if "".join(self.ack_bits).strip("01"):
            raise ValueError("a bit is 0 or 1")


_AS_NUMBER = bytes.maketrans(b"01", b"\0\1")


def acks_in(bits: str, rows: int) -> Sequence[int]:
    """Returns each row's ACKs, in a slot's text of an `AckBits`."""
    if len(bits) == rows:
        return bits.encode().translate(_AS_NUMBER)
    return [bits[row::rows].count("1") for row in range(rows)]


class ReceiptBody(TypedDict):
    accepted: int
    duplicates: int
    next: NotRequired[Answer]


class PresentBody(TypedDict):
    """Answers a Heartbeat."""

    present_slot: int
    valid_ms: float


def as_model(kind: type[BaseModel], fields: Any) -> BaseModel:
    """It is a decoder's hook, for a model inside a struct."""
    return kind.model_validate(fields)


# The hook is for models, and for such kinds of text as NumPy's, which an adapter may give.
encode = msgspec.json.Encoder(enc_hook=to_jsonable_python).encode

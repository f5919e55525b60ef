"""The slot messages, the same over REST and the stream."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from shared import limits
from shared.network import Id, Message
from shared.spellings import AbsentIfEmpty, OneOrMany, Whole

Slot = Annotated[int, Field(ge=1, le=limits.MAX_SLOT, strict=True), Whole]
Index = Annotated[int, Field(ge=0, le=limits.MAX_BEAMS, strict=True), Whole]
Outcome = Literal["ack", "nack", "dtx", "not_sent"]

_FROM_SLOT = "Answer for this slot, or for the present one if it has gone by."
_INSTANCE = "Any text that differs between processes, so that two with one station id are noticed."
OptionalId = Annotated[Id | None, AbsentIfEmpty]
OptionalSlot = Annotated[Slot | None, AbsentIfEmpty]
OptionalIndex = Annotated[Index | None, AbsentIfEmpty]


class AssignRequest(Message):
    slot: OptionalSlot = None
    station: OptionalId = None
    from_slot: OptionalSlot = Field(default=None, description=_FROM_SLOT)

    @model_validator(mode="after")
    def _check_one_slot(self) -> Self:
        if self.slot and self.from_slot:
            raise ValueError("give slot or from_slot, not both")
        return self


class Assignment(BaseModel):
    ue: str
    station: str
    beam: int
    rate: float
    rate_index: int


class SlotAnswer(BaseModel):
    slot: int
    phase: str
    unserved: list[str]
    assignments: list[Assignment]


class Result(Message):
    ue: Id
    outcome: Outcome
    beam: OptionalIndex = Field(default=None, description="The beam really used, if another.")
    rate_index: OptionalIndex = Field(default=None, description="The rate really used, if another.")


class Feedback(Message):
    slot: Slot
    station: OptionalId = None
    results: Annotated[list[Result], Field(max_length=limits.MAX_UES), OneOrMany]
    next: bool = Field(default=False, strict=True, description="Also answer for slot + 1.")
    from_slot: OptionalSlot = Field(default=None, description=f"In place of next. {_FROM_SLOT}")
    instance: OptionalId = Field(default=None, description=_INSTANCE)


class Pulse(Message):
    """On the stream: asks whether a slot may still go on the air."""

    from_slot: Slot


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    next: SlotAnswer | None = None


class Problem(BaseModel):
    code: str
    detail: str
    latest_slot: int | None = None

"""The slot messages, the same over REST and the stream."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from shared import limits
from shared.network import Id, Message

Slot = Annotated[int, Field(ge=1, le=2**63 - 1, strict=True)]
Index = Annotated[int, Field(ge=0, le=limits.MAX_BEAMS, strict=True)]
Outcome = Literal["ack", "nack", "dtx", "not_sent"]


class AssignRequest(Message):
    slot: Slot | None = None
    station: Id | None = None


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
    beam: Index | None = Field(default=None, description="The beam really used, if another.")
    rate_index: Index | None = Field(default=None, description="The rate really used, if another.")


class Feedback(Message):
    slot: Slot
    station: Id | None = None
    results: list[Result] = Field(max_length=limits.MAX_UES)
    next: bool = Field(default=False, strict=True, description="Also answer for slot + 1.")


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    next: SlotAnswer | None = None


class Problem(BaseModel):
    code: str
    detail: str
    latest_slot: int | None = None

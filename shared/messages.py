"""The slot messages, the same over REST and the stream."""

import math
import operator
from typing import Annotated, Literal, Self, final, get_args

from pydantic import BaseModel, Field, model_validator

from shared import limits
from shared.network import Id, Message, Mode
from shared.spellings import AbsentIfEmpty, DefaultIfEmpty, EmptyIfNull, OneOrMany, Plain, Whole

Slot = Annotated[int, Field(ge=1, le=limits.MAX_SLOT, strict=True), Whole]
Index = Annotated[int, Field(ge=0, le=limits.MAX_BEAMS, strict=True), Whole]
Kind = Literal["strongest", "subset", "serving"]
Outcome = Literal["ack", "nack", "dtx", "not_sent"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
# Each as (acks, nacks, dtx).
AS_COUNTS = {"ack": (1, 0, 0), "nack": (0, 1, 0), "dtx": (0, 0, 1), "not_sent": (0, 0, 0)}

_FROM_SLOT = "Answer for this slot, or for the present one if it has gone by."
_KIND = (
    "strongest: a sweep's best, so the others are weaker. subset: only these were measured. "
    "serving: the quality of the beam in use, interference included."
)
_INSTANCE = "Any text that differs between processes, so that two with one station id are noticed."
OptionalId = Annotated[Id | None, AbsentIfEmpty]
OptionalSlot = Annotated[Slot | None, AbsentIfEmpty]
OptionalIndex = Annotated[Index | None, AbsentIfEmpty]
_Count = Annotated[int, Field(ge=0, le=limits.MAX_COUNT, strict=True), Whole]
OptionalCount = Annotated[_Count | None, AbsentIfEmpty]
_Level = Annotated[float, Field(strict=True, allow_inf_nan=True), Plain]
OptionalLevel = Annotated[_Level | None, AbsentIfEmpty]
_Cqi = Annotated[int, Field(ge=0, le=15, strict=True), Whole]
_Flag = Annotated[bool, Field(strict=True), DefaultIfEmpty]
_Bits = Annotated[str, Field(pattern="^[01]*$", max_length=limits.MAX_BITS)]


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
    gap: float = Field(
        default=0,
        exclude_if=operator.not_,
        description="The share of this slot that the UE's handover takes. It is left out if 0.",
    )
    time_share: float | None = Field(
        default=None,
        exclude_if=operator.not_,
        description="Only under time sharing: the share of this slot that the UE should get.",
    )


class SlotAnswer(BaseModel):
    slot: int
    phase: str
    unserved: list[str]
    assignments: list[Assignment]
    others: list[Assignment] | None = Field(
        default=None,
        exclude_if=lambda rows: rows is None,
        description="The other stations' assignments, if the query has others=true.",
    )
    mode: Mode = Field(
        default="control",
        exclude_if=lambda mode: mode == "control",
        description="Only in shadow mode, where the assignments must not go on the air.",
    )


class Result(Message):
    """It is one transmission's `outcome`, or counts of many."""

    ue: Id
    outcome: Annotated[Outcome | None, AbsentIfEmpty] = None
    beam: OptionalIndex = Field(default=None, description="The beam really used, if another.")
    rate_index: OptionalIndex = Field(default=None, description="The rate really used, if another.")
    acks: OptionalCount = None
    nacks: OptionalCount = None
    dtx: OptionalCount = Field(default=None, description="Sent, but neither ACKed nor NACKed.")
    station: OptionalId = Field(
        default=None,
        description="In shadow mode, the one that sent it, if the feedback names none.",
    )

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if self.outcome is None:
            if self.acks is None or self.nacks is None:
                raise ValueError("give outcome, or both acks and nacks; a count may be 0")
        elif not (self.acks is self.nacks is self.dtx is None):
            raise ValueError("give outcome or the counts acks, nacks and dtx, not both")
        return self


class Measurement(Message):
    """Says how strong a beam is for a UE. Only differences matter, so any fixed offset will do.

    A level that is null, or that no receiver reports, means "unknown" and is ignored.
    """

    ue: Id
    beam: Index
    rsrp_dbm: OptionalLevel = None
    snr_db: OptionalLevel = None
    station: OptionalId = Field(default=None, description="If the feedback names none.")
    kind: Annotated[Kind | None, AbsentIfEmpty] = Field(default=None, description=_KIND)
    cqi: Annotated[_Cqi | None, AbsentIfEmpty] = Field(
        default=None, description="In place of a level, with an NR table's rates. It is serving."
    )
    slot: OptionalSlot = Field(default=None, description="When it was measured, if earlier.")

    @model_validator(mode="after")
    def _check_one_level(self) -> Self:
        levels = 3 - (self.rsrp_dbm, self.snr_db, self.cqi).count(None)
        if levels > 1 or not {"rsrp_dbm", "snr_db", "cqi"} & self.model_fields_set:
            raise ValueError(
                "give one of rsrp_dbm and snr_db, or a cqi; leave out a beam with none"
            )
        if not levels:
            self.snr_db = math.nan
        if self.cqi is not None:
            if self.kind not in (None, "serving"):
                raise ValueError(f"a cqi is of the beam in use, so its kind cannot be {self.kind}")
            self.kind = "serving"
        return self


class Feedback(Message):
    slot: Slot
    station: OptionalId = None
    results: Annotated[list[Result], Field(max_length=limits.MAX_UES), OneOrMany] = Field(
        default_factory=list, description="It may be left out if there are measurements."
    )
    next: _Flag = Field(default=False, description="Also answer for slot + 1.")
    from_slot: OptionalSlot = Field(default=None, description=f"In place of next. {_FROM_SLOT}")
    instance: OptionalId = Field(default=None, description=_INSTANCE)
    measurements: Annotated[
        list[Measurement], Field(max_length=limits.MAX_MEASUREMENTS), OneOrMany, EmptyIfNull
    ] = Field(default_factory=list)
    rate_control: _Flag = Field(default=False, description="The station chose these rates itself.")

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if not (self.results or {"results", "measurements"} & self.model_fields_set):
            raise ValueError("results is missing; send [] if there are none")
        return self


@final
class AckBits(Message):
    """It is the stream's feedback in short: a text for `slot`, and one for each slot that follows.

    A text has 1 for an ACK or 0 for a NACK, for each of the slot's rows in turn. With several
    `transmissions` it has one after the other, and stands for their counts.
    """

    slot: Slot
    ack_bits: Annotated[
        list[_Bits], Field(min_length=1, max_length=limits.FEEDBACK_WINDOW), OneOrMany
    ]
    transmissions: Annotated[
        int, Field(ge=1, le=limits.MAX_BITS, strict=True), Whole, DefaultIfEmpty
    ] = 1


@final
class Heartbeat(Message):
    """Asks, on the stream, whether a slot may still go on the air."""

    from_slot: Slot


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    next: SlotAnswer | None = None


class Problem(BaseModel):
    code: str
    detail: str
    latest_slot: int | None = None

"""The messages of /ues: which UEs have traffic, where each may be served, and what it needs."""

import json
import operator
from typing import TYPE_CHECKING, Annotated, Any, Literal, final

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    PlainSerializer,
    WrapValidator,
    model_validator,
)
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from shared import limits
from shared.messages import Index
from shared.network import Id, Message, Target, Value, Weight
from shared.spellings import AbsentIfEmpty, OneOrMany, Plain, one_or_many, plain

# By station. One that is not named is not allowed.
Allowed = dict[str, list[int] | Literal["all"]]
# In these fields of a change, null restores the default.
NULLABLE = "allowed", "target", "weight", "context"
UeContext = dict[str, Any]


def _beams_or_all(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """It is not a union, whose errors would list every alternative."""
    if not isinstance(value, str):
        return sorted(set(check(one_or_many(plain(value)))))
    if value != "all":
        raise ValueError('give a list of beams, or "all"')
    return value


def _small(context: UeContext | None) -> UeContext | None:
    if len(json.dumps(context, separators=(",", ":"))) > limits.MAX_CONTEXT_BYTES:
        raise ValueError(f"it may take {limits.MAX_CONTEXT_BYTES:,} bytes as JSON at most")
    return context or None


_BeamList = Annotated[list[Index], Field(max_length=limits.MAX_BEAMS, fail_fast=True)]
_Beams = Annotated[
    _BeamList,
    WrapValidator(_beams_or_all, json_schema_input_type=_BeamList | Literal["all"]),
    PlainSerializer(plain),
]
_Flag = Annotated[bool, Field(strict=True), Plain]

if TYPE_CHECKING:
    _Allowed = Allowed
else:
    _Allowed = dict[Id, _Beams]


class UeChange(Message):
    """What is left out stays as it is."""

    id: Id
    active: Annotated[_Flag | None, AbsentIfEmpty] = Field(
        default=None, description="False while it has no traffic."
    )
    allowed: _Allowed | None = Field(
        default=None, description="Only these stations and beams; null lifts the limit."
    )
    join: Annotated[_Flag | None, AbsentIfEmpty] = Field(
        default=None, description="Add the UE if it is new."
    )
    target: Annotated[Target, Plain] = Field(
        default=None, description="The throughput that it needs; null for none."
    )
    weight: Annotated[Weight | None, Plain] = Field(
        default=None, description="In the objective; null for the usual 1."
    )
    context: Annotated[dict[Id, Value] | None, AfterValidator(_small)] = Field(
        default=None,
        description="Anything for a plug-in policy, such as a position; null for none.",
    )

    @model_validator(mode="before")
    @classmethod
    def _leave_out_unset(cls, given: Any) -> Any:
        """MATLAB's [] for an unset field must not lift a limit, as null does."""
        allowed = given.get("allowed") if isinstance(given, dict) else None
        if isinstance(allowed, dict) and len(allowed) > limits.MAX_STATIONS:
            raise ValueError(f"allowed names over {limits.MAX_STATIONS} stations")
        if not isinstance(given, dict):
            return given
        unset = [key for key in NULLABLE if isinstance(given.get(key), list) and not given[key]]
        return {key: value for key, value in given.items() if key not in unset}


def settings_in(change: UeChange) -> dict[str, Any]:
    """Returns the fields that say something."""
    given = {key: getattr(change, key) for key in change.model_fields_set}
    return {key: value for key, value in given.items() if value is not None or key in NULLABLE}


@final
class UeChanges(Message):
    ues: Annotated[list[UeChange], Field(max_length=limits.MAX_UES), OneOrMany]

    @property
    def has_joins(self) -> bool:
        return any(change.join for change in self.ues)


class UeState(BaseModel):
    id: str
    active: bool
    allowed: Allowed | None
    target: float | None = Field(default=None, exclude_if=operator.not_)
    weight: float = Field(default=1, exclude_if=lambda weight: weight == 1)
    context: UeContext | None = Field(default=None, exclude_if=operator.not_)


class UeStates(BaseModel):
    ues: list[UeState]
    from_slot: int = Field(description="The next slot to be decided, for which these hold.")

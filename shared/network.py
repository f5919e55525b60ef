"""The shape of a network: all that the controller is ever told about it."""

import json
import operator
from collections import Counter
from typing import Annotated, Any, Literal, Self

import msgspec
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from shared import limits
from shared.errors import listing
from shared.rates import RATE_TABLES, listed
from shared.spellings import AbsentIfEmpty, DefaultIfEmpty, OneOrMany, Whole


def _storable(value: Any) -> Any:
    """Returns a copy as plain JSON, which MessagePack can hold too."""
    try:
        value = json.loads(json.dumps(value, allow_nan=False, default=lambda item: item.tolist()))
        msgspec.msgpack.encode(value)
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError):
        raise ValueError("give a finite number, a text, true or false, or lists of them") from None
    return value


Id = Annotated[
    str, Field(min_length=1, max_length=limits.MAX_ID_LENGTH, pattern=r"^[^\x00-\x1f\x7f]+$")
]
Rate = Annotated[float, Field(ge=1e-6, le=1e12, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True), Whole]
BeamCount = Annotated[int, Field(ge=1, le=limits.MAX_BEAMS, strict=True), Whole]
POLICY_NAMES = "sat-cts", "sat-cts-strict", "sat-cts-w", "cts", "cucb", "sat-pooled", "sweep-olla"
Objective = Literal["throughput", "proportional-fair"]
Sharing = Literal["beam", "time"]
_RateList = Annotated[list[Rate], Field(min_length=1, max_length=limits.MAX_RATES), OneOrMany]
_RateName = Annotated[str, WithJsonSchema({"enum": list(RATE_TABLES), "type": "string"})]
Rates = Annotated[_RateList, BeforeValidator(listed, json_schema_input_type=_RateList | _RateName)]
Target = Annotated[Annotated[float, Field(ge=0, le=1e12, strict=True)] | None, AbsentIfEmpty]
BlerTarget = Annotated[Annotated[float, Field(gt=0, lt=1, strict=True)] | None, AbsentIfEmpty]
HandoverSlots = Annotated[float, Field(ge=0, le=1e6, strict=True), DefaultIfEmpty]
Weight = Annotated[float, Field(ge=1e-3, le=1e3, strict=True)]
Value = Annotated[Any, BeforeValidator(_storable)]
# What any JSON parser keeps exact.
Seed = Annotated[int, Field(ge=0, le=2**53, strict=True), Whole]
PolicyName = Annotated[str, Field(min_length=1, max_length=200)]
Position = Annotated[
    list[Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]], Field(min_length=2, max_length=3)
]
Mode = Literal["control", "shadow"]
Codebook = Annotated[Literal["line", "grid", "unordered"], DefaultIfEmpty]


class Message(BaseModel):
    """A misspelt field is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Station(Message):
    id: Id
    beams: BeamCount
    max_ues: Annotated[BeamCount | None, AbsentIfEmpty] = Field(
        default=None, description="Its RF chains."
    )
    codebook: Codebook = Field(default="line", description="Which beams are neighbours.")
    columns: Annotated[Count | None, AbsentIfEmpty] = Field(
        default=None, description="Beams per row of a grid codebook."
    )
    position: Annotated[Position | None, AbsentIfEmpty] = Field(
        default=None,
        exclude_if=operator.not_,
        description="Metres, for the floor plan. It is kept if left out, and read at /status.",
    )

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.codebook != "grid" and self.columns is not None:
            raise ValueError('columns goes with codebook "grid"')
        if self.codebook == "grid" and (self.columns is None or self.beams % self.columns):
            raise ValueError(f"a grid needs columns, a divisor of its {self.beams} beams")
        return self


class Need(Message):
    target: Target = Field(default=None, description="The throughput that this UE needs.")
    weight: Annotated[Weight, DefaultIfEmpty] = Field(default=1, description="In the objective.")


class Settings(Message):
    """It is the part of a network that a scenario file and the wire spell alike."""

    policy: PolicyName = "sat-cts"
    seed: Seed = 1
    slots_in_flight: Annotated[
        int, Field(ge=1, le=limits.MAX_SLOTS_IN_FLIGHT, strict=True), Whole
    ] = 1
    feedback_timeout_ms: float = Field(default=1000, gt=0, le=limits.MAX_TIMEOUT_MS, strict=True)
    objective: Objective = "throughput"
    sharing: Sharing = Field(default="beam", description="With time, UEs may share a beam.")
    bler_target: BlerTarget = Field(
        default=None, description="The largest share of first transmissions that may fail."
    )
    handover_slots: HandoverSlots = Field(
        default=0, description="For so long a UE gets nothing after it changes station."
    )
    parameters: Annotated[dict[Id, dict[Id, Value]], DefaultIfEmpty] = Field(
        default_factory=dict, description="By policy, those that differ from its defaults."
    )
    interference: Annotated[bool, Field(strict=True), DefaultIfEmpty] = Field(
        default=False, description="Beams that are on together interfere."
    )
    needs: Annotated[dict[Id, Need], DefaultIfEmpty] = Field(
        default_factory=dict, description="By UE. PATCH /ues changes them later."
    )
    mode: Annotated[Mode, DefaultIfEmpty] = Field(
        default="control", description="In shadow, another controller runs the radios."
    )
    rate_unit: Annotated[Id | None, AbsentIfEmpty] = Field(
        default=None, exclude_if=operator.not_, description="Only a label, such as Mbit/s."
    )


class NetworkChange(Message):
    """What is left out stays as it is. With null there is no such target."""

    target: Target = None
    bler_target: BlerTarget = None
    mode: Mode = "control"

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give target, bler_target or mode")
        return self


class Network(Settings):
    stations: Annotated[
        list[Station], Field(min_length=1, max_length=limits.MAX_STATIONS), OneOrMany
    ]
    ues: Annotated[list[Id], Field(max_length=limits.MAX_UES), OneOrMany]
    rates: Rates
    target: Target = Field(
        default=None, description="Mean throughput per UE. With none, as much as can be had."
    )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        for kind, ids in (("UE", self.ues), ("station", [s.id for s in self.stations])):
            for name, times in Counter(ids).most_common(1):
                if times > 1:
                    raise ValueError(
                        f"{kind} id {name!r} appears {times} times; ids must be unique"
                    )
        if strangers := self.needs.keys() - self.ues:
            raise ValueError(f"needs names {listing(sorted(strangers))}, which ues does not have")
        beams = sum(station.beams for station in self.stations)
        if beams > limits.MAX_BEAMS:
            raise ValueError(f"{beams:,} beams in all is over the limit of {limits.MAX_BEAMS:,}")
        arms = len(self.ues) * beams * len(self.rates)
        if arms > limits.MAX_ARMS:
            raise ValueError(
                f"UEs × beams × rates is {arms:,}, over the limit of {limits.MAX_ARMS:,}; "
                "split the network among several controllers"
            )
        return self

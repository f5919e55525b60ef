"""What the controller reports about itself, all of it drawn from feedback."""

from typing import Literal

from pydantic import BaseModel, Field

from shared.network import Objective, Sharing
from shared.runs import RunInfo
from shared.ues import Allowed

Verdict = Literal["empty", "waiting", "learning", "met", "stalled", "out_of_reach"]
# Older clients refuse a verdict that they do not know, so these have fields of their own.
Activity = Literal["running", "starting", "silent", "no_ues", "all_idle", "no_traffic"]
StationState = Literal["up", "silent", "slow", "down"]


class StationStatus(BaseModel):
    id: str
    up: bool
    ues: int
    missed_slots: int
    late_slots: int
    outcomes: dict[str, int]
    state: StationState | None = None
    shared_id: bool = Field(default=False, description="Two live stations use this id.")
    rate_control: bool = Field(default=False, description="It has lately chosen its own rates.")


class Reading(BaseModel):
    """It is a UE's measurement of one beam."""

    station: str
    beam: int
    slot: int
    rsrp_dbm: float | None = None
    snr_db: float | None = None


class ServingReading(Reading):
    cqi: int | None = None


class UeStatus(BaseModel):
    id: str
    station: str | None
    beam: int | None
    rate: float | None
    ack_share: float | None
    throughput: float | None
    sent_share: float | None = Field(default=None, description="Of its results, all but not_sent.")
    active: bool = True
    allowed: Allowed | None = None
    time_share: float | None = Field(default=None, description="Of its beam, in the latest slot.")
    strongest: Reading | None = Field(default=None, description="Of its latest measurements.")
    serving: ServingReading | None = Field(default=None, description="Its latest of a beam in use.")
    sent_rate: float | None = Field(default=None, description="The mean rate really sent lately.")
    handovers: int = Field(default=0, description="How often it has changed station.")
    target: float | None = Field(default=None, description="The throughput that it needs.")
    weight: float = 1
    short: bool = Field(default=False, description="It is under its target, beyond the noise.")


class ShadowStatus(BaseModel):
    """Sets the policy's recent proposals against what the other controller really did."""

    compared: int = Field(default=0, description="How many UE-slots these figures rest on.")
    agreement: float | None = Field(default=None, description="The share with the same beam.")
    station_agreement: float | None = None
    estimated_gain: float | None = Field(
        default=None,
        description="What the policy expects of its proposals, less what was delivered, per UE. "
        "It is an estimate: the proposals were not sent.",
    )
    estimated_share: float = Field(
        default=0, description="The share of those UE-slots for which it has an expectation."
    )


class Status(BaseModel):
    slot: int = 0
    observations: int = Field(default=0, description="Transmissions learned from, in all.")
    measurements: int = Field(default=0, description="Measurements taken, in all.")
    verdict: Verdict = "empty"
    activity: Activity = "starting"
    summary: str = "No network yet: send PUT /network, or serve a scenario file."
    waiting_for: str | None = Field(default=None, description="What holds up or slows the slots.")
    policy: str | None = None
    objective: Objective | None = None
    sharing: Sharing | None = None
    phase: str | None = None
    target: float | None = None
    throughput: float | None = Field(
        default=None, description="Delivered per active UE, over recent slots."
    )
    ceiling: float | None = Field(
        default=None, description="What the rates and RF chains allow at most."
    )
    target_met_slot: int | None = None
    jain: float | None = None
    awaiting_slots: int = 0
    timeouts: int = 0
    handovers: int = Field(default=0, description="Changes of station, in all.")
    gap_share: float = Field(default=0, description="Of the UEs' time lately, what they took.")
    idle_s: float | None = Field(default=None, description="Time since the latest decision.")
    decision_p50_us: float | None = None
    decision_p99_us: float | None = None
    run: RunInfo | None = None
    shadow: ShadowStatus | None = Field(default=None, description="Only in shadow mode.")
    phases: dict[str, int] = {}
    stations: list[StationStatus] = []
    ues: list[UeStatus] = []

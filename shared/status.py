"""What the controller reports about itself, all of it drawn from feedback."""

import math
from typing import Literal

from pydantic import BaseModel, Field

from shared.network import Objective, Sharing
from shared.runs import RunInfo
from shared.ues import Allowed

Verdict = Literal["empty", "waiting", "learning", "met", "stalled", "out_of_reach"]
# Older clients refuse a verdict that they do not know, so these have fields of their own.
Activity = Literal["running", "starting", "silent", "no_ues", "all_idle", "no_traffic"]
StationState = Literal["up", "silent", "slow", "down"]
# A UE's `cause` is plain text on the wire, so that a later one breaks no client.
CAUSES = (
    *("no_traffic", "in_handover", "crowded_out", "interfered", "blocked", "no_beam"),
    *("searching", "unexplained"),
)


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
    position: list[float] | None = Field(default=None, description="In metres, if it is known.")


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
    need_share: float | None = Field(
        default=None,
        description="Its throughput over its own target, else the network's, else the top rate.",
    )
    cause: str | None = Field(
        default=None, description=f"Why it likely does badly, if it does: {', '.join(CAUSES)}."
    )
    explanation: str = Field(default="", description="The same as a sentence, with its evidence.")
    position: list[float] | None = Field(default=None, description="From its context, in metres.")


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
    unit: str | None = Field(default=None, description="Of every rate, target and throughput.")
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


def worst_first(ues: list[UeStatus]) -> list[UeStatus]:
    """Those that have nothing to be judged by come last."""
    return sorted(ues, key=lambda ue: math.inf if ue.need_share is None else ue.need_share)


class UeHistory(BaseModel):
    """Each list has an entry for every point in time, which is null where nothing is known."""

    first_slot: int
    slots_per_point: int
    throughput: list[float | None]
    bler: list[float | None] = Field(description="The share of transmissions that failed.")
    mcs: list[float | None] = Field(description="The mean rate_index that was sent.")
    strongest: list[float | None] = Field(description="The highest level of any measured beam.")
    strongest_unit: str = Field(description="dB for an SNR, or dBm for an RSRP.")
    serving: list[float | None] = Field(description="The mean reported quality of its own beam.")
    serving_unit: str
    station: list[str | None] = Field(description="Where it was last sent to, as is `beam`.")
    beam: list[int | None]
    handovers: list[int]


class StationBelief(BaseModel):
    """Each list goes by beam. A null means that the policy has no belief, or cannot say."""

    station: str
    mean: list[float | None]
    deviation: list[float | None]


class UeBeliefs(BaseModel):
    quantity: str = Field(description="snr, throughput, or a plug-in's score.")
    unit: str
    stations: list[StationBelief]


class UeView(BaseModel):
    """It is all that the controller can say of one UE."""

    id: str
    run: int
    unit: str = Field(description="Of its throughput.")
    status: UeStatus | None = Field(description="Null for a run that has ended, as is `beliefs`.")
    recent: UeHistory
    whole: UeHistory = Field(description="The whole run, at a resolution that falls as it grows.")
    beliefs: UeBeliefs | None

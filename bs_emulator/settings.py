"""What a scenario says about the emulated air. The controller sees none of it."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from shared import limits
from shared.network import Message

Position = Annotated[list[float], Field(min_length=2, max_length=3)]
Number = Annotated[int, Field(ge=1)]
_Delay = Annotated[int, Field(ge=0, le=1000)]
Unit = Literal["db", "dbm", "linear"]
EachFile = Literal["station", "ue", "sweep", "part"]
# A column's number or a mark such as −999 needs no quotes in a scenario.
_Cell = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
_TIME_UNITS = ("days", "min", "s", "ms", "us", "ns", "slot")


class RadioModel(Message):
    beams: int = Field(default=120, ge=1, le=limits.MAX_BEAMS)
    antennas: int = Field(default=64, ge=1, le=4096)
    spacing_wavelengths: float = Field(default=0.5, gt=0)
    power_dbm: float = Field(default=50, ge=-200, le=200)
    bandwidth_mhz: float = Field(default=50, gt=0)
    noise_figure_db: float = Field(default=5, ge=-100, le=100)
    fading: Literal["jitter", "gaussian", "none"] = "jitter"
    jitter_beams: float = Field(default=3, gt=0, le=1000)
    gaussian_share: float = Field(default=0.1, gt=0)
    shuffle_beams: bool = False
    antenna_rows: Number = 1
    beam_rows: Number = 1
    phase_error_deg: float = Field(default=0, ge=0, le=360)
    errors: Literal["hard", "soft"] = "hard"
    error_width_db: float = Field(default=1, gt=0, le=30)
    interference: bool = False
    slot_ms: float = Field(default=1, gt=0, le=1e6)
    ack_delay_slots: _Delay = 0

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for rows, total in (("antenna_rows", "antennas"), ("beam_rows", "beams")):
            if getattr(self, total) % getattr(self, rows):
                raise ValueError(f"{rows} must divide the {getattr(self, total)} {total}")
        return self

    @property
    def noise_dbm(self) -> float:
        return -174 + 10 * math.log10(self.bandwidth_mhz * 1e6) + self.noise_figure_db


class Generator(Message):
    """Describes Saleh–Valenzuela channels. `ues` is their positions, or how many to scatter."""

    stations: list[Position] = Field(
        default=[[0, 0, 20], [200, 0, 20], [100, 173, 20]], min_length=1
    )
    ues: Annotated[int, Field(ge=1, le=10**6)] | Annotated[list[Position], Field(min_length=1)] = 15
    paths: int = Field(default=3, ge=1, le=100)
    frequency_ghz: float = Field(default=28, gt=0)
    path_loss_exponent: float = Field(default=3.0, gt=0, le=10)
    seed: int = Field(default=1, ge=0)


class Columns(Message):
    """Says which columns of a table hold what. Those that it leaves out are guessed."""

    time: _Cell | None = None
    ue: _Cell | None = None
    station: _Cell | None = None
    beam: _Cell | None = None
    rx_beam: _Cell | None = None
    value: _Cell | None = None


class Channels(Message):
    """Says where channels come from, and which UEs and stations are used, counted from 1."""

    path: Path | None = None
    generate: Generator | None = None
    ues: Number | None = None
    spread: bool = False
    ue_indices: list[Number] | None = Field(default=None, min_length=1)
    near: list[Position] | None = Field(default=None, min_length=1)
    stations: list[Number] | None = Field(default=None, min_length=1)
    paths: Number | None = None
    variable: str | None = None
    axes: str | None = None
    antenna_order: Literal["rows", "columns"] | None = None
    columns: Columns = Field(default_factory=Columns)
    time_format: str | None = None
    no_value: list[_Cell] = Field(default_factory=list)
    where: dict[str, _Cell] = Field(default_factory=dict)
    sheet: str | None = None
    each_file: EachFile | None = None
    unit: Unit | None = None
    offset_db: float | None = Field(default=None, ge=-500, le=500)
    median_snr_db: float | None = Field(default=None, ge=-100, le=100)
    slots_per_sweep: Number = 100
    interpolate: bool | None = None
    run: int | str | None = None

    @property
    def levelled(self) -> bool:
        return self.offset_db is not None or self.median_snr_db is not None

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.path and self.generate:
            raise ValueError("give either path or generate, not both")
        if sum(way is not None for way in (self.ues, self.ue_indices, self.near)) > 1:
            raise ValueError("choose UEs in one way: ues, ue_indices or near")
        if self.offset_db is not None and self.median_snr_db is not None:
            raise ValueError("set the level in one way: offset_db or median_snr_db")
        if (form := self.time_format) and "%" not in form and form not in _TIME_UNITS:
            units = ", ".join(_TIME_UNITS)
            raise ValueError(f"time_format is one of {units}, or a pattern such as '%H:%M:%S.%f'")
        return self


_EVENT_KEYS = {
    "jump": {"to"},
    "drift": {"until", "beams_per_1000_slots"},
    "blockage": {"until", "stations", "loss_db"},
    "move": {"until", "path", "speed_mps"},
}


class Event(Message):
    """It is a change to some UEs' channels, from `slot` on and before `until`."""

    kind: Literal["jump", "drift", "blockage", "move"]
    slot: Number = 1
    until: Number | None = None
    ues: list[str] | None = None
    to: list[str] = Field(default_factory=list)
    stations: list[str] | None = None
    beams_per_1000_slots: float = 1
    loss_db: float = Field(default=30, ge=0, le=300)
    path: list[Position] = Field(default_factory=list, max_length=10_000)
    speed_mps: float = Field(default=1.4, gt=0, le=1000)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if foreign := self.model_fields_set - {"kind", "slot", "ues"} - _EVENT_KEYS[self.kind]:
            raise ValueError(f"a {self.kind} takes no {', '.join(sorted(foreign))}")
        if self.kind == "jump" and not (self.ues and len(self.to) == len(self.ues)):
            raise ValueError("a jump needs ues, and in `to` a UE of the file for each to land on")
        if self.kind == "move" and not (self.ues and self.path):
            raise ValueError("a move needs ues, and a path of positions in metres")
        if self.until is not None and self.until <= self.slot:
            raise ValueError("until must come after slot")
        return self


class Traffic(Message):
    """Each UE is busy and idle by turns, for spells of these mean lengths."""

    busy_slots: float = Field(default=200, ge=1, le=1e9)
    idle_slots: float = Field(default=200, ge=1, le=1e9)


class BeamSweeps(Message):
    """Each station measures all its beams for every UE, and reports the strongest."""

    every_slots: Number = 160
    strongest: Number = 4
    noise_db: float = Field(default=1.5, ge=0, le=100)
    offset_db: float = Field(default=0, ge=-150, le=150)
    air_ms: float = Field(default=2.28, ge=0)


class Fades(Message):
    """Each link between a UE and a station fades by itself, alike on all its beams."""

    model: Literal["lognormal", "rayleigh"] = "lognormal"
    coherence_slots: float = Field(default=30, ge=0.1, le=1e9)
    sd_db: float = Field(default=2, gt=0, le=30)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.model == "rayleigh" and "sd_db" in self.model_fields_set:
            raise ValueError("sd_db goes with lognormal; a Rayleigh fade's depth is fixed")
        return self


class ServingReports(Message):
    """Each UE that is served reports its SINR, as it would its CQI."""

    every_slots: Number = 10
    delay_slots: _Delay = 4
    noise_db: float = Field(default=1, ge=0, le=100)
    most_offset_db: float = Field(default=3, ge=0, le=50)
    step_db: float = Field(default=2, ge=0, le=50)


class Positions(Message):
    """Stations give each UE's position as its context. Its error is fixed for a run."""

    every_slots: Number = 100
    error_m: float = Field(default=0, ge=0, le=1e6)


class Air(Message):
    """It is all that a world is made of, beside its channels."""

    radio: RadioModel = Field(default_factory=RadioModel)
    events: list[Event] = Field(default_factory=list)
    traffic: Traffic | None = None
    sweeps: BeamSweeps | None = None
    fades: Fades | None = None
    serving_reports: ServingReports | None = None
    positions: Positions | None = None

    @property
    def data_share(self) -> float:
        """It is the share of the air time that sweeps leave."""
        sweeps = self.sweeps
        return 1 - sweeps.air_ms / (sweeps.every_slots * self.radio.slot_ms) if sweeps else 1.0

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.data_share <= 0:
            raise ValueError("sweeps would take all the air time; raise sweeps.every_slots")
        moved = [ue for event in self.events if event.kind == "move" for ue in event.ues or ()]
        if twice := [ue for ue in moved if moved.count(ue) > 1]:
            raise ValueError(f"{twice[0]} has two moves; give it one, with the whole path")
        return self

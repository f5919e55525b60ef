"""Everything that can happen to the controller's state. The journal stores these records."""

from typing import NamedTuple

from msgspec import Struct

from controller.records import Action, Observation
from shared.network import Network
from shared.runs import RunInfo
from shared.ues import Allowed, UeContext


class _Record(Struct, array_like=True, gc=False):
    """It is stored as [tag, *fields]."""


class NetworkSet(_Record, tag="network"):
    network: Network
    reset: bool


class RunBegan(_Record, tag="run"):
    info: RunInfo


class Timestamp(_Record, tag="time"):
    """The events that are stored with it belong to the record."""

    unix_s: float


class UeSetting(NamedTuple):
    ue: str
    active: bool
    allowed: Allowed | None
    target: float | None = None
    weight: float = 1.0
    context: UeContext | None = None


class UesChanged(_Record, tag="ues"):
    """A UE that the network lacks joins it."""

    settings: list[UeSetting]


class SlotTimedOut(_Record, tag="timeout"):
    slot: int


class SlotWatched(_Record, tag="watched"):
    """In shadow mode, those stations have told what they sent in that slot."""

    slot: int
    stations: list[str]


class StationReturned(_Record, tag="return"):
    station: str


class TrialDue(_Record, tag="trial"):
    station: str


class TrialFailed(_Record, tag="trial_failed"):
    station: str


# An observation's results have the indices of their own slot's network, and its reports those of
# the present one.
Event = (
    Action
    | Observation
    | NetworkSet
    | RunBegan
    | Timestamp
    | UesChanged
    | SlotWatched
    | SlotTimedOut
    | StationReturned
    | TrialDue
    | TrialFailed
)

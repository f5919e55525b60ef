"""Everything that can happen to the controller's state. The journal stores these records."""

from typing import NamedTuple

from msgspec import Struct

from controller.records import Action, Observation
from shared.network import Network
from shared.ues import Allowed


class _Record(Struct, array_like=True, gc=False):
    """It is stored as [tag, *fields]."""


class NetworkSet(_Record, tag="network"):
    network: Network
    reset: bool


class UeSetting(NamedTuple):
    ue: str
    active: bool
    allowed: Allowed | None
    target: float | None = None
    weight: float = 1.0


class UesChanged(_Record, tag="ues"):
    """A UE that the network lacks joins it."""

    settings: list[UeSetting]


class SlotTimedOut(_Record, tag="timeout"):
    slot: int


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
    | UesChanged
    | SlotTimedOut
    | StationReturned
    | TrialDue
    | TrialFailed
)

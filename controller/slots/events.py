"""Everything that can happen to the controller's state. The journal stores these records."""

from typing import NamedTuple

from shared.network import Network
from shared.ues import Allowed

# In place of a beam.
UNSERVED, INACTIVE = -1, -2


class NetworkSet(NamedTuple):
    network: Network
    reset: bool


class SlotDecided(NamedTuple):
    """The next slot. The lists are by UE."""

    phase: str
    beam: list[int]
    rate: list[int]


class ResultRow(NamedTuple):
    """One UE's transmissions on one arm in one slot. All zeros is not_sent."""

    ue: int
    beam: int
    rate: int
    acks: int
    nacks: int
    dtx: int
    single: int  # 1 if it came as an outcome, and so must be its UE's only row


class ResultsTaken(NamedTuple):
    slot: int
    rows: list[ResultRow]


class Reading(NamedTuple):
    ue: int
    beam: int
    level_db: float
    kind: int


class BeamsMeasured(NamedTuple):
    """The indices are those of the present network, whichever the slot had."""

    slot: int
    readings: list[Reading]


class UeSetting(NamedTuple):
    ue: str
    active: bool
    allowed: Allowed | None


class UesChanged(NamedTuple):
    """A UE that the network lacks joins it."""

    settings: list[UeSetting]


class SlotTimedOut(NamedTuple):
    slot: int


class StationReturned(NamedTuple):
    station: str


class TrialDue(NamedTuple):
    station: str


class TrialFailed(NamedTuple):
    station: str


Event = (
    NetworkSet
    | SlotDecided
    | ResultsTaken
    | BeamsMeasured
    | UesChanged
    | SlotTimedOut
    | StationReturned
    | TrialDue
    | TrialFailed
)

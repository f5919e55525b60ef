"""Everything that can happen to the controller's state. The journal stores these records."""

from typing import NamedTuple

from msgspec import Struct

from shared.network import Network
from shared.ues import Allowed

# In place of a beam.
UNSERVED, INACTIVE = -1, -2


class _Record(Struct, array_like=True, gc=False):
    """Stored as [tag, *fields]."""


class NetworkSet(_Record, tag="network"):
    network: Network
    reset: bool


class SlotDecided(_Record, tag="slot"):
    """The next slot. Beams and rates are by UE."""

    phase: str
    beam: tuple[int, ...]
    rate: tuple[int, ...]


class ResultRow(NamedTuple):
    """One UE's transmissions on one arm in one slot. All zeros is not_sent."""

    ue: int
    beam: int
    rate: int
    acks: int
    nacks: int
    dtx: int
    single: int  # 1 if it came as an outcome, and so must be its UE's only row


# A ResultRow's fields with no names, which is several times cheaper to make.
Row = tuple[int, int, int, int, int, int, int]


class ResultsTaken(_Record, tag="counts"):
    slot: int
    rows: tuple[Row, ...]


class BitsTaken(_Record, tag="bits"):
    """An `AckBits` in the usual case: a station that is up gave all that it owed those slots."""

    station: str
    slot: int
    ack_bits: list[str]


class Reading(NamedTuple):
    ue: int
    beam: int
    level_db: float
    kind: int


class BeamsMeasured(_Record, tag="measured"):
    """The indices are those of the present network, whichever the slot had."""

    slot: int
    readings: list[Reading]


class UeSetting(NamedTuple):
    ue: str
    active: bool
    allowed: Allowed | None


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


Event = (
    NetworkSet
    | SlotDecided
    | ResultsTaken
    | BitsTaken
    | BeamsMeasured
    | UesChanged
    | SlotTimedOut
    | StationReturned
    | TrialDue
    | TrialFailed
)

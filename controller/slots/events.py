"""Everything that can happen to the controller's state. The journal stores these records."""

from typing import NamedTuple

from shared.network import Network


class NetworkSet(NamedTuple):
    network: Network
    reset: bool


class SlotDecided(NamedTuple):
    """The next slot. The lists are by UE."""

    phase: str
    beam: list[int]
    rate: list[int]


class ResultsTaken(NamedTuple):
    slot: int
    ues: list[int]
    codes: list[int]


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
    | SlotTimedOut
    | StationReturned
    | TrialDue
    | TrialFailed
)

"""Events as they are stored: a JSON list of [name, *fields]."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.slots import events
from controller.slots.events import Event

# An event that has been parsed but not yet checked.
Entry = list[Any]

_KINDS: dict[str, type[Event]] = {
    "network": events.NetworkSet,
    "slot": events.SlotDecided,
    "counts": events.ResultsTaken,
    "measured": events.BeamsMeasured,
    "ues": events.UesChanged,
    "timeout": events.SlotTimedOut,
    "return": events.StationReturned,
    "trial": events.TrialDue,
    "trial_failed": events.TrialFailed,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


@cache
def _reader(name: str) -> TypeAdapter[Event]:
    return TypeAdapter(_KINDS[name])


def _fields(event: Event) -> Sequence[object]:
    if isinstance(event, events.ResultsTaken):  # Plain tuples are written several times faster.
        return event.slot, list(map(tuple, event.rows))
    return event


def encode(happened: Sequence[Event]) -> bytes:
    return to_json([(_NAMES[type(event)], *_fields(event)) for event in happened])


def decode(entry: Entry) -> Event:
    return _reader(entry[0]).validate_python(entry[1:])

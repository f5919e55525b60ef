"""Events as they are stored: a JSON list of [name, *fields]."""

from collections.abc import Sequence
from typing import Any

import msgspec

from controller.slots.events import Event
from shared import bodies

# An event that has been parsed but not yet checked.
Entry = list[Any]


def encode(happened: Sequence[Event]) -> bytes:
    return bodies.encode(happened)


def decode(entry: Entry) -> Event:
    event: Event = msgspec.convert(entry, Event, dec_hook=bodies.as_model)
    return event

"""Reads the journals of older formats. A snapshot's newer parts simply have defaults."""

from controller.slots.events import Event, ResultsTaken, StationReturned
from controller.slots.state import ControllerState


def replay_format_1(state: ControllerState, event: Event) -> None:
    """There any result, however late, cleared its station's record and brought it back."""
    state.replay(event)
    if not isinstance(event, ResultsTaken):
        return
    record = state.records[event.slot]
    for station in {record.layout.station_of[record.beam[ue]] for ue in event.ues}:
        name = record.layout.stations[station]
        if health := state.health.get(name):
            health.streak = health.outages = health.misses_lately = 0
            health.slow = False
            if not health.up:
                state.apply(StationReturned(name))

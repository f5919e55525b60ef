"""Reads the journals and snapshots of older formats. Their newer parts simply have defaults."""

from collections.abc import Iterable

from controller.slots.events import Event, ResultRow, ResultsTaken, Row, StationReturned
from controller.slots.results import single_row
from controller.slots.state import ControllerState
from controller.storage.journal import Entry, decode
from shared.messages import OUTCOMES


def rows_of_codes(ues: Iterable[int], codes: Iterable[int]) -> tuple[Row, ...]:
    """Format 1 has an integer a result: beam << 8 | rate_index << 2 | outcome, or −1 for none."""
    return tuple(
        single_row(ue, code >> 8, code >> 2 & 63, OUTCOMES[code & 3])
        for ue, code in zip(ues, codes, strict=True)
        if code >= 0
    )


def decode_any(entry: Entry) -> Event:
    if entry[0] != "results":
        return decode(entry)
    _, slot, ues, codes = entry
    return ResultsTaken(slot, rows_of_codes(ues, codes))


def replay_format_1(state: ControllerState, event: Event) -> None:
    """There any result, however late, cleared its station's record and brought it back."""
    state.replay(event)
    if not isinstance(event, ResultsTaken):
        return
    layout = state.records[event.slot].layout
    for name in {layout.local(ResultRow(*row).beam)[0] for row in event.rows}:
        if health := state.health.get(name):
            health.streak = health.outages = health.misses_lately = 0
            health.slow = False
            if not health.up:
                state.apply(StationReturned(name))

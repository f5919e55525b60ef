"""What a state holds, as CSV tables."""

import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from controller.ledger.slots.reports import level_of
from controller.ledger.state import ControllerState
from controller.storage import database
from shared.spreadsheet import as_text


def read_state(folder: Path) -> ControllerState:
    """It is safe while a controller is running on the folder."""
    return database.load(folder / database.FILE_NAME, locked=False).state


def _counts(state: ControllerState) -> Iterator[list[object]]:
    """Yields a row for each arm that has been played."""
    layout, counts = state.layout, state.totals().counts
    for ue, beam, rate in np.argwhere(counts.any(axis=3)).tolist():
        nacks, acks = counts[ue, beam, rate]
        yield [layout.ues[ue], *layout.local(beam), rate, layout.rates[rate], acks, nacks]


def _ues(state: ControllerState) -> Iterator[list[object]]:
    for ue, active, allowed in map(state.roster.setting_of, state.layout.ues):
        text = None if allowed is None else json.dumps(allowed, ensure_ascii=False)
        yield [ue, int(active), text]


def _measurements(state: ControllerState) -> Iterator[list[object]]:
    """Yields the latest of each beam."""
    layout, measured = state.layout, state.measured
    for ue, beam in np.argwhere(measured["kind"]).tolist():
        slot, level = measured[ue, beam]["slot"], level_of(measured[ue, beam])
        levels = level.get("rsrp_dbm"), level.get("snr_db")
        yield [layout.ues[ue], *layout.local(beam), slot, *levels]


_TABLES: dict[str, tuple[str, Callable[[ControllerState], Iterator[list[object]]]]] = {
    "counts": ("ue station beam rate_index rate acks nacks", _counts),
    "ues": ("ue active allowed", _ues),
    "measurements": ("ue station beam slot rsrp_dbm snr_db", _measurements),
}


def write_table(state: ControllerState, table: str, file: TextIO) -> None:
    writer, (header, rows) = csv.writer(file, lineterminator="\n"), _TABLES[table]
    writer.writerow(header.split())
    for row in rows(state) if state.configured else ():
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])

"""The learned counts as CSV."""

import csv
from pathlib import Path
from typing import TextIO

import numpy as np

from controller.slots.state import ControllerState
from controller.storage import database
from shared.spreadsheet import as_text


def read_state(folder: Path) -> ControllerState:
    """Safe while a controller is running on the folder."""
    return database.load(folder / database.FILE_NAME, locked=False).state


def write_counts(state: ControllerState, file: TextIO) -> None:
    """One row for each arm that has been played."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["ue", "station", "beam", "rate_index", "rate", "acks", "nacks"])
    if not state.configured:
        return
    layout, counts = state.layout, state.policy.counts
    for ue, beam, rate in np.argwhere(counts.any(axis=3)).tolist():
        station, (nacks, acks) = layout.station_of[beam], counts[ue, beam, rate]
        ids = as_text(layout.ues[ue]), as_text(layout.stations[station])
        local_beam = beam - layout.first_beam[station]
        writer.writerow([*ids, local_beam, rate, layout.rates[rate], acks, nacks])

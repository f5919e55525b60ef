"""What a state holds now, as tables."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from controller.ledger.slots.reports import fields_of
from controller.ledger.state import ControllerState
from controller.ledger.statistics.recent import Recent
from controller.storage import database
from controller.storage.record.tables import Columns

_Table = tuple[str, Callable[[ControllerState], Iterator[list[object]]]]  # its header and rows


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
    for ue, active, allowed, *_ in map(state.roster.setting_of, state.layout.ues):
        text = None if allowed is None else json.dumps(allowed, ensure_ascii=False)
        yield [ue, int(active), text]


def _needs(state: ControllerState) -> Iterator[list[object]]:
    """Yields each UE's target and weight, and what it got in the latest slots."""
    recent = Recent(state)
    for index, setting in enumerate(map(state.roster.setting_of, state.layout.ues)):
        is_short = int(recent.is_short(index, setting.target))
        yield [setting.ue, setting.target, setting.weight, recent.throughputs[index], is_short]


def _readings(array: str, header: str) -> _Table:
    def rows(state: ControllerState) -> Iterator[list[object]]:
        """Yields the latest of each beam."""
        layout, measured = state.layout, getattr(state.reported, array)
        for ue, beam in np.argwhere(measured["quantity"]).tolist():
            fields = fields_of(layout, measured[ue], beam) | {"ue": layout.ues[ue]}
            yield [fields.get(name) for name in header.split()]

    return header, rows


STATE_TABLES: dict[str, _Table] = {
    "counts": ("ue station beam rate_index rate acks nacks", _counts),
    "ues": ("ue active allowed", _ues),
    "needs": ("ue target weight throughput short", _needs),
    "measurements": _readings("measured", "ue station beam slot rsrp_dbm snr_db"),
    "serving": _readings("serving", "ue station beam slot rsrp_dbm snr_db cqi"),
}


def state_table(state: ControllerState, table: str) -> Columns:
    header, rows = STATE_TABLES[table]
    cells = np.array([*rows(state)] if state.configured else [], object)
    return dict(zip(header.split(), cells.reshape(-1, len(header.split())).T, strict=True))

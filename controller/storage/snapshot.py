"""The ledger's state and a policy's checkpoint as an .npz archive. Some of its arrays are JSON."""

import io
import zipfile
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from controller.ledger.layout import Layout
from controller.ledger.slots.record import SlotRecord
from controller.ledger.state import ControllerState
from controller.ledger.stations.health import StationHealth
from controller.ledger.statistics.history import History
from controller.ledger.statistics.tally import Tally
from controller.ledger.ues.handovers import HandoverLog
from controller.ledger.ues.reassociation import Reassociation
from controller.ledger.ues.roster import Roster
from controller.records import RESULT, Action, Array
from controller.state_arrays import Checkpoint, Totals
from shared.network import Network
from shared.runs import RunInfo

Snapshot = dict[str, Array]

POLICY = "policy_"  # in front of the names of the checkpoint's arrays
_TALLY, _HEALTH = TypeAdapter(Tally), TypeAdapter(dict[str, StationHealth])
_HANDOVERS = TypeAdapter(HandoverLog)
_UNSENT, _ROSTER = TypeAdapter(dict[str, Reassociation]), TypeAdapter(Roster)


def archived(arrays: Snapshot) -> bytes:
    """It does as np.savez_compressed, whose higher level takes five times as long."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    return data.getvalue()


def unarchived(data: bytes) -> Snapshot:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def packed_in(name: str, by_slot: list[bytes]) -> Snapshot:
    rows = np.frombuffer(b"".join(by_slot), np.uint8)
    return {f"{name}_rows": rows, f"{name}_ends": np.cumsum([0, *map(len, by_slot)])}


def _by_slot(snapshot: Snapshot, name: str) -> list[bytes]:
    rows = snapshot[f"{name}_rows"].tobytes()
    return [rows[start:end] for start, end in pairwise(snapshot[f"{name}_ends"].tolist())]


def capture(state: ControllerState, checkpoint: Checkpoint) -> Callable[[], bytes]:
    """Copies what can change, and returns the slow rest of the work, to be run on any thread."""
    records, current, slot = list(state.records.values()), state.layout, state.slot
    arrays = {POLICY + name: array.copy() for name, array in checkpoint.arrays.items()}
    for name, array in state.totals().state().items():
        arrays[name] = array.in_use(len(current.ues)).copy()
    arrays |= state.history.saved(len(current.ues))
    results = [b"".join(record.results.values()) for record in records]
    owed = {str(number): dict(record.owed) for number, record in state.waiting.items()}
    tally, health = _TALLY.dump_json(state.tally), _HEALTH.dump_json(state.health)
    unsent, roster = _UNSENT.dump_python(state.unsent), _ROSTER.dump_python(state.roster)
    handovers, run = _HANDOVERS.dump_python(state.handovers), state.run

    def pack() -> bytes:
        layouts = list(dict.fromkeys([current, *(record.layout for record in records)]))
        number = {layout: index for index, layout in enumerate(layouts)}
        facts = {
            "slot": slot,
            "run": run,
            "layouts": [(layout.network, layout.epoch) for layout in layouts],
            "records": [(r.slot, number[r.layout], r.action.phase) for r in records],
            "owed": owed,
            "unsent": unsent,
            "roster": roster,
            "handovers": handovers,
            "gaps": {str(record.slot): record.gaps for record in records if record.gaps},
            "origin": checkpoint.origin,
        }
        for name, text in (("facts", to_json(facts)), ("tally", tally), ("health", health)):
            arrays[name] = np.frombuffer(text, np.uint8)
        rows = packed_in("action", [record.action.packed_rows for record in records])
        rows |= packed_in("share", [record.action.packed_shares for record in records])
        rows |= packed_in("estimate", [record.action.packed_estimates for record in records])
        return archived(arrays | rows | packed_in("result", results))

    return pack


def facts_of(snapshot: Snapshot) -> Any:
    return from_json(snapshot["facts"].tobytes())


def layouts_of(facts: Any) -> list[Layout]:
    """The first is the present one."""
    return [Layout(Network.model_validate(network), epoch) for network, epoch in facts["layouts"]]


def checkpoint_of(snapshot: Snapshot) -> Checkpoint:
    arrays = {k.removeprefix(POLICY): a for k, a in snapshot.items() if k.startswith(POLICY)}
    return Checkpoint(facts_of(snapshot).get("origin", {}), arrays)


def _restore_results(record: SlotRecord, packed: bytes) -> None:
    rows, start = np.frombuffer(packed, RESULT), 0
    for station, group in groupby(rows["station"].tolist()):
        own = rows[start : (start := start + len(list(group)))]
        record.results[record.layout.stations[station]] = own.tobytes()


def restore(snapshot: Snapshot) -> ControllerState:
    layouts = layouts_of(facts := facts_of(snapshot))
    history = History(facts["slot"] + 1, 0)
    if "history_slots" in snapshot:  # Older formats have none.
        history = History.restored(snapshot, layouts[0].problem.ue_rows)
    state = ControllerState(_TALLY.validate_json(snapshot["tally"].tobytes()), history)
    state.slot, state.run = facts["slot"], RunInfo.model_validate(facts.get("run", {}))
    state.health = _HEALTH.validate_json(snapshot["health"].tobytes())
    state.unsent = _UNSENT.validate_python(facts.get("unsent", {}))
    state.roster = _ROSTER.validate_python(facts.get("roster", {}))
    state.handovers = _HANDOVERS.validate_python(facts.get("handovers", {}))
    for name, array in (totals := Totals(layouts[0].problem)).state().items():
        array.load(snapshot[name])
    state.install(layouts[0], totals)
    rows = _by_slot(snapshot, "action"), _by_slot(snapshot, "result")
    shares, estimates = (
        iter(_by_slot(snapshot, name) if f"{name}_rows" in snapshot else ())
        for name in ("share", "estimate")
    )
    for (slot, number, phase), packed, results in zip(facts["records"], *rows, strict=True):
        action = Action(slot, phase, packed, next(shares, b""), next(estimates, b""))
        record = state.records[slot] = SlotRecord(layouts[number], action)
        _restore_results(record, results)
        record.gaps = facts.get("gaps", {}).get(str(slot), {})
        record.owed = facts["owed"].get(str(slot), {})
        if record.owed:
            state.waiting[slot] = record
        else:
            record.parts = None
        if results:
            state.reported_slot = slot
    return state

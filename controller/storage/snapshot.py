"""A ControllerState as bytes: an .npz archive of plain arrays, one of which is JSON."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from controller.policies import build_policy
from controller.slots.decision import Decision
from controller.slots.detours import Unsent
from controller.slots.health import StationHealth
from controller.slots.layout import Layout
from controller.slots.record import SlotRecord
from controller.slots.roster import Roster
from controller.slots.state import ControllerState
from controller.slots.tally import Tally
from controller.slots.totals import RESULT_ROW, totals_of
from controller.storage.migration import rows_of_codes
from shared.network import Network

_POLICY = "policy_"
_TALLY, _HEALTH = TypeAdapter(Tally), TypeAdapter(dict[str, StationHealth])
_UNSENT, _ROSTER = TypeAdapter(dict[str, Unsent]), TypeAdapter(Roster)


def _archived(arrays: dict[str, Any]) -> bytes:
    """As np.savez_compressed, whose higher level takes five times as long."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    return data.getvalue()


def capture(state: ControllerState) -> Callable[[], bytes]:
    """Copy what can change, and return the slow rest of the work, to be run on any thread."""
    arrays: dict[str, Any] = {_POLICY + k: a.copy() for k, a in state.policy.state().items()}
    records, current, slot = list(state.records.values()), state.layout, state.slot
    results = b"".join([record.results for record in records])
    sizes = [len(record.results) // RESULT_ROW.itemsize for record in records]
    owed = {str(number): dict(record.owed) for number, record in state.waiting.items()}
    tally, health = _TALLY.dump_json(state.tally), _HEALTH.dump_json(state.health)
    unsent, roster = _UNSENT.dump_python(state.unsent), _ROSTER.dump_python(state.roster)

    def pack() -> bytes:
        layouts = list(dict.fromkeys([current, *(record.layout for record in records)]))
        number = {layout: index for index, layout in enumerate(layouts)}
        facts = {
            "slot": slot,
            "layouts": [(layout.network, layout.epoch) for layout in layouts],
            "records": [(record.slot, number[record.layout], record.phase) for record in records],
            "owed": owed,
            "unsent": unsent,
            "roster": roster,
        }
        for name, text in (("facts", to_json(facts)), ("tally", tally), ("health", health)):
            arrays[name] = np.frombuffer(text, np.uint8)
        arrays["result_rows"] = np.frombuffer(results, RESULT_ROW)
        arrays["result_ends"] = np.cumsum([0, *sizes])
        arrays["beam"] = np.frombuffer(
            b"".join([record.decision.beam for record in records]), np.int32
        )
        arrays["rate"] = np.frombuffer(
            b"".join([record.decision.rate for record in records]), np.int32
        )
        return _archived(arrays)

    return pack


def restore(data: bytes) -> ControllerState:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
    facts, state = from_json(arrays["facts"].tobytes()), ControllerState()
    layouts = [Layout(Network.model_validate(net), epoch) for net, epoch in facts["layouts"]]
    policy = build_policy(layouts[0].network.policy, layouts[0].problem)
    policy.restore({k.removeprefix(_POLICY): a for k, a in arrays.items() if k.startswith(_POLICY)})
    state.slot = facts["slot"]
    state.tally = _TALLY.validate_json(arrays["tally"].tobytes())
    state.health = _HEALTH.validate_json(arrays["health"].tobytes())
    state.unsent = _UNSENT.validate_python(facts.get("unsent", {}))
    state.roster = _ROSTER.validate_python(facts.get("roster", {}))
    state.install(layouts[0], policy)
    start = 0
    for index, (slot, number, phase) in enumerate(facts["records"]):
        ues = slice(start, start := start + len(layouts[number].ues))
        beam, rate = arrays["beam"][ues].tolist(), arrays["rate"][ues].tolist()
        record = state.records[slot] = SlotRecord(
            slot, phase, Decision(layouts[number], beam, rate)
        )
        if "results" in arrays:
            rows = rows_of_codes(range(len(beam)), arrays["results"][ues].tolist())
        else:
            first, last = arrays["result_ends"][index : index + 2]
            rows = tuple(arrays["result_rows"][first:last].tolist())
        for totals in totals_of(record.layout, rows):
            record.add(totals)
        record.owed = facts["owed"].get(str(slot), {})
        if record.owed:
            state.waiting[slot] = record
        if record.results:
            state.reported_slot = slot
    return state

"""Turns the snapshots and journals of formats 1 and 4 into today's records.

Both have a JSON journal, and keep the totals among the policy's arrays. A slot's decision has a
beam and a rate for every UE, with a beam of −2 for one that is inactive.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any

import msgspec
import numpy as np
from pydantic_core import from_json, to_json

from controller import records
from controller.ledger.events import Event, StationReturned
from controller.ledger.layout import Layout
from controller.ledger.slots.results import OUTCOME_FIELDS, blocks_of_bits, in_blocks
from controller.ledger.state import ControllerState
from controller.records import (
    ASSIGNED_ROW,
    REPORT_ROW,
    UNSTATED,
    Action,
    Array,
    Observation,
    ResultRow,
)
from controller.storage.snapshot import POLICY, Snapshot, facts_of, layouts_of, packed_in
from shared.bodies import as_model
from shared.messages import OUTCOMES

_INACTIVE = -2
_RENAMED = {
    "policy_counts": "counts",
    "policy_measured": "measured",
    "policy_slot": f"{POLICY}decisions",
    "policy_turns": f"{POLICY}grants",
}


def _packed_action(beams: Sequence[int], rates: Sequence[int]) -> bytes:
    rows = zip(range(len(beams)), beams, rates, strict=True)
    return b"".join([ASSIGNED_ROW.pack(*row) for row in rows if row[1] != _INACTIVE])


def _rows_of_counts(layout: Layout, slot: int, rows: Iterable[Sequence[int]]) -> list[ResultRow]:
    """Takes format 4's results."""
    return [
        (slot, layout.station_of[beam], ue, beam, rate, acks, acks + nacks + dtx, dtx, single, 0)
        for ue, beam, rate, acks, nacks, dtx, single in rows
    ]


def _rows_of_codes(layout: Layout, slot: int, ues: list[int], codes: list[int]) -> list[ResultRow]:
    """Format 1 has an integer a result: beam << 8 | rate_index << 2 | outcome, or −1 for none."""
    fields = [OUTCOME_FIELDS[outcome] for outcome in OUTCOMES]
    return [
        (slot, layout.station_of[code >> 8], ue, code >> 8, code >> 2 & 63, *fields[code & 3], 0)
        for ue, code in zip(ues, codes, strict=True)
        if code >= 0
    ]


def upgraded_snapshot(old: Snapshot) -> Snapshot:
    """Its checkpoint names no code, so a policy's beliefs are made anew from the totals."""
    arrays: dict[str, Array] = {_RENAMED.get(name, name): array for name, array in old.items()}
    measured, arrays["serving"] = np.zeros((2, *arrays["counts"].shape[:2]), records.MEASURED)
    if "measured" in arrays:
        measured[["slot", "level_db", "quantity"]] = arrays["measured"]
    arrays["measured"] = measured
    facts, actions, results = facts_of(old), [], []
    tally = from_json(old["tally"].tobytes()) | {"watched_slot": facts["slot"] // 10 * 10}
    arrays["tally"], layouts = np.frombuffer(to_json(tally), np.uint8), layouts_of(facts)
    spans = pairwise(accumulate((len(layouts[n].ues) for _, n, _ in facts["records"]), initial=0))
    for index, ((slot, number, _), span) in enumerate(zip(facts["records"], spans, strict=True)):
        layout, ues = layouts[number], slice(*span)
        actions.append(_packed_action(old["beam"][ues].tolist(), old["rate"][ues].tolist()))
        if "results" in old:
            codes = old["results"][ues].tolist()
            rows = _rows_of_codes(layout, slot, list(range(len(codes))), codes)
        else:
            first, last = old["result_ends"][index : index + 2]
            rows = _rows_of_counts(layout, slot, old["result_rows"][first:last].tolist())
        results.append(b"".join(in_blocks(rows)))
    return arrays | packed_in("action", actions) | packed_in("result", results)


def _upgraded_event(state: ControllerState, entry: list[Any]) -> Event:
    match entry:
        case ["slot", phase, beams, rates]:
            return Action(state.slot + 1, phase, _packed_action(beams, rates))
        case ["measured", slot, readings]:
            reports = (
                REPORT_ROW.pack(ue, beam, slot, *level, UNSTATED) for ue, beam, *level in readings
            )
            return Observation(packed_reports=b"".join(reports))
        case ["results", slot, ues, codes]:
            rows = _rows_of_codes(state.records[slot].layout, slot, ues, codes)
        case ["counts", slot, counts]:
            rows = _rows_of_counts(state.records[slot].layout, slot, counts)
        case ["bits", station, first, texts]:
            awaited = [state.records[slot] for slot in range(first, first + len(texts))]
            times = len(texts[0]) // awaited[0].rows[station]
            return Observation([*chain(*blocks_of_bits(awaited, station, texts, times))])
        case _:
            event: Event = msgspec.convert(entry, Event, dec_hook=as_model)
            return event
    return Observation(in_blocks(rows))


def upgraded_events(state: ControllerState, row: bytes, version: int) -> Iterator[Event]:
    """Each must be applied to the state before the next is taken."""
    for entry in from_json(row):
        yield (event := _upgraded_event(state, entry))
        if version == 1 and isinstance(event, Observation):
            # There any result, however late, cleared its station's record and brought it back.
            for slot, station in np.unique(event.results[["slot", "station"]]).tolist():
                if health := state.health.get(name := state.records[slot].layout.stations[station]):
                    health.streak = health.outages = health.misses_lately = 0
                    health.slow = False
                    if not health.up:
                        yield StationReturned(name)

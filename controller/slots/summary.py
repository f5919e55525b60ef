"""Works out the Status: does the network meet its target, and if not, why."""

import math
from typing import Any

import numpy as np

from controller.slots.fairness import jain_index
from controller.slots.ledger import Ledger
from controller.slots.record import ACK, NOT_SENT, OUTCOMES, unpack
from controller.slots.state import ControllerState
from shared.errors import listing
from shared.status import Status, Verdict

_RECENT_SLOTS = 200
_STALL_SLOTS = 2000
_FEWEST_SLOTS_TO_JUDGE = 20


def _recent_results(state: ControllerState) -> tuple[Any, Any]:
    """Delivered rate and outcome [slot, UE] since the last change. The rate is NaN if unknown."""
    slots = range(max(state.tally.changed_slot, state.slot - _RECENT_SLOTS) + 1, state.slot + 1)
    records, ues = [state.records[slot] for slot in slots], len(state.layout.ues)
    codes = np.frombuffer(b"".join([r.results for r in records]), np.int32).reshape(-1, ues)
    beams = np.frombuffer(b"".join([r.beam for r in records]), np.int32).reshape(-1, ues)
    _, rate_index, outcome = unpack(np.where(codes < 0, NOT_SENT, codes))
    rate = np.array(state.layout.network.rates)[rate_index]
    return np.where((codes < 0) & (beams >= 0), np.nan, rate * (outcome == ACK)), outcome


def _ratios(totals: Any, counts: Any) -> list[float | None]:
    return [a / b if b else None for a, b in zip(totals.tolist(), counts.tolist(), strict=True)]


def _has_stalled(state: ControllerState, gap: float) -> bool:
    _, beams, rates = state.layout.problem.arms
    if state.slot - state.tally.changed_slot < max(2 * _STALL_SLOTS, 3 * beams * rates):
        return False
    now = state.tally.recent.throughput(_STALL_SLOTS)
    before = state.tally.recent.throughput(_STALL_SLOTS, before=_STALL_SLOTS)
    return now is not None and before is not None and now - before < 0.1 * gap


def _judge(state: ControllerState, known: Any, ceiling: float) -> tuple[Verdict, str]:
    target = state.layout.network.target
    if target > ceiling * (1 + 1e-9):
        limit = f"the rates and the stations that are up allow {ceiling:.4g} per UE at most"
        return "out_of_reach", f"The target of {target:g} is out of reach: {limit}."
    if not known.size:
        return "waiting", "Waiting for feedback from the stations."
    throughput = known.mean()
    against = f"{throughput:.2f} per UE against a target of {target:g}"
    if state.slot - state.tally.changed_slot < _FEWEST_SLOTS_TO_JUDGE:
        return "learning", f"Too early to tell: {against}."
    if throughput >= target:
        return "met", f"Meeting the target: {against}."
    if throughput + 2 * known.std() / math.sqrt(known.size) >= target:
        return "met", f"At the target, within the noise of the measurement: {against}."
    if _has_stalled(state, target - throughput):
        return "stalled", f"No longer gaining: {against}, which may be out of reach."
    return "learning", f"Still learning: {against}."


def summarise(ledger: Ledger) -> dict[str, Any]:
    """A Status as plain data."""
    state = ledger.state
    if not state.configured:
        return Status().model_dump()
    layout, tally, times = state.layout, state.tally, ledger.decision_times
    delivered, outcome = _recent_results(state)
    is_known = ~np.isnan(delivered)
    known = delivered[is_known]
    throughputs = _ratios(np.nansum(delivered, axis=0), is_known.sum(axis=0))
    ack_shares = _ratios((outcome == ACK).sum(axis=0), (outcome != NOT_SENT).sum(axis=0))
    latest = state.records.get(state.slot)
    rows = {row["ue"]: row for row in latest.answer()["assignments"]} if latest else {}
    load = latest.rows_by_station() if latest else {}

    caps = dict(zip(layout.stations, layout.problem.caps, strict=True))
    down = [name for name, health in state.health.items() if not health.up]
    places = sum(cap for name, cap in caps.items() if name not in down) or sum(caps.values())
    ceiling = max(layout.network.rates) * min(1, places / len(layout.ues))
    verdict, summary = _judge(state, known, ceiling)
    if down:
        summary += f" Down: {listing(down, 5)}."
    silent = [ue for ue, share in zip(layout.ues, ack_shares, strict=True) if share == 0]
    if silent and len(outcome) == _RECENT_SLOTS:
        summary += f" No ACK lately from {listing(silent, 5)}."
    ordered = sorted(times.latest)
    return {
        "slot": state.slot,
        "observations": tally.observations,
        "verdict": verdict,
        "summary": summary,
        "policy": layout.network.policy,
        "phase": latest.phase if latest else None,
        "target": layout.network.target,
        "throughput": float(known.mean()) if known.size else None,
        "ceiling": ceiling,
        "target_met_slot": tally.target_met_slot,
        "jain": jain_index([t for t in throughputs if t is not None]) if known.size else None,
        "awaiting_slots": len(state.waiting),
        "timeouts": tally.timeouts,
        "idle_s": None if times.last_at is None else ledger.clock() - times.last_at,
        "decision_p50_us": 1e6 * ordered[len(ordered) // 2] if ordered else None,
        "decision_p99_us": 1e6 * ordered[len(ordered) * 99 // 100] if ordered else None,
        "phases": dict(tally.phases),
        "stations": [
            {
                "id": name,
                "up": health.up,
                "ues": load.get(name, 0),
                "missed_slots": health.missed,
                "late_slots": health.late,
                "outcomes": dict(zip(OUTCOMES, health.outcomes, strict=True)),
            }
            for name, health in state.health.items()
        ],
        "ues": [
            {"id": ue, "ack_share": share, "throughput": throughput}
            | {key: rows.get(ue, {}).get(key) for key in ("station", "beam", "rate")}
            for ue, share, throughput in zip(layout.ues, ack_shares, throughputs, strict=True)
        ],
    }

"""Follows a UE's best beam: where it is heading, and where it was before an outage."""

import math

import numpy as np

from controller.policies.pooled.beliefs import variance_of
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import MEAN, OUTAGE_RESULTS, State, mobility
from controller.policies.pooled.throughput import ThroughputTable, column_of, row_of, value_at
from shared.kernels.jit import inner_kernel

_LONGEST_HOP = 4  # A best beam that goes further has found another lobe.
_LEAST_SHIFT = 0.03  # of a beam, to save time


@inner_kernel
def note_best_beam(prior: Prior, state: State, ue: int, best: int) -> None:
    track = state.tracks[ue]
    hop = best - track["best_beam"]
    if hop:
        is_near = prior.station[best] == prior.station[track["best_beam"]]
        hop *= is_near and abs(hop) <= _LONGEST_HOP and state.ues[ue]["silent"] <= OUTAGE_RESULTS
        track["moved"], track["strayed"] = track["moved"] / 2 + hop, track["strayed"] / 2 + abs(hop)
        track["best_beam"], track["elapsed"], track["lead"] = best, track["elapsed"] / 2, 0.0


@inner_kernel
def follow_heading(prior: Prior, state: State, ue: int) -> None:
    """A best beam that keeps going one way is expected to go on, and the means move with it."""
    track, station = state.tracks[ue], prior.station[state.tracks[ue]["best_beam"]]
    track["elapsed"] += 1
    if track["lead"] < 1 and prior.strides[station, 0]:
        steadiness = track["moved"] / (track["strayed"] + 1.5)
        speed = prior.parameters[0]["heading_gain"] * steadiness**2 * track["moved"]
        speed *= mobility(prior, state.ues[ue])  # A search's hops are no movement.
        track["lead"] += abs(speed) / track["elapsed"]
        track["due"] += speed / track["elapsed"]
    if abs(track["due"]) > _LEAST_SHIFT:
        first, last = prior.first_beam[station], prior.first_beam[station + 1]
        part, way = np.float32(min(1.0, abs(track["due"]))), -1 if track["due"] > 0 else 1
        for model in range(len(state.beams)):
            mean = state.beams[model, ue, MEAN][first:last][::way]
            for k in range(len(mean) - 1):
                mean[k] += part * (mean[k + 1] - mean[k])
        track["due"] = 0.0


@inner_kernel
def is_revisit_due(
    prior: Prior, state: State, table: ThroughputTable, ue: int, expected: float, slot: int
) -> bool:
    """An outage ends without a sign, so a UE goes back to its peak, ever more rarely.

    `expected` is its throughput on the best beam now. The less that has fallen, the rarer it goes.
    """
    peak, own, best = state.peaks[ue], state.ues[ue], state.tracks[ue]["best_beam"]
    rows = state.beams[state.trusted[0], ue]
    variance = variance_of(rows, best)
    level = rows[MEAN, best] - 1.5 * math.sqrt(variance)
    if level >= peak["db"] or peak["slot"] == 0:
        peak["db"], peak["variance"] = min(level, prior.top_db + 3 * own["width"]), variance
        peak["beam"], peak["slot"] = best, slot
        peak["drift"], peak["width"] = own["drift"], own["width"]
    row = row_of(np.float32(own["width"] ** 2 + peak["variance"]))
    then = value_at(table, row, column_of(table, np.float32(peak["db"])))
    wait = prior.parameters[0]["revisit"] + expected / then
    # Sweeps show any lesser fall for what it is.
    is_explained = slot < own["swept_until"] and own["silent"] <= OUTAGE_RESULTS
    if wait >= 1 or peak["slot"] == slot or (is_explained and peak["slot"] == slot - 1):
        peak["slot"] = peak["revisit_slot"] = slot
    elif slot - peak["revisit_slot"] > wait * (slot - peak["slot"]):
        peak["revisit_slot"] = slot
        return True
    return False

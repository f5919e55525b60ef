"""Turns beliefs into scores for the assigner, and chooses the rates on the beams that it gives."""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled.beliefs import catch_up, variance_of
from controller.policies.pooled.interference import noise_rise
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import (
    COUPLING,
    MEAN,
    OUTAGE_RESULTS,
    OWN_VARIANCE,
    SMOOTH_VARIANCE,
    State,
    link_of,
    mobility,
)
from controller.policies.pooled.throughput import (
    ThroughputTable,
    best_rate,
    column_of,
    row_of,
    throughput_table,
    value_at,
)
from controller.policies.pooled.tracking import follow_heading, is_revisit_due, note_best_beam
from controller.problem import Problem
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

_SWITCH_NATS = 3.0  # Another model takes over only when it leads by so much.
_TRIAL_RESULTS = 8  # Trials of other rates are at least so far apart.


class Scores(NamedTuple):
    """Its tables are made anew in every slot, for the links that may be used."""

    expected: Array  # [UE, beam]: the throughput at the best rate
    ucb: Array  # [UE, beam]: an upper confidence bound on it
    bonus_db: Array  # [UE, beam]: how far that bound's SNR is above the mean
    table: ThroughputTable
    ceiling: Array  # [UE, beam], from `McsOverride`
    tie_break: Array  # [beam]


def new_scores(problem: Problem, ceiling: Array) -> Scores:
    # The untried beams of an unordered codebook all score alike. Tried in order, a cluster of good
    # ones would be found late, so factors a hair above 1 scatter them.
    unordered = np.repeat([s.codebook == "unordered" for s in problem.stations], problem.beams)
    golden_steps = np.arange(len(unordered)) * (5**0.5 - 1) / 2 % 1
    tie_break = (1 + 1e-4 * golden_steps * unordered).astype(np.float32)
    expected, ucb, bonus_db = np.zeros((3, *ceiling.shape), np.float32)
    return Scores(expected, ucb, bonus_db, throughput_table(problem.rates), ceiling, tie_break)


@inner_kernel
def _choose_model(state: State, ues: Array) -> None:
    before, most = state.trusted[0], -math.inf
    for model in range(len(state.beams)):
        evidence = _SWITCH_NATS * (model == before)
        for ue in ues:
            evidence += state.evidence[model, ue]
        if evidence > most:
            state.trusted[0], most = model, evidence


@inner_kernel
def _score_link(
    prior: Prior, state: State, scores: Scores, ue: int, station: int, is_met: bool
) -> None:
    p, own, table = prior.parameters[0], state.ues[ue], scores.table
    is_swept = own["decided_slot"] < own["swept_until"]
    optimism = np.float32(max(0.0, p["optimism"] - p["relief"] * is_swept))
    # Beliefs can be wrong, so only its own NACK rules a beam out for long.
    # Sweeps are doubted as far as ACKs have contradicted them.
    doubt_db = p["curiosity_db"] * own["searched"] / len(prior.station) * (not is_met)
    curiosity_db = np.float32(min(doubt_db, own["distrust_db"]) if is_swept else doubt_db)
    # With the target met, only a UE that moves goes on probing.
    boldness = np.float32(mobility(prior, own) if is_met else 1.0)
    crowded = np.float32(boldness * (1 - p["crowding"]))  # near a probe that is unanswered

    beams = slice(prior.first_beam[station], prior.first_beam[station + 1])
    rows, curve = state.beams[state.trusted[0], ue], np.float32(own["width"] ** 2)
    mean, coupling = rows[MEAN][beams], rows[COUPLING][beams]
    smooth, alone = rows[SMOOTH_VARIANCE][beams], rows[OWN_VARIANCE][beams]
    unrefuted, bonus_db = state.unrefuted[ue][beams], scores.bonus_db[ue][beams]
    row, column, high_column = state.scratch[0], state.scratch[1], state.scratch[2]
    for k in range(len(mean)):  # The look-ups come apart, so that the rest is vectorised.
        variance = coupling[k] * coupling[k] * max(np.float32(0), smooth[k]) + alone[k]
        bonus_db[k] = optimism * np.sqrt(variance) + curiosity_db * unrefuted[k]
        row[k], column[k] = row_of(variance + curve), column_of(table, mean[k])
        high_column[k] = column_of(table, mean[k] + bonus_db[k])
    expected, ucb, sure_row = scores.expected[ue][beams], scores.ucb[ue][beams], row_of(curve)
    for k in range(len(mean)):
        expected[k] = value_at(table, np.uint32(row[k]), column[k])
        ucb[k] = value_at(table, sure_row, high_column[k])
    played, answered = state.played_slot[ue][beams], own["answered_slot"]
    ceiling, tie_break = scores.ceiling[ue][beams], scores.tie_break[beams]
    for k in range(len(mean)):
        promise = max(np.float32(0), min(ucb[k], np.float32(ceiling[k])) - expected[k])
        ucb[k] = expected[k] + promise * tie_break[k] * (
            crowded if played[k] > answered else boldness
        )


@kernel
def score(
    prior: Prior,
    state: State,
    scores: Scores,
    ues: Array,
    allowed: Array,
    reachable: Array,
    slot: int,
    is_met: Array,
) -> None:
    """Fills the tables for the active `ues`, where allowed[UE, station] is not 0.

    Of those stations, it is `reachable` ones that a UE can be given in this slot.
    is_met[UE] says that neither the network nor the UE is short of its target.
    """
    _choose_model(state, ues)
    for ue in ues:
        follow_heading(prior, state, ue)
        expected, best, most = scores.expected[ue], state.tracks[ue]["best_beam"], np.float32(0)
        for station in range(allowed.shape[1]):
            if allowed[ue, station]:
                catch_up(prior, state, ue, station, slot)
                _score_link(prior, state, scores, ue, station, is_met[ue])
            if allowed[ue, station] and reachable[ue, station]:
                for beam in range(prior.first_beam[station], prior.first_beam[station + 1]):
                    if expected[beam] > most:
                        best, most = beam, expected[beam]
        note_best_beam(prior, state, ue, best)
        if is_revisit_due(prior, state, scores.table, ue, float(most), slot):
            scores.ucb[ue, state.peaks[ue]["beam"]] = scores.table.value[0, -1]


@inner_kernel
def _trial_db(prior: Prior, own: Array, is_met: bool) -> float:
    """Returns how far a rate is taken from the best, to test what that rate alone cannot show."""
    p = prior.parameters[0]
    is_due = own["results"] - own["trial"] > own["trial_gap"]
    if is_due and not is_met and own["drift"] < p["first_drift"] / 2:
        # ACKs bound an SNR only from below, so a belief that is too low could stay so.
        own["trial"] = own["results"]
        own["trial_gap"] = min(p["trial_results"], own["trial_gap"] * 3 // 2 + _TRIAL_RESULTS)
        return float(p["trial_widths"] * own["width"])
    if own["results"] % _TRIAL_RESULTS == 0:  # Losses are the same at every rate; fading is not.
        return float(p["dither_db"] * own["loss"] * (-1) ** (own["results"] // _TRIAL_RESULTS + 1))
    return 0.0


@kernel
def choose_rates(
    prior: Prior, state: State, scores: Scores, rows: Array, slot: int, is_met: Array
) -> None:
    """Fills in the rates of ASSIGNED [n]. A station's rate control makes its own trials."""
    for row in rows:
        ue, beam = link_of(row)
        if beam < 0:
            continue
        peak, own, best = state.peaks[ue], state.ues[ue], state.tracks[ue]["best_beam"]
        level = float(state.beams[state.trusted[0], ue, MEAN, beam] + 0.0)
        if beam == peak["beam"] and peak["slot"] < peak["revisit_slot"] == slot:
            level = peak["db"] - own["width"]
        elif not own["adapted"] and scores.ucb[ue, beam] > scores.ucb[ue, best]:
            level += prior.parameters[0]["probe_share"] * scores.bonus_db[ue, beam]
        elif not own["adapted"]:
            level += _trial_db(prior, own, is_met[ue])
        rise = noise_rise(prior, state, slot, ue, beam)
        row["rate"] = best_rate(scores.table, level - rise.db, own["width"] ** 2 + rise.variance)
        has_failed = own["silent"] > max(OUTAGE_RESULTS, len(prior.station))
        if has_failed and own["results"] % _TRIAL_RESULTS == 0:
            # Every beam could have been tried by now, so it may be the low rates that fail.
            row["rate"] = own["results"] // _TRIAL_RESULTS % len(prior.thresholds)
        own["searched"] += not is_met[ue]
        station = prior.station[beam]
        near = int(prior.parameters[0]["narrow_beams"] + 0.5) * prior.strides[station, 0]
        for other in range(beam - near * (beam != best), beam + near * (beam != best) + 1):
            if prior.first_beam[station] <= other < prior.first_beam[station + 1]:
                state.played_slot[ue, other] = slot


@kernel
def propose_rates(
    prior: Prior, state: State, scores: Scores, rows: Array, slot: int, expected: Array
) -> None:
    """Does the same with no trials, and fills in each row's expected throughput."""
    for place, row in enumerate(rows):
        ue, beam = link_of(row)
        if beam >= 0:
            belief, rise = (
                state.beams[state.trusted[0], ue],
                noise_rise(prior, state, slot, ue, beam),
            )
            level = belief[MEAN, beam] - rise.db
            variance = state.ues[ue]["width"] ** 2 + variance_of(belief, beam) + rise.variance
            row["rate"] = best_rate(scores.table, level, variance)
            column = column_of(scores.table, np.float32(level))
            value = value_at(scores.table, row_of(np.float32(variance)), column)
            expected[place] = value * (1 - state.ues[ue]["loss"])

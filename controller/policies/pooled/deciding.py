"""Turns beliefs into scores for the assigner, and chooses the rates on the beams that it gives."""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled import throughput
from controller.policies.pooled.beliefs import MEAN, Beliefs, variance_of, variances_of
from controller.policies.pooled.change import mobility
from controller.policies.pooled.history import NEVER, History, link_of
from controller.policies.pooled.in_flight import InFlight, discount, note_played
from controller.policies.pooled.prior import Prior, tie_breaks
from controller.policies.pooled.throughput import best_rate, column_of, row_of, value_at
from controller.problem import Problem
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

_RATE_TRIAL_EVERY, _STEADY_WIDTH_DB = 8, 1.5


class Scores(NamedTuple):
    """Its tables are made anew in every slot, for the links that may be used."""

    cautious: Array  # [UE, beam]: the expected throughput at a slightly lowered SNR
    ucb: Array  # [UE, beam]: an upper confidence bound on it
    tie_break: Array  # [beam]
    expected: throughput.ThroughputTable
    flight: InFlight
    ceiling: Array  # [UE, beam], from `McsOverride`


def new_scores(problem: Problem, flight: InFlight, ceiling: Array) -> Scores:
    cautious, ucb = np.zeros((2, *ceiling.shape), np.float32)
    expected = throughput.throughput_table(problem.rates)
    return Scores(cautious, ucb, tie_breaks(problem), expected, flight, ceiling)


@kernel
def score_cautiously(
    prior: Prior, beliefs: Beliefs, history: History, scores: Scores, ues: Array, caution: float
) -> None:
    """Fills `cautious` for SNRs lowered by `caution` deviations, and notes each UE's best beam.

    It leaves each beam's deviation in the table of upper bounds.
    """
    model, expected, margin = history.network[0]["trusted"], scores.expected, np.float32(caution)
    rows, columns = beliefs.scratch[0], beliefs.scratch[1]
    for ue in ues:
        state, best, most = beliefs.beams[model, ue], history.ues[ue]["best_beam"], np.float32(-1)
        curve = np.float32(beliefs.ues[model, ue]["width"] ** 2)
        for station in range(history.open_beams.shape[1]):
            if not history.open_beams[ue, station]:
                continue
            first, last = prior.first_beam[station], prior.first_beam[station + 1]
            sd, safe = scores.ucb[ue][first:last], scores.cautious[ue][first:last]
            mean = state[MEAN][first:last]
            variances_of(state, first, sd)
            for k in range(len(mean)):
                rows[k], sd[k] = row_of(sd[k] + curve), np.sqrt(sd[k])
                columns[k] = column_of(expected, mean[k] - margin * sd[k])
            for k in range(len(mean)):
                safe[k] = value_at(expected, np.uint32(rows[k]), columns[k])
            for k in range(len(mean)):
                if safe[k] > most:
                    best, most = first + k, safe[k]
        history.ues[ue]["best_beam"] = best


@inner_kernel
def _optimism(prior: Prior, history: History, ue: int) -> float:
    common, past, network = prior.common[0], history.ues[ue], history.network[0]
    optimism = prior.models[network["trusted"]]["optimism"] - common["thrift"] * past["spent"]
    optimism += common["boldness"] * math.log1p(past["results"] / common["patience_slots"])
    optimism -= common["report_relief"] * (network["slot"] < past["reported_until"])
    return float(max(0.0, optimism))


@inner_kernel
def _probe_weight(prior: Prior, beliefs: Beliefs, model: int, ue: int, met: bool) -> float:
    """Returns how much of a probe's promise counts. With the target met, only moving UEs probe."""
    common = prior.common[0]
    moving = mobility(beliefs, model, ue, common["mobile_q"]) if met else 1.0
    return float((1 - common["probe_cost"]) * moving)


@inner_kernel
def _score_ue_optimistically(
    prior: Prior, beliefs: Beliefs, history: History, scores: Scores, ue: int
) -> None:
    common, network, links = prior.common[0], history.network[0], history.open_beams[ue]
    slot, met = network["slot"], bool(network["met"])
    model, past, expected = history.network[0]["trusted"], history.ues[ue], scores.expected
    optimism = np.float32(_optimism(prior, history, ue))
    probe_weight = np.float32(_probe_weight(prior, beliefs, model, ue, met))
    # Beliefs can be wrong, so an untried beam is ruled out only for a while.
    curiosity = np.float32(common["curiosity"] * past["results"] / len(prior.station))
    curiosity *= np.float32(slot >= past["reported_until"] and not met)
    urgency = np.float32(common["urgency"] * network["shortfall"] / 1000 * (not met))
    scores.ucb[ue, past["best_beam"]] *= common["best_optimism"]
    # A doubt that is small beside the curve's width would take too many probes to settle.
    settling = np.float32(common["settling"] * beliefs.ues[model, ue]["width"])
    row, columns = row_of(np.float32(beliefs.ues[model, ue]["width"] ** 2)), beliefs.scratch[1]
    for station in range(len(links)):
        first = prior.first_beam[station]
        last = prior.first_beam[station + 1] if links[station] else first
        mean = beliefs.beams[model, ue, MEAN][first:last]
        last_result = history.last_result[ue][first:last]
        safe, ucb = scores.cautious[ue][first:last], scores.ucb[ue][first:last]
        ceiling, tie_break = scores.ceiling[ue][first:last], scores.tie_break[first:last]
        for k in range(len(mean)):
            ucb[k] *= ucb[k] / (ucb[k] + settling)
            untried = (curiosity + urgency * ucb[k]) * np.float32(last_result[k] == NEVER)
            columns[k] = column_of(expected, mean[k] + optimism * ucb[k] + untried)
        for k in range(len(mean)):
            ucb[k] = value_at(expected, row, columns[k])
        for k in range(len(mean)):
            promise = max(np.float32(0), min(ucb[k], np.float32(ceiling[k])) - safe[k])
            ucb[k] = safe[k] + probe_weight * promise * tie_break[k]


@kernel
def score_optimistically(
    prior: Prior, beliefs: Beliefs, history: History, scores: Scores, ues: Array
) -> None:
    """Fills the upper bounds, after `score_cautiously`."""
    for ue in ues:
        _score_ue_optimistically(prior, beliefs, history, scores, ue)
        discount(scores.flight, scores.cautious[ue], scores.ucb[ue], ue, history.network[0]["slot"])


@inner_kernel
def _choose_rate(
    prior: Prior, beliefs: Beliefs, history: History, scores: Scores, ue: int, beam: int
) -> int:
    """It also charges the UE for a probe."""
    model, past, common = history.network[0]["trusted"], history.ues[ue], prior.common[0]
    state, best = beliefs.beams[model, ue], past["best_beam"]
    mean, variance = state[MEAN, beam], variance_of(state, beam)
    safe, ucb = scores.cautious[ue], scores.ucb[ue]
    probing = beam != best and ucb[beam] > ucb[best]
    cost = probing * (1 - safe[beam] / safe[best])
    past["spent"] += common["thrift_step"] * (cost - past["spent"])
    probe_weight = _probe_weight(prior, beliefs, model, ue, bool(history.network[0]["met"]))
    if probing:
        mean += prior.models[model]["probe_optimism"] * math.sqrt(variance)
        mean = max(mean, min(state[MEAN, best], prior.top_db) - common["probe_reach"])
    else:
        optimism = common["rate_optimism"] * _optimism(prior, history, ue)
        mean += probe_weight * optimism * math.sqrt(variance)
        if past["results"] % _RATE_TRIAL_EVERY == 0:  # One rate alone cannot show a curve's width.
            fading_db = max(0.0, beliefs.ues[model, ue]["width"] - _STEADY_WIDTH_DB)
            mean += probe_weight * common["rate_trial"] * fading_db
    doubt = 1 + (1.0 if probing else probe_weight) * (common["rate_doubt"] - 1)
    variance = beliefs.ues[model, ue]["width"] ** 2 + doubt**2 * variance
    return best_rate(scores.expected, mean, variance)


@kernel
def choose_rates(
    prior: Prior, beliefs: Beliefs, history: History, scores: Scores, rows: Array
) -> None:
    """Fills in the rates of ASSIGNED [n]."""
    for row in rows:
        ue, beam = link_of(row)
        note_played(scores.flight, ue, beam, history.network[0]["slot"])
        if beam >= 0:
            row["rate"] = _choose_rate(prior, beliefs, history, scores, ue, beam)

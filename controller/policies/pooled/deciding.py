"""Turns beliefs into scores for the assigner, and chooses the rates on the beams that it gives."""

import math
from typing import NamedTuple

import numpy as np

from controller.kernels.jit import inner_kernel, kernel
from controller.policies.pooled.beliefs import (
    COUPLING,
    MEAN,
    OWN_VARIANCE,
    SMOOTH_VARIANCE,
    Beliefs,
    variance_of,
)
from controller.policies.pooled.change import mobility
from controller.policies.pooled.history import NEVER, History, link_of
from controller.policies.pooled.in_flight import InFlight, discount, note_played
from controller.policies.pooled.prior import Prior, tie_breaks
from controller.policies.pooled.throughput import (
    ThroughputTable,
    best_rate,
    column_of,
    row_of,
    throughput_table,
    value_at,
)
from controller.problem import Problem
from controller.records import Array

_RATE_TRIAL_EVERY, _STEADY_WIDTH_DB = 8, 1.5


class Scores(NamedTuple):
    """Its tables are made anew in every slot, for the links that may be used."""

    cautious: Array  # [UE, beam]: the expected throughput at a slightly lowered SNR
    ucb: Array  # [UE, beam]: an upper confidence bound on it
    tie_break: Array  # [beam]
    expected: ThroughputTable


def new_scores(problem: Problem) -> Scores:
    cautious, ucb = np.zeros((2, problem.ue_rows, problem.arms[1]), np.float32)
    return Scores(cautious, ucb, tie_breaks(problem), throughput_table(problem.rates))


@inner_kernel
def _score_link_cautiously(
    beliefs: Beliefs,
    scores: Scores,
    model: int,
    ue: int,
    first: int,
    last: int,
    caution: np.float32,
) -> None:
    """Leaves each beam's deviation in the row of upper bounds."""
    state, expected = beliefs.beams[model, ue], scores.expected
    mean, coupling = state[MEAN][first:last], state[COUPLING][first:last]
    smooth, own = state[SMOOTH_VARIANCE][first:last], state[OWN_VARIANCE][first:last]
    sd, safe = scores.ucb[ue][first:last], scores.cautious[ue][first:last]
    rows, columns = beliefs.scratch[0], beliefs.scratch[1]
    curve = np.float32(beliefs.ues[model, ue]["width"] ** 2)
    for k in range(len(mean)):
        variance = coupling[k] * coupling[k] * max(np.float32(0), smooth[k]) + own[k]
        sd[k] = np.sqrt(variance)
        rows[k], columns[k] = (
            row_of(variance + curve),
            column_of(expected, mean[k] - caution * sd[k]),
        )
    for k in range(len(mean)):
        safe[k] = value_at(expected, np.uint32(rows[k]), columns[k])


@kernel
def score_cautiously(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    ues: Array,
    open_beams: Array,
    caution: float,
) -> None:
    """Fills `cautious` for SNRs lowered by `caution` deviations, and notes each UE's best beam."""
    model = history.network[0]["trusted"]
    for ue in ues:
        safe, best, most = scores.cautious[ue], history.ues[ue]["best_beam"], np.float32(-1)
        for station in range(open_beams.shape[1]):
            if open_beams[ue, station]:
                first, last = prior.first_beam[station], prior.first_beam[station + 1]
                _score_link_cautiously(beliefs, scores, model, ue, first, last, np.float32(caution))
                for beam in range(first, last):
                    if safe[beam] > most:
                        best, most = beam, safe[beam]
        history.ues[ue]["best_beam"] = best


@inner_kernel
def _optimism(prior: Prior, history: History, ue: int, slot: int) -> float:
    common, past, network = prior.common[0], history.ues[ue], history.network[0]
    optimism = prior.models[network["trusted"]]["optimism"] - common["thrift"] * past["spent"]
    optimism += common["boldness"] * math.log1p(past["results"] / common["patience_slots"])
    return float(max(0.0, optimism - common["report_relief"] * (slot < past["reported_until"])))


@inner_kernel
def _probe_weight(prior: Prior, beliefs: Beliefs, model: int, ue: int, met: bool) -> float:
    """Returns how much of a probe's promise counts. With the target met, only moving UEs probe."""
    common = prior.common[0]
    moving = mobility(beliefs, model, ue, common["mobile_q"]) if met else 1.0
    return float((1 - common["probe_cost"]) * moving)


@inner_kernel
def _score_ue_optimistically(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    ceilings: Array,
    ue: int,
    links: Array,
    slot: int,
    met: bool,
) -> None:
    model, past, expected = history.network[0]["trusted"], history.ues[ue], scores.expected
    optimism = np.float32(_optimism(prior, history, ue, slot))
    probe_weight = np.float32(_probe_weight(prior, beliefs, model, ue, met))
    # Beliefs can be wrong, so an untried beam is ruled out only for a while.
    curiosity = np.float32(prior.common[0]["curiosity"] * past["results"] / len(prior.station))
    curiosity *= np.float32(slot >= past["reported_until"] and not met)
    urgency = np.float32(
        prior.common[0]["urgency"] * history.network[0]["shortfall"] / 1000 * (not met)
    )
    scores.ucb[ue, past["best_beam"]] *= prior.common[0]["best_optimism"]
    # A doubt that is small beside the curve's width would take too many probes to settle.
    settling = np.float32(prior.common[0]["settling"] * beliefs.ues[model, ue]["width"])
    row, columns = row_of(np.float32(beliefs.ues[model, ue]["width"] ** 2)), beliefs.scratch[1]
    for station in range(len(links)):
        first = prior.first_beam[station]
        last = prior.first_beam[station + 1] if links[station] else first
        mean, last_result = (
            beliefs.beams[model, ue, MEAN][first:last],
            history.last_result[ue][first:last],
        )
        safe, ucb = scores.cautious[ue][first:last], scores.ucb[ue][first:last]
        ceiling, tie_break = ceilings[first:last], scores.tie_break[first:last]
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
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    flight: InFlight,
    ceiling: Array,
    ues: Array,
    open_beams: Array,
    slot: int,
    met: bool,
) -> None:
    """Fills the upper bounds, after `score_cautiously`. `met` says that the target seems met."""
    for ue in ues:
        _score_ue_optimistically(
            prior, beliefs, history, scores, ceiling[ue], ue, open_beams[ue], slot, met
        )
        discount(flight, scores.cautious[ue], scores.ucb[ue], ue, slot)


@inner_kernel
def _choose_rate(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    ue: int,
    beam: int,
    slot: int,
    met: bool,
) -> int:
    """It also charges the UE for a probe."""
    model, past, common = history.network[0]["trusted"], history.ues[ue], prior.common[0]
    state, best = beliefs.beams[model, ue], past["best_beam"]
    mean, variance = state[MEAN, beam], variance_of(state, beam)
    safe, ucb = scores.cautious[ue], scores.ucb[ue]
    probing = beam != best and ucb[beam] > ucb[best]
    cost = probing * (1 - safe[beam] / safe[best])
    past["spent"] += common["thrift_step"] * (cost - past["spent"])
    probe_weight = _probe_weight(prior, beliefs, model, ue, met)
    if probing:
        mean += prior.models[model]["probe_optimism"] * math.sqrt(variance)
        mean = max(mean, min(state[MEAN, best], prior.top_db) - common["probe_reach"])
    else:
        optimism = common["rate_optimism"] * _optimism(prior, history, ue, slot)
        mean += probe_weight * optimism * math.sqrt(variance)
        if past["results"] % _RATE_TRIAL_EVERY == 0:  # One rate alone cannot show a curve's width.
            fading_db = max(0.0, beliefs.ues[model, ue]["width"] - _STEADY_WIDTH_DB)
            mean += probe_weight * common["rate_trial"] * fading_db
    doubt = 1 + (1.0 if probing else probe_weight) * (common["rate_doubt"] - 1)
    return best_rate(
        scores.expected, mean, beliefs.ues[model, ue]["width"] ** 2 + doubt**2 * variance
    )


@kernel
def choose_rates(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    flight: InFlight,
    rows: Array,
    slot: int,
    met: bool,
) -> None:
    """Fills in the rates of ASSIGNED [n]."""
    for row in rows:
        ue, beam = link_of(row)
        note_played(flight, ue, beam, slot)
        if beam >= 0:
            row["rate"] = _choose_rate(prior, beliefs, history, scores, ue, beam, slot, met)

"""From beliefs to a slot's beams and rates."""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled.beliefs import (
    COUPLING,
    MEAN,
    OWN_VARIANCE,
    SMOOTH_VARIANCE,
    Beliefs,
    variance_of,
)
from controller.policies.pooled.change import restlessness
from controller.policies.pooled.history import NEVER, History
from controller.policies.pooled.in_flight import InFlight, discount, note_played
from controller.policies.pooled.prior import Prior, tie_breaks
from controller.policies.pooled.worth import (
    Worth,
    best_rate,
    column_of,
    row_of,
    value_at,
    worth_table,
)
from controller.policies.problem import Problem
from controller.solver.graph import Matching
from controller.solver.jit import Array, inner_kernel, kernel, lanes
from controller.solver.table import match_scores

_LONGEST_SHORTFALL_SLOTS = 4000
# Scores only approach a rate, so a target that equals one needs an allowance.
_NEAR_ENOUGH = 0.999
_RATE_TRIAL_EVERY, _STEADY_WIDTH_DB = 8, 1.5


class Scores(NamedTuple):
    """Throughputs [UE, beam], made anew in every slot."""

    cautious: Array
    hopeful: Array
    no_rates: Array  # the matching asks for rates, which are chosen after it
    tie_break: Array  # [beam]
    worth: Worth
    caution: float  # standard deviations


def new_scores(problem: Problem, prior: Prior) -> Scores:
    cautious, hopeful = np.zeros((2, *problem.arms[:2]), np.float32)
    caution = float(prior.habits[0]["caution"]) / math.sqrt(max(1, problem.ues))
    no_rates, worth = np.zeros(problem.arms[:2], np.int32), worth_table(problem.rates)
    return Scores(cautious, hopeful, no_rates, tie_breaks(problem), worth, caution)


@kernel
def _score_cautiously(beliefs: Beliefs, scores: Scores, model: int, ue: int) -> int:
    """Returns the best beam, and leaves each one's deviation in the row of hopes."""
    state, caution = beliefs.beams[model, ue], np.float32(scores.caution)
    mean, coupling = state[MEAN], state[COUPLING]
    smooth, own = state[SMOOTH_VARIANCE], state[OWN_VARIANCE]
    sd, safe, worth = scores.hopeful[ue], scores.cautious[ue], scores.worth
    rows, columns = beliefs.scratch[0], beliefs.scratch[1]
    curve = np.float32(beliefs.ues[model, ue]["width"] ** 2)
    for k in lanes(len(mean)):
        variance = coupling[k] * coupling[k] * max(np.float32(0), smooth[k]) + own[k]
        sd[k] = np.sqrt(variance)
        rows[k], columns[k] = row_of(variance + curve), column_of(worth, mean[k] - caution * sd[k])
    for k in lanes(len(mean)):
        safe[k] = value_at(worth, np.uint32(rows[k]), columns[k])
    best, most = 0, np.float32(-1)
    for k in range(len(mean)):
        if safe[k] > most:
            best, most = k, safe[k]
    return best


@inner_kernel
def _optimism(prior: Prior, history: History, ue: int, slot: int) -> float:
    habits, past, network = prior.habits[0], history.ues[ue], history.network[0]
    optimism = prior.models[network["trusted"]]["optimism"] - habits["thrift"] * past["spent"]
    optimism += habits["boldness"] * math.log1p(past["outcomes"] / habits["patience_slots"])
    return float(max(0.0, optimism - habits["report_relief"] * (slot < past["reported_until"])))


@inner_kernel
def _keenness(prior: Prior, beliefs: Beliefs, model: int, ue: int, met: bool) -> float:
    """The share of a probe's promise that counts. With the target met, only moving UEs probe."""
    habits = prior.habits[0]
    restless = restlessness(beliefs, model, ue, habits["restless_pace"]) if met else 1.0
    return float((1 - habits["probe_cost"]) * restless)


@kernel
def _score_hopefully(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    ceiling: Array,
    ue: int,
    slot: int,
    met: bool,
) -> None:
    model, past, worth = history.network[0]["trusted"], history.ues[ue], scores.worth
    mean, heard, columns = beliefs.beams[model, ue, MEAN], history.heard[ue], beliefs.scratch[1]
    safe, hope = scores.cautious[ue], scores.hopeful[ue]
    optimism = np.float32(_optimism(prior, history, ue, slot))
    keenness = np.float32(_keenness(prior, beliefs, model, ue, met))
    # Beliefs can be wrong, so an untried beam is ruled out only for a while.
    curiosity = np.float32(prior.habits[0]["curiosity"] * past["outcomes"] / len(mean))
    curiosity *= np.float32(slot >= past["reported_until"] and not met)
    urgency = np.float32(
        prior.habits[0]["urgency"] * history.network[0]["shortfall"] / 1000 * (not met)
    )
    hope[past["best_beam"]] *= prior.habits[0]["best_optimism"]
    # A doubt that is small beside the curve's width would take too many probes to settle.
    settling = np.float32(prior.habits[0]["settling"] * beliefs.ues[model, ue]["width"])
    for k in lanes(len(mean)):
        hope[k] *= hope[k] / (hope[k] + settling)
        untried = (curiosity + urgency * hope[k]) * np.float32(heard[k] == NEVER)
        columns[k] = column_of(worth, mean[k] + optimism * hope[k] + untried)
    row = row_of(np.float32(beliefs.ues[model, ue]["width"] ** 2))
    for k in lanes(len(mean)):
        hope[k] = value_at(worth, row, columns[k])
    for k in lanes(len(mean)):
        promise = max(np.float32(0), min(hope[k], np.float32(ceiling[k])) - safe[k])
        hope[k] = safe[k] + keenness * promise * scores.tie_break[k]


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
    """Also charges the UE for a probe."""
    model, past, habits = history.network[0]["trusted"], history.ues[ue], prior.habits[0]
    state, best = beliefs.beams[model, ue], past["best_beam"]
    mean, variance = state[MEAN, beam], variance_of(state, beam)
    safe, hope = scores.cautious[ue], scores.hopeful[ue]
    probing = beam != best and hope[beam] > hope[best]
    cost = probing * (1 - safe[beam] / safe[best])
    past["spent"] += habits["thrift_step"] * (cost - past["spent"])
    keenness = _keenness(prior, beliefs, model, ue, met)
    if probing:
        mean += prior.models[model]["probe_optimism"] * math.sqrt(variance)
        mean = max(mean, min(state[MEAN, best], prior.top_db) - habits["probe_reach"])
    else:
        optimism = habits["rate_optimism"] * _optimism(prior, history, ue, slot)
        mean += keenness * optimism * math.sqrt(variance)
        if past["outcomes"] % _RATE_TRIAL_EVERY == 0:  # One rate alone cannot show a curve's width.
            fading_db = max(0.0, beliefs.ues[model, ue]["width"] - _STEADY_WIDTH_DB)
            mean += keenness * habits["rate_trial"] * fading_db
    doubt = 1 + (1.0 if probing else keenness) * (habits["rate_doubt"] - 1)
    return best_rate(scores.worth, mean, beliefs.ues[model, ue]["width"] ** 2 + doubt**2 * variance)


@kernel
def decide(
    prior: Prior,
    beliefs: Beliefs,
    history: History,
    scores: Scores,
    flight: InFlight,
    matching: Matching,
    target: float,
    slot: int,
    chosen: Array,
) -> bool:
    """Fills chosen[2, UE], and says whether the target, which may be infinite, seems met.

    `pass_slot` and `take_reports` go before it. They stand apart so as to compile side by side.
    """
    network, met = history.network[0], False
    for ue in range(len(history.ues)):
        history.ues[ue]["best_beam"] = _score_cautiously(beliefs, scores, network["trusted"], ue)
    if target < math.inf:
        met = (
            match_scores(matching, scores.cautious, scores.no_rates, chosen)
            >= target * _NEAR_ENOUGH
        )
        network["shortfall"] = min(
            max(0, network["shortfall"] + 1 - 2 * met), _LONGEST_SHORTFALL_SLOTS
        )
    for ue in range(len(history.ues)):
        _score_hopefully(prior, beliefs, history, scores, matching.ceiling[ue], ue, slot, met)
        discount(flight, scores.cautious[ue], scores.hopeful[ue], ue, slot)
    match_scores(matching, scores.hopeful, scores.no_rates, chosen)
    for ue in range(len(history.ues)):
        note_played(flight, ue, chosen[0, ue], slot)
        if chosen[0, ue] >= 0:
            chosen[1, ue] = _choose_rate(
                prior, beliefs, history, scores, ue, chosen[0, ue], slot, met
            )
    return met

"""What ACKs and NACKs teach: each beam's SNR, and which model to trust."""

import math

from controller.policies.pooled.beliefs import (
    MEAN,
    Beliefs,
    condition,
    variance_of,
)
from controller.policies.pooled.change import change_pace, watch
from controller.policies.pooled.curve import fit_curve
from controller.policies.pooled.history import NEVER, History
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.probit import cdf, factor_of
from controller.solver.jit import Array, inner_kernel, kernel
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE

# However many a slot's transmissions are, no more than this many are heeded.
_MOST_HEEDED = 64
_TEMPO_STEP = 0.05
# Models are judged mostly on the beams that they had to guess at, and slowly forgiven.
_EVIDENCE_OF_A_REPEAT, _EVIDENCE_KEPT = 0.1, 0.999


@kernel
def _weigh(prior: Prior, beliefs: Beliefs, model: int, outcome: Array) -> float:
    """Condition on one row of counts. Returns the slope by ln(pace)."""
    ue, beam, total = outcome[UE], outcome[BEAM], outcome[ACKS] + outcome[NACKS]
    state, width = beliefs.beams[model, ue], beliefs.ues[model, ue]["width"]
    heeded = min(total, _MOST_HEEDED)
    acks = int(outcome[ACKS] / total * heeded + 0.5)
    # The fade that a slot's transmissions share is no more known for their being many.
    shared = beliefs.ues[model, ue]["shared"] * width**2
    unit = math.sqrt(width**2 - shared)
    margin = (state[MEAN, beam] - prior.thresholds[outcome[RATE]]) / unit
    variance = (variance_of(state, beam) + shared) / unit**2
    precision, shift = factor_of(acks, heeded - acks, margin, 0.0, variance)
    pull, shrink = shift / (1 + precision * variance), precision / (1 + precision * variance)
    if acks == 0:
        by_snr = cdf(-margin / math.sqrt(1 + variance))
        real = by_snr / (by_snr + prior.habits[0]["stray_nacks"] * (1 - by_snr))
        pull, shrink = real * pull, max(-0.5 / variance, real * (shrink - (1 - real) * pull**2))
    return condition(prior, beliefs, model, ue, beam, pull / unit, shrink / unit**2)


@inner_kernel
def _log_score(share: float, of_ack: float) -> float:
    return share * math.log(of_ack) + (1 - share) * math.log(1 - of_ack)


@inner_kernel
def _forecast(
    prior: Prior, beliefs: Beliefs, model: int, outcome: Array
) -> tuple[float, float, float]:
    """The chance of an ACK, its probit, and the variance behind that."""
    state, beam = beliefs.beams[model, outcome[UE]], outcome[BEAM]
    spread = beliefs.ues[model, outcome[UE]]["width"] ** 2 + variance_of(state, beam)
    z = (state[MEAN, beam] - prior.thresholds[outcome[RATE]]) / math.sqrt(spread)
    return max(1e-3, (1 - prior.habits[0]["stray_nacks"]) * cdf(z)), z, spread


@kernel
def learn(
    prior: Prior, beliefs: Beliefs, history: History, counts: Array, outcomes: Array, slot: int
) -> None:
    habits = prior.habits[0]
    for row in range(len(outcomes)):
        outcome = outcomes[row]
        ue, beam, acks, nacks = outcome[UE], outcome[BEAM], outcome[ACKS], outcome[NACKS]
        count, total, past = counts[ue, beam, outcome[RATE]], acks + nacks, history.ues[ue]
        if total == 0:
            continue
        count[0], count[1] = count[0] + nacks, count[1] + acks
        share, heeded = acks / total, min(total, _MOST_HEEDED)
        novelty = _EVIDENCE_OF_A_REPEAT if beam == past["heard_beam"] else 1.0
        past["heard_beam"], history.heard[ue, beam] = beam, slot + 1
        past["outcomes"] += 1
        step = max(_TEMPO_STEP, 1 / past["outcomes"])
        past["tempo"] += step * (heeded ** habits["count_pace"] - past["tempo"])
        pace_step = habits["pace_step"]
        pace_step *= 1 if beam == past["best_beam"] else habits["probe_pace_share"]
        for model in range(len(prior.models)):
            held = beliefs.ues[model, ue]
            of_ack, z, spread = _forecast(prior, beliefs, model, outcome)
            score = novelty * _log_score(share, of_ack)
            held["evidence"] = _EVIDENCE_KEPT * held["evidence"] + score
            by_pace = _weigh(prior, beliefs, model, outcome)
            change_pace(prior, beliefs, model, ue, pace_step * by_pace - habits["pace_decay"])
            fit_curve(held, habits, outcome, of_ack, z, spread, past["outcomes"])
            weight = heeded ** (habits["count_weight"] * (1 - held["shared"]))
            watch(prior, beliefs, model, outcome, of_ack, weight)


@kernel
def recall(prior: Prior, beliefs: Beliefs, history: History, totals: Array) -> None:
    """Learn from counts whose order in time is unknown, so that they say nothing of change."""
    for row in range(len(totals)):
        outcome = totals[row]
        ue, total = outcome[UE], outcome[ACKS] + outcome[NACKS]
        history.heard[ue, outcome[BEAM]] = NEVER + 1
        history.ues[ue]["outcomes"] += 1
        for model in range(len(prior.models)):
            of_ack, _, _ = _forecast(prior, beliefs, model, outcome)
            beliefs.ues[model, ue]["evidence"] += _log_score(outcome[ACKS] / total, of_ack)
            _weigh(prior, beliefs, model, outcome)

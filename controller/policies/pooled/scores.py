"""From beliefs to each beam's cautious and optimistic throughput, and the rates that earn them."""

from typing import NamedTuple

import numpy as np

from controller.policies.pooled.beliefs import (
    ARM_PRECISION,
    ARM_SHIFT,
    MEAN,
    PRECISION,
    SHIFT,
    VARIANCE,
    Beliefs,
    add_own_term,
)
from controller.policies.pooled.prior import Prior
from controller.solver.jit import Array, inner_kernel, kernel, vector_kernel

CAUTIOUS, OPTIMISTIC = 0, 1
# Entries of Scores.stance: the model that decides, and three numbers of standard deviations.
# BOLDNESS adds to the model's optimism, and CURIOSITY adds more for untried arms.
TRUSTED_MODEL, CAUTION, BOLDNESS, CURIOSITY = range(4)
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
# On a fine ladder of rates, NACKs far up would rule out the rung just above a proven one. So an
# untried rate this near to it gets so many deviations more. The paper's rates lie further apart.
_NEXT_RUNG, _RUNG_CURIOSITY = np.float32(1.32), np.float32(8)
_C0, _C1, _C2, _C3 = (np.float32(c) for c in (0.7979, 0.1215, 0.0135, 0.0016))


class Scores(NamedTuple):
    value: Array  # [(cautious, optimistic), UE, beam]
    rate: Array  # the same shape
    stance: Array
    scratch: Array


def new_scores(ues: int, beams: int) -> Scores:
    value, scratch = np.zeros((2, ues, beams), np.float32), np.zeros((7, beams), np.float32)
    return Scores(value, np.zeros(value.shape, np.int32), np.zeros(4), scratch)


@inner_kernel
def normal_cdf(x: np.float32) -> np.float32:
    """Φ to within 0.001, in a form that vectorises."""
    x = min(max(x, np.float32(-30)), np.float32(30))
    square = x * x
    u = x * (_C0 + square * (_C1 + square * (_C2 + square * _C3)))
    cdf: np.float32 = _HALF + _HALF * u / np.sqrt(_ONE + u * u)
    return cdf


@vector_kernel
def score_beams(
    prior: Prior, beliefs: Beliefs, scores: Scores, ue: int, first: int, last: int
) -> None:
    """Score beams first..last−1 of one station."""
    model, caution = int(scores.stance[TRUSTED_MODEL]), np.float32(scores.stance[CAUTION])
    optimism = np.float32(prior.models[model]["optimism"] + scores.stance[BOLDNESS])
    curiosity = np.float32(scores.stance[CURIOSITY])
    rate_optimism = np.float32(optimism * prior.models[model]["rate_optimism"])
    state, own = beliefs.beams[model, ue], prior.beam_variance[model, prior.station[first]]
    mean, variance = state[MEAN][first:last], state[VARIANCE][first:last]
    precision, shift = state[PRECISION][first:last], state[SHIFT][first:last]
    beam_mean, beam_variance = scores.scratch[0], scores.scratch[1]
    margin, sd = scores.scratch[2], scores.scratch[3]
    for k in range(last - first):
        beam_mean[k], beam_variance[k] = add_own_term(
            mean[k], max(variance[k], 0.0), own, precision[k], shift[k]
        )
    safe, safe_rate = scores.value[CAUTIOUS, ue][first:last], scores.rate[CAUTIOUS, ue][first:last]
    bold, bold_rate = (
        scores.value[OPTIMISTIC, ue][first:last],
        scores.rate[OPTIMISTIC, ue][first:last],
    )
    promise, probe_rate = scores.scratch[4], scores.scratch[5]
    eagerness = scores.scratch[6]
    for k in range(last - first):
        safe[k] = bold[k] = promise[k] = -1
    arm_own = np.float32(prior.models[model]["arm_variance"])
    for index in range(len(prior.rates)):
        rate, offset = np.float32(prior.rates[index]), np.float32(prior.mean[model, index])
        arm_precision = beliefs.arms[model, ue, ARM_PRECISION, index][first:last]
        arm_shift = beliefs.arms[model, ue, ARM_SHIFT, index][first:last]
        for k in range(last - first):
            weight = _ONE / (_ONE + arm_precision[k] * arm_own)
            margin[k] = offset + weight * (beam_mean[k] + arm_own * arm_shift[k])
            sd[k] = np.sqrt(weight * (weight * beam_variance[k] + arm_own))
        for k in range(last - first):
            next_rung = (precision[k] > 0) & (rate <= _NEXT_RUNG * safe[k]) & (rate > safe[k])
            eagerness[k] = curiosity + (_RUNG_CURIOSITY if next_rung else _ZERO)
        for k in range(last - first):
            value = rate * normal_cdf((margin[k] - caution * sd[k]) / np.sqrt(_ONE + sd[k] * sd[k]))
            safe_rate[k] = index if value > safe[k] else safe_rate[k]
            safe[k] = max(safe[k], value)
        for k in range(last - first):
            # Beliefs can be wrong, so an untried arm is ruled out only for a while.
            reach = optimism + (eagerness[k] if arm_precision[k] == 0 else _ZERO)
            value = rate * normal_cdf(margin[k] + reach * sd[k])
            bold_rate[k] = index if value > bold[k] else bold_rate[k]
            bold[k] = max(bold[k], value)
        for k in range(last - first):
            value = rate * normal_cdf(margin[k] + rate_optimism * sd[k])
            candidate = np.float32(index if arm_precision[k] == 0 else -1)
            probe_rate[k] = candidate if value > promise[k] else probe_rate[k]
            promise[k] = max(promise[k], value)
    # A likelier rate says more about a beam, but only the first time it is tried.
    for k in range(last - first):
        bold_rate[k] = int(probe_rate[k]) if probe_rate[k] >= 0 else bold_rate[k]


@inner_kernel
def rescore(
    prior: Prior, beliefs: Beliefs, scores: Scores, ue: int, beam: int, whole_station: bool
) -> None:
    station = prior.station[beam]
    first = prior.first_beam[station] if whole_station else beam
    last = prior.first_beam[station + 1] if whole_station else beam + 1
    score_beams(prior, beliefs, scores, ue, first, last)


@kernel
def rescore_ue(prior: Prior, beliefs: Beliefs, scores: Scores, ue: int) -> None:
    for station in range(len(prior.first_beam) - 1):
        rescore(prior, beliefs, scores, ue, prior.first_beam[station], True)

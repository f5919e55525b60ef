"""Gaussian beliefs over each arm's margin, updated by moment matching.

    margin(beam, rate) = mean(rate) + smooth(beam) + own(beam) + own(beam, rate)

Outcomes are kept per arm as one Gaussian factor (precision, shift = precision × value). The two
`own` terms are independent, so they integrate out in closed form, and only `smooth` needs a
covariance: a small one, over its Fourier weights.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled.prior import Prior
from controller.policies.pooled.probit import factor_of
from controller.solver.jit import Array, inner_kernel, kernel, vector_kernel
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE

ARM_PRECISION, ARM_SHIFT = range(2)
# Rows of Beliefs.beams: the smooth part's marginal, the sum of the beam's arm factors, and the
# factor that the covariance has absorbed so far.
MEAN, VARIANCE, PRECISION, SHIFT, _ABSORBED_PRECISION, _ABSORBED_SHIFT = range(6)
# A change to the smooth part of fewer standard deviations than this waits until it has grown.
_NEGLIGIBLE = 0.05
# One slot's transmissions share a fade, so more than this many say nothing further.
_MOST_INDEPENDENT = 32


class Beliefs(NamedTuple):
    arms: Array  # [model, UE, (precision, shift), rate, beam]
    beams: Array  # [model, UE, row, beam]
    covariance: Array  # [model, UE, station, feature, feature]
    scratch: Array


def new_beliefs(prior: Prior, ues: int) -> Beliefs:
    models, features, beams = prior.basis.shape
    beliefs = Beliefs(
        np.zeros((models, ues, 2, len(prior.rates), beams), np.float32),
        np.zeros((models, ues, 6, beams)),
        np.zeros((models, ues, prior.features.shape[1], features, features)),
        np.zeros((3, max(beams, features))),
    )
    for ue in range(ues):
        forget(prior, beliefs, ue)
    return beliefs


@kernel
def forget(prior: Prior, beliefs: Beliefs, ue: int) -> None:
    for model in range(len(prior.models)):
        for beam in range(len(prior.station)):
            for rate in range(len(prior.rates)):
                factor = beliefs.arms[model, ue, :, rate, beam]
                factor[ARM_PRECISION] = factor[ARM_SHIFT] = 0
            for row in range(beliefs.beams.shape[2]):
                beliefs.beams[model, ue, row, beam] = 0
            for feature in range(prior.features[model, prior.station[beam]]):
                beliefs.beams[model, ue, VARIANCE, beam] += prior.basis[model, feature, beam] ** 2
        for station in range(prior.features.shape[1]):
            for row in range(prior.features[model, station]):
                for column in range(prior.features[model, station]):
                    beliefs.covariance[model, ue, station, row, column] = row == column


@inner_kernel
def add_own_term(
    mean: float, variance: float, own: float, precision: float, shift: float
) -> tuple[float, float]:
    """The marginal of x + N(0, own) under its factor, given x's marginal."""
    weight = 1 / (1 + precision * own)
    return weight * (mean + own * shift), weight * (weight * variance + own)


@vector_kernel
def _rank_one(
    prior: Prior, beliefs: Beliefs, model: int, ue: int, beam: int, pull: float, shrink: float
) -> None:
    """mean += pull·c and covariance −= shrink·c·cᵀ, where c is the covariance with one beam."""
    station = prior.station[beam]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    size, covariance = prior.features[model, station], beliefs.covariance[model, ue, station]
    wave, with_weights, with_beams = beliefs.scratch[0], beliefs.scratch[1], beliefs.scratch[2]
    for feature in range(size):
        wave[feature] = prior.basis[model, feature, beam]
    for feature in range(size):
        row, total = covariance[feature], 0.0
        for other in range(size):
            total += row[other] * wave[other]
        with_weights[feature] = total
    for k in range(last - first):
        with_beams[k] = 0
    for feature in range(size):
        row, weight = covariance[feature], with_weights[feature]
        for other in range(size):
            row[other] -= shrink * (weight * with_weights[other])
        across = prior.basis[model, feature][first:last]
        for k in range(last - first):
            with_beams[k] += weight * across[k]
    mean = beliefs.beams[model, ue, MEAN][first:last]
    variance = beliefs.beams[model, ue, VARIANCE][first:last]
    for k in range(last - first):
        mean[k] += pull * with_beams[k]
        variance[k] -= shrink * with_beams[k] * with_beams[k]


@kernel
def absorb(prior: Prior, beliefs: Beliefs, model: int, ue: int, beam: int) -> bool:
    """Pass a change in a beam's arm factors on. True if the station's other beams changed."""
    arms, state = beliefs.arms[model, ue], beliefs.beams[model, ue, :, beam]
    precision = shift = 0.0
    for rate in range(len(prior.rates)):
        weight = 1 / (1 + arms[ARM_PRECISION, rate, beam] * prior.models[model]["arm_variance"])
        precision += weight * arms[ARM_PRECISION, rate, beam]
        shift += weight * arms[ARM_SHIFT, rate, beam]
    state[PRECISION], state[SHIFT] = precision, shift
    weight = 1 / (1 + precision * prior.beam_variance[model, prior.station[beam]])
    more_precision = weight * precision - state[_ABSORBED_PRECISION]
    surprise = weight * shift - state[_ABSORBED_SHIFT] - more_precision * state[MEAN]
    relative = more_precision * state[VARIANCE]
    if abs(relative) < _NEGLIGIBLE and surprise**2 * state[VARIANCE] < _NEGLIGIBLE**2:
        return False
    state[_ABSORBED_PRECISION], state[_ABSORBED_SHIFT] = weight * precision, weight * shift
    gain = 1 / (1 + relative)
    _rank_one(prior, beliefs, model, ue, beam, gain * surprise, gain * more_precision)
    return True


@inner_kernel
def weigh_outcome(
    prior: Prior, beliefs: Beliefs, model: int, outcome: Array, memory: float
) -> float:
    """Add one row of outcomes to its arm's factor. Returns z, where P(ACK) had seemed Φ(z)."""
    ue, beam, rate = outcome[UE], outcome[BEAM], outcome[RATE]
    state, factor = beliefs.beams[model, ue, :, beam], beliefs.arms[model, ue, :, rate, beam]
    own = prior.beam_variance[model, prior.station[beam]]
    mean, variance = add_own_term(state[MEAN], state[VARIANCE], own, state[PRECISION], state[SHIFT])
    own = prior.models[model]["arm_variance"]
    mean, variance = add_own_term(mean, variance, own, factor[ARM_PRECISION], factor[ARM_SHIFT])

    offset = prior.mean[model, rate]
    total = outcome[ACKS] + outcome[NACKS]
    heeded = min(total, _MOST_INDEPENDENT)
    acks = int(outcome[ACKS] / total * heeded + 0.5)
    precision, shift = factor_of(acks, heeded - acks, offset, mean, variance)
    precision, shift = factor[ARM_PRECISION] + precision, factor[ARM_SHIFT] + shift
    keep = memory / max(memory, precision)
    factor[ARM_PRECISION], factor[ARM_SHIFT] = keep * precision, keep * shift
    return float((mean + offset) / math.sqrt(1 + variance))

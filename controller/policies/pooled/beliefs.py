"""Gaussian beliefs over each beam's SNR in dB, for each model, UE and station.

    SNR(beam) = mean + coupling · smooth(beam) + own(beam)

Only `smooth` has a covariance: a small one, over its Fourier weights. The `own` terms are
independent given it, and what is learned of a beam loosens its coupling. So an update is exact
at a cost, and in a memory, that grows with the beams and not with their square.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled.history import QUANTITIES
from controller.policies.pooled.prior import Prior
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

# Rows of Beliefs.beams. The last two are how the mean and the variance depend on ln q.
MEAN, COUPLING, SMOOTH_VARIANCE, OWN_VARIANCE, MEAN_BY_Q, VARIANCE_BY_Q = range(6)
# If the smooth part has less of a beam's variance than this, its neighbours learn nothing.
_NEGLIGIBLE = 0.03
_LEAST_VARIANCE = 1e-4
# No SNR is further than this from the top rate's threshold. Readings that contradict each other
# would otherwise drive the beams that nobody looks at ever further out.
_REACH_DB = 100.0

# What a model holds of a UE. `width` is that of its error curve, fading included, and
# `shared` the part of that variance which the transmissions of one count have in common.
_ALARMS = "alarm", "rise", "risen_db", "false_rises"
_UE = np.dtype([(n, "f8") for n in ("width", "shared", "process_noise", "evidence", *_ALARMS)])
# What a link's measurements read more than its SNR, and their noise beyond the usual, in dB².
_OFFSET = np.dtype([("db", "f8"), ("variance", "f8"), ("scatter", "f8")])


class Beliefs(NamedTuple):
    beams: Array  # [model, UE, row, beam]
    covariance: Array  # [model, UE, station, feature, feature]
    ues: Array  # [model, UE]
    owed: Array  # [model, UE, station]: time that has yet to be applied
    offsets: Array  # [model, UE, station, quantity of measurement]
    scratch: Array


def new_beliefs(prior: Prior, ues: int) -> Beliefs:
    (models, features, beams), stations = prior.basis.shape, prior.features.shape[1]
    beliefs = Beliefs(
        np.zeros((models, ues, 6, beams), np.float32),
        np.tile(np.eye(features, dtype=np.float32), (models, ues, stations, 1, 1)),
        np.zeros((models, ues), _UE),
        np.zeros((models, ues, stations)),
        np.zeros((models, ues, stations, QUANTITIES), _OFFSET),
        np.zeros((3, max(beams, features)), np.float32),
    )
    rows, common = beliefs.beams.transpose(2, 1, 0, 3), prior.common[0]
    rows[MEAN], rows[COUPLING] = (prior.top_db - prior.models["below_top"])[:, None], 1
    rows[SMOOTH_VARIANCE] = prior.smooth_variance[:, prior.station]
    rows[OWN_VARIANCE] = prior.own_variance[:, prior.station]
    beliefs.ues["width"] = prior.first_width[:, None]
    beliefs.ues["process_noise"] = common["first_q"]
    beliefs.ues["shared"] = common["shared_fade"]
    return beliefs


@inner_kernel
def variance_of(state: Array, beam: int) -> float:
    smooth = state[COUPLING, beam] ** 2 * max(0.0, state[SMOOTH_VARIANCE, beam])
    return float(smooth + state[OWN_VARIANCE, beam])


@inner_kernel
def variances_of(state: Array, first: int, out: Array) -> None:
    """Does the same in single precision, for the beams from `first` on."""
    coupling, own = state[COUPLING][first:], state[OWN_VARIANCE][first:]
    smooth = state[SMOOTH_VARIANCE][first:]
    for k in range(len(out)):
        out[k] = coupling[k] * coupling[k] * max(np.float32(0), smooth[k]) + own[k]


@kernel
def _rank_one(
    prior: Prior, beliefs: Beliefs, model: int, ue: int, beam: int, pull: float, shrink: float
) -> None:
    """Sets mean += pull·c and covariance −= shrink·c·cᵀ, for c the covariance with one beam."""
    station, state = prior.station[beam], beliefs.beams[model, ue]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    size, covariance = prior.features[model, station], beliefs.covariance[model, ue, station]
    wave, with_weights, with_beams = beliefs.scratch[0], beliefs.scratch[1], beliefs.scratch[2]
    for feature in range(size):
        wave[feature], with_weights[feature] = prior.basis[model, feature, beam], 0
    for feature in range(size):  # It is symmetric, so rows stand for columns.
        row, weight = covariance[feature], wave[feature]
        for other in range(size):
            with_weights[other] += weight * row[other]
    along = np.float32(0)
    for feature in range(size):
        along += with_weights[feature] * wave[feature]
    # Rounding must never take the covariance below zero.
    move = np.float32(pull)
    cut = np.float32(min(shrink, float(0.999 / along)) if along > 0 else 0.0)
    for k in range(last - first):
        with_beams[k] = 0
    for feature in range(size):
        row, weight = covariance[feature], with_weights[feature]
        for other in range(size):
            row[other] -= cut * (weight * with_weights[other])
        across = prior.basis[model, feature][first:last]
        for k in range(last - first):
            with_beams[k] += weight * across[k]
    mean, coupling = state[MEAN][first:last], state[COUPLING][first:last]
    variance = state[SMOOTH_VARIANCE][first:last]
    for k in range(last - first):
        mean[k] += move * coupling[k] * with_beams[k]
        variance[k] -= cut * with_beams[k] * with_beams[k]


@kernel
def condition(
    prior: Prior, beliefs: Beliefs, model: int, ue: int, beam: int, pull: float, shrink: float
) -> float:
    """Learns of one beam: its mean gains V·pull, and its variance V loses V²·shrink.

    Returns the slope of that observation's log-likelihood by ln q.
    """
    state = beliefs.beams[model, ue]
    variance, coupling = variance_of(state, beam), state[COUPLING, beam]
    own, kept = state[OWN_VARIANCE, beam], max(1e-3, 1 - variance * shrink)
    if variance - own > _NEGLIGIBLE * variance:
        _rank_one(prior, beliefs, model, ue, beam, coupling * pull, coupling**2 * shrink)
        state[MEAN, beam] += own * pull
    else:
        state[MEAN, beam] += variance * pull
    loosened = kept / (kept + shrink * own)
    state[COUPLING, beam] = coupling * loosened
    state[OWN_VARIANCE, beam] = max(_LEAST_VARIANCE, own * loosened)

    by_mean, by_variance = state[MEAN_BY_Q, beam], min(variance, state[VARIANCE_BY_Q, beam])
    state[MEAN_BY_Q, beam] = min(1.0, kept) * (by_mean + by_variance * pull)
    state[VARIANCE_BY_Q, beam] = by_variance * kept**2
    return float(pull * by_mean + 0.5 * (pull**2 - shrink) * by_variance)


@kernel
def predict(
    prior: Prior,
    beliefs: Beliefs,
    model: int,
    ue: int,
    station: int,
    time: float,
    renewal: float,
    level_variance: float,
) -> None:
    """Takes a Kalman prediction step on one link, for process noise that has summed to `time`."""
    drift, state = prior.models[model], beliefs.beams[model, ue]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    renewed = np.float32(-math.expm1(-renewal - time * drift["renewal"]))
    kept, time = np.float32(1 - renewed), min(time, 1 / drift["turning"])
    level = level_variance + time * drift["level_drift"]
    size, covariance = prior.features[model, station], beliefs.covariance[model, ue, station]
    for feature in range(size):
        row = covariance[feature]
        for other in range(size):
            row[other] *= kept
        row[feature] += renewed
    covariance[0, 0] += level / prior.basis[model, 0, first] ** 2

    mean, coupling = state[MEAN][first:last], state[COUPLING][first:last]
    smooth, own = state[SMOOTH_VARIANCE][first:last], state[OWN_VARIANCE][first:last]
    by_q, rise, total = state[VARIANCE_BY_Q][first:last], beliefs.scratch[0], np.float32(0)
    for k in range(len(mean)):
        rise[k] = 0
        total += mean[k]
    for stride in prior.strides[station]:
        ahead, rise_ahead = mean[stride:], rise[stride:]
        for k in range(len(ahead) if stride else 0):
            rise[k] = max(rise[k], ahead[k] - mean[k])
        for k in range(len(ahead) if stride else 0):
            rise_ahead[k] = max(rise_ahead[k], mean[k] - ahead[k])
    more_smooth = np.float32(renewed * prior.smooth_variance[model, station] + level)
    more_own = np.float32(renewed * prior.own_variance[model, station] + time * drift["own_drift"])
    turning = np.float32(time * drift["turning"])
    spilling = np.float32(min(0.5, time * drift["spilling"]))
    common, average = prior.common[0], total / np.float32(len(mean))
    average += np.float32(
        min(1.0, common["homing"]) * max(0.0, prior.top_db - drift["below_top"] - average)
    )
    reverting = np.float32(min(1.0, renewed * common["reverting"]))
    whole = prior.smooth_variance[model, station] + prior.own_variance[model, station]
    by_q_gain = np.float32(
        time * (drift["level_drift"] + drift["own_drift"] + drift["renewal"] * whole)
    )
    lowest, highest = np.float32(prior.top_db - _REACH_DB), np.float32(prior.top_db + _REACH_DB)
    for k in range(len(mean)):
        before, turned = kept * max(np.float32(0), smooth[k]), turning * rise[k] * rise[k]
        smooth[k] = before + more_smooth
        fresh = more_smooth / max(smooth[k], np.float32(1e-12))
        loose = np.float32(1) - coupling[k]
        own[k] = kept * own[k] + more_own + turned + loose * loose * before * fresh
        coupling[k] += loose * fresh
        mean[k] += spilling * rise[k] + reverting * (average - mean[k])
        by_q[k] = kept * by_q[k] + by_q_gain + turned
        mean[k], own[k] = min(highest, max(lowest, mean[k])), min(np.float32(_REACH_DB**2), own[k])


@kernel
def advance(
    prior: Prior, beliefs: Beliefs, model: int, ue: int, station: int, beams: float
) -> None:
    """Moves a link's means along its codebook by a fraction of a beam, with its sign."""
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    mean, part = beliefs.beams[model, ue, MEAN][first:last], np.float32(abs(beams))
    if beams > 0:
        for k in range(len(mean) - 1, 0, -1):
            mean[k] += part * (mean[k - 1] - mean[k])
    else:
        for k in range(len(mean) - 1):
            mean[k] += part * (mean[k + 1] - mean[k])

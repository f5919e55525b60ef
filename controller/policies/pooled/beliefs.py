"""A Kalman filter over the beams' SNRs in dB, for each model, UE and station.

    SNR(beam) = mean + coupling · smooth(beam) + own(beam)

Only `smooth` has a covariance: a small one, over its Fourier weights. The `own` terms are
independent given it, and what is learned of a beam loosens its coupling. So an update is exact
at a cost, and in a memory, that grows with the beams and not with their square.
"""

import math

import numpy as np

from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import (
    COUPLING,
    MEAN,
    MEAN_BY_DRIFT,
    OUTAGE_RESULTS,
    OWN_VARIANCE,
    SMOOTH_VARIANCE,
    VARIANCE_BY_DRIFT,
    State,
)
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

_LEAST_VARIANCE = 1e-4
# No SNR is further than this from the top rate's threshold. Readings that contradict each other
# would otherwise drive the beams that nobody looks at ever further out.
_REACH_DB = 100.0
# Process noise is applied in steps of about so many dB², to save time.
_PREDICTION_STEP = 0.03
_LEAST_DRIFT, _LARGEST_DRIFT = 1e-5, 1.0


@inner_kernel
def variance_of(rows: Array, beam: int) -> float:
    smooth = rows[COUPLING, beam] ** 2 * max(0.0, rows[SMOOTH_VARIANCE, beam])
    return float(smooth + rows[OWN_VARIANCE, beam])


@inner_kernel
def _rank_one(
    prior: Prior, state: State, model: int, ue: int, beam: int, pull: float, shrink: float
) -> None:
    """Sets mean += pull·c and covariance −= shrink·c·cᵀ, for c the covariance with one beam."""
    station, rows = prior.station[beam], state.beams[model, ue]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    size, covariance = prior.features[model, station], state.covariance[model, ue, station]
    wave, with_weights, with_beams = state.scratch[0], state.scratch[1], state.scratch[2]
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
    mean, coupling = rows[MEAN][first:last], rows[COUPLING][first:last]
    variance = rows[SMOOTH_VARIANCE][first:last]
    for k in range(last - first):
        mean[k] += move * coupling[k] * with_beams[k]
        variance[k] -= cut * with_beams[k] * with_beams[k]


@kernel
def condition(
    prior: Prior, state: State, model: int, ue: int, beam: int, pull: float, shrink: float
) -> float:
    """Learns of one beam: its mean gains V·pull, and its variance V loses V²·shrink.

    Returns the slope of that observation's log-likelihood by ln drift.
    """
    rows = state.beams[model, ue]
    variance, coupling = variance_of(rows, beam), rows[COUPLING, beam]
    own, kept = rows[OWN_VARIANCE, beam], max(1e-3, 1 - variance * shrink)
    _rank_one(prior, state, model, ue, beam, coupling * pull, coupling**2 * shrink)
    rows[MEAN, beam] += own * pull
    loosened = kept / (kept + shrink * own)
    rows[COUPLING, beam] = coupling * loosened
    rows[OWN_VARIANCE, beam] = max(_LEAST_VARIANCE, own * loosened)

    by_mean, by_variance = rows[MEAN_BY_DRIFT, beam], min(variance, rows[VARIANCE_BY_DRIFT, beam])
    rows[MEAN_BY_DRIFT, beam] = min(1.0, kept) * (by_mean + by_variance * pull)
    rows[VARIANCE_BY_DRIFT, beam] = by_variance * kept**2
    return float(pull * by_mean + 0.5 * (pull**2 - shrink) * by_variance)


@inner_kernel
def _note_rises(prior: Prior, station: int, mean: Array, rise: Array) -> None:
    """Fills in how far each beam's strongest neighbour is above it."""
    for k in range(len(mean)):
        rise[k] = 0
    for stride in prior.strides[station]:
        ahead, rise_ahead = mean[stride:], rise[stride:]
        for k in range(len(ahead) if stride else 0):
            rise[k] = max(rise[k], ahead[k] - mean[k])
        for k in range(len(ahead) if stride else 0):
            rise_ahead[k] = max(rise_ahead[k], mean[k] - ahead[k])


@kernel
def predict(prior: Prior, state: State, ue: int, station: int, drift: float, level: float) -> None:
    """Lets one link drift by so many dB², and adds a `level` variance that all its beams share."""
    p, first, last = prior.parameters[0], prior.first_beam[station], prior.first_beam[station + 1]
    renewed = np.float32(-math.expm1(-drift * p["renewal"]))
    kept, drift = np.float32(1 - renewed), min(drift, 1 / p["turning"])
    turning = np.float32(drift * p["turning"])
    lowest, highest = np.float32(prior.top_db - _REACH_DB), np.float32(prior.top_db + _REACH_DB)
    for model in range(len(state.beams)):
        size, covariance = prior.features[model, station], state.covariance[model, ue, station]
        for feature in range(size):
            row = covariance[feature]
            for other in range(size):
                row[other] *= kept
            row[feature] += renewed
        covariance[0, 0] += (level + drift) / prior.basis[model, 0, first] ** 2

        rows, rise, total = state.beams[model, ue], state.scratch[0], np.float32(0)
        mean, coupling = rows[MEAN][first:last], rows[COUPLING][first:last]
        smooth, own = rows[SMOOTH_VARIANCE][first:last], rows[OWN_VARIANCE][first:last]
        by_drift = rows[VARIANCE_BY_DRIFT][first:last]
        _note_rises(prior, station, mean, rise)
        for k in range(len(mean)):
            total += mean[k]
        usual = max(total / np.float32(len(mean)), np.float32(prior.mean_db))
        more_smooth = np.float32(renewed * prior.smooth_variance[model, station] + level + drift)
        more_own = np.float32(renewed * prior.own_variance[model, station])
        drifted = np.float32(more_smooth + more_own if drift else 0.0)
        for k in range(len(mean)):  # New smooth variance is shared in full, so couplings tighten.
            before, turned = kept * max(np.float32(0), smooth[k]), turning * rise[k] * rise[k]
            smooth[k] = before + more_smooth
            fresh = more_smooth / max(smooth[k], np.float32(1e-12))
            loose = np.float32(1) - coupling[k]
            own[k] = kept * own[k] + more_own + turned + loose * loose * before * fresh
            coupling[k] += loose * fresh
            by_drift[k] = kept * by_drift[k] + drifted + turned
            mean[k] = min(highest, max(lowest, mean[k] + renewed * (usual - mean[k])))
            own[k] = min(np.float32(_REACH_DB**2), own[k])


@inner_kernel
def catch_up(prior: Prior, state: State, ue: int, station: int, slot: int) -> None:
    """Brings a link up to that slot. So idle UEs and barred stations cost nothing meanwhile."""
    own = state.ues[ue]
    if slot > own["decided_slot"]:
        passed = (slot - own["decided_slot"]) * (own["decided_slot"] > 0)
        for each in range(state.owed.shape[1]):
            state.owed[ue, each] += passed * own["drift"]
        state.peaks[ue]["db"] -= passed * prior.parameters[0]["peak_fall_db"]
        own["decided_slot"] = slot
    if state.owed[ue, station] > _PREDICTION_STEP:
        predict(prior, state, ue, station, state.owed[ue, station], 0.0)
        state.owed[ue, station] = 0.0


@inner_kernel
def adapt_drift(state: State, ue: int, step: float) -> None:
    step *= state.ues[ue]["silent"] <= OUTAGE_RESULTS
    drift = state.ues[ue]["drift"] * math.exp(min(1.0, max(-1.0, step)))
    state.ues[ue]["drift"] = min(_LARGEST_DRIFT, max(_LEAST_DRIFT, drift))

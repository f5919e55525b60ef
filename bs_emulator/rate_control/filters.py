"""Kalman filters of one link's SNR, one for each way in which a channel may behave.

They are an interacting multiple model estimator (Blom and Bar-Shalom, IEEE Trans. Automatic
Control, 1988). Each holds a Gaussian belief about three numbers, in dB:

    report = level + fade + noise,    P(ACK) = (1 − loss) · Φ((level + fade + offset − θ) ÷ width)

where θ is the SNR at which half of that MCS's blocks fail. `slots` and `lead` are times counted
from the one that the beliefs are about. Whatever they are told of a later slot moves them on to it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from shared.kernels.jit import entry_point, inner_kernel, kernel
from shared.kernels.normal import cdf, density

Filters = NDArray[np.void]
LEVEL, FADE, OFFSET = range(3)
# A mode's constants, and then what its filter has learned. Variances are in dB².
FILTER = np.dtype(
    [
        ("fade_variance", float),
        ("fade_slots", float),  # in which the fade's correlation falls to 1/e
        ("level_drift", float),  # the variance that a slot adds
        ("offset_drift", float),
        ("level_jump", float),  # the variance that entering the mode adds
        ("offset_jump", float),  # With one, the SNR begins anew at `guess_db`.
        ("guess_db", float),
        ("loss", float),  # the share of blocks that fail at any SNR
        ("curve_variance", float),  # width²
        ("beam_variance", float),  # of the level's change with the beam
        ("guess_variance", float),
        ("noise_step", float),
        ("lasts_slots", float),  # on average
        ("entry_share", float),  # of the changes of mode
        ("weight", float),  # the probability that the channel is in this mode
        ("noise_variance", float),
        ("mean", float, 3),
        ("covariance", float, (3, 3)),
    ]
)
# Reports are taken to be no better than 0.1 dB, and no worse than 10 dB.
_LEAST_NOISE, _MOST_NOISE = 0.01, 100.0
_LONGEST_LEAD = 10_000.0  # After so many slots nothing more is forgotten.
_HOPELESS_Z = -3.0
# These keep the arithmetic finite when every mode is surprised.
_LEAST_LIKELIHOOD, _LEAST_Z = 1e-30, -7.0


@inner_kernel
def _leaving(one: Filters, lead: float) -> float:
    return float(one["weight"] * lead / (lead + one["lasts_slots"]))


@kernel
def _mix(filters: Filters, lead: float) -> None:
    """Moves some probability between the modes, and with it their beliefs.

    A mode that is entered takes the old level and fade together as its level, and a new fade.
    """
    moved = level = offset = level_variance = offset_variance = between = 0.0
    for one in filters:
        weight, mean, covariance = _leaving(one, lead), one["mean"], one["covariance"]
        its_level = mean[LEVEL] + mean[FADE]
        its_variance = covariance[LEVEL, LEVEL] + 2 * covariance[LEVEL, FADE]
        its_variance += covariance[FADE, FADE]
        its_between = covariance[LEVEL, OFFSET] + covariance[FADE, OFFSET]
        moved += weight
        level += weight * its_level
        offset += weight * mean[OFFSET]
        level_variance += weight * (its_variance + its_level**2)
        offset_variance += weight * (covariance[OFFSET, OFFSET] + mean[OFFSET] ** 2)
        between += weight * (its_between + its_level * mean[OFFSET])
    level, offset = level / moved, offset / moved
    level_variance = level_variance / moved - level**2
    offset_variance = offset_variance / moved - offset**2
    between = between / moved - level * offset
    for one in filters:
        entering, mean, covariance = moved * one["entry_share"], one["mean"], one["covariance"]
        one["weight"] += entering - _leaving(one, lead)
        share = entering / one["weight"]
        its_offset = one["guess_db"] - level if one["offset_jump"] else offset
        gap = level - mean[LEVEL], -mean[FADE], its_offset - mean[OFFSET]
        for i in range(3):
            mean[i] += share * gap[i]
            for j in range(3):
                covariance[i, j] = (1 - share) * (covariance[i, j] + share * gap[i] * gap[j])
        covariance[LEVEL, LEVEL] += share * (level_variance + one["level_jump"])
        covariance[FADE, FADE] += share * one["fade_variance"]
        covariance[OFFSET, OFFSET] += share * (offset_variance + one["offset_jump"])
        covariance[LEVEL, OFFSET] += share * between
        covariance[OFFSET, LEVEL] += share * between


@kernel
def _advance(filters: Filters, slots: int) -> float:
    """Moves the beliefs on: the fade decays, and the rest drifts. Returns the lead that is left."""
    if slots <= 0:
        return max(slots, -_LONGEST_LEAD)
    lead = min(slots, _LONGEST_LEAD)
    _mix(filters, lead)
    for one in filters:
        kept, covariance = math.exp(-lead / one["fade_slots"]), one["covariance"]
        one["mean"][FADE] *= kept
        for i in range(3):
            covariance[FADE, i] *= kept
            covariance[i, FADE] *= kept
        covariance[FADE, FADE] += one["fade_variance"] * (1 - kept**2)
        covariance[LEVEL, LEVEL] += one["level_drift"] * lead
        covariance[OFFSET, OFFSET] += one["offset_drift"] * lead
    return 0.0


@inner_kernel
def _expect(
    one: Filters, lead: float, parts: tuple[float, float, float]
) -> tuple[float, float, tuple[float, float, float]]:
    """Returns the mean and variance of a sum of parts of the state, and its covariance with each.

    The lead may be negative: the fade looks the same backwards in time.
    """
    kept = math.exp(-abs(lead) / one["fade_slots"]) if lead else 1.0
    a, b, c, mean = parts[LEVEL], parts[FADE] * kept, parts[OFFSET], one["mean"]
    rows = one["covariance"]
    shared = (
        a * rows[LEVEL, LEVEL] + b * rows[LEVEL, FADE] + c * rows[LEVEL, OFFSET],
        a * rows[FADE, LEVEL] + b * rows[FADE, FADE] + c * rows[FADE, OFFSET],
        a * rows[OFFSET, LEVEL] + b * rows[OFFSET, FADE] + c * rows[OFFSET, OFFSET],
    )
    variance = a * shared[LEVEL] + b * shared[FADE] + c * shared[OFFSET]
    variance += parts[FADE] * one["fade_variance"] * (1 - kept**2)
    variance += abs(lead) * (a * one["level_drift"] + c * one["offset_drift"])
    return a * mean[LEVEL] + b * mean[FADE] + c * mean[OFFSET], variance, shared


_REPORT, _SNR, _UNFADED_SNR = (1.0, 1.0, 0.0), (1.0, 1.0, 1.0), (1.0, 0.0, 1.0)


@inner_kernel
def _condition(
    one: Filters, shared: tuple[float, float, float], slope: float, curvature: float
) -> None:
    """Takes the first and minus the second derivative of the log-likelihood by the sum's mean."""
    for i in range(3):
        one["mean"][i] += slope * shared[i]
        for j in range(3):
            one["covariance"][i, j] -= curvature * (shared[i] * shared[j])


@inner_kernel
def _normalise(filters: Filters) -> None:
    total = 0.0
    for one in filters:
        total += one["weight"]
    for one in filters:
        one["weight"] /= total


@entry_point
def take_report(filters: Filters, slots: int, snr_db: float) -> None:
    """Each filter also takes a step of online expectation–maximisation on the reports' noise."""
    lead = _advance(filters, slots)
    for one in filters:
        mean, variance, shared = _expect(one, lead, _REPORT)
        noise = one["noise_variance"]
        variance += noise
        z = (snr_db - mean) / math.sqrt(variance)
        _condition(one, shared, (snr_db - mean) / variance, 1 / variance)
        one["weight"] *= density(z) / math.sqrt(variance) + _LEAST_LIKELIHOOD
        growth = min(1.0, one["noise_step"] * noise / variance * (z * z - 1))
        one["noise_variance"] = min(max(noise * (1 + growth), _LEAST_NOISE), _MOST_NOISE)
    _normalise(filters)


@entry_point
def take_result(filters: Filters, slots: int, threshold_db: float, ack: bool) -> None:
    """Each belief becomes the Gaussian with the exact posterior's mean and covariance."""
    lead, sign = _advance(filters, slots), 1.0 if ack else -1.0
    for one in filters:
        mean, variance, shared = _expect(one, lead, _SNR)
        sd = math.sqrt(variance + one["curve_variance"])
        z, kept = max(_LEAST_Z, sign * (mean - threshold_db) / sd), 1 - one["loss"]
        likelihood = kept * cdf(z) + (0.0 if ack else one["loss"])
        hazard = kept * density(z) / likelihood
        _condition(one, shared, sign * hazard / sd, hazard * (z + hazard) / sd**2)
        one["weight"] *= likelihood
    _normalise(filters)


@entry_point
def take_new_beam(filters: Filters, slots: int, snr_db: float) -> None:
    """The level jumps, and someone who cannot see the fade guesses the SNR."""
    _advance(filters, slots)
    for one in filters:
        one["covariance"][LEVEL, LEVEL] += one["beam_variance"]
        mean, variance, shared = _expect(one, 0.0, _UNFADED_SNR)
        variance += one["guess_variance"]
        _condition(one, shared, (snr_db - mean) / variance, 1 / variance)


@inner_kernel
def _estimate(
    filters: Filters, lead: float, forecast_db: float, forecast_variance: float
) -> tuple[float, float]:
    """Returns the SNR's mean and variance over all modes.

    A forecast of that slot's report stands in for the level and fade, if it is surer than they are.
    """
    snr = snr_square = offset = offset_square = report_variance = 0.0
    for one in filters:
        weight = one["weight"]
        mean, variance, _ = _expect(one, lead, _SNR)
        its_offset, its_variance = one["mean"][OFFSET], one["covariance"][OFFSET, OFFSET]
        snr += weight * mean
        snr_square += weight * (mean**2 + variance)
        offset += weight * its_offset
        offset_square += weight * (its_offset**2 + its_variance)
        if forecast_variance < math.inf:
            report_variance += weight * (_expect(one, lead, _REPORT)[1] + one["noise_variance"])
    if forecast_variance < report_variance:
        return forecast_db + offset, forecast_variance + offset_square - offset**2
    return snr, snr_square - snr**2


@entry_point
def best_mcs(
    filters: Filters,
    slots: int,
    forecast_db: float,
    forecast_variance: float,
    table: NDArray[np.float64],
    optimism: float,
    nack_price: float,
) -> int:
    """Returns the MCS with the most expected bits less the price of its NACKs, or else the lowest.

    `table` has rows of an MCS, its rate and its threshold, from the highest rate down.
    """
    snr_db, variance = _estimate(filters, min(slots, _LONGEST_LEAD), forecast_db, forecast_variance)
    snr_db += optimism * math.sqrt(max(0.0, variance))
    sd_db = math.sqrt(variance + filters[0]["curve_variance"])
    best, most = len(table) - 1, 0.0
    for row in range(len(table)):
        reward, z = table[row, 1] + nack_price, (snr_db - table[row, 2]) / sd_db
        if reward > most and z > _HOPELESS_Z:
            expected = reward * cdf(z)
            if expected > most:
                best, most = row, expected
    return int(table[best, 0])

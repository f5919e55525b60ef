"""What measurements teach: reading = SNR + the UE's offset + the beam's bias + noise.

A report waits for the next decision, so that the order in which stations report does not matter.
"""

import math
from typing import NamedTuple

from controller.policies.pooled.beliefs import (
    adapt_drift,
    catch_up,
    condition,
    predict,
    variance_of,
)
from controller.policies.pooled.interference import noise_rise
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import (
    COUPLING,
    FAILURE_RESULTS,
    MEAN,
    OWN_VARIANCE,
    State,
    link_of,
)
from controller.records import RSRP, SERVING, STRONGEST, Array
from shared.kernels.jit import inner_kernel, kernel
from shared.kernels.normal import cdf, density
from shared.rates import PLAUSIBLE_SNR_DB

# A sweep is fresh for so many of its periods. The first has this period.
_FRESH_PERIODS, _FIRST_PERIOD_SLOTS = 3, 20
_MOST_BIAS_DB = 25.0  # A reading that is further off has another offset.
# A bound that is within so many deviations of certain already is not worth an update.
_FOREGONE = 2.0
_SHARED_BIAS = 0.5  # A station's other beams are taken to share so much of one beam's bias.


class Report(NamedTuple):
    """It is a UE's unread readings of one quantity, at one station."""

    ue: int
    serving: int  # 1 if they are of that kind, which has no bias
    anchor: int  # the best known of their beams
    readings: Array  # the UE's, [beam]
    offset: Array
    noise: float  # dB²
    rise_db: float  # by which interference has lowered them


@kernel
def note_reports(state: State, reports: Array) -> None:
    """Takes REPORT [row]."""
    for row in reports:
        ue, beam = link_of(row)
        reading = state.readings[ue, int(row["kind"] == SERVING), beam]
        is_alike = reading["quantity"] == row["quantity"]
        reading["earlier_db"] = reading["db"] if is_alike else row["level_db"]
        reading["db"], reading["quantity"] = row["level_db"], row["quantity"]
        reading["is_sweep"], reading["unread"] = row["kind"] == STRONGEST, True
        state.ues[ue]["unread"] = 1


@inner_kernel
def _is_in(report: Report, beam: int) -> bool:
    reading, anchor = report.readings[beam], report.readings[report.anchor]
    return bool(reading["unread"] and reading["quantity"] == anchor["quantity"])


@inner_kernel
def _snr_db(state: State, report: Report, beam: int, level_db: float) -> float:
    bias = state.bias[report.ue, beam] * (1 - report.serving)
    return float(level_db + report.rise_db - report.offset["db"] - bias)


@inner_kernel
def _limited(prior: Prior, surprise: float, variance: float) -> float:
    """Bounds an outlier's influence, as Huber's estimator does (1964)."""
    most = float(prior.parameters[0]["outlier"]) * math.sqrt(variance)
    return min(most, max(-most, surprise))


@inner_kernel
def _forget_bias(state: State, report: Report) -> None:
    for beam in range(0 if report.serving else len(report.readings)):
        state.bias[report.ue, beam] = 0


@inner_kernel
def _guess_offset(prior: Prior, report: Report) -> None:
    """If the levels cannot be SNRs, the strongest is taken to be 4 dB short of the top rate."""
    top = -math.inf
    for beam in range(len(report.readings)):
        if _is_in(report, beam):
            top = max(top, report.readings[beam]["db"])
    is_snr = report.readings[report.anchor]["quantity"] != RSRP
    is_snr = is_snr and PLAUSIBLE_SNR_DB[0] <= top <= PLAUSIBLE_SNR_DB[1]
    report.offset["db"] = report.offset["guess_db"] = 0.0 if is_snr else top - prior.top_db + 4
    report.offset["variance"] = (prior.parameters[0]["offset_db"] * (1 if is_snr else 2)) ** 2


@inner_kernel
def _explain_surprise(prior: Prior, state: State, report: Report, beam: int) -> None:
    """Takes what two readings in a row agree on, as far as it is too large to be noise.

    If the beam has had results meanwhile, the readings are wrong. Otherwise the belief is.
    """
    ue, reading, station = report.ue, report.readings[beam], prior.station[beam]
    rows, bias = state.beams[state.trusted[0], ue], state.bias[ue]
    now = _snr_db(state, report, beam, float(reading["db"])) - rows[MEAN, beam]
    earlier = now + reading["earlier_db"] - reading["db"]
    surprise = (now if abs(now) < abs(earlier) else earlier) * (now * earlier > 0)
    variance = variance_of(rows, beam) + report.noise + report.offset["variance"]
    excess = surprise - _limited(prior, surprise, variance)
    if not reading["has_results"]:
        for model in range(len(state.beams)):
            state.beams[model, ue, OWN_VARIANCE, beam] += excess**2
    elif abs(surprise) > _MOST_BIAS_DB and not state.ues[ue]["silent"]:
        report.offset["db"] += surprise + bias[beam] * (1 - report.serving)
        _forget_bias(state, report)
    elif not report.serving:
        if surprise * bias[beam] < 0 and abs(excess) < abs(bias[beam]):  # It has less after all.
            excess = math.copysign(min(abs(surprise), abs(bias[beam])), surprise)
        for other in range(prior.first_beam[station], prior.first_beam[station + 1]):
            total = bias[other] + excess * (1.0 if other == beam else _SHARED_BIAS)
            bias[other] = min(_MOST_BIAS_DB, max(-_MOST_BIAS_DB, total))


@inner_kernel
def _learn_offset(prior: Prior, state: State, report: Report, beam: int, level_db: float) -> None:
    rows, offset = state.beams[state.trusted[0], report.ue], report.offset
    surprise = _snr_db(state, report, beam, level_db) - rows[MEAN, beam]
    offset["variance"] += prior.parameters[0]["offset_drift_db"] ** 2
    variance = variance_of(rows, beam) + report.noise + offset["variance"]
    if not _is_in(report, beam):  # No bias can take the blame for an outlier.
        offset["db"] += surprise - _limited(prior, surprise, variance)
    gain = offset["variance"] / variance
    offset["db"] += gain * _limited(prior, surprise, variance)
    offset["variance"] *= 1 - gain
    if not report.serving:
        bias_db = state.bias[report.ue, beam]
        state.ues[report.ue]["distrust_db"] = abs(offset["db"] + bias_db - offset["guess_db"])


@kernel
def _take_level(prior: Prior, state: State, report: Report, beam: int, level_db: float) -> None:
    """It is the beam's reading, or if the beam is not in the report, a bound from above."""
    ue, snr_db = report.ue, _snr_db(state, report, beam, level_db)
    for model in range(len(state.beams)):
        rows = state.beams[model, ue]
        if _is_in(report, beam) and not (report.serving or report.readings[beam]["is_sweep"]):
            # A narrow beam may lie between those of a subset, so each speaks only for itself.
            rows[OWN_VARIANCE, beam], rows[COUPLING, beam] = variance_of(rows, beam), 0
        variance = variance_of(rows, beam) + report.noise
        surprise, sd = _limited(prior, snr_db - rows[MEAN, beam], variance), math.sqrt(variance)
        if _is_in(report, beam):
            slope = condition(prior, state, model, ue, beam, surprise / variance, 1 / variance)
            trust = report.noise / (report.noise + report.offset["variance"])
            step = prior.parameters[0]["report_step"] * trust * (model == state.trusted[0])
            adapt_drift(state, ue, step * slope)
        elif surprise < _FOREGONE * sd:
            z = max(-8.0, surprise / sd)
            hazard = density(z) / cdf(z)
            condition(prior, state, model, ue, beam, -hazard / sd, hazard * (z + hazard) / variance)


@inner_kernel
def _take_report(prior: Prior, state: State, report: Report) -> None:
    ue, readings, station = report.ue, report.readings, prior.station[report.anchor]
    own, beams = state.ues[ue], range(prior.first_beam[station], prior.first_beam[station + 1])
    if report.offset["variance"] == 0:
        _guess_offset(prior, report)
        _forget_bias(state, report)
    best, weakest = state.tracks[ue]["best_beam"], math.inf
    for beam in beams:
        if _is_in(report, beam):
            _explain_surprise(prior, state, report, beam)
            weakest = min(weakest, readings[beam]["db"]) if readings[beam]["is_sweep"] else weakest
    if own["silent"] > FAILURE_RESULTS:  # The beams that work may be those that it leaves out.
        weakest = math.inf
    is_left_out = best in beams and readings[best]["has_results"] and not _is_in(report, best)
    is_left_out = is_left_out and weakest < math.inf
    rows = state.beams[state.trusted[0], ue]
    if own["silent"] < 2 and readings[report.anchor]["has_results"]:
        _learn_offset(prior, state, report, report.anchor, readings[report.anchor]["db"] + 0.0)
    elif own["silent"] < 2 and is_left_out and weakest - report.offset["db"] < rows[MEAN, best]:
        _learn_offset(prior, state, report, best, weakest)  # It would have read no higher.
    known = variance_of(rows, report.anchor)
    for beam in beams:
        if _is_in(report, beam):
            _take_level(prior, state, report, beam, readings[beam]["db"] + 0.0)
    for beam in beams:
        if weakest < math.inf and not (_is_in(report, beam) or (is_left_out and beam == best)):
            _take_level(prior, state, report, beam, weakest)
    for beam in beams:
        readings[beam]["unread"] = readings[beam]["unread"] and not _is_in(report, beam)
        readings[beam]["has_results"] = False
        state.bias[ue, beam] *= 1 - prior.parameters[0]["bias_decay"] * (1 - report.serving)
    if weakest < math.inf:
        slot = own["decided_slot"]
        period = slot - own["swept_slot"] if own["swept_slot"] else _FIRST_PERIOD_SLOTS
        own["swept_until"] = max(own["swept_until"], slot + _FRESH_PERIODS * period)
        own["swept_slot"] = slot
    # All that was just learned may be off by as much as the offset is.
    unproven = known / (known + report.noise)
    predict(prior, state, ue, station, 0.0, report.offset["variance"] * unproven)


@inner_kernel
def _anchor(prior: Prior, state: State, ue: int, serving: int, station: int) -> int:
    """Returns the best known beam that has an unread reading, or −1. One with results is better."""
    rows, readings = state.beams[state.trusted[0], ue], state.readings[ue, serving]
    anchor, least = -1, (True, math.inf)
    for beam in range(prior.first_beam[station], prior.first_beam[station + 1]):
        if readings[beam]["unread"]:
            doubt = not readings[beam]["has_results"], variance_of(rows, beam)
            if doubt < least:
                anchor, least = beam, doubt
    return anchor


@kernel
def take_reports(prior: Prior, state: State, slot: int) -> None:
    for ue in range(len(state.ues)):
        own, stations = state.ues[ue], state.owed.shape[1]
        # A wrong offset can say that no beam works, and then no ACK ever comes to correct it.
        for offset in state.offsets[ue].flat:
            offset["variance"] *= own["silent"] <= FAILURE_RESULTS
        for link in range(2 * stations * own["unread"]):
            serving, station = divmod(link, stations)
            anchor = _anchor(prior, state, ue, serving, station)
            while anchor >= 0:
                catch_up(prior, state, ue, station, slot)
                readings = state.readings[ue, serving]
                offset = state.offsets[ue, serving, readings[anchor]["quantity"]]
                # A reading has part of the fading that widens the error curve.
                noise = prior.parameters[0]["report_db"] ** 2 + own["width"] ** 2 / 2
                rise = noise_rise(prior, state, slot - 1, ue, anchor)
                noise, rise_db = noise + serving * rise.variance, serving * rise.db
                report = Report(ue, serving, anchor, readings, offset, noise, rise_db)
                _take_report(prior, state, report)
                anchor = _anchor(prior, state, ue, serving, station)
        own["unread"] = 0

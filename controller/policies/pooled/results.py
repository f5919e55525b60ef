"""What ACKs and NACKs teach: a beam's SNR, the UE's error curve and drift, and sudden changes."""

import math
from typing import NamedTuple

from controller.policies.pooled.beliefs import adapt_drift, condition, predict, variance_of
from controller.policies.pooled.interference import Rise, noise_rise
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import (
    FAILURE_RESULTS,
    MEAN,
    OUTAGE_RESULTS,
    OWN_VARIANCE,
    State,
    link_of,
)
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel
from shared.kernels.normal import cdf, density

# Even a clean link loses a block now and then, which must not be taken for a deep fade.
_LEAST_LOSS, _MOST_LOSS = 0.003, 0.5
_WIDEST_DB = 20.0
_FORGETTING_DB2 = 200.0  # So much drift leaves little but the prior.
_MOST_HEEDED = 5  # transmissions of one count
# Models are judged mostly on the beams that they had to guess at, and are slowly forgiven.
_EVIDENCE_OF_BEST_BEAM, _EVIDENCE_KEPT = 0.1, 0.999
# An alarm weighs "as believed" against "only this share of the believed ACKs", or NACKs.
_ALARM_SHARE = 0.2


class Count(NamedTuple):
    ue: int
    beam: int
    threshold_db: float  # of SNR, so it includes the rise
    sent: int
    ack_share: float
    rise: Rise


_NO_RISE = Rise(0.0, 0.0, -1, 0.0)


@inner_kernel
def _heeded_loss(prior: Prior, own: Array) -> float:
    """A UE that moves has some NACKs more than predicted, and they must not pass for losses."""
    p = prior.parameters[0]
    is_real = own["loss"] > p["loss_threshold"] * math.sqrt(
        min(1.0, own["drift"] / p["first_drift"])
    )
    return float(max(_LEAST_LOSS, own["loss"] * is_real))


@kernel
def _weigh(
    prior: Prior, state: State, count: Count, mean: float, variance: float
) -> tuple[float, float, float]:
    """Returns a count's log-likelihood, pull and shrink, for a beam with that belief.

    It matches moments one transmission at a time (Opper, 1998). A slot's transmissions share
    their fade, so more of them can narrow a belief only so far.
    """
    own, share = state.ues[count.ue], count.ack_share
    arrives, score = 1 - _heeded_loss(prior, own), 0.0
    variance += count.rise.variance
    level, doubt = mean, variance
    for _ in range(min(count.sent, _MOST_HEEDED)):
        spread = math.sqrt(doubt + own["width"] ** 2)
        z = max(-8.0, (level - count.threshold_db) / spread)
        chance, slope = arrives * cdf(z), arrives * density(z)
        up, down = slope / chance, slope / (1 - chance)
        score += share * math.log(max(1e-4, chance)) + (1 - share) * math.log(1 - chance)
        curvature = share * up * (up + z) + (1 - share) * down * (down - z)
        level += doubt * (share * up - (1 - share) * down) / spread
        doubt = min(1.5 * variance, doubt - doubt**2 * curvature / spread**2)
        if doubt < prior.parameters[0]["shared_fade"] * own["width"] ** 2:
            break
    return score, (level - mean) / variance, (variance - doubt) / variance**2


@inner_kernel
def _update(prior: Prior, state: State, count: Count, evidence: float) -> float:
    """Conditions every model on a count. Returns the trusted one's slope by ln drift."""
    ue, beam, by_drift = count.ue, count.beam, 0.0
    state.ues[ue]["results"] += 1
    state.unrefuted[ue, beam] *= count.ack_share == 1
    for model in range(len(state.beams)):
        rows = state.beams[model, ue]
        mean, variance = float(rows[MEAN, beam] + 0.0), variance_of(rows, beam)
        score, pull, shrink = _weigh(prior, state, count, mean, variance)
        state.evidence[model, ue] = _EVIDENCE_KEPT * state.evidence[model, ue] + evidence * score
        slope = condition(prior, state, model, ue, beam, pull, shrink)
        by_drift += slope * (model == state.trusted[0])
        if count.rise.suspect >= 0:  # A NACK also says that it is louder, and an ACK softer.
            share = count.rise.slope
            condition(prior, state, model, ue, count.rise.suspect, -share * pull, share**2 * shrink)
    return by_drift


@inner_kernel
def _worth(own: Array, count: Count, most: int) -> int:
    """Returns how many results a count stands for, as a sign of losses or of an outage.

    Only sweeps can tell those from movement, so without them it is one.
    """
    return min(count.sent, most) if own["decided_slot"] < own["swept_until"] else 1


@inner_kernel
def _fit_curve(prior: Prior, own: Array, count: Count, z: float, variance: float) -> None:
    """Takes a gradient step on the log-likelihood, for the curve's width and the losses."""
    p, share = prior.parameters[0], count.ack_share
    chance = min(1 - _LEAST_LOSS, max(1e-3, (1 - own["loss"]) * cdf(z)))
    by_z = (share - chance) / (chance * (1 - chance)) * (1 - own["loss"]) * density(z)
    by_width = -by_z * z * own["width"] ** 2 / (own["width"] ** 2 + variance)
    width = own["width"] * math.exp(p["width_step"] * by_width)
    own["width"] = min(_WIDEST_DB, max(p["curve_db"], width))
    by_loss = (chance - share) / (1.05 - chance) * cdf(z)  # The 0.05 limits one NACK's step.
    by_loss *= _worth(own, count, _MOST_HEEDED) if share else 1  # One fade can take a whole count.
    own["loss"] = min(_MOST_LOSS, max(0.0, own["loss"] + p["loss_step"] / prior.rung_db * by_loss))


@inner_kernel
def _log_ratio(share: float, chance: float, believed: float) -> float:
    of_nack = math.log((1 - chance) / (1 - believed))
    return share * math.log(chance / believed) + (1 - share) * of_nack


@inner_kernel
def _forget(state: State, ue: int) -> None:
    for station in range(state.owed.shape[1]):
        state.owed[ue, station] += _FORGETTING_DB2


@inner_kernel
def _watch(prior: Prior, state: State, count: Count, z: float) -> None:
    """Runs Page's CUSUM test (1954) both ways. An alarm makes the link uncertain again."""
    p, ue, own, share = prior.parameters[0], count.ue, state.ues[count.ue], count.ack_share
    arrives, weight = 1 - _heeded_loss(prior, own), math.sqrt(min(count.sent, _MOST_HEEDED))
    chance = arrives * max(1e-3, cdf(z))
    lower, higher = _ALARM_SHARE * chance, arrives - _ALARM_SHARE * (arrives - chance)
    own["fall"] = max(0.0, own["fall"] + weight * _log_ratio(share, lower, chance))
    own["rise"] = max(0.0, own["rise"] + weight * _log_ratio(share, higher, chance))
    if max(own["fall"], own["rise"]) > p["alarm_nats"]:
        fell, jump = own["fall"] > own["rise"], p["jump_db"] ** 2
        own["fall"] = own["rise"] = 0.0
        # The more transmissions a slot has, the further a UE moves in one.
        own["drift"] = max(own["drift"], fell * p["first_drift"] * min(count.sent, _MOST_HEEDED))
        if fell and 0 < own["swept_until"] <= own["decided_slot"]:  # A stale sweep is forgotten.
            own["swept_until"] = 0
            _forget(state, ue)
        predict(prior, state, ue, prior.station[count.beam], 0.0, jump)
        for model in range(len(state.beams)):
            state.beams[model, ue, OWN_VARIANCE, count.beam] += jump
        for offset in state.offsets[ue].flat:  # Reports need not show what has changed.
            offset["variance"] += jump * (offset["variance"] > 0)


@inner_kernel
def _notice_return(prior: Prior, state: State, count: Count) -> None:
    """If the peak explains a count far better, an outage is over, and what it taught is undone."""
    ue, beam, peak, own = count.ue, count.beam, state.peaks[count.ue], state.ues[count.ue]
    rows = state.beams[state.trusted[0], ue]
    mean = float(rows[MEAN, beam] + 0.0)
    if beam != peak["beam"] or peak["slot"] in (0, own["decided_slot"]) or mean > peak["db"]:
        return
    as_then = _weigh(prior, state, count, peak["db"], peak["variance"])[0]
    as_now = _weigh(prior, state, count, mean, variance_of(rows, beam))[0]
    if as_then - as_now > prior.parameters[0]["return_nats"]:
        own["drift"], own["width"] = peak["drift"], peak["width"]
        own["fall"] = own["rise"] = 0.0
        predict(prior, state, ue, prior.station[beam], 0.0, (peak["db"] - mean) ** 2)
        for model in range(len(state.beams)):
            rows = state.beams[model, ue]
            shrink = 1 / (variance_of(rows, beam) + peak["variance"])
            pull = (peak["db"] - rows[MEAN, beam]) * shrink
            condition(prior, state, model, ue, beam, pull, shrink)


@inner_kernel
def _blame_reading(prior: Prior, state: State, count: Count, fall_db: float) -> None:
    """The first result after a reading tests it, or the next reading would undo what it taught."""
    ue, beam, most = count.ue, count.beam, prior.parameters[0]["blame_db"]
    readings = state.readings[ue, :, beam]
    # The peak's beam tests the offset instead, and an outage tests nothing.
    is_test = beam != state.peaks[ue]["beam"] and state.ues[ue]["silent"] <= OUTAGE_RESULTS
    if is_test and not readings[0]["has_results"]:
        blamed = max(0.0, state.bias[ue, beam] + 0.0)  # An ACK only takes blame back.
        state.bias[ue, beam] += min(most, max(-most, -blamed, fall_db))
    for reading in readings:
        reading["has_results"] = True


@inner_kernel
def _learn(prior: Prior, state: State, count: Count, adapted: bool) -> None:
    p, ue, beam, own = prior.parameters[0], count.ue, count.beam, state.ues[count.ue]
    own["adapted"] = adapted
    _notice_return(prior, state, count)
    rows, is_best = state.beams[state.trusted[0], ue], beam == state.tracks[ue]["best_beam"]
    variance = variance_of(rows, beam) + count.rise.variance
    z = (rows[MEAN, beam] - count.threshold_db) / math.sqrt(variance + own["width"] ** 2)
    if count.ack_share and own["silent"] > OUTAGE_RESULTS:  # It may be over, so revisit at once.
        state.peaks[ue]["revisit_slot"] = -own["decided_slot"]
    if is_best and count.ack_share > 0.5 and z < -1:  # A trial has passed, so make another.
        own["trial_gap"] = 0
        own["rise"] += p["alarm_nats"] * (z < -3)
    silent = 0 if count.ack_share else own["silent"] + _worth(own, count, 2)
    if own["silent"] <= FAILURE_RESULTS < silent and state.peaks[ue]["db"] > prior.mean_db:
        _forget(state, ue)  # It may come back anywhere, and its peak is still revisited.
    own["silent"] = silent
    _watch(prior, state, count, z)
    before_db = rows[MEAN, beam] + 0.0
    by_drift = _update(prior, state, count, _EVIDENCE_OF_BEST_BEAM if is_best else 1.0)
    _blame_reading(prior, state, count, before_db - rows[MEAN, beam])
    adapt_drift(state, ue, p["drift_step"] / math.sqrt(prior.rung_db) * by_drift)
    # Rates that follow the fades fail alike, and so show no curve.
    if own["silent"] <= OUTAGE_RESULTS and not adapted:
        _fit_curve(prior, own, count, z, variance)
    if count.ack_share:
        own["acked_loss"] = own["loss"]
    elif own["silent"] > OUTAGE_RESULTS:  # Its first NACKs were no losses either.
        own["loss"] = own["acked_loss"]


@inner_kernel
def _continues(row: Array, later: Array) -> bool:
    same = row["slot"] == later["slot"] and link_of(row) == link_of(later)
    return bool(same and row["adapted"] and later["adapted"])


@kernel
def learn(prior: Prior, state: State, results: Array) -> None:
    """Takes RESULT [row]. What a station's rate control sent on a beam in a slot is one count."""
    acks, sent, total_db = 0, 0, 0.0
    for index in range(len(results)):
        row = results[index]
        ue, beam = link_of(row)
        state.ues[ue]["answered_slot"] = max(state.ues[ue]["answered_slot"], row["slot"])
        acks, sent = acks + row["acks"], sent + row["sent"]
        total_db += row["sent"] * prior.thresholds[row["rate"]]
        if sent and not (index + 1 < len(results) and _continues(row, results[index + 1])):
            rise = noise_rise(prior, state, row["slot"], ue, beam)
            count = Count(ue, beam, total_db / sent + rise.db, sent, acks / sent, rise)
            _learn(prior, state, count, row["adapted"] != 0)
            acks, sent, total_db = 0, 0, 0.0


@kernel
def recall(prior: Prior, state: State, totals: Array) -> None:
    """Learns from counts whose order in time is unknown, so that they say nothing of change."""
    for row in totals:
        (ue, beam), threshold_db = link_of(row), prior.thresholds[row["rate"]]
        count = Count(ue, beam, threshold_db, row["sent"], row["acks"] / row["sent"], _NO_RISE)
        _update(prior, state, count, 1.0)

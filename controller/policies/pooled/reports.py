"""What measurements teach. Each link's offset from the true SNR is learned from its ACKs.

A report waits for the next decision, or for its link's next report, so that the order in which
stations report does not matter.
"""

import math

from controller.policies.pooled.beliefs import MEAN, Beliefs, condition, predict, variance_of
from controller.policies.pooled.change import adapt_process_noise
from controller.policies.pooled.history import CHANGED, NEVER, QUANTITIES, READ, SAME, History
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.tracking import catch_up
from controller.records import SNR, STRONGEST, UNMEASURED, UNSTATED, Array
from shared.kernels.jit import inner_kernel, kernel
from shared.kernels.normal import cdf, density
from shared.rates import PLAUSIBLE_SNR_DB

_UNKNOWN_OFFSET_SD, _GUESS_BELOW_TOP_DB = 10.0, 3.0
# Reports stay fresh for so many of their periods, and at least for so many slots.
_FRESH_PERIODS, _FRESH_SLOTS = 3, 500
# A report that equals the last one so soon is taken for a copy of it.
_COPY_SLOTS = 100
# A bound that is within so many deviations of certain already is not worth an update.
_FOREGONE = 2.0

Link = tuple[int, int, int]  # a UE, a station, and what a report measures
Sweep = tuple[bool, int, float, float]  # whether it is one, its slot, its weakest and strongest


def mark_unread(history: History, ues: Array, beams: Array, before: Array, now: Array) -> None:
    """`before` and `now` are those beams' MEASURED records."""
    changed = (before["level_db"] != now["level_db"]) | (before["quantity"] != now["quantity"])
    mark = CHANGED * changed + SAME * (~changed & (before["slot"] != now["slot"]))
    history.unread[ues, beams] = mark.clip(min=history.unread[ues, beams])
    history.ues["unread"][ues[mark != READ]] = True


def mark_all_unread(history: History) -> None:
    """Beliefs that are made anew have yet to take the latest reports."""
    history.unread[history.measured["quantity"] != UNMEASURED] = CHANGED
    history.ues["unread"] = history.unread.any(axis=1)


@inner_kernel
def _is_unread(history: History, ue: int, beam: int, quantity: int) -> bool:
    return bool(
        history.unread[ue, beam] != READ and history.measured[ue, beam]["quantity"] == quantity
    )


@inner_kernel
def _first_offset(
    prior: Prior, beliefs: Beliefs, history: History, ue: int, station: int, quantity: int
) -> None:
    """Takes that of another link that reports alike, or else guesses from the strongest level."""
    top = -math.inf
    for beam in range(len(prior.station)):
        if _is_unread(history, ue, beam, quantity):
            top = max(top, history.measured[ue, beam]["level_db"])
    plausible = quantity == SNR and PLAUSIBLE_SNR_DB[0] <= top <= PLAUSIBLE_SNR_DB[1]
    sd = prior.common[0]["offset_sd"] if plausible else _UNKNOWN_OFFSET_SD
    for model in range(len(prior.models)):
        db = 0.0 if plausible else top - prior.top_db + _GUESS_BELOW_TOP_DB
        for other in range(history.reported.shape[1]):
            if history.reported[ue, other, quantity] != NEVER:
                db = beliefs.offsets[model, ue, other, quantity]["db"]
        offset = beliefs.offsets[model, ue, station, quantity]
        offset["db"], offset["variance"], offset["scatter"] = db, sd**2, 0.0


@inner_kernel
def _limited(common: Array, surprise: float, variance: float) -> float:
    """Bounds an outlier's influence, as Huber's estimator does (Ann. Math. Statist., 1964)."""
    most = float(common["report_outlier"]) * math.sqrt(variance)
    return min(most, max(-most, surprise))


@inner_kernel
def _calibrate(common: Array, offset: Array, surprise: float, variance: float) -> None:
    """Takes how far a reading is from a beam that ACKs have pinned down to that variance."""
    expected = variance + offset["variance"]
    heeded = _limited(common, surprise, expected)
    excess = heeded**2 - common["scatter_margin"] * expected
    offset["scatter"] = max(0.0, offset["scatter"] + common["scatter_step"] * excess)
    if heeded != surprise:  # It may be the offset that has changed.
        offset["variance"] += expected
    gain = offset["variance"] / (offset["variance"] + variance)
    offset["db"] += gain * heeded
    offset["variance"] *= 1 - gain


@inner_kernel
def _lies_under(
    prior: Prior, beliefs: Beliefs, model: int, ue: int, beam: int, level: float, noise: float
) -> None:
    state = beliefs.beams[model, ue]
    spread = math.sqrt(variance_of(state, beam) + noise)
    z = max(-6.0, (level - state[MEAN, beam]) / spread)
    if z < _FOREGONE:
        hazard = density(z) / cdf(z)
        shrink = hazard * (z + hazard) / spread**2
        condition(prior, beliefs, model, ue, beam, -hazard / spread, shrink)


@inner_kernel
def _sweep_of(prior: Prior, history: History, link: Link) -> Sweep:
    """The latest slot's unread beams are a sweep if they say so, or else if there are several."""
    ue, station, quantity = link
    count, slot, weakest, strongest, kind = 0, -1, math.inf, -math.inf, UNSTATED
    for beam in range(prior.first_beam[station], prior.first_beam[station + 1]):
        reading = history.measured[ue, beam]
        if _is_unread(history, ue, beam, quantity) and reading["slot"] >= slot:
            if reading["slot"] > slot:
                count, slot, weakest, strongest = 0, reading["slot"], math.inf, -math.inf
            count, weakest = count + 1, min(weakest, reading["level_db"])
            strongest, kind = max(strongest, reading["level_db"]), reading["kind"]
    return count > 1 if kind == UNSTATED else kind == STRONGEST, slot, weakest, strongest


@kernel
def _take_report(
    prior: Prior, beliefs: Beliefs, history: History, model: int, link: Link, sweep: Sweep
) -> None:
    (ue, station, quantity), (is_sweep, slot, weakest, strongest) = link, sweep
    common, state, last_result = prior.common[0], beliefs.beams[model, ue], history.last_result[ue]
    offset, since = (
        beliefs.offsets[model, ue, station, quantity],
        history.reported[ue, station, quantity],
    )
    width, levels = beliefs.ues[model, ue]["width"], history.measured[ue]
    noise = common["report_sd"] ** 2 + common["report_misfit"] * width**2 + offset["scatter"]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    offset["variance"] += common["offset_drift"]
    best, known, least_variance = history.ues[ue]["best_beam"], -1, math.inf
    in_use = first <= best < last and last_result[best] > since
    for beam in range(first, last):
        has_results = _is_unread(history, ue, beam, quantity) and last_result[beam] > since
        if has_results and variance_of(state, beam) < least_variance:
            known, least_variance = beam, variance_of(state, beam)
    lead = strongest - offset["db"] - state[MEAN, best]
    if known >= 0:
        surprise = levels[known]["level_db"] - offset["db"] - state[MEAN, known]
        _calibrate(common, offset, surprise, least_variance + noise)
    elif is_sweep and in_use and lead < 0:  # Its strongest is no weaker than the beam in use.
        _calibrate(common, offset, lead, variance_of(state, best) + noise)
    trust = noise / (noise + offset["variance"])
    for beam in range(first, last):
        if _is_unread(history, ue, beam, quantity):
            variance = variance_of(state, beam) + noise
            surprise = levels[beam]["level_db"] - offset["db"] - state[MEAN, beam]
            pull = _limited(common, surprise, variance) / variance
            by_q = condition(prior, beliefs, model, ue, beam, pull, 1 / variance)
            adapt_process_noise(prior, beliefs, model, ue, common["report_q_step"] * trust * by_q)
    for beam in range(first, last if is_sweep else first):
        left_out = levels[beam]["quantity"] == UNMEASURED or levels[beam]["slot"] < slot
        if left_out and not (in_use and beam == best):
            _lies_under(prior, beliefs, model, ue, beam, weakest - offset["db"], noise)
    # All that was just learned may be off by as much as the offset is.
    unproven = 1.0 if known < 0 else least_variance / (least_variance + noise)
    predict(prior, beliefs, model, ue, station, 0.0, 0.0, offset["variance"] * unproven)


@inner_kernel
def _take_link(prior: Prior, beliefs: Beliefs, history: History, link: Link, slot: int) -> None:
    ue, station, quantity = link
    mark, since = READ, history.reported[ue, station, quantity]
    for beam in range(prior.first_beam[station], prior.first_beam[station + 1]):
        if _is_unread(history, ue, beam, quantity):
            mark = max(mark, history.unread[ue, beam])
    if mark == READ or (mark == SAME and slot - since < _COPY_SLOTS):
        return
    catch_up(prior, beliefs, history, ue, station, slot)
    if since == NEVER:
        _first_offset(prior, beliefs, history, ue, station, quantity)
    sweep = _sweep_of(prior, history, link)
    for model in range(len(prior.models)):
        _take_report(prior, beliefs, history, model, link, sweep)
    if sweep[0]:
        period = 0 if since == NEVER else slot - since
        history.ues[ue]["reported_until"] = slot + max(_FRESH_SLOTS, _FRESH_PERIODS * period)
    history.reported[ue, station, quantity] = slot


@kernel
def take_reports(prior: Prior, beliefs: Beliefs, history: History, slot: int) -> None:
    for ue in range(len(history.ues)):
        if history.ues[ue]["unread"]:
            history.ues[ue]["unread"] = False
            for beam in range(len(prior.station)):
                if slot - history.measured[ue, beam]["slot"] > _FRESH_SLOTS:
                    history.unread[ue, beam] = READ
            for station in range(history.reported.shape[1]):
                for quantity in range(SNR, QUANTITIES):
                    _take_link(prior, beliefs, history, (ue, station, quantity), slot)
            for beam in range(len(prior.station)):
                history.unread[ue, beam] = READ

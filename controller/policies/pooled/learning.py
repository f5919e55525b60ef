"""What ACKs and NACKs teach: each beam's SNR, and which model to trust."""

import math

from controller.policies.pooled.beliefs import MEAN, Beliefs, condition, variance_of
from controller.policies.pooled.change import adapt_process_noise, watch
from controller.policies.pooled.curve import WIDEST_DB, fit_curve
from controller.policies.pooled.history import NEVER, QUANTITIES, History, link_of
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.probit import factor_of
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel
from shared.kernels.normal import cdf

# However many a slot's transmissions are, no more than this many are heeded.
_MOST_HEEDED = 64
_SLOT_WEIGHT_STEP = 0.05
# Models are judged mostly on the beams that they had to guess at, and slowly forgiven.
_EVIDENCE_OF_A_REPEAT, _EVIDENCE_KEPT = 0.1, 0.999


@kernel
def _weigh(prior: Prior, beliefs: Beliefs, model: int, result: Array) -> float:
    """Conditions on one row of counts. Returns the slope by ln q."""
    (ue, beam), total = link_of(result), result["sent"]
    state, width = beliefs.beams[model, ue], beliefs.ues[model, ue]["width"]
    heeded: int = min(int(total), _MOST_HEEDED)
    acks = int(result["acks"] / total * heeded + 0.5)
    # The fade that a slot's transmissions share is no more known for their being many.
    shared = beliefs.ues[model, ue]["shared"] * width**2
    unit = math.sqrt(width**2 - shared)
    margin = (state[MEAN, beam] - prior.thresholds[result["rate"]]) / unit
    variance = (variance_of(state, beam) + shared) / unit**2
    precision, shift = factor_of(acks, heeded - acks, margin, 0.0, variance)
    pull, shrink = shift / (1 + precision * variance), precision / (1 + precision * variance)
    if acks == 0:
        by_snr = cdf(-margin / math.sqrt(1 + variance))
        real = by_snr / (by_snr + prior.common[0]["stray_nacks"] * (1 - by_snr))
        pull, shrink = real * pull, max(-0.5 / variance, real * (shrink - (1 - real) * pull**2))
    return condition(prior, beliefs, model, ue, beam, pull / unit, shrink / unit**2)


@inner_kernel
def _log_score(share: float, of_ack: float) -> float:
    return share * math.log(of_ack) + (1 - share) * math.log(1 - of_ack)


@inner_kernel
def _forecast(
    prior: Prior, beliefs: Beliefs, model: int, result: Array
) -> tuple[float, float, float]:
    """Returns the chance of an ACK, its probit, and the variance behind that."""
    ue, beam = link_of(result)
    state = beliefs.beams[model, ue]
    spread = beliefs.ues[model, ue]["width"] ** 2 + variance_of(state, beam)
    z = (state[MEAN, beam] - prior.thresholds[result["rate"]]) / math.sqrt(spread)
    return max(1e-3, (1 - prior.common[0]["stray_nacks"]) * cdf(z)), z, spread


@inner_kernel
def _restart(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A wrong offset can say that no beam works, and then no ACK ever comes to correct it."""
    history.ues[ue]["failures"] = 0
    for model in range(len(prior.models)):
        held = beliefs.ues[model, ue]
        held["width"] = min(held["width"], prior.first_width[model])
    for station in range(history.reported.shape[1]):
        for quantity in range(QUANTITIES):
            history.reported[ue, station, quantity] = NEVER


@kernel
def learn(
    prior: Prior, beliefs: Beliefs, history: History, counts: Array, oldest: Array, results: Array
) -> None:
    """Takes RESULT [row]. It also keeps the counts, and `InFlight.oldest`."""
    common = prior.common[0]
    for result in results:
        (ue, beam), slot = link_of(result), result["slot"]
        acks, total = result["acks"], result["sent"]
        count, past = counts[ue, beam, result["rate"]], history.ues[ue]
        oldest[ue] = max(oldest[ue], slot + 1)  # Earlier slots' feedback is taken to be lost.
        if total == 0:
            continue
        count[0], count[1] = count[0] + total - acks, count[1] + acks
        share, heeded = acks / total, min(total, _MOST_HEEDED)
        novelty = _EVIDENCE_OF_A_REPEAT if beam == past["last_beam"] else 1.0
        past["last_beam"], history.last_result[ue, beam] = beam, slot + 1
        past["results"] += 1
        past["failures"] = 0 if acks else past["failures"] + 1
        is_flat = beliefs.ues[history.network[0]["trusted"], ue]["width"] >= WIDEST_DB
        if is_flat or past["failures"] >= common["restart_results"]:
            _restart(prior, beliefs, history, ue)
        step = max(_SLOT_WEIGHT_STEP, 1 / past["results"])
        past["slot_weight"] += step * (heeded ** common["count_q"] - past["slot_weight"])
        q_step = common["q_step"]
        q_step *= 1 if beam == past["best_beam"] else common["probe_q_share"]
        for model in range(len(prior.models)):
            held = beliefs.ues[model, ue]
            of_ack, z, spread = _forecast(prior, beliefs, model, result)
            score = novelty * _log_score(share, of_ack)
            held["evidence"] = _EVIDENCE_KEPT * held["evidence"] + score
            by_q = _weigh(prior, beliefs, model, result)
            adapt_process_noise(prior, beliefs, model, ue, q_step * by_q - common["q_decay"])
            fit_curve(held, common, result, of_ack, z, spread, past["results"])
            weight = heeded ** (common["count_weight"] * (1 - held["shared"]))
            watch(prior, beliefs, model, result, of_ack, weight)


@kernel
def recall(prior: Prior, beliefs: Beliefs, history: History, totals: Array) -> None:
    """Learns from counts whose order in time is unknown, so that they say nothing of change."""
    for result in totals:
        (ue, beam), total = link_of(result), result["sent"]
        history.last_result[ue, beam] = NEVER + 1
        history.ues[ue]["results"] += 1
        for model in range(len(prior.models)):
            of_ack, _, _ = _forecast(prior, beliefs, model, result)
            beliefs.ues[model, ue]["evidence"] += _log_score(result["acks"] / total, of_ack)
            _weigh(prior, beliefs, model, result)

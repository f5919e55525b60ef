"""What ACKs and NACKs teach: SNRs, the error curve's width, the pace, and sudden changes."""

import math

from controller.policies.pooled.beliefs import (
    MEAN,
    OWN_VARIANCE,
    Beliefs,
    blur,
    condition,
    variance_of,
)
from controller.policies.pooled.history import NEVER, History
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.probit import ack_then_nack, cdf, density, factor_of
from controller.solver.jit import Array, inner_kernel, kernel
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE

# The alarm weighs "as believed" against "this share of the believed ACKs".
_COLLAPSE = 0.2
_MOST_FALSE_RISES = 2
# However many a slot's transmissions are, no more than this many are heeded.
_MOST_HEEDED = 64
_TEMPO_STEP, _MOST_SHARED = 0.05, 0.98
_WIDEST_CURVE_DB, _FASTEST_PACE = 20.0, 1.0
# Models are judged mostly on the beams that they had to guess at, and slowly forgiven.
_EVIDENCE_OF_A_REPEAT, _EVIDENCE_KEPT = 0.1, 0.999


@inner_kernel
def change_pace(prior: Prior, beliefs: Beliefs, model: int, ue: int, step: float) -> None:
    held = beliefs.ues[model, ue]
    pace = held["pace"] * math.exp(min(1.0, max(-1.0, step)))
    held["pace"] = min(_FASTEST_PACE, max(prior.habits[0]["least_pace"], pace))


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


@inner_kernel
def _fit_shared_fade(held: Array, mixed: float, z: float, spread: float, habits: Array) -> None:
    """The more a count's transmissions have in common, the less often two of them differ."""
    alike = 1 - (1 - held["shared"]) * held["width"] ** 2 / spread
    odds = held["shared"] / (1 - held["shared"])
    odds *= math.exp(habits["shared_step"] * (ack_then_nack(z, alike) - mixed))
    held["shared"] = min(_MOST_SHARED, max(habits["shared_fade"], odds / (1 + odds)))


@inner_kernel
def _watch(
    prior: Prior, beliefs: Beliefs, model: int, outcome: Array, of_ack: float, weight: float
) -> None:
    """Page's CUSUM, for a collapse and for a run of ACKs that is too good."""
    ue, beam, share = outcome[UE], outcome[BEAM], outcome[ACKS] / (outcome[ACKS] + outcome[NACKS])
    held, habits = beliefs.ues[model, ue], prior.habits[0]
    odds = share * math.log(_COLLAPSE) + (1 - share) * math.log(
        (1 - _COLLAPSE * of_ack) / (1 - of_ack)
    )
    held["alarm"] = max(0.0, held["alarm"] + weight * odds)
    held["rise"] = 0.0 if outcome[NACKS] else held["rise"] + weight * min(1 - of_ack, 0.5)
    if held["alarm"] > habits["alarm_nats"]:
        held["alarm"], held["pace"] = 0.0, min(_FASTEST_PACE, held["pace"] + habits["alarm_pace"])
        renewal, level = habits["alarm_renewal"], habits["alarm_level_sd"] ** 2
        blur(prior, beliefs, model, ue, prior.station[beam], 0.0, renewal, level)
        beliefs.beams[model, ue, OWN_VARIANCE, beam] += habits["alarm_own_sd"] ** 2
        held["false_rises"] = 0.0
    elif held["rise"] > habits["rise_nats"] * (1 + held["false_rises"]) ** 2:
        # On a curve that is steeper than believed, such runs keep coming at one level.
        level = beliefs.beams[model, ue, MEAN, beam]
        again = abs(level - held["risen_db"]) < held["width"]
        held["false_rises"] = min(_MOST_FALSE_RISES, held["false_rises"] + 1) * again
        held["rise"], held["risen_db"] = 0.0, level
        blur(prior, beliefs, model, ue, prior.station[beam], 0.0, 0.0, habits["rise_sd"] ** 2)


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
        pace_step = habits["pace_step"] * (
            1 if beam == past["best_beam"] else habits["probe_pace_share"]
        )
        width_step = habits["width_step"] * (
            0.1 + 1 / (1 + past["outcomes"] / habits["width_patience"])
        )
        for model in range(len(prior.models)):
            held = beliefs.ues[model, ue]
            of_ack, z, spread = _forecast(prior, beliefs, model, outcome)
            held["evidence"] = _EVIDENCE_KEPT * held["evidence"] + novelty * _log_score(
                share, of_ack
            )
            by_z = density(z) * (share - of_ack) / (of_ack * (1 - of_ack))
            curve_share = held["width"] ** 2 / spread
            by_width = -by_z * z * (curve_share + habits["width_boost"] * (1 - curve_share))
            if total > 1:
                _fit_shared_fade(held, share * (1 - share) * total / (total - 1), z, spread, habits)

            by_pace = _weigh(prior, beliefs, model, outcome)
            change_pace(prior, beliefs, model, ue, pace_step * by_pace - habits["pace_decay"])
            width = held["width"] * math.exp(width_step * min(3.0, by_width))
            # Counts that are all or nothing show a steep curve, whatever fading there is.
            least = habits["least_width"] * math.sqrt(1 - held["shared"])
            held["width"] = min(_WIDEST_CURVE_DB, max(least, width))
            weight = heeded ** (habits["count_weight"] * (1 - held["shared"]))
            _watch(prior, beliefs, model, outcome, of_ack, weight)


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

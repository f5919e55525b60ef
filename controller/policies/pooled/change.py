"""Learns how fast a UE's channels change, and raises alarms when they change at once."""

import math

from controller.policies.pooled.beliefs import (
    MEAN,
    OWN_VARIANCE,
    Beliefs,
    condition,
    predict,
    variance_of,
)
from controller.policies.pooled.history import link_of
from controller.policies.pooled.prior import Prior
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

_LARGEST_Q = 1.0
# The alarm weighs "as believed" against "this share of the believed ACKs".
_COLLAPSE = 0.2
_MOST_FALSE_RISES = 2


@inner_kernel
def adapt_process_noise(prior: Prior, beliefs: Beliefs, model: int, ue: int, step: float) -> None:
    held = beliefs.ues[model, ue]
    process_noise = held["process_noise"] * math.exp(min(1.0, max(-1.0, step)))
    held["process_noise"] = min(_LARGEST_Q, max(prior.common[0]["least_q"], process_noise))


@inner_kernel
def mobility(beliefs: Beliefs, model: int, ue: int, half_q: float) -> float:
    """Returns from 0 for a UE that stands still to 1 for one on the move."""
    process_noise = beliefs.ues[model, ue]["process_noise"]
    return float(process_noise**2 / (process_noise**2 + half_q**2))


@inner_kernel
def watch(
    prior: Prior, beliefs: Beliefs, model: int, result: Array, of_ack: float, weight: float
) -> None:
    """Runs Page's CUSUM test (Biometrika, 1954) for a collapse, and for ACKs that are too good."""
    (ue, beam), share = link_of(result), result["acks"] / result["sent"]
    held, common = beliefs.ues[model, ue], prior.common[0]
    by_nack = math.log((1 - _COLLAPSE * of_ack) / (1 - of_ack))
    odds = share * math.log(_COLLAPSE) + (1 - share) * by_nack
    held["alarm"] = max(0.0, held["alarm"] + weight * odds)
    held["rise"] = 0.0 if share < 1 else held["rise"] + weight * min(1 - of_ack, 0.5)
    if held["alarm"] > common["alarm_nats"]:
        held["alarm"] = 0.0
        held["process_noise"] = min(_LARGEST_Q, held["process_noise"] + common["alarm_q"])
        renewal, level = common["alarm_renewal"], common["alarm_level_sd"] ** 2
        predict(prior, beliefs, model, ue, prior.station[beam], 0.0, renewal, level)
        beliefs.beams[model, ue, OWN_VARIANCE, beam] += common["alarm_own_sd"] ** 2
        held["false_rises"] = 0.0
    elif held["rise"] > common["rise_nats"] * (1 + held["false_rises"]) ** 2:
        # On a curve that is steeper than believed, such runs keep coming at one level.
        level = beliefs.beams[model, ue, MEAN, beam]
        again = abs(level - held["risen_db"]) < held["width"]
        held["false_rises"] = min(_MOST_FALSE_RISES, held["false_rises"] + 1) * again
        held["rise"], held["risen_db"] = 0.0, level
        predict(prior, beliefs, model, ue, prior.station[beam], 0.0, 0.0, common["rise_sd"] ** 2)


@kernel
def renew_all_but(
    prior: Prior, beliefs: Beliefs, ue: int, links: Array, beam: int, renewal: float
) -> None:
    """Forgets part of what is known on the open links[station], but nothing of one beam."""
    for model in range(len(prior.models)):
        state = beliefs.beams[model, ue]
        mean, known = state[MEAN, beam], variance_of(state, beam)
        for station in range(prior.features.shape[1]):
            if links[station]:
                predict(prior, beliefs, model, ue, station, 0.0, renewal, 0.0)
        predicted = variance_of(state, beam)
        pull = (mean - state[MEAN, beam]) / predicted
        shrink = max(0.0, predicted - known) / predicted**2
        condition(prior, beliefs, model, ue, beam, pull, shrink)

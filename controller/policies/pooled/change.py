"""How fast a UE's channels change, and the alarms for when they do so at once."""

import math

from controller.policies.pooled.beliefs import MEAN, OWN_VARIANCE, Beliefs, blur
from controller.policies.pooled.prior import Prior
from controller.solver.jit import Array, inner_kernel
from controller.solver.outcomes import ACKS, BEAM, NACKS, UE

_FASTEST_PACE = 1.0
# The alarm weighs "as believed" against "this share of the believed ACKs".
_COLLAPSE = 0.2
_MOST_FALSE_RISES = 2


@inner_kernel
def change_pace(prior: Prior, beliefs: Beliefs, model: int, ue: int, step: float) -> None:
    held = beliefs.ues[model, ue]
    pace = held["pace"] * math.exp(min(1.0, max(-1.0, step)))
    held["pace"] = min(_FASTEST_PACE, max(prior.habits[0]["least_pace"], pace))


@inner_kernel
def restlessness(beliefs: Beliefs, model: int, ue: int, half_pace: float) -> float:
    """From 0 for a UE that stands still to 1 for one on the move."""
    pace = beliefs.ues[model, ue]["pace"]
    return float(pace**2 / (pace**2 + half_pace**2))


@inner_kernel
def watch(
    prior: Prior, beliefs: Beliefs, model: int, outcome: Array, of_ack: float, weight: float
) -> None:
    """Page's CUSUM, for a collapse and for a run of ACKs that is too good."""
    ue, beam, share = outcome[UE], outcome[BEAM], outcome[ACKS] / (outcome[ACKS] + outcome[NACKS])
    held, habits = beliefs.ues[model, ue], prior.habits[0]
    by_nack = math.log((1 - _COLLAPSE * of_ack) / (1 - of_ack))
    odds = share * math.log(_COLLAPSE) + (1 - share) * by_nack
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

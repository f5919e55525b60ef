"""Learning and unlearning: outcomes, the alarm for a sudden change, and slow ageing."""

import math

from controller.policies.pooled.beliefs import (
    ARM_PRECISION,
    ARM_SHIFT,
    PRECISION,
    Beliefs,
    absorb,
    forget,
    weigh_outcome,
)
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.probit import cdf
from controller.policies.pooled.scores import (
    TRUSTED_MODEL,
    Scores,
    rescore,
    rescore_ue,
)
from controller.solver.jit import Array, fixed_types, inner_kernel, kernel
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE

# The alarm weighs "as believed" against "this share of the believed ACKs".
_COLLAPSE = 0.2
# However many of a slot's transmissions fail, they alarm like this many slots at most.
_MOST_ALARMING = 4


@inner_kernel
def _mean_log(share: float, if_ack: float, if_nack: float) -> float:
    return share * math.log(if_ack) + (1 - share) * math.log(if_nack)


@fixed_types
@kernel
def learn(
    prior: Prior,
    beliefs: Beliefs,
    scores: Scores,
    evidence: Array,
    alarm: Array,
    counts: Array,
    outcomes: Array,
    memory: float,
    alarm_nats: float,
) -> None:
    """evidence[UE, model] sums log-likelihoods."""
    trusted = int(scores.stance[TRUSTED_MODEL])
    for row in range(len(outcomes)):
        outcome = outcomes[row]
        ue, beam, acks, nacks = outcome[UE], outcome[BEAM], outcome[ACKS], outcome[NACKS]
        count, total = counts[ue, beam, outcome[RATE]], acks + nacks
        if total == 0:
            continue
        weight = min(total, _MOST_ALARMING) if count[0] + count[1] else 1
        count[0], count[1] = count[0] + nacks, count[1] + acks
        # Models are judged on arms that they had to guess at.
        novelty, share = (total / (count[0] + count[1])) ** 2, acks / total
        for model in range(len(prior.models)):
            z = weigh_outcome(prior, beliefs, model, outcome, memory)
            of_ack, of_nack = max(1e-3, cdf(z)), max(1e-3, cdf(-z))
            evidence[ue, model] += novelty * _mean_log(share, of_ack, of_nack)
            spread = absorb(prior, beliefs, model, ue, beam)
            if model == trusted:
                rescore(prior, beliefs, scores, ue, beam, spread)
                # Page's CUSUM.
                odds = _mean_log(share, _COLLAPSE, (1 - _COLLAPSE * (1 - of_nack)) / of_nack)
                alarm[ue] = max(0.0, alarm[ue] + weight * odds)
        if alarm[ue] > alarm_nats:
            alarm[ue] = 0
            forget(prior, beliefs, ue)
            rescore_ue(prior, beliefs, scores, ue)


@fixed_types
@kernel
def age(
    prior: Prior, beliefs: Beliefs, scores: Scores, start: int, stop: int, keep: float, blur: float
) -> None:
    """Fade every UE's factors for beams start..stop−1, counted round and round."""
    for ue in range(beliefs.arms.shape[1]):
        for turn in range(start, stop):
            beam = turn % len(prior.station)
            for model in range(len(prior.models)):
                spread = False
                if beliefs.beams[model, ue, PRECISION, beam] > 0:
                    for rate in range(len(prior.rates)):
                        factor = beliefs.arms[model, ue, :, rate, beam]
                        fade = (
                            keep / (1 + blur * factor[ARM_PRECISION])
                            if factor[ARM_PRECISION] > 1e-6
                            else 0.0
                        )
                        factor[ARM_PRECISION], factor[ARM_SHIFT] = (
                            fade * factor[ARM_PRECISION],
                            fade * factor[ARM_SHIFT],
                        )
                    spread = absorb(prior, beliefs, model, ue, beam)
                if model == int(scores.stance[TRUSTED_MODEL]):
                    rescore(prior, beliefs, scores, ue, beam, spread)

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
from controller.policies.pooled.scores import (
    TRUSTED_MODEL,
    Scores,
    rescore,
    rescore_ue,
)
from controller.solver.jit import Array, fixed_types, kernel

# The alarm weighs "as believed" against "this share of the believed ACKs".
_COLLAPSE = 0.2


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
    """Take in outcomes[n, (UE, beam, rate, ack)]; evidence[UE, model] sums log-likelihoods."""
    trusted = int(scores.stance[TRUSTED_MODEL])
    for row in range(len(outcomes)):
        ue, beam, ack = outcomes[row, 0], outcomes[row, 1], outcomes[row, 3]
        count = counts[ue, beam, outcomes[row, 2]]
        count[ack] += 1
        # Models are judged on arms that they had to guess at.
        novelty = 1 / float(count[0] + count[1]) ** 2
        for model in range(len(prior.models)):
            likelihood = max(1e-3, weigh_outcome(prior, beliefs, model, outcomes[row], memory))
            evidence[ue, model] += novelty * math.log(likelihood)
            spread = absorb(prior, beliefs, model, ue, beam)
            if model == trusted:
                rescore(prior, beliefs, scores, ue, beam, spread)
                # Page's CUSUM.
                odds = _COLLAPSE if ack else (1 - _COLLAPSE * (1 - likelihood)) / likelihood
                alarm[ue] = max(0.0, alarm[ue] + math.log(odds))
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

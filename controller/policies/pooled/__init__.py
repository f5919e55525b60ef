"""sat-pooled: pools evidence across neighbouring beams and ordered rates, and follows change."""

import math

import numpy as np

from controller.policies.base import BasePolicy
from controller.policies.interface import UNMEASURED, Kept, Learner, State
from controller.policies.pooled.beliefs import ARM_PRECISION, ARM_SHIFT, absorb, new_beliefs
from controller.policies.pooled.hints import FADE, FADE_EVERY_SLOTS, doubt_from, unless_refuted
from controller.policies.pooled.in_flight import discount, new_in_flight, settle
from controller.policies.pooled.prior import build_prior
from controller.policies.pooled.scores import (
    BOLDNESS,
    CAUTION,
    CAUTIOUS,
    CURIOSITY,
    OPTIMISTIC,
    TRUSTED_MODEL,
    new_scores,
    rescore_ue,
)
from controller.policies.pooled.tracking import age, learn
from controller.policies.pooled.tuning import DEFAULTS, Tuning
from controller.policies.problem import Problem
from controller.solver.jit import Array
from controller.solver.table import match_table

_SWITCH_NATS = 3.0
_STEPS_PER_BEAM = 1024
_LONGEST_SHORTFALL_SLOTS = 4000


class SatPooled(BasePolicy):
    """Plays the cautiously best assignment if it meets the target, else the optimistically best.

    Several models of the channel learn side by side, and the one that has predicted best
    decides. None of the paper's regret bounds covers this policy.
    """

    _stored = ("slot", "_aged", "_shortfall")
    _newer = (*BasePolicy._newer, "doubt")

    def __init__(self, problem: Problem, tuning: Tuning = DEFAULTS) -> None:
        super().__init__(problem)
        self._tuning = tuning
        self._aged = self._shortfall = 0
        self._prior = build_prior(problem, tuning)
        self._beliefs = new_beliefs(self._prior, problem.ues)
        self._scores = new_scores(*problem.arms[:2])
        self._scores.stance[CAUTION] = tuning.caution / math.sqrt(max(1, problem.ues))
        self._flight = new_in_flight(problem, tuning)
        self._evidence = np.zeros((problem.ues, len(tuning.models)))
        self._alarm = np.zeros(problem.ues)
        self._doubt = np.zeros(problem.arms[:2], np.float32)
        self._model = self._prior, self._beliefs, self._scores
        self._rescore()

    def _rescore(self) -> None:
        for ue in range(self.problem.ues):
            rescore_ue(*self._model, ue)

    def _decide(self, chosen: Array) -> str:
        value, rate = self._scores.value, self._scores.rate
        met = False
        if self.problem.target is not None:
            expected = match_table(self._matching, value[CAUTIOUS], rate[CAUTIOUS], chosen)
            # Scores only approach a rate, so a target that equals one needs this allowance.
            met = expected >= self.problem.target * 0.999
        if self.slot % FADE_EVERY_SLOTS == 0:
            self._doubt *= FADE
            self._matching.ceiling[:] /= FADE
        if met:
            self._shortfall = max(0, self._shortfall - 1)
        else:
            self._prepare_to_explore()
            discount(self._flight, value, self._doubt, self._matching.ceiling, self.slot)
            match_table(self._matching, self._flight.discounted, rate[OPTIMISTIC], chosen)
        played = self._flight.played
        played[:, self.slot % played.shape[1]] = chosen[0]
        return "mean" if met else "explore"

    def _may_sweep(self) -> bool:
        """Curiosity ends in trying every arm, which must be quick and may meet the target."""
        _, beams, rates = self.problem.arms
        target, rota = self.problem.target, self._rota
        within_reach = target is not None and target <= max(self.problem.rates) * rota.air_share
        return within_reach and beams * rates <= _LONGEST_SHORTFALL_SLOTS * rota.served_share

    def _prepare_to_explore(self) -> None:
        tuning, stance = self._tuning, self._scores.stance
        self._shortfall = min(self._shortfall + 1, _LONGEST_SHORTFALL_SLOTS)
        stance[BOLDNESS] = tuning.boldness * math.log1p(self._shortfall / tuning.patience_slots)
        stance[CURIOSITY] = (self._shortfall / tuning.curiosity_slots) ** 2 * self._may_sweep()
        evidence = self._evidence.sum(axis=0)
        best = evidence.argmax()
        if evidence[best] > evidence[int(stance[TRUSTED_MODEL])] + _SWITCH_NATS:
            stance[TRUSTED_MODEL] = best
            self._rescore()
        # Ageing is for a target that has just slipped; in a long search it only wastes evidence.
        start = self._aged // _STEPS_PER_BEAM
        period = tuning.ageing_slots + tuning.ageing_slowdown * self._shortfall
        self._aged += math.ceil(
            _STEPS_PER_BEAM * self.problem.arms[1] * self._rota.served_share / period
        )
        stop = self._aged // _STEPS_PER_BEAM
        # Scores follow the growing optimism one UE at a time.
        rescore_ue(*self._model, self.slot % self.problem.ues)
        age(*self._model, start, stop, tuning.ageing_keep, tuning.ageing_blur)

    def _learn(self, outcomes: Array) -> None:
        settle(self._flight.played, self._flight.oldest, outcomes, self.slot)
        limits = self._tuning.memory, self._tuning.alarm_nats
        learn(*self._model, self._evidence, self._alarm, self.counts, outcomes, *limits)

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        super().measure(ues, beams, readings)
        self._take_hints(ues, beams)

    def _take_hints(self, ues: Array, beams: Array) -> None:
        stations = self._prior.station[beams]
        for station in set(stations.tolist()):
            links = np.unique(ues[stations == station]), self.problem.beams_of(station)
            proven, hoped = (self._scores.value[kind][links] for kind in (CAUTIOUS, OPTIMISTIC))
            self._doubt[links] = unless_refuted(doubt_from(self.measured[links]), proven, hoped)

    def state(self) -> State:
        return super().state() | {
            "arm_factors": self._beliefs.arms,
            "beam_beliefs": self._beliefs.beams,
            "covariance": self._beliefs.covariance,
            "score": self._scores.value,
            "score_rate": self._scores.rate,
            "stance": self._scores.stance,
            "played": self._flight.played,
            "oldest": self._flight.oldest,
            "evidence": self._evidence,
            "alarm": self._alarm,
            "doubt": self._doubt,
        }

    def inherit(self, old: Learner, kept: Kept) -> None:
        super().inherit(old, kept)
        arms = self._beliefs.arms
        if isinstance(old, SatPooled):
            ours, theirs = list(kept.ues), list(kept.ues.values())
            for station, source in kept.stations.items():
                beams, old_beams = self.problem.beams_of(station), old.problem.beams_of(source)
                arms[:, ours, :, :, beams] = old._beliefs.arms[:, theirs, :, :, old_beams]
            self._evidence[ours] = old._evidence[theirs]
            self._scores.stance[TRUSTED_MODEL] = old._scores.stance[TRUSTED_MODEL]
        else:
            self._factors_from_counts()
        for model, ue, beam in np.argwhere(arms[:, :, ARM_PRECISION].any(axis=2)).tolist():
            absorb(self._prior, self._beliefs, model, ue, beam)
        self._flight.oldest[:] = self.slot + 1
        self._rescore()
        self._take_hints(*np.nonzero(self.measured["kind"] != UNMEASURED))

    def carry_on(self, old: Learner) -> None:
        assert isinstance(old, SatPooled)
        known = old.problem.ues
        if not np.array_equal(self._prior.features, old._prior.features):
            # So many UEs that each gets a smaller covariance, which must be built anew.
            stations = range(len(self.problem.stations))
            self.inherit(old, Kept({n: n for n in range(known)}, {n: n for n in stations}))
            return
        caution = self._scores.stance[CAUTION]
        super().carry_on(old)
        self._scores.stance[CAUTION], self._flight.oldest[known:] = caution, self.slot + 1
        for ue in range(known, self.problem.ues):
            rescore_ue(*self._model, ue)

    def _factors_from_counts(self) -> None:
        """Each arm's ACK share as a margin, with the precision that Fisher information gives."""
        from scipy.special import ndtri

        nacks, acks = self.counts.transpose(3, 0, 2, 1)
        share = (acks + 0.5) / (acks + nacks + 1)
        margin = ndtri(share)
        information = np.exp(-(margin**2)) / (2 * np.pi * share * (1 - share))
        precision = np.minimum((acks + nacks) * information, self._tuning.memory)
        for arms, mean in zip(self._beliefs.arms, self._prior.mean, strict=True):
            arms[:, ARM_PRECISION] = precision
            arms[:, ARM_SHIFT] = precision * (margin - mean[:, None])

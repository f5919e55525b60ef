"""sat-pooled: tracks each beam's SNR, pooling evidence across neighbours and rates."""

import math

import numpy as np

from controller.policies.base import BasePolicy
from controller.policies.interface import Kept, Learner, State
from controller.policies.pooled.beliefs import new_beliefs
from controller.policies.pooled.deciding import decide, new_scores
from controller.policies.pooled.history import new_history
from controller.policies.pooled.in_flight import new_in_flight, settle
from controller.policies.pooled.learning import learn, recall
from controller.policies.pooled.prior import build_prior
from controller.policies.pooled.reports import mark_latest_unread, mark_unread, take_reports
from controller.policies.pooled.tracking import pass_slot
from controller.policies.pooled.tuning import DEFAULTS, Tuning
from controller.policies.problem import Problem
from controller.solver.jit import Array, entry_point

_pass_slot, _take_reports = entry_point(pass_slot), entry_point(take_reports)
_decide, _settle = entry_point(decide), entry_point(settle)
_learn, _recall = entry_point(learn), entry_point(recall)
# A stack that overruled the rates on some beam may do better there by now.
_CEILING_RISE, _CEILING_SLOTS = 1.02, 64
_BELIEFS = ("snr", "weights", "links", "owed", "offsets")
_HISTORY = ("past", "reported", "unread", "heard", "network")


class SatPooled(BasePolicy):
    """Plays the best assignment by optimistic scores; with the target met, only moving UEs probe.

    Several models of the channel learn side by side, and the one that has predicted best
    decides. None of the paper's regret bounds covers this policy.
    """

    _newer = (*BasePolicy._newer, *_BELIEFS, *_HISTORY)

    def __init__(self, problem: Problem, tuning: Tuning = DEFAULTS) -> None:
        super().__init__(problem)
        self._prior = prior = build_prior(problem, tuning)
        self._beliefs, self._history = new_beliefs(prior, problem.ues), new_history(problem)
        self._scores = new_scores(problem, prior)
        self._flight = new_in_flight(problem, tuning.habits)
        self._model = prior, self._beliefs, self._history
        self._top_rate = max(problem.rates)
        self._target = math.inf if problem.target is None else float(problem.target)

    def _reachable_target(self) -> float:
        """One that the rates rule out is as none: missing it is no reason to explore."""
        return self._target if self._target <= self._top_rate * self._rota.air_share else math.inf

    def _decide(self, chosen: Array) -> str:
        if self.slot % _CEILING_SLOTS == 0:
            self._matching.ceiling[:] *= _CEILING_RISE
        target = self._reachable_target()
        scores, flight, matching = self._scores, self._flight, self._matching
        _pass_slot(*self._model, self.slot)
        _take_reports(*self._model, self.measured, self.slot)
        met = _decide(*self._model, scores, flight, matching, target, self.slot, chosen)
        return "mean" if met else "explore"

    def _learn(self, outcomes: Array) -> None:
        _settle(self._flight.played, self._flight.oldest, outcomes, self.slot)
        _learn(*self._model, self.counts, outcomes, self.slot)

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        mark_unread(self._history, ues, beams, self.measured[ues, beams], readings)
        super().measure(ues, beams, readings)

    def state(self) -> State:
        return (
            super().state()
            | dict(zip(_BELIEFS, self._beliefs[: len(_BELIEFS)], strict=True))
            | dict(zip(_HISTORY, self._history, strict=True))
            | {"played": self._flight.played, "oldest": self._flight.oldest}
        )

    def restore(self, state: State) -> None:
        if not self._fits(state):
            state = {name: state[name] for name in state.keys() - {*_BELIEFS, *_HISTORY}}
        super().restore(state)
        if "snr" not in state:
            self._rebuild(np.ones(self.problem.arms[:2], bool))

    def _fits(self, state: State) -> bool:
        """Beliefs from before format 3, or under another prior, must be rebuilt from the counts."""
        ours = self.state()
        return all(
            name in state
            and (state[name].shape, state[name].dtype) == (ours[name].shape, ours[name].dtype)
            for name in (*_BELIEFS, *_HISTORY)
        )

    def _rebuild(self, links: Array) -> None:
        """From the counts and the measurements, wherever links[UE, beam]."""
        arms = np.argwhere(self.counts.any(axis=3) & links[:, :, None])
        nacks, acks = self.counts[tuple(arms.T)].T
        # The arms with the most evidence go first: an update is exact only while beliefs are near.
        totals = np.column_stack([arms, acks, nacks])[np.argsort(-acks - nacks, kind="stable")]
        _recall(*self._model, np.ascontiguousarray(totals, np.int64))
        mark_latest_unread(self._history, self.measured, links, self.slot)

    def inherit(self, old: Learner, kept: Kept) -> None:
        super().inherit(old, kept)
        unknown = np.ones(self.problem.arms[:2], bool)
        if isinstance(old, SatPooled):
            ours, theirs = list(kept.ues), list(kept.ues.values())
            self._beliefs.ues[:, ours] = old._beliefs.ues[:, theirs]
            self._history.ues["outcomes"][ours] = old._history.ues["outcomes"][theirs]
            self._history.network["trusted"] = old._history.network["trusted"]
            for station, source in kept.stations.items():
                copied = self._copy_links(old, ours, theirs, station, source)
                unknown[:, self.problem.beams_of(station)] = not copied
        self._rebuild(unknown)
        self._flight.oldest[:] = self.slot + 1

    def _copy_links(
        self, old: "SatPooled", ours: list[int], theirs: list[int], station: int, source: int
    ) -> bool:
        """Beliefs carry over only if the station's prior is the same."""
        beams, old_beams = self.problem.beams_of(station), old.problem.beams_of(source)
        size, old_size = (
            self._prior.features[:, station].max(),
            old._prior.features[:, source].max(),
        )
        basis, old_basis = (
            self._prior.basis[:, :size, beams],
            old._prior.basis[:, :old_size, old_beams],
        )
        if not np.array_equal(basis, old_basis):
            return False
        now, then = self._beliefs, old._beliefs
        now.beams[..., beams][:, ours] = then.beams[..., old_beams][:, theirs]
        now.covariance[:, ours, station, :size, :size] = then.covariance[
            :, theirs, source, :size, :size
        ]
        now.owed[:, ours, station] = then.owed[:, theirs, source]
        now.offsets[:, ours, station] = then.offsets[:, theirs, source]
        self._history.reported[ours, station] = old._history.reported[theirs, source]
        self._history.unread[ours, beams] = old._history.unread[theirs, old_beams]
        self._history.heard[ours, beams] = old._history.heard[theirs, old_beams]
        self._history.ues["unread"][ours] = old._history.ues["unread"][theirs]
        return True

    def carry_on(self, old: Learner) -> None:
        assert isinstance(old, SatPooled)
        known = old.problem.ues
        if np.array_equal(self._prior.features, old._prior.features):
            super().carry_on(old)
            self._flight.oldest[known:] = self.slot + 1
        else:  # So many UEs that each gets a smaller covariance, which must be built anew.
            stations = range(len(self.problem.stations))
            self.inherit(old, Kept({n: n for n in range(known)}, {n: n for n in stations}))

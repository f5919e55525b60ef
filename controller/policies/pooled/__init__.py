"""sat-pooled: tracks each beam's SNR, pooling evidence across neighbours and rates."""

import math
from typing import Any

import numpy as np

from controller.assign.table import ScoreTable
from controller.policies.interface import Policy
from controller.policies.pooled import deciding
from controller.policies.pooled.beliefs import new_beliefs
from controller.policies.pooled.history import new_history
from controller.policies.pooled.in_flight import new_in_flight
from controller.policies.pooled.learning import learn, recall
from controller.policies.pooled.parameters import DEFAULTS
from controller.policies.pooled.prior import build_prior
from controller.policies.pooled.reports import mark_all_unread, mark_unread, take_reports
from controller.policies.pooled.tracking import pass_slot
from controller.problem import Problem
from controller.records import RESULT, Array, Context
from controller.state_arrays import Kept, StateArray
from shared.kernels.jit import entry_point
from shared.limits import MAX_COUNT

_pass_slot, _take_reports = entry_point(pass_slot), entry_point(take_reports)
_score_cautiously = entry_point(deciding.score_cautiously)
_score_optimistically = entry_point(deciding.score_optimistically)
_choose_rates = entry_point(deciding.choose_rates)
_learn, _recall = entry_point(learn), entry_point(recall)
# A stack that overrode the MCS on some beam may do better there by now.
_CEILING_RISE, _CEILING_SLOTS = 1.02, 64
LONGEST_SHORTFALL_SLOTS = 4000
# Scores only approach a rate, so a target that equals one needs an allowance.
NEAR_ENOUGH = 0.999


class SatPooled(Policy):
    """Plays the best assignment by upper bounds; with the target met, only moving UEs probe.

    Several models of the channel learn side by side, and the one that has predicted best
    decides. None of the paper's regret bounds covers this policy.
    """

    defaults = DEFAULTS
    uses_reports = pools_rates = True

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        self._prior = prior = build_prior(problem, self.parameters)
        self._history = new_history(problem, self.totals.measured, self._assigner.open_beams)
        self._model = prior, new_beliefs(prior, problem.ue_rows), self._history
        self._flight = new_in_flight(problem, self.parameters.common)
        self._scores = deciding.new_scores(problem, self._flight, self._override.ceiling)
        no_rates = np.zeros(self._scores.cautious.shape, np.int32)  # They follow the beams.
        self._cautious = ScoreTable(self._scores.cautious, no_rates)
        self._ucb = ScoreTable(self._scores.ucb, no_rates)
        self._top_rate, self._caution = max(problem.rates), float(prior.common[0]["caution"])

    def _is_target_met(self, context: Context) -> bool:
        """A target that the rates rule out is as none: missing it is no reason to explore."""
        target, shortfall = self.problem.target, self._history.network["shortfall"]
        if target is None or target > self._top_rate * self._assigner.scheduler.air_share:
            return False
        met = self._assigner.solve(self._cautious, context)[1] >= target * NEAR_ENOUGH
        shortfall[0] = min(max(0, int(shortfall[0]) + 1 - 2 * met), LONGEST_SHORTFALL_SLOTS)
        return met

    def _decide(self, context: Context) -> tuple[str, Array]:
        model, ues = self._model, context.ues
        if context.slot % _CEILING_SLOTS == 0:
            self._override.ceiling[ues] *= _CEILING_RISE
        _pass_slot(*model, ues, context.slot)
        _take_reports(*model, context.slot)
        _score_cautiously(*model, self._scores, ues, self._caution / math.sqrt(self.problem.ues))
        self._history.network["met"] = met = self._is_target_met(context)
        _score_optimistically(*model, self._scores, ues)
        rows, _ = self._assigner.solve(self._ucb, context)
        _choose_rates(*model, self._scores, rows)
        return "mean" if met else "explore", rows

    def _learn(self, results: Array) -> None:
        _learn(*self._model, self.totals.counts, self._flight.oldest, results)

    def _measure(self, reports: Array) -> None:
        ues, beams = reports["ue"], reports["beam"]
        distinct, row = np.unique(ues, return_inverse=True)
        waiting = np.maximum.reduceat(
            self._history.unread[distinct], self._prior.first_beam[:-1], 1
        )
        if waiting[row, self._prior.station[beams]].any():  # Two reports are not one sweep.
            _take_reports(*self._model, int(self._history.network["slot"][0]) + 1)
        mark_unread(self._history, ues, beams, self.totals.measured[ues, beams], reports)
        super()._measure(reports)

    def _beliefs(self) -> dict[str, StateArray]:
        _, beliefs, history = self._model
        return {
            "snr": StateArray(beliefs.beams, ("model", "ue", "row", "beam")),
            "covariance": StateArray(beliefs.covariance, ("model", "ue", "station")),
            "curves": StateArray(beliefs.ues, ("model", "ue")),
            "owed": StateArray(beliefs.owed, ("model", "ue", "station")),
            "offsets": StateArray(beliefs.offsets, ("model", "ue", "station")),
            "reported": StateArray(history.reported, ("ue", "station")),
            "unread": StateArray(history.unread, ("ue", "beam")),
            "last_result": StateArray(history.last_result, ("ue", "beam")),
            # These name beams, whose numbers a new network changes. Three of their fields do not.
            "history": StateArray(history.ues, ("ue",), inherited=False),
            "network": StateArray(history.network, inherited=False),
            "played": StateArray(self._flight.played, ("ue",), inherited=False),
            "oldest": StateArray(self._flight.oldest, ("ue",), inherited=False),
            "results": StateArray(history.ues["results"], ("ue",)),
            "has_unread": StateArray(history.ues["unread"], ("ue",)),
            "trusted": StateArray(history.network["trusted"]),
        }

    def _shares_beliefs_with(self, old: Policy, kept: Kept) -> bool:
        """The stations that stay must also have the same prior."""
        if not (isinstance(old, SatPooled) and super()._shares_beliefs_with(old, kept)):
            return False
        ours, theirs, (stations, old_stations) = self._prior, old._prior, kept["station"]
        size, (beams, old_beams) = min(ours.basis.shape[1], theirs.basis.shape[1]), kept["beam"]
        alike = np.array_equal(ours.features[:, stations], theirs.features[:, old_stations])
        bases = ours.basis[:, :size, beams], theirs.basis[:, :size, old_beams]
        return alike and np.array_equal(*bases)

    def _refresh(self, relearn: bool) -> None:
        super()._refresh(relearn)
        if not relearn:
            return
        counts = self.totals.counts[: self.problem.ues]
        arms = np.nonzero(counts.any(axis=3))
        rows = np.zeros(len(arms[0]), RESULT)
        rows["ue"], rows["beam"], rows["rate"] = arms
        acks, sent = counts[arms][:, 1], counts[arms].sum(axis=1)
        scale = sent // MAX_COUNT + 1  # It makes a total fit a row.
        rows["acks"], rows["sent"] = acks // scale, sent // scale
        # The arms with the most evidence go first: an update is exact only while beliefs are near.
        if len(rows):
            _recall(*self._model, rows[np.argsort(-sent, kind="stable")])
        mark_all_unread(self._history)

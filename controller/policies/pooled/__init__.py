"""sat-pooled: tracks each beam's SNR, pooling evidence across neighbours and rates."""

from typing import Any

import numpy as np

from controller.assign.assigner import Solution
from controller.assign.handovers import Attachments
from controller.assign.search import InterferingScores, new_hearing
from controller.assign.table import ScoreTable
from controller.policies.interface import Policy
from controller.policies.pooled import interference, reports, results, scoring
from controller.policies.pooled.parameters import PooledParameters
from controller.policies.pooled.prior import build_prior
from controller.policies.pooled.state import declared, new_state, snr_beliefs
from controller.policies.pooled.throughput import curve_of
from controller.policies.readings import interpreted, latest_reports
from controller.problem import Problem
from controller.records import CQI, RESULT, Array, Beliefs, Context
from controller.state_arrays import Kept, StateArray
from shared.kernels.jit import entry_point
from shared.limits import MAX_COUNT

_note_reports, _take_reports = entry_point(reports.note_reports), entry_point(reports.take_reports)
_score, _choose_rates = entry_point(scoring.score), entry_point(scoring.choose_rates)
_propose_rates = entry_point(scoring.propose_rates)
_learn, _recall = entry_point(results.learn), entry_point(results.recall)
_hear, _note_on_air = entry_point(interference.hear), entry_point(interference.note_on_air)
# A stack that overrode the MCS on some beam may do better there by now.
_CEILING_RISE, _CEILING_SLOTS = 1.02, 64
# Scores only approach a rate, so a target that equals one needs an allowance.
NEAR_ENOUGH = 0.999
_HIGHEST_CQI = 15
_STALE_SLOTS = 500  # No older report backs an estimate, or beliefs that are made anew.


class SatPooled(Policy):
    """Plays the best assignment by upper bounds; with the target met, only moving UEs probe.

    docs/sat-pooled.md has the equations. None of the paper's regret bounds covers this policy.
    """

    defaults = PooledParameters()
    uses_reports = pools_rates = True

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        self._prior = build_prior(problem, self.parameters)
        self._state = new_state(self._prior, problem.ue_rows, problem.interference)
        self._scores = scoring.new_scores(problem, self._override.ceiling)
        no_rates = np.zeros(self._scores.expected.shape, np.int32)  # They follow the beams.
        self._expected = ScoreTable(self._scores.expected, no_rates)
        self._ucb = ScoreTable(self._scores.ucb, no_rates)
        self._is_met = np.zeros((), np.bool_)
        curve = curve_of(self._scores.table, self.parameters.move_curve_db**2)
        self._hearing = new_hearing(problem, *curve, float(self.parameters.move_margin))

    def _solve(self, table: ScoreTable, optimism: float, context: Context) -> Solution:
        """The table's scores count on that share of the bonus."""
        if not self.problem.interference:
            return self._assigner.solve(table, context)
        tables = self._hearing, context.ues, self._scores.bonus_db
        _hear(self._prior, self._state, *tables, optimism, context.slot)
        scores = InterferingScores(table, self._hearing, context.slot if optimism else 0)
        return self._assigner.solve(scores, context)

    def _meets_target(self, context: Context) -> bool:
        target = self.problem.target
        if target is None or target > max(self.problem.rates) * self._assigner.scheduler.air_share:
            return False
        return self._solve(self._expected, 0.0, context)[1] >= target * NEAR_ENOUGH

    def _update_scores(self, context: Context, is_met: Array) -> None:
        model, reachable = (self._prior, self._state), self._assigner.open_beams
        allowed = self._handovers.table.open_beams if self._handovers else reachable
        _take_reports(*model, context.slot)
        _score(*model, self._scores, context.ues, allowed, reachable, context.slot, is_met)

    def _propose(self, context: Context) -> tuple[Array, Array]:
        self._update_scores(context, np.ones(self._needs.short.shape, np.bool_))
        self._scores.ucb[context.ues] = self._scores.expected[context.ues]  # for the handovers
        self._is_met[()] = self._meets_target(context)  # Control may begin with the next slot.
        rows, _ = self._solve(self._expected, 0.0, context)
        believed = np.zeros(len(rows))
        slot, times = context.slot, self._assigner.scheduler.times
        if self.problem.interference:
            _note_on_air(self._state, self._hearing.held, rows, times, slot)
        _propose_rates(self._prior, self._state, self._scores, rows, slot, believed)
        self._state.on_air[slot % len(self._state.on_air)]["time"] = 0
        # ACKs bound an SNR only from below, so beliefs count only for a UE that was measured.
        measured_slot = self.totals.measured["slot"][rows["ue"]].max(axis=1)
        is_measured = measured_slot > max(0, slot - _STALE_SLOTS)
        return rows, np.where(is_measured, believed, self._expected_by_counts(rows))

    def _decide(self, context: Context) -> tuple[str, Array]:
        model, slot, ues = (self._prior, self._state), context.slot, context.ues
        is_met = self._is_met > self._needs.short  # by UE
        if slot % _CEILING_SLOTS == 0:
            self._override.ceiling[ues] *= _CEILING_RISE
        self._update_scores(context, is_met)
        self._is_met[()] = self._meets_target(context)
        rows, _ = self._solve(self._ucb, 1.0, context)
        if self.problem.interference:
            times, best = self._assigner.scheduler.times, self._state.tracks["best_beam"]
            _note_on_air(self._state, self._hearing.held, rows, times, slot)
            self._needs.alone[ues] = self._scores.expected[ues, best[ues]]
        _choose_rates(*model, self._scores, rows, slot, is_met)
        return "mean" if is_met[ues].all() else "explore", rows

    def _review_handovers(self, table: Attachments, rows: Array, slot: int) -> None:
        assert self._handovers
        is_discounted = self.problem.interference and self._prior.shares_time
        ucb = self._hearing.discounted if is_discounted else self._scores.ucb
        self._handovers.weigh(ucb, rows, self.parameters.stay_gaps)

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        if self.problem.is_shadow and self.problem.interference:
            interference.note_sent(self._state, results, self._prior.shares_time)
        _learn(self._prior, self._state, self._without_gaps(results))

    def _measure(self, reports: Array) -> None:
        super()._measure(reports)
        # The highest CQI stands for any SNR above it, and so gives no level.
        has_level = (reports["quantity"] != CQI) | (reports["level_db"] < _HIGHEST_CQI)
        _note_reports(self._state, interpreted(reports[has_level], self.problem))

    def beliefs_of(self, ues: slice) -> Beliefs:
        return Beliefs("snr", *snr_beliefs(self._prior, self._state, ues))

    def _beliefs(self) -> dict[str, StateArray]:
        held = StateArray(self._hearing.held, ("ue",), inherited=False)
        own = {"is_met": StateArray(self._is_met), "held": held}
        return own | declared(self._state)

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
            _recall(self._prior, self._state, rows[np.argsort(-sent, kind="stable")])
            self._is_met[()] = self.problem.target is not None  # So it begins with what works.
        for each in latest_reports(self.totals):
            if each["slot"][0] > self.decisions - _STALE_SLOTS:
                self._measure(each)

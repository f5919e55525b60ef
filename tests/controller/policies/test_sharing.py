"""Masks, caps, time sharing and fairness, against brute force and the true optimum."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from fair_optimum import ARRANGEMENTS, Knowing, fair_optimum, share_of_fair_optimum

from controller.policies.paper.counting import CountingPolicy
from controller.policies.paper.ranking import LOWER, RankedArms
from controller.state_arrays import Checkpoint
from satcts._experiments.optimum import best_beams, best_shared_beams
from satcts._scenario import Scenario
from tests.support import Driven, problem, with_counts

PLAYS = 1000


class FromTable(Knowing):
    def know(self, scores):
        return Driven(super().know(scores[:, :, None]))


class FromCounts(CountingPolicy):
    """The same through the lazy ranking. Its one rate is the most that a score may be."""

    def know(self, scores):
        acks = (scores * PLAYS / self.problem.rates[0]).round().astype(int)[:, :, None]
        return Driven(with_counts(self, acks, PLAYS - acks))

    def _decide(self, context):
        return "known", self._assigner.solve(RankedArms(self._classes, LOWER), context)[0]


both_solvers = pytest.mark.parametrize("solver", [FromTable, FromCounts])


def instance(rng, **settings):
    ues, beams = int(rng.integers(1, 6)), rng.integers(1, 3, rng.integers(1, 4)).tolist()
    caps = [int(rng.integers(4)) or None for _ in beams]
    shape = problem(ues, beams, caps, rates=[10], **settings)
    # Shared tastes make conflicts, and rounding makes ties.
    scores = 1 + (5 * rng.random(sum(beams)) + 4 * rng.random(shape.arms[:2])).round(
        rng.integers(3)
    )
    return shape, scores, rng.random(scores.shape) < rng.choice([0, 0.3, 0.6])


def feasible_assignments(shape, barred):
    station = np.repeat(range(len(shape.beams)), shape.beams)
    for beam in product(*([-1, *np.flatnonzero(~row)] for row in barred)):
        taken = [b for b in beam if b >= 0]
        fits = all(n <= shape.caps[s] for s, n in Counter(station[taken]).items())
        if fits and (shape.sharing == "time" or len(set(taken)) == len(taken)):
            yield beam


def throughputs(shape, scores, beam):
    beam = np.atleast_2d(beam)
    return scores[range(shape.ues), beam] * shape.time_shares(beam)


@both_solvers
@pytest.mark.parametrize("sharing", ["beam", "time"])
def test_as_many_are_served_as_fit_and_those_at_their_best(solver, sharing):
    rng = np.random.default_rng(1)
    for _ in range(150):
        shape, scores, barred = instance(rng, sharing=sharing)
        policy = solver(shape).know(scores)
        beam, options = (
            policy.select(~barred).beam,
            np.array(list(feasible_assignments(shape, barred))),
        )
        assert (options == beam).all(axis=1).any()
        assert (beam >= 0).sum() == (options >= 0).sum(axis=1).max()
        rivals = options[((options >= 0) == (beam >= 0)).all(axis=1)]
        worth = np.log if sharing == "time" else np.array
        ours, theirs = (worth(throughputs(shape, scores, b)[:, beam >= 0]) for b in (beam, rivals))
        assert ours.sum() == pytest.approx(theirs.sum(axis=1).max(), abs=1e-5)
        if solver is FromTable and (beam >= 0).any():
            counted = throughputs(shape, scores, beam)[:, ~barred.all(axis=1)]
            assert policy.inner.mean == pytest.approx(counted.mean())


@both_solvers
def test_fair_weights_choose_who_is_served_too(solver):
    rng = np.random.default_rng(2)
    for _ in range(150):
        shape, scores, barred = instance(rng, objective="proportional-fair")
        policy, usage = solver(shape).know(scores), rng.uniform(0.2, 3, shape.ues)
        policy.inner.restore(Checkpoint({}, {"usage": usage}), policy.inner.totals)
        weights = 1 / (usage + 0.01) / np.maximum(1, (scores * ~barred).max(axis=1))
        beam, options = (
            policy.select(~barred).beam,
            np.array(list(feasible_assignments(shape, barred))),
        )
        assert (options == beam).all(axis=1).any()
        ours, theirs = (throughputs(shape, scores, b) @ weights for b in (beam, options))
        assert ours[0] == pytest.approx(theirs.max(), abs=1e-5)


@both_solvers
@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
def test_time_sharing_equals_scipy_on_larger_networks(solver, objective):
    rng = np.random.default_rng(3)
    for ues in (20, 60, 200):
        caps = [ues // 5, None, ues // 2, None]
        shape = problem(ues, (9, 1, 5, 3), caps, rates=[10], sharing="time", objective=objective)
        scores = (0.01 + 9.99 * rng.random((ues, 18)) ** 6).round(2)
        beams = (
            solver(shape).know(scores).select().beam,
            best_shared_beams(scores, shape.beams, shape.caps),
        )
        ours, theirs = (np.log(throughputs(shape, scores, beam)).sum() for beam in beams)
        assert ours == pytest.approx(theirs, abs=1e-4)


@both_solvers
def test_caps_and_masks_equal_scipy_on_larger_networks(solver):
    rng = np.random.default_rng(4)
    for _ in range(20):
        shape = problem(30, (40, 30, 20), (12, 15, None), rates=[10])
        scores = (6 * rng.random(90) + 4 * rng.random((30, 90))).round(2)
        barred = rng.random(scores.shape) < 0.7
        policy = solver(shape).know(scores)
        table = np.where(barred, 0, scores + 1000)
        beams = policy.select(~barred).beam, best_beams(table, shape.beams, shape.caps)
        ours, theirs = (table[range(30), beam].sum() for beam in beams)
        assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize("ues", [15, 50])
def test_true_scores_reach_the_proportional_fair_optimum(arrangement, ues):
    setup = Scenario().changed(network=ARRANGEMENTS[arrangement], channels={"ues": ues}).open()
    assert 0.98 <= share_of_fair_optimum(setup, range(1500), knowing=True) <= 1


def test_the_fair_optimum_by_hand():
    assert fair_optimum(np.array([[8.0], [2.0]]), [1]) == pytest.approx(2, rel=1e-3)
    assert fair_optimum(np.ones((4, 3)), [1, 1, 1]) == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize("arrangement", ["One RF chain", "Time sharing"])
def test_sat_pooled_learns_its_way_to_the_fair_optimum(arrangement):
    setup = Scenario().changed(network=ARRANGEMENTS[arrangement] | {"policy": "sat-pooled"}).open()
    assert share_of_fair_optimum(setup, range(2000, 3500)) >= 0.9


def test_a_ue_out_of_reach_takes_only_its_own_turns():
    shape = problem(4, (2,), (1,), objective="proportional-fair")
    policy = FromTable(shape).know(np.array([[0, 0], [8, 1], [1, 2], [5, 5]]))
    turns = np.mean([policy.select().beam >= 0 for _ in range(2000)], axis=0)
    assert turns == pytest.approx([0.25] * 4, abs=0.01)


def test_turns_had_under_a_mask_starve_nobody_once_it_is_lifted():
    policy = FromTable(problem(5, (1, 1))).know(np.ones((5, 2)))
    allowed = [[True, False]] + [[False, True]] * 4
    turns = np.sum([policy.select(allowed).beam >= 0 for _ in range(400)], axis=0)
    assert turns.tolist() == [400, 100, 100, 100, 100]
    assert np.sum([policy.select().beam >= 0 for _ in range(10)], axis=0).min() >= 3

"""The fast path against brute force, SciPy and the plain form."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from controller.assign.graph import new_matching, set_limits
from controller.assign.table import ScoreTable
from controller.policies import build_policy
from controller.policies.dense import Dense
from controller.policies.paper.classes import regroup
from controller.policies.paper.ranking import LOWER, RankedArms
from controller.records import ASSIGNED
from controller.variates import beta, beta_quantile, new_stream, normal
from satcts._bench.plain import PlainCts, PlainSatCts
from satcts._experiments.optimum import best_beams
from shared.kernels.jit import entry_point
from tests.support import Driven, driven, problem, with_counts


def fast_match(scores, beams, caps, weights=1.0, barred=False):
    ues = len(scores)
    matching, rows = new_matching(ues, beams), np.full(ues, -1, ASSIGNED)
    matching.nodes["weight"][:ues], matching.barred[:], rows["ue"] = weights, barred, range(ues)
    first = np.cumsum([0, *beams[:-1]])
    matching.open_beams[:] = np.add.reduceat(~matching.barred, first, axis=1, dtype=int)
    set_limits(matching, np.array(caps), np.arange(ues))
    ScoreTable(scores, np.zeros(scores.shape, np.int32)).match(matching, rows)
    return rows["beam"]


def feasible(chosen, beams, caps):
    load = np.bincount(np.repeat(range(len(beams)), beams)[list(chosen)], minlength=len(beams))
    return len(set(chosen)) == len(chosen) and (load <= caps).all()


def random_instance(rng, most_beams, most_ues):
    beams = rng.integers(1, most_beams + 1, 3).tolist()
    caps = [int(rng.integers(1, size + 1)) for size in beams]
    shape = rng.integers(1, min(most_ues, sum(caps)) + 1), sum(beams)
    # Shared tastes make conflicts, and rounding makes ties.
    scores = (3 * rng.random(shape[1]) + rng.random(shape)).round(rng.integers(3))
    return scores.astype(np.float32), beams, caps


def test_both_solvers_equal_brute_force_under_caps():
    rng = np.random.default_rng(1)
    for _ in range(150):
        scores, beams, caps = random_instance(rng, 3, 4)
        ues = range(len(scores))
        options = [
            c for c in permutations(range(sum(beams)), len(scores)) if feasible(c, beams, caps)
        ]
        best = scores[ues, options].sum(axis=1).max()
        for chosen in (fast_match(scores, beams, caps), best_beams(scores, beams, caps)):
            assert feasible(chosen, beams, caps)
            assert scores[ues, chosen].sum() == pytest.approx(best)


def test_the_matching_equals_scipy_on_larger_weighted_instances():
    rng = np.random.default_rng(2)
    for _ in range(300):
        scores, beams, caps = random_instance(rng, 30, 60)
        ues, weights = range(len(scores)), rng.uniform(0.1, 9, len(scores))
        chosen, weighted = fast_match(scores, beams, caps, weights), scores * weights[:, None]
        assert feasible(chosen, beams, caps)
        best = weighted[ues, best_beams(weighted, beams, caps)].sum()
        assert weighted[ues, chosen].sum() == pytest.approx(best)


def test_gates_find_scipys_optimum():
    rng, shape = np.random.default_rng(3), problem(ues=9, beams=(6, 5, 4), caps=(6, 2, 3))
    plain, context = PlainCts(shape), Dense(shape).context(1)
    for _ in range(100):
        acks, nacks = rng.integers(0, 3, (2, *shape.arms)) * rng.integers(1, 9)
        (policy := with_counts(build_policy("cts", shape), acks, nacks)).decide(context)
        plays = np.maximum(1, acks + nacks)
        for spread in (0.0, 0.7):
            shares = np.maximum(0, acks / plays - np.sqrt(spread / plays))
            rows, mean = policy._assigner.solve(RankedArms(policy._classes, LOWER, spread), context)
            chosen = rows["beam"], rows["rate"]
            assert mean == pytest.approx(plain.best(shares, "")[1])
            assert mean == pytest.approx((shares * shape.rates)[range(9), *chosen].mean())


def test_sat_cts_takes_the_plain_forms_phases_on_the_same_feedback():
    rng, shape = np.random.default_rng(4), problem(ues=4, target=5.93)
    psi, fast, plain = (rng.random(shape.arms) ** 4, driven("sat-cts", shape), PlainSatCts(shape))
    phases = Counter()
    for _ in range(3000):
        choice = fast.select()
        assert choice.phase == plain.select().phase
        acks = rng.random(4) < psi[range(4), choice.beam, choice.rate_index]
        fast.update(choice, acks)
        plain.update(choice, acks)
        phases[choice.phase] += 1
    assert set(phases) == {"cts", "mean", "lcb"}


def test_classes_kept_up_slot_by_slot_equal_those_built_afresh():
    rng, policy = np.random.default_rng(5), driven("cts", problem(beams=(20,)))
    for _ in range(400):
        policy.update(policy.select(), rng.random(3) < 0.3)
        kept, counts = policy.inner._classes, policy.inner.totals.counts
        fresh = policy.inner._new_classes(counts)
        regroup(fresh, counts, np.zeros((3, 20), bool), np.arange(3))
        assert (kept.members == fresh.members).all()
        assert (kept.groups["classes"] == fresh.groups["classes"]).all()


# Per beam, the same for every UE so that they collide: (ACKs, NACKs) at the two rates.
@pytest.mark.parametrize(
    ("arms", "cap"),
    [
        pytest.param([[(0, 0), (0, 0)]] * 4, None, id="all tied"),
        pytest.param(
            [[(9, 0), (0, 3)], [(9, 0), (4, 4)], [(0, 1), (4, 4)], [(30, 4), (20, 17)]],
            None,
            id="mixed",
        ),
        pytest.param([[(0, 2), (2, 3)]] * 13 + [[(5, 1), (1, 1)]], None, id="large class"),
        pytest.param([[(1, 1), (6, 2)]] * 3 + [[(3, 0), (0, 2)]] * 3, 1, id="capped"),
    ],
)
def test_thompson_choices_have_the_law_of_drawing_every_arm(arms, cap):
    ues, half = 3, len(arms) // 2
    shape = problem(ues, beams=(half, half), caps=(cap, None), rates=[8, 12])
    acks, nacks = np.tile(np.array(arms).transpose(2, 0, 1)[:, None], (1, ues, 1, 1))
    nacks[1, :, 1] += 1
    plain = PlainCts(shape)
    plain.acks, plain.nacks = acks, nacks
    samples = []
    for policy in (Driven(with_counts(build_policy("cts", shape), acks, nacks)), plain):
        choices = [policy.select() for _ in range(6000)]
        samples.append(np.array([2 * c.beam + c.rate_index for c in choices]))
    for who in ([0], [1], [2], [0, 1], [0, 1, 2]):
        fast, slow = (Counter(map(tuple, sample[:, who].tolist())) for sample in samples)
        table = np.array([[fast[k], slow[k]] for k in fast | slow])
        common = table.sum(axis=1) >= 12
        table = np.vstack([table[common], table[~common].sum(axis=0) + 1])
        assert stats.chi2_contingency(table).pvalue > 1e-4


@entry_point
def _sample(stream, a, b, out):
    for index in range(out.shape[1]):
        out[0, index], out[1, index] = normal(stream), beta(stream, a, b)


@pytest.mark.parametrize(("a", "b"), [(2, 2), (3, 40), (900, 100)])
def test_variates_follow_their_laws(a, b):
    _sample(new_stream(a), a, b, out := np.empty((2, 300_000)))
    assert stats.kstest(out[0], stats.norm.cdf).pvalue > 1e-3
    assert (np.abs(out[0]) > 3.5).sum() == pytest.approx(600_000 * stats.norm.sf(3.5), rel=0.3)
    assert stats.kstest(out[1], stats.beta(a, b).cdf).pvalue > 1e-3


def test_quantiles_equal_scipys():
    quantile = entry_point(lambda a, b, log_cdf: beta_quantile(a, b, log_cdf))
    for a, b in [(1, 1), (1, 30), (30, 1), (2, 2), (12, 2), (5, 100_000)]:
        for p in (1e-6, 0.01, 0.5, 0.999, 1 - 1e-9):
            assert quantile(a, b, np.log(p)) == pytest.approx(stats.beta.ppf(p, a, b), rel=1e-6)


def test_the_matching_keeps_to_bars_and_is_the_best_that_does():
    rng = np.random.default_rng(6)
    for _ in range(200):
        scores, beams, caps = random_instance(rng, 8, 12)
        barred = rng.random((len(scores), len(beams))) < 0.3
        ues, station = np.arange(len(scores)), np.repeat(range(len(beams)), beams)
        # A bonus for each UE served makes SciPy serve as many as it can.
        table = np.where(barred[:, station], 0, scores + 1000.0)
        best, chosen = (
            table[ues, best_beams(table, beams, caps)],
            fast_match(scores, beams, caps, barred=barred[:, station]),
        )
        served = chosen >= 0
        assert feasible(chosen[served], beams, caps) or not served.any()
        assert not barred[ues, station[chosen]][served].any()
        assert served.sum() == np.count_nonzero(best)
        if served.all():
            assert table[ues, chosen].sum() == pytest.approx(best.sum(), abs=1e-2)


@pytest.mark.parametrize("decimals", [0, 4])
def test_long_searches_equal_scipy_too(decimals):
    rng, beams, caps = np.random.default_rng(7), [150, 150, 120], [150, 140, 110]
    scores = (3 * rng.random(420) + rng.random((400, 420))).round(decimals).astype(np.float32)
    chosen, ues = fast_match(scores, beams, caps), range(400)
    assert feasible(chosen, beams, caps)
    assert scores[ues, chosen].sum() == pytest.approx(
        scores[ues, best_beams(scores, beams, caps)].sum()
    )

"""Every policy with counts, masks, time sharing, measurements, no target and UEs that join."""

import math
from itertools import islice

import numpy as np
import pytest
from scipy.special import log_ndtr

import satcts
from controller.policies import LEARNERS, POLICIES
from controller.policies.pooled.beliefs import variance_of
from controller.policies.pooled.state import MEAN
from satcts._scenario import Scenario
from shared.limits import MAX_COUNT
from tests.support import Driven, driven, problem

every_policy = pytest.mark.parametrize("name", POLICIES)
every_learner = pytest.mark.parametrize("name", LEARNERS)
GOOD_BEAMS = np.array([1, 6, 3, 1, 6])


def create(name, **changes):
    shape = {"ues": 3, "beams": [4, 4], "rates": [6, 8, 12], "target": 7.2}
    return satcts.create_policy(name, **shape | changes)


def slots(policy, seed=0, count=20, masks=None):
    """Each UE has one beam that nearly always works at rates 6 and 8."""
    rng = np.random.default_rng(seed)
    while True:
        choice = policy.select(masks and masks(rng))
        good = (choice.beam == GOOD_BEAMS[: len(choice.beam)]) & (choice.rate_index < 2)
        acks = rng.binomial(count, np.where(good, 0.95, 0.05))
        policy.update(choice, acks, nacks=count - acks)
        yield choice


def trace(policy, length, **how):
    choices = islice(slots(policy, **how), length)
    return [(c.phase, c.beam.tolist(), c.rate_index.tolist()) for c in choices]


@every_learner
@pytest.mark.parametrize("count", [20, MAX_COUNT])
def test_it_learns_from_counts(name, count):
    policy = create(name)
    late = list(islice(slots(policy, count=count), 300, 400))
    assert np.mean([(c.beam == GOOD_BEAMS[:3]) & (c.rate_index == 1) for c in late]) > 0.75
    assert policy._policy.totals.counts.sum() == 400 * 3 * count


@every_policy
def test_an_ack_is_a_count_of_one_and_zero_counts_are_nothing(name):
    rng, plain, counting = np.random.default_rng(1), create(name), create(name)
    for _ in range(200):
        choice, same, acks = plain.select(), counting.select(), rng.random(3) < 0.6
        assert (choice.beam == same.beam).all()
        plain.update(choice, acks)
        counting.update(same, [0, 0, 0], nacks=[0, 0, 0])
        counting.update(same, acks * 1, nacks=1 - acks)


@every_policy
@pytest.mark.parametrize("sharing", ["beam", "time"])
def test_it_keeps_to_each_slots_mask(name, sharing):
    policy, rng = create(name, sharing=sharing), np.random.default_rng(2)
    for _ in range(200):
        mask = rng.random((3, 8)) < rng.choice([0.1, 0.7])
        choice = policy.select(allowed=mask)
        served = choice.beam >= 0
        assert mask[served, choice.beam[served]].all()
        assert served[mask.sum(axis=1) >= (1 if sharing == "time" else 3)].all()
        policy.update(choice, rng.random(3) < 0.5)
    assert (policy.select().beam >= 0).all()


@every_learner
def test_a_ue_with_no_beam_is_not_held_against_the_target(name):
    mask = np.array([[True], [True], [False]]).repeat(8, axis=1)
    late = list(islice(slots(create(name), masks=lambda rng: mask), 300, 400))
    assert np.mean([c.beam.tolist() == [1, 6, -1] for c in late]) > 0.75
    assert name in ("cts", "cucb") or late[-1].phase in ("mean", "lcb")


@every_learner
def test_in_time_ues_share_a_beam_and_with_no_target_no_gate_opens(name):
    choices = list(islice(slots(create(name, ues=5, sharing="time", target=None)), 500))
    assert np.mean([c.beam == GOOD_BEAMS for c in choices[400:]]) > 0.75
    assert not {c.phase for c in choices} & {"mean", "lcb"}


@every_policy
@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
@pytest.mark.parametrize("sharing", ["beam", "time"])
def test_a_restored_policy_goes_on_identically(name, objective, sharing):
    shape = problem(5, (4, 4), (1, 2), objective=objective, sharing=sharing)
    original = driven(name, shape)
    mask = np.random.default_rng(3).random((5, 8)) < 0.3
    original.measure(np.where(mask, np.arange(8), np.nan))
    trace(original, 50, masks=lambda rng: mask)
    copy = original.copy()
    ours, theirs = (trace(p, 100, seed=5, masks=lambda rng: mask) for p in (copy, original))
    assert ours == theirs


@every_policy
@pytest.mark.parametrize(("ues", "in_place"), [(3, True), (40, False)])
def test_ues_that_join_and_idle_change_nothing_for_the_others(name, ues, in_place):
    old, twin = (driven(name, problem(2, target=11)) for _ in range(2))
    assert trace(old, 100) == trace(twin, 100)
    new = Driven(twin.inner.with_more_ues(problem(ues, target=11)))
    assert (new.inner is twin.inner) == in_place
    first_two = np.arange(ues)[:, None].repeat(8, axis=1) < 2
    # sat-pooled's safety margin goes by the number of UEs.
    for _ in range(1 if name == "sat-pooled" else 20):
        choice, alone = new.select(first_two), old.select()
        assert (choice.phase, choice.beam.tolist()) == (
            alone.phase,
            [*alone.beam, *[-1] * (ues - 2)],
        )


@pytest.mark.parametrize("name", [name for name in LEARNERS if name != "sat-pooled"])
def test_the_papers_policies_ignore_measurements(name):
    (told := create(name)).measure(np.arange(24.0).reshape(3, 8))
    assert trace(told, 100) == trace(create(name), 100)


@every_learner
def test_a_stack_that_picks_its_own_rates_gets_the_best_beam(name):
    its_rate = np.array([3, 0, 9, 14, 20, 12, 5, 1])
    policy, beams = create(name, ues=1, beams=[8], rates="nr-64qam", target=None), []
    for _ in range(400):
        beams.append(beam := policy.select().beam)
        policy.update(satcts.Choice(beam, its_rate[beam]), [18], nacks=[2])
    assert np.mean(np.array(beams[300:]) == 4) > 0.9


@every_learner
def test_a_stack_that_applies_each_rate_a_slot_late_still_gets_the_best(name):
    policy, used = create(name, ues=1, beams=[1], rates="nr-64qam", target=None), [np.zeros(1, int)]
    for _ in range(400):
        choice, acks = policy.select(), 20 * (used[-1] <= 20)
        policy.update(satcts.Choice(choice.beam, used[-1]), acks, nacks=20 - acks)
        used.append(choice.rate_index)
    assert np.mean(np.array(used[300:]) == 20) > 0.8


def share_of_the_best(slot_count, told):
    setup = Scenario().changed(channels={"generate": {"seed": 5, "ues": 8}}).open()
    world, earned = setup.world(), 0
    policy = create("sat-pooled", ues=8, beams=world.beams, target=None)
    snr_db, expected = 10 * np.log10(world.snr(1)), world.expected_throughput(1)
    by_station = snr_db.reshape(8, 3, -1)
    weak = by_station < np.sort(by_station)[:, :, -4, None]
    for levels in told(np.where(weak.reshape(8, -1), np.nan, snr_db)):
        policy.measure(levels)
    for slot in range(1, slot_count + 1):
        choice = policy.select()
        policy.update(choice, world.acks(slot, choice.beam, choice.rate_index))
        earned += expected[range(8), choice.beam, choice.rate_index].sum()
    return earned / slot_count / expected.max(axis=(1, 2)).sum()


def test_measurements_speed_sat_pooled_up_whatever_their_offset():
    helped = share_of_the_best(60, lambda levels: [levels])
    assert helped > 1.5 * share_of_the_best(60, lambda levels: [])
    assert share_of_the_best(60, lambda levels: [levels, levels]) == helped
    assert share_of_the_best(60, lambda levels: [levels - 90]) == pytest.approx(helped, abs=0.03)


def test_sat_pooled_outlives_measurements_that_lie():
    assert share_of_the_best(2000, lambda levels: [np.roll(levels, 60, axis=1)]) > 0.75


@pytest.mark.parametrize(("acks", "nacks"), [(1, 0), (0, 1), (3, 0), (0, 3), (2, 1)])
def test_a_count_moves_a_belief_as_bayes_rule_would(acks, nacks):
    prior = {"below_top_db": 1, "station_db": 1, "shape_db": 0.01, "own_db": 1}
    policy = satcts.create_policy("sat-pooled", ues=1, beams=[1], rates="nr-64qam", **prior)
    state, x = policy._policy._state, np.linspace(-12, 12, 24_001)
    z = x / state.ues[0]["width"]  # x is the SNR above the top rate's threshold.
    weight = np.exp(acks * log_ndtr(z) + nacks * log_ndtr(-z) - (x + 1) ** 2 / 4)
    exact = np.average(x, weights=weight)
    spread = math.sqrt(np.average((x - exact) ** 2, weights=weight))
    policy.update(satcts.Choice(np.array([0]), np.array([28])), [acks], nacks=[nacks])
    assert state.beams[0, 0, MEAN, 0] - 19.03 == pytest.approx(exact, abs=0.2 * spread)
    assert variance_of.py_func(state.beams[0, 0], 0) ** 0.5 == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p, c: p.update(c, [1, -1, 0], nacks=[0] * 3), "acks must be whole"),
        (lambda p, c: p.update(c, [1] * 3, nacks=[0.5] * 3), "nacks must be whole"),
        (lambda p, c: p.update(c, [1] * 3, nacks=[np.nan] * 3), "nacks must be whole"),
        (lambda p, c: p.update(c, [MAX_COUNT + 1] * 3, nacks=[0] * 3), "1,000,000,000"),
        (lambda p, c: p.update(c, [1] * 3, nacks=[0]), r"nacks must be numbers of shape \(3,\)"),
        (lambda p, c: p.update(c, ["nack"] * 3), "acks must be numbers"),
        (lambda p, c: p.update(c, [True, None, False]), "acks must be numbers"),
        (lambda p, c: p.update(c, [1, np.nan, 0]), "True or False"),
        (lambda p, c: p.update(c, [1, -1, 0]), "no feedback, give counts of 0"),
        (lambda p, c: p.update(c, [1, 0.5, 0]), "True or False"),
        (lambda p, c: p.update(c, [1, 2, 0]), "True or False"),
        (lambda p, c: p.update(satcts.Choice(c.beam + 0.5, c.rate_index), [1] * 3), "beams run"),
        (lambda p, c: p.select(np.ones((3, 4), bool)), r"allowed .* \(3, 8\)"),
        (lambda p, c: p.select(np.full((3, 8), 5)), "True or False"),
        (lambda p, c: p.select([[1], [1, 0], []]), "its rows differ"),
        (lambda p, c: p.measure(np.zeros(8)), r"snr_db .* \(3, 8\)"),
        (lambda p, c: p.measure(np.full((3, 8), np.inf)), "in dB"),
        (lambda p, c: create("cts", rates="nr64qam"), "did you mean 'nr-64qam'"),
        (lambda p, c: create("cts", sharing="space"), "sharing"),
    ],
)
def test_bad_arguments_are_named_and_teach_nothing(call, cause):
    policy = create("sat-pooled")
    with pytest.raises(satcts.InputError, match=cause):
        call(policy, policy.select())
    assert not policy._policy.totals.counts.any()
    assert not policy._policy.totals.measured["quantity"].any()


@pytest.mark.parametrize(
    "acks", [[1, 0, -1], [1.0, 0.0, np.nan], np.array([True, False, 1], object)]
)
def test_acks_may_be_any_ones_and_zeros_and_anything_for_an_unserved_ue(acks):
    policy = create("cts")
    policy.update(satcts.Choice(np.array([0, 1, -1]), np.array([0, 0, -1])), acks)
    assert policy._policy.totals.counts.sum(axis=(1, 2))[:3].tolist() == [[0, 1], [1, 0], [0, 0]]

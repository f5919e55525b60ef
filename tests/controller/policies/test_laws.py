"""Every policy is held to the same laws."""

from itertools import islice

import numpy as np
import pytest

import satcts
from controller.policies import LEARNERS, POLICIES
from tests.support import driven, problem

pytestmark = pytest.mark.parametrize("name", POLICIES)


def slots(policy, seed=0, good_beams=(1, 6, 3)):
    """Each UE has one beam that nearly always works at rates 6 and 8."""
    rng = np.random.default_rng(seed)
    while True:
        choice = policy.select()
        good = (choice.beam == np.resize(good_beams, len(choice.beam))) & (choice.rate_index < 2)
        policy.update(choice, rng.random(len(good)) < np.where(good, 0.95, 0.05))
        yield choice


def trace(policy, count, seed=0):
    return [
        (c.phase, c.beam.tolist(), c.rate_index.tolist())
        for c in islice(slots(policy, seed), count)
    ]


def test_beams_are_unique_even_when_every_beam_is_needed(name):
    for choice in islice(slots(driven(name, problem(ues=8))), 200):
        assert sorted(choice.beam) == list(range(8))
        assert set(choice.rate_index) <= {0, 1, 2}


def test_the_seed_decides_the_run(name):
    assert trace(driven(name, problem()), 200) == trace(driven(name, problem()), 200)


@pytest.mark.parametrize("rates", [[6, 8, 12], [8, 6, 12]])
def test_it_learns_an_easy_instance(name, rates):
    if name not in LEARNERS:
        pytest.skip("it needs measurements")
    policy = driven(name, problem(rates=rates, target=7.2, seed=2))
    late = list(islice(slots(policy), 2500, 3000))
    best = [(c.beam == [1, 6, 3]) & (c.rate_index == rates.index(8)) for c in late]
    assert np.mean(best) > 0.75


@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
def test_a_restored_policy_goes_on_identically(name, objective):
    shape = problem(ues=5, beams=(9, 7), caps=(2, 2), objective=objective)
    for age in (1, 37, 400):
        trace(original := driven(name, shape), age)
        copy = original.copy()
        assert trace(copy, 100, seed=5) == trace(original, 100, seed=5)


def test_caps_hold_and_nobody_starves(name):
    policy, waited = driven(name, problem(ues=7, caps=(1, 2))), np.zeros(7)
    for choice in islice(slots(policy), 300):
        served = choice.beam >= 0
        assert np.bincount(choice.beam[served] // 4).tolist() == [1, 2]
        waited = np.where(served, 0, waited + 1)
        assert waited.max() <= 5


def test_a_station_that_is_down_gets_nobody(name):
    policy = driven(name, problem())
    trace(policy, 10)
    policy.set_stations_up([False, True])
    assert all(choice.beam.min() >= 4 for choice in islice(slots(policy), 100))


@pytest.mark.parametrize("teacher", ["cts", "sat-pooled"])
def test_it_inherits_what_was_learned(name, teacher):
    old = driven(teacher, problem(target=7))
    trace(old, 1000)
    new = driven(name, problem(ues=2, beams=(4, 4), target=7))
    swapped = [0, 1], [1, 0]
    beams = list(range(8)), [4, 5, 6, 7, 0, 1, 2, 3]
    new.inner.inherit(old.inner, {"ue": swapped, "station": swapped, "beam": beams})
    assert (new.counts[0, :4] == old.counts[1, 4:]).all()
    if name in ("sat-cts", "sat-cts-w", "sat-pooled"):
        assert new.select().beam.tolist() == [2, 5]


def test_bad_feedback_is_refused_and_teaches_nothing(name):
    policy = driven(name, problem())
    with pytest.raises(satcts.InputError, match=r"of shape \(3,\)"):
        policy.update(policy.select(), [True])
    with pytest.raises(satcts.InputError, match="beams run from 0 to 7"):
        policy.update(satcts.Choice(np.array([0, 1, 8]), np.zeros(3, int)), [True] * 3)
    assert not policy.counts.any()

"""The paper's policies on cases worked out by hand."""

import numpy as np
import pytest

from controller.policies import build_policy
from controller.policies.dense import Choice
from tests.support import Driven, driven, problem, with_counts


def one_known_arm(name, target, acks, nacks, slot):
    """One UE, two beams, rate 10; only beam 1 has been played. The next slot is `slot`."""
    policy = build_policy(name, problem(1, (2,), rates=[10], target=target))
    return Driven(with_counts(policy, [[[0], [acks]]], [[[0], [nacks]]], slot - 1))


# 90 of 100 at t = 101: MEAN = 9, and LCB = 10·(0.9 − √(3 ln 101 / 200)) = 6.369.
@pytest.mark.parametrize(
    ("target", "phase"), [(6.36, "lcb"), (6.38, "mean"), (9, "mean"), (9.01, "cts")]
)
def test_the_gates_of_sat_cts(target, phase):
    choice = one_known_arm("sat-cts", target, 90, 10, slot=101).select()
    assert choice.phase == phase
    assert phase == "cts" or choice.beam[0] == 1


# The radius is √(0.5 ln 101 / n): LCB = 7.481, and the unplayed beam's unclipped UCB is 15.19.
@pytest.mark.parametrize(
    ("target", "phase", "beam"),
    [(7.47, "lcb", 1), (7.49, "mean", 1), (15.1, "ucb", 0), (15.2, "cts", None)],
)
def test_the_gates_of_the_workshop_version(target, phase, beam):
    choice = one_known_arm("sat-cts-w", target, 90, 10, slot=101).select()
    assert choice.phase == phase
    assert beam in (None, choice.beam[0])


# Against 90 of 100, whose UCB is 1.163: 0 of 5 has 1.177, and 0 of 6 has 1.074.
@pytest.mark.parametrize(("nacks", "beam"), [(0, 0), (5, 0), (6, 1)])
def test_the_index_of_cucb(nacks, beam):
    policy = build_policy("cucb", problem(1, (2,), rates=[10]))
    with_counts(policy, np.array([[[0], [90]]]), np.array([[[nacks], [10]]]), slot=100)
    assert Driven(policy).select().beam[0] == beam


def phases(policy, acks):
    seen = []
    for ack in acks:
        policy.update(choice := policy.select(), [ack])
        seen.append(choice.phase)
    return seen


@pytest.mark.parametrize(("first_ack", "rounds_end"), [(1, 2), (3, 6), (7, 14), (15, 30)])
def test_rounds_double_and_are_never_cut_short(first_ack, rounds_end):
    policy = driven("sat-cts", problem(1, (1,), rates=[10], target=0.1))
    seen = phases(policy, [slot >= first_ack for slot in range(1, 33)])
    assert seen[:rounds_end] == ["cts"] * rounds_end
    assert "cts" not in seen[rounds_end:]


def cover(policy, lag=0):
    """The slots until the first Thompson round, whose feedback comes so many slots late."""
    choices = []
    while (choice := policy.select()).phase == "cover":
        choices.append(choice)
        if len(choices) > lag:
            policy.update(choices[-1 - lag], np.zeros(len(choice.beam), bool))
    for late in choices[len(choices) - lag :]:
        policy.update(late, np.zeros(len(choice.beam), bool))
    assert choice.phase == "cts"
    return len(choices)


@pytest.mark.parametrize(("caps", "slots"), [(None, 24), ((1, 1), 36)])
def test_strict_first_plays_every_arm(caps, slots):
    policy = driven("sat-cts-strict", problem(caps=caps))
    assert slots <= cover(policy) <= slots + 3 * bool(caps)
    assert (policy.counts.sum(axis=3) == 1).mean() >= (0.9 if caps else 1)
    assert policy.counts.any(axis=3).all()


def test_strict_covers_every_arm_under_any_caps_in_little_more_than_the_least_time():
    rng = np.random.default_rng(6)
    for seed in range(60):
        ues, beams = int(rng.integers(1, 12)), rng.integers(1, 9, rng.integers(1, 4)).tolist()
        caps = [int(rng.integers(1, size + 1)) for size in beams]
        policy = driven("sat-cts-strict", problem(ues, beams, caps, seed=seed))
        least = 3 * max(sum(beams), *(ues * k / cap for k, cap in zip(beams, caps, strict=True)))
        assert least <= cover(policy, lag=seed % 3) <= 1.5 * least + 3
        assert policy.counts.any(axis=3).all()


def test_strict_makes_up_for_the_arms_that_an_outage_cost_it():
    policy = driven("sat-cts-strict", problem())
    for up in [[True, True]] * 3 + [[True, False]] * 9:
        policy.set_stations_up(up)
        policy.update(policy.select(), np.zeros(3, bool))
    policy.set_stations_up([True, True])
    cover(policy)
    assert policy.counts.any(axis=3).all()


@pytest.mark.parametrize(("name", "share"), [("sat-cts", 1.0), ("sat-cts-strict", 0.5)])
def test_only_strict_starts_a_round_from_the_prior(name, share):
    firsts = []
    for seed in range(200):
        policy = driven(name, problem(1, (2,), rates=[10], target=11, seed=seed))
        phases(policy, [False, False])  # Strict's cover; the other's first round.
        for beam in [0, 1] * 30:
            policy.update(Choice(np.array([beam]), np.array([0])), [beam == 1])
        firsts.append(policy.select().beam[0])
    assert np.mean(firsts) == pytest.approx(share, abs=0.12)


@pytest.mark.parametrize(
    ("objective", "least", "most"), [("throughput", 0, 0.05), ("proportional-fair", 0.3, 0.7)]
)
def test_who_gets_the_only_good_beam(objective, least, most):
    policy = driven("cts", problem(2, (2,), rates=[6, 12], objective=objective))
    weak_has_it = []
    for _ in range(2000):
        choice = policy.select()
        policy.update(choice, (choice.beam == 0) & (choice.rate_index <= [1, 0]))
        weak_has_it.append(choice.beam[1] == 0)
    assert least <= np.mean(weak_has_it[1000:]) <= most


def test_a_parameter_is_set_by_its_name():
    policy = build_policy(
        "sat-cts",
        problem(1, (2,), rates=[10], target=8.9, parameters={"sat-cts": {"exploration": 0}}),
    )
    with_counts(policy, [[[0], [90]]], [[[0], [10]]], slot=100)
    assert Driven(policy).select().phase == "lcb"
    assert policy.origin["parameters"] == {"exploration": 0}

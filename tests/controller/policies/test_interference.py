"""sat-pooled where beams that are on together interfere."""

from itertools import permutations

import numpy as np
import pytest
from scipy.special import ndtr

import satcts
from tests.controller.policies.test_needs import RATES, THRESHOLDS

# The first UE's best beam drowns the second UE, and its next best is harmless.
DROWNING = np.array([[20, 17, -15, -15], [14, -15, -15, 16]])


def sinr_db(snr_db, beam):
    heard = 10 ** (snr_db[:, beam] / 10) * (beam >= 0)
    return 10 * np.log10((heard.diagonal() + 1e-9) / (1 + heard.sum(axis=1) - heard.diagonal()))


def play(snr_db, slots, told=True, noise_db=1.5, allowed=None, **keys):
    """Returns the beams and throughputs of the second half, [slot, UE]."""
    keys = {"beams": [satcts.Station(id="a", beams=snr_db.shape[1], codebook="unordered")]} | keys
    keys = {"ues": len(snr_db), "rates": "nr-64qam", "interference": True} | keys
    policy, rng, log = satcts.create_policy("sat-pooled", **keys), np.random.default_rng(1), []
    for slot in range(slots):
        if told and slot % 40 == 0:
            policy.measure(snr_db + rng.normal(0, noise_db, snr_db.shape), "strongest")
        choice = policy.select(allowed)
        chance = ndtr(sinr_db(snr_db, choice.beam) - THRESHOLDS[choice.rate_index])
        policy.update(choice, rng.random(len(snr_db)) < chance)
        log.append((choice.beam, RATES[choice.rate_index] * chance * (choice.beam >= 0)))
    return map(np.array, zip(*log[slots // 2 :], strict=True))


def best_sum(snr_db):
    each = (sinr_db(snr_db, np.array(b)) for b in permutations(range(snr_db.shape[1]), len(snr_db)))
    return max((RATES * ndtr(db[:, None] - THRESHOLDS)).max(axis=1).sum() for db in each)


@pytest.mark.parametrize("told", [True, False])
def test_a_ue_gives_up_its_best_beam_to_spare_another(told):
    beams, got = play(DROWNING, 1000, told)
    assert (beams == [1, 3]).all(axis=1).mean() > 0.9
    assert got.sum(axis=1).mean() > 0.92 * best_sum(DROWNING)


def test_without_the_setting_it_does_not():
    assert next(play(DROWNING, 300, interference=False))[:, 0].tolist().count(0) > 120


def test_on_random_channels_it_comes_near_the_best_of_all_assignments_and_stays_there():
    shares, moves = [], []
    for seed in range(5):
        snr_db = np.random.default_rng(seed).normal(2, 10, (3, 7))
        beams, got = play(snr_db, 600)
        shares.append(got.sum(axis=1).mean() / best_sum(snr_db))
        moves.append((beams[1:] != beams[:-1]).mean())
    assert np.mean(shares) > 0.92
    assert np.mean(moves) < 0.02


def test_only_the_fair_objective_leaves_out_a_ue_that_would_drown_another():
    snr_db = np.full((2, 2), 25.0)
    assert (next(play(snr_db, 200)) >= 0).all()
    beams, got = play(snr_db, 600, objective="proportional-fair")
    assert ((beams >= 0).sum(axis=1) == 1).mean() > 0.95
    assert got.mean(axis=0) == pytest.approx([RATES[-1] / 2] * 2, rel=0.08)


@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
def test_a_target_is_met_at_the_cost_of_a_ue_that_interferes(objective):
    snr_db = np.array([[25, 0, -15], [18, -15, 12]])
    _, plain = play(snr_db, 400, objective=objective)
    _, got = play(snr_db, 1200, objective=objective, ue_targets=[None, 2.5])
    assert plain[:, 1].mean() < 0.97 * 2.5 < got[:, 1].mean()


@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
@pytest.mark.parametrize("sharing", ["beam", "time"])
def test_the_search_keeps_to_masks_caps_and_one_ue_a_beam(objective, sharing):
    rng = np.random.default_rng(2)
    stations = [satcts.Station(id=name, beams=4, max_ues=2) for name in "ab"]
    allowed, keys = rng.random((6, 8)) < 0.6, {"objective": objective, "sharing": sharing}
    beams, _ = play(rng.normal(8, 8, (6, 8)), 200, allowed=allowed, beams=stations, **keys)
    for beam in beams:
        served = beam[beam >= 0]
        assert allowed[beam >= 0, served].all()
        assert np.bincount(served // 4).max() <= 2
        assert sharing == "time" or len(set(served)) == len(served)
        assert objective != "throughput" or len(served) == 4


def test_under_time_sharing_no_ue_is_sent_to_a_station_at_which_another_drowns_it():
    keys = {"ues": 5, "beams": [1, 1], "rates": "nr-64qam", "sharing": "time", "interference": True}
    policy = satcts.create_policy("sat-pooled", **keys)
    policy.measure([[30, 15]] + [[25, -10]] * 4, "strongest")
    assert [policy.select().beam[0] for _ in range(20)][1:] == [0] * 19

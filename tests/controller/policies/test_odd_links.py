"""Links that break the model: neither policy that uses reports may be trapped by them."""

import numpy as np
import pytest
from scipy.special import ndtr

import satcts
from shared.rates import RATE_TABLES, thresholds_db

RATES = np.array(RATE_TABLES["nr-64qam"])


def lobe(peak_db, centre):
    return np.maximum(-8, peak_db - 2.5 * (np.arange(24) - centre) ** 2)


def chances(snr_db):
    return ndtr(np.asarray(snr_db)[:, None] - thresholds_db(RATES))


def share(name, chance, heard=None, slots=3000, kind="strongest", every=100, sent=1):
    """Returns its share of the best over the last third. chance(slot) is P(ACK) [beam, rate]."""
    policy = satcts.create_policy(name, ues=1, beams=[len(chance(0))], rates="nr-64qam")
    rng, got = np.random.default_rng(1), []
    for slot in range(0, slots, sent):
        if heard and slot % every == 0:
            levels = heard(slot) + rng.normal(0, 1, len(chance(0)))
            policy.measure([np.where(levels >= np.sort(levels)[-4:][0], levels, np.nan)], kind)
        choice, worth = policy.select(), (now := chance(slot)) * RATES
        acks = (rng.random((sent, 1)) < now[choice.beam, choice.rate_index]).sum(axis=0)
        policy.update(choice, acks, sent - acks)
        got.append((worth[choice.beam[0], choice.rate_index[0]], worth.max()))
    earned, best = np.sum(got[-len(got) // 3 :], axis=0)
    return earned / best


SNR_DB = lobe(17, 7)
CLEAN, WITH_A_HOLE = chances(SNR_DB), chances(SNR_DB) * (np.arange(29) != 19)


@pytest.mark.parametrize(
    "chance",
    [lambda slot: 0.75 * CLEAN, lambda slot: CLEAN * (slot % 120 >= 25), lambda slot: WITH_A_HOLE],
    ids=["losses", "dozing", "a rate that never works"],
)
def test_nacks_that_a_lower_rate_would_not_cure_do_not_wear_sat_pooled_down(chance):
    assert share("sat-pooled", chance, lambda slot: SNR_DB) > 0.9


@pytest.mark.parametrize(
    "chance",
    [lambda slot: 0.7 * CLEAN, lambda slot: CLEAN * (slot % 100 >= 30)],
    ids=["losses", "dozing"],
)
def test_such_nacks_are_also_told_from_fading_in_counts(chance):
    assert share("sat-pooled", chance, lambda slot: SNR_DB, 15_000, sent=10) > 0.75


@pytest.mark.parametrize(("name", "heard"), [("sat-pooled", None), ("sweep-olla", SNR_DB)])
def test_a_lowest_rate_that_never_works_is_no_trap_after_an_outage(name, heard):
    def chance(slot):
        return CLEAN * (np.arange(29) > 1) * (slot > 100)

    assert share(name, chance, heard is not None and (lambda slot: heard), 1500) > 0.8


@pytest.mark.parametrize("heard", [None, lambda slot: SNR_DB], ids=["no sweeps", "frozen sweeps"])
def test_sat_pooled_finds_a_ue_that_comes_back_from_an_outage_on_another_beam(heard):
    elsewhere = chances(lobe(17, 19) - 20 * (np.arange(24) < 14))

    def chance(slot):
        return CLEAN if slot < 1200 else elsewhere * (slot > 1500)

    assert share("sat-pooled", chance, heard) > 0.9


@pytest.mark.parametrize(("every", "least"), [(100, 0.9), (20, 0.8)])
def test_sat_pooled_leaves_a_loud_beam_that_is_interfered_with(every, least):
    usable = chances(np.maximum(lobe(4, 6), lobe(15, 17)))
    heard = np.maximum(lobe(21, 6), lobe(15, 17))
    assert share("sat-pooled", lambda slot: usable, lambda slot: heard, 4000, every=every) > least


@pytest.mark.parametrize("name", ["sat-pooled", "sweep-olla"])
def test_acks_are_believed_over_a_report_that_misses_a_rise_in_noise(name):
    before, after = chances([26]), chances([4])
    told = {"heard": lambda slot: np.array([26]), "kind": "serving", "every": 5, "slots": 1200}
    assert share(name, lambda slot: before if slot < 300 else after, **told) > 0.85


def test_a_subset_says_nothing_against_the_beams_that_it_leaves_out():
    def beams_tried(kind):
        policy, tried = (
            satcts.create_policy("sat-pooled", ues=1, beams=[24], rates="nr-64qam"),
            set(),
        )
        policy.measure([np.where(np.arange(24) % 3, np.nan, lobe(5, 21))], kind)
        for _ in range(15):
            tried.add((choice := policy.select()).beam[0])
            policy.update(
                choice, lobe(5, 21)[choice.beam] > thresholds_db(RATES)[choice.rate_index[0]]
            )
        return len(tried - {20, 21, 22})

    assert beams_tried("subset") > beams_tried("strongest") + 3


def test_sat_pooled_follows_a_cqi_before_any_ack_shows_the_change():
    policy = satcts.create_policy("sat-pooled", ues=1, beams=[1], rates="nr-64qam")
    for slot in range(220):
        policy.measure([[8 if slot < 200 else 18]], "serving")
        choice = policy.select()
        if slot < 200:
            policy.update(choice, choice.rate_index <= 15)
    assert choice.rate_index[0] >= 20

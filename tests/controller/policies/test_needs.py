"""Each UE's own target and weight, on links whose best is known."""

import numpy as np
import pytest
from scipy.special import ndtr

import satcts
from shared.rates import RATE_TABLES, thresholds_db

RATES, THRESHOLDS = (
    np.array(RATE_TABLES["nr-64qam"]),
    np.array(thresholds_db(RATE_TABLES["nr-64qam"])),
)
TOP, UES = RATES[-1], 5
ONE_CHAIN = {"beams": [satcts.Station(id="a", beams=2, max_ues=1)]}
SCARCE = {
    "fair": ONE_CHAIN | {"objective": "proportional-fair"},
    "round robin": ONE_CHAIN,
    "time": {"beams": [2], "sharing": "time"},
}
every_scheduler = pytest.mark.parametrize("scarce", SCARCE)


def shares_of_top(scarce, name="sweep-olla", snr_db=40.0, slots=1500, **needs):
    """Returns each UE's throughput in the last two thirds. Five UEs have one station's time."""
    policy = satcts.create_policy(name, ues=UES, rates="nr-64qam", **SCARCE[scarce], **needs)
    snr_db, rng, got = np.broadcast_to(snr_db, UES), np.random.default_rng(1), []
    policy.measure(snr_db[:, None].repeat(2, axis=1))
    for _ in range(slots):
        choice = policy.select()
        chance = ndtr(snr_db - THRESHOLDS[choice.rate_index]) * (choice.beam >= 0)
        time = 1 if choice.time_share is None else choice.time_share
        got.append(RATES[choice.rate_index] * chance * time / TOP)
        policy.update(choice, rng.random(UES) < chance)
    return np.mean(got[slots // 3 :], axis=0)


@every_scheduler
def test_a_target_is_met_and_the_rest_is_shared_by_weight(scarce):
    targets, weights = [0.4 * TOP, None, None, 0.01, None], [None, 3, 1, 1, 1]
    got = shares_of_top(scarce, "sat-pooled", ue_targets=targets, ue_weights=weights)
    assert got == pytest.approx([0.41, 0.295, 0.098, 0.098, 0.098], abs=0.012)


@every_scheduler
@pytest.mark.parametrize(("snr_db", "target"), [(40, 1.1 * TOP), (-40, 0.5)])
def test_a_hopeless_ue_takes_only_its_even_share(scarce, snr_db, target):
    levels_db, targets = [snr_db, 40, 40, 40, 40], [target, *[None] * 4]
    got = shares_of_top(scarce, "sat-pooled", levels_db, 600, ue_targets=targets)
    assert got[1:] == pytest.approx([0.2] * 4, abs=0.015)


def test_targets_that_do_not_fit_give_way_from_the_dearest_and_leave_the_rest_a_fifth():
    got = shares_of_top("time", ue_targets=[0.9 * TOP, 0.8 * TOP, 0.1 * TOP, None, None])
    assert got[2:] == pytest.approx([0.102, 0.04, 0.04], abs=0.003)
    assert got[:2] == pytest.approx([0.41, 0.41], abs=0.02)


def test_the_papers_policies_serve_needs_too():
    got = shares_of_top("time", "sat-cts", ue_targets=[0.4 * TOP, *[None] * 4])
    assert got[0] == pytest.approx(0.41, abs=0.015)


def test_a_contested_beam_goes_to_the_greater_weight():
    for weights in ([2, 1], [1, 2]):
        keys = {"ues": 2, "beams": [2], "rates": "nr-64qam", "ue_weights": weights}
        (policy := satcts.create_policy("sweep-olla", **keys)).measure([[15, 5], [15, 5]])
        assert policy.select().beam[np.argmax(weights)] == 0


def test_heavy_ues_go_to_different_stations():
    keys = {"ues": 6, "beams": [1, 1], "rates": "nr-64qam", "sharing": "time"}
    policy = satcts.create_policy("sat-pooled", ue_weights=[8, 8, 1, 1, 1, 1], **keys)
    policy.measure([[16, 14]] * 2 + [[14, 16]] * 4)
    shares = [policy.select().time_share[:2] for _ in range(600)]
    assert np.mean(shares[300:]) > 0.65  # Together they would have 0.5 each.


def test_with_the_networks_target_met_it_still_explores_for_a_ue_that_is_short():
    def beams_tried(targets):
        keys = {"ues": 2, "beams": [16], "rates": "nr-64qam", "target": 0.3, "ue_targets": targets}
        policy, beams = satcts.create_policy("sat-pooled", **keys), []
        for _ in range(900):
            beams.append((choice := policy.select()).beam)
            policy.update(choice, THRESHOLDS[choice.rate_index] < 3)
        return choice.phase, len(np.unique(np.array(beams)[300:, 0]))

    (phase, content), (its_phase, short) = beams_tried(None), beams_tried([TOP, None])
    assert (phase, its_phase) == ("mean", "explore")
    assert short > 2 * content


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ue_targets": [1]}, "ue_targets must be a list of 2"),
        ({"ue_targets": 1}, "ue_targets must be a list of 2"),
        ({"ue_targets": [1, -1]}, r"ue_targets\[1\]"),
        ({"ue_weights": np.array([np.nan, 1])}, r"ue_weights\[0\]"),
        ({"interference": "yes"}, "interference"),
    ],
)
def test_a_bad_value_is_named(keys, words):
    with pytest.raises(satcts.InputError, match=words):
        satcts.create_policy(ues=2, beams=[2], rates=[1], **keys)

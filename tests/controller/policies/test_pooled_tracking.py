"""sat-pooled in a testbed's world."""

import numpy as np
import pytest
from scipy.special import ndtr

from bs_emulator.settings import BeamSweeps
from satcts import create_policy
from satcts._scenario import Scenario
from satcts._scenario_file import load_scenario
from shared.network import Network
from tests.support import ROOT, contest_row, trace_scenario


def lobe(centres, peaks_db=17):
    """snr_db[step, 1, 1, 64], with a main lobe at each step's centre."""
    apart = np.arange(64) - np.reshape(centres, (-1, 1))
    shape_db = np.maximum(-22, -1.5 * apart**2)
    return (np.reshape(peaks_db, (-1, 1)) + shape_db)[:, None, None]


@pytest.fixture
def car(tmp_path):
    return trace_scenario(tmp_path, lobe(np.linspace(10, 40, 80)), slots_per_step=50)


@pytest.mark.parametrize("target", ["none", 2])
def test_it_follows_a_car_on_acks_alone_whether_the_target_is_absent_or_met(car, target):
    result = contest_row(car.changed(network={"target": target}), "sat-pooled")
    assert result["share"] > 0.87
    assert result["nack_share"] < 0.15


@pytest.mark.slow
def test_it_follows_a_car_on_counts_of_ten(car):
    assert contest_row(car, "sat-pooled", hold=10)["share"] > 0.7


@pytest.mark.parametrize(("count", "shared_fade_db"), [(16, 0), (64, 0), (500, 0), (64, 1)])
def test_large_counts_on_a_still_link_do_not_wear_the_rate_down(count, shared_fade_db):
    shape = {"stations": [{"id": "s", "beams": 1}], "ues": [], "rates": "nr-64qam"}
    rates, random = np.array(Network(**shape).rates), np.random.default_rng(1)
    margins_db = np.array([[3], [7], [11.5], [15]]) - 10 * np.log10(2**rates - 1) - 1.5
    worth = rates * ndtr(margins_db / np.hypot(1, shared_fade_db))
    policy, got = create_policy("sat-pooled", ues=4, beams=[1], rates=rates, sharing="time"), []
    for _ in range(3000):
        arms = range(4), (choice := policy.select()).rate_index
        acks = random.binomial(count, ndtr(random.normal(margins_db[arms], shared_fade_db)))
        policy.update(choice, acks, count - acks)
        got.append(worth[arms].sum())
    assert np.mean(got[1500:]) > 0.96 * worth.max(axis=1).sum()


@pytest.mark.slow
def test_with_sweeps_it_beats_standard_practice_whatever_their_offset(car):
    ours = contest_row(car, "sat-pooled", BeamSweeps())["share"]
    assert ours > contest_row(car, "sweep-olla", BeamSweeps())["share"] + 0.03
    for offset_db in (5, -100):
        off = contest_row(car, "sat-pooled", BeamSweeps(offset_db=offset_db))["share"]
        assert off > ours - 0.02


@pytest.mark.parametrize(
    "levels",
    [lobe([10] * 10 + [50] * 30), lobe([30] * 40, [17] * 10 + [-20] * 5 + [17] * 25)],
    ids=["jump", "blockage"],
)
@pytest.mark.slow
def test_it_finds_a_lost_ue_again(tmp_path, levels):
    scenario = trace_scenario(tmp_path, levels, slots_per_step=100)
    assert contest_row(scenario, "sat-pooled")["share"] > 0.82


@pytest.mark.parametrize("target", ["none", 1.5])
@pytest.mark.slow
def test_other_ues_beams_do_not_make_it_collapse(target):
    radio = {"beams": 64, "power_dbm": 10, "errors": "soft", "fading": "none", "interference": True}
    network = {"rates": "nr-64qam", "target": target}
    scenario = Scenario().changed(radio=radio, network=network, channels={"ues": 6})
    assert contest_row(scenario, "sat-pooled", slots=6000)["share"] > 0.7


@pytest.mark.slow
def test_on_the_shipped_street_it_beats_standard_practice():
    street = load_scenario(ROOT / "examples/moving.toml")
    ours = contest_row(street, "sat-pooled", BeamSweeps())["share"]
    for period in (40, 80, 160):
        theirs = contest_row(street, "sweep-olla", BeamSweeps(every_slots=period, strongest=64))
        assert ours > theirs["share"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "standard"),
    [("cars1", 0.91), ("cars9", 0.86), ("lroom", 0.82), ("etoile", 0.94), ("talon", 0.89)],
)
def test_on_the_field_cases_it_beats_the_reference_for_standard_practice(data, name, standard):
    radio, channels = {"errors": "soft", "fading": "none"}, {"path": data / f"field/{name}.npz"}
    case = Scenario().changed(channels=channels, radio=radio, network={"rates": "nr-64qam"})
    seeded = (case.changed(network={"seed": seed}) for seed in range(1, 6))
    rows = [contest_row(s, "sweep-olla", BeamSweeps(strongest=64), slots=10_000) for s in seeded]
    theirs = np.mean([row["share"] for row in rows])
    assert theirs > standard - 0.015
    assert contest_row(case, "sat-pooled", BeamSweeps(), slots=10_000)["share"] > theirs + 0.02

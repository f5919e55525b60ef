"""What a handover costs: in the policies, the ledger, the emulator and the simulator."""

import json
from itertools import islice

import numpy as np
import pytest
from scipy.special import ndtr

import satcts
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.ledger.status import summarise
from controller.policies import POLICIES, build_policy
from controller.problem import Problem
from satcts._experiments.simulator import Simulator
from satcts._scenario_file import load_scenario
from shared.rates import RATE_TABLES, thresholds_db
from tests.controller.test_real_stacks import ok, patch
from tests.support import BODY, from_journal, from_snapshot, network, trace_scenario

ALONE = BODY | {"ues": ["ue1"], "rates": [6], "target": None}
NEEDED_DB = np.array(thresholds_db(RATE_TABLES["nr-64qam"]))


def hop(api, slots, gap_slots, every=10):
    """Sends the UE to and fro. Each slot has four transmissions, and all that are sent pass."""
    rows = []
    for slot in range(slots):
        if slot % every == 0:
            patch(api, {"id": "ue1", "allowed": {f"bs{1 + slot // every % 2}": "all"}})
        rows += ok(api.post("/assign", json={}))["assignments"]
        lost = np.clip(gap_slots - slot % every, 0, 1) if slot >= every else 0
        results = [{"ue": "ue1", "acks": int(4 * (1 - lost)), "nacks": 0}]
        ok(api.post("/feedback", json={"slot": slot + 1, "results": results}))
    return rows


@pytest.mark.parametrize("gap_slots", [3, 2.5, 0.25])
def test_a_gap_counts_as_nothing_delivered(api, gap_slots):
    assert ok(api.put("/network", json=ALONE | {"handover_slots": gap_slots}))["handover_slots"]
    rows, status = hop(api, 40, gap_slots), ok(api.get("/status"))
    assert sum(row.get("gap", 0) for row in rows) == 3 * gap_slots
    assert (status["handovers"], status["ues"][0]["handovers"]) == (3, 3)
    assert status["gap_share"] == pytest.approx(3 * gap_slots / 40)
    assert status["throughput"] == pytest.approx(6 * (1 - status["gap_share"]))
    assert status["ues"][0]["sent_share"] == 1
    assert "satcts_handovers_total 3.0" in api.get("/metrics").text


def test_the_history_counts_it_so_too_and_a_long_gap_is_no_reason_to_try_elsewhere():
    ledger = Ledger(ControllerState(), lambda: 0)
    ledger.configure(network(**ALONE, handover_slots=39.5))
    for slot in range(1, 101):
        ledger.change_ues(
            [satcts.UeChange(id="ue1", allowed={f"bs{1 + (slot > 10)}": "all"})][: slot in (1, 11)]
        )
        ledger.assign(slot)
        results = [{"ue": "ue1", "outcome": "not_sent" if 11 <= slot < 50 else "ack"}]
        ledger.report(satcts.Feedback(slot=slot, results=results))
        assert not ledger.state.unsent
    assert ledger.state.tally.recent.throughput(100) == pytest.approx(6 * 0.605)


def test_an_outage_that_was_not_declared_is_pointed_out(api):
    assert "handover_slots" not in ok(api.put("/network", json=ALONE))
    assert not any("gap" in row for row in hop(api, 40, 3))
    assert "after handovers of ue1; set handover_slots" in ok(api.get("/status"))["summary"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"handover_slots": -1}, "handover_slots"),
        ({"handover_slots": "3"}, "handover_slots"),
        ({"parameters": {"sat-pooled": {"optimsm": 1}}}, "did you mean 'optimism'"),
        ({"parameters": {"sweep-olla": {"filter_weight": 2}}}, "filter_weight"),
        ({"parameters": {"sat-poled": {}}}, "did you mean 'sat-pooled'"),
        ({"parameters": {"cts": {"exploration": 1}}}, "it has none"),
    ],
)
def test_a_bad_setting_is_refused_by_name(api, settings, cause):
    answer = api.put("/network", json=BODY | settings)
    assert (answer.status_code, cause in answer.text) == (422, True)
    assert ok(api.get("/network")).keys().isdisjoint(settings)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_restart_inside_a_gap_changes_nothing(policy):
    live, restarted = (Ledger(ControllerState(), lambda: 0) for _ in range(2))
    for slot in range(1, 43):
        for ledger in (live, restarted):
            ledger.configure(network(policy=policy, handover_slots=1.5))
            rows = ledger.assign(slot).answer()["assignments"]
            results = [
                {"ue": r["ue"], "outcome": "ack" if r["beam"] == 3 else "nack"} for r in rows
            ]
            ledger.report(satcts.Feedback(slot=slot, results=results))
        assert restarted.assign(slot).answer() == live.assign(slot).answer()
        restarted = from_snapshot(restarted) if slot % 3 == 0 else restarted
    assert live.state.handovers.total > 0
    assert summarise(from_journal(live.unsaved, live.clock)) == summarise(restarted)


def stations_of(name, levels_db, slots, **settings):
    """Plays one UE between two stations, whose NACKs during a gap must teach it nothing."""
    policy = satcts.create_policy(
        name, ues=1, beams=[1, 1], rates="nr-64qam", handover_slots=10, **settings
    )
    rng, stations = np.random.default_rng(1), []
    for slot in range(slots):
        if slot % 20 == 0:
            policy.measure([levels_db(slot) + rng.normal(0, 1.5, 2)], "strongest")
        stations.append(station := (choice := policy.select()).beam[0])
        chance = ndtr(levels_db(slot)[station] - NEEDED_DB[choice.rate_index[0]])
        policy.update(choice, [rng.random() < chance and len(set(stations[-11:])) == 1])
    return np.array(stations)


@pytest.mark.parametrize("name", ["sat-pooled", "sweep-olla"])
def test_a_ue_stays_between_equals_and_goes_for_a_lasting_gain(name):
    stations = stations_of(name, lambda slot: np.array([12, 12 + 8 * (slot > 1000)]), 1500)
    assert np.count_nonzero(np.diff(stations[100:1000])) <= 1
    assert stations[1300:].all()


def test_sat_pooled_leaves_a_dead_station_within_a_few_gaps():
    stations = stations_of("sat-pooled", lambda slot: np.array([18 - 50 * (slot > 300), 8]), 500)
    assert (stations[200:300].any(), stations[360:].all()) == (False, True)


@pytest.mark.parametrize("name", ["sat-cts", "cts", "cucb"])
def test_the_papers_policies_stay_ten_gaps_after_a_handover(name):
    (handovers,) = np.nonzero(np.diff(stations_of(name, lambda slot: np.full(2, 12), 600)))
    assert np.diff(handovers).min() == 100


def test_a_station_that_is_crowded_loses_ues_to_one_that_is_nearly_as_good():
    shape = {"ues": 4, "beams": [1, 1], "rates": "nr-64qam", "sharing": "time", "handover_slots": 2}
    for name in ("sat-pooled", "sweep-olla"):
        policy = satcts.create_policy(name, **shape)
        for slot in range(200):
            policy.measure(np.tile([15, 13], (4, 1)), "strongest")
            choice = policy.select(np.tile([True, slot > 20], (4, 1)))
            policy.update(choice, choice.rate_index < 22 - 2 * choice.beam)
        assert sorted(choice.beam) == [0, 0, 1, 1]


def test_emulated_stations_and_the_simulator_lose_the_same_transmissions(cli, tmp_path):
    levels = np.array([[[[25], [-20]]], [[[-20], [25]]]] * 2)
    path = trace_scenario(tmp_path, levels, slots_per_step=100).channels.path
    (file := tmp_path / "cell.toml").write_text(
        "[network]\npolicy = 'cts'\nrates = [1]\ntarget = 'none'\nhandover_slots = 1.5\n"
        f"feedback_timeout_ms = 60000\n[channels]\npath = '{path}'\n[station]\nhold = 4\n"
    )
    status = json.loads(cli("demo", "--scenario", file, "--slots=100", "--port=0", "--json"))[
        "status"
    ]
    setup = load_scenario(file).open()
    simulator = Simulator(setup.world(), shape := Problem.of(setup.network), hold=4)
    sent = sum(c.beam[0] >= 0 for c, _ in islice(simulator.play(build_policy("cts", shape)), 400))
    assert (status["observations"], status["handovers"]) == (sent, simulator.handovers.total)
    assert 0 <= sent - (400 - 6 * status["handovers"]) <= 2 < status["handovers"]

"""What the controller makes of kinds of report, of a BLER target, and of a station's own rates."""

import csv
import io
from dataclasses import replace
from itertools import islice

import httpx
import numpy as np
import pytest
from link_cases import RATES, chances

from controller.policies import build_policy
from controller.problem import Problem
from controller.records import RESULT_ROW, Observation
from satcts import InputError, create_policy
from satcts._experiments.simulator import Simulator
from tests.support import BODY, driven, problem, trace_scenario

NR = BODY | {"rates": "nr-64qam", "target": None}


def tell(api, *measurements, **fields):
    slot = api.post("/assign", json={"station": "bs1"}).json()["slot"]
    told = [{"ue": "ue1", "beam": 2} | each for each in measurements]
    return api.post(
        "/feedback", json={"slot": slot, "station": "bs1", "measurements": told} | fields
    )


def test_a_cqi_and_a_sweep_of_one_beam_are_both_kept_through_a_kill(
    spawn_controller, cli, tmp_path
):
    controller, url = spawn_controller("--state", tmp_path)
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=NR | {"bler_target": 0.05})
        assert tell(api, {"cqi": 0}, {"snr_db": 7, "kind": "strongest"}).is_success
    controller.kill()
    controller.wait()
    with httpx.Client(base_url=spawn_controller("--state", tmp_path)[1], trust_env=False) as api:
        ue = api.get("/status").json()["ues"][0]
        assert (ue["serving"]["cqi"], ue["serving"]["beam"], ue["strongest"]["snr_db"]) == (0, 2, 7)
        assert api.get("/network").json()["bler_target"] == 0.05
    table = cli("export", "--state", tmp_path, "--table=serving")
    assert [*csv.reader(io.StringIO(table))][1:] == [["ue1", "bs1", "2", "1", "", "", "0"]]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"cqi": 16}, "cqi"),
        ({"cqi": 3, "snr_db": 3}, "give one of"),
        ({"cqi": 3, "kind": "subset"}, "kind cannot be subset"),
        ({"snr_db": 3, "kind": "best"}, "'strongest', 'subset' or 'serving'"),
        ({"cqi": 3}, "needs the rates of an NR table"),
    ],
)
def test_a_bad_measurement_is_named_and_nothing_is_kept(api, fields, cause):
    refusal = tell(api, {"snr_db": 1, "beam": 0}, fields)
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (422, True)
    assert api.get("/status").json()["measurements"] == 0


def test_a_cqi_does_not_make_an_rsrp_with_a_large_offset_look_like_a_code(serve):
    (api := serve()).put("/network", json=NR)
    tell(api, {"cqi": 9}, {"rsrp_dbm": 70})
    assert api.get("/status").json()["ues"][0]["strongest"]["rsrp_dbm"] == 70


def test_the_bler_target_is_set_alone_and_the_status_says_who_does_not_hold_it(api):
    assert "bler_target" not in api.get("/network").json()
    for bad in {"bler_target": 1}, {"bler_target": "0.1"}, {}:
        assert api.patch("/network", json=bad).status_code == 422
    changed = api.patch("/network", json={"bler_target": 0.1}).json()
    assert (changed["target"], changed["bler_target"]) == (8, 0.1)
    for row in api.post("/assign", json={}).json()["assignments"]:
        told = {"slot": 1, "station": row["station"], "rate_control": row["station"] == "bs1"}
        api.post("/feedback", json=told | {"results": [{"ue": row["ue"], "outcome": "ack"}]})
    status = api.get("/status").json()
    assert [station["rate_control"] for station in status["stations"]] == [True, False]
    assert "Nothing holds bler_target at bs2," in status["summary"]
    assert "bler_target" not in api.patch("/network", json={"bler_target": None}).json()


def levels(**by_beam):
    snr_db = np.full((1, 8), np.nan)
    for name, level in by_beam.items():
        snr_db[0, int(name[1:])] = level
    return snr_db


@pytest.mark.parametrize(("kind", "beam"), [("strongest", 5), ("subset", 2), ("serving", 2)])
def test_only_a_sweep_outdates_the_last_for_sweep_olla(kind, beam):
    policy = create_policy("sweep-olla", ues=1, beams=[8], rates="nr-64qam")
    policy.measure(levels(b2=15, b3=12))
    policy.select()
    policy.measure(levels(b5=9) if kind == "strongest" else levels(b5=9, b6=8), kind=kind)
    assert policy.select().beam[0] == beam
    with pytest.raises(InputError, match="did you mean 'subset'"):
        policy.measure(levels(), kind="subsets")


def test_for_sat_pooled_a_subset_says_nothing_of_the_beams_that_it_leaves_out():
    def slots_on_the_best(kind):
        policy = create_policy("sat-pooled", ues=1, beams=[32], rates="nr-64qam")
        snr_db = np.maximum(3, 18 - 2.0 * (np.arange(32) - 12) ** 2)
        policy.measure(np.where(np.arange(32) > 27, snr_db, np.nan)[None], kind=kind)
        found, chance = 0, chances(snr_db)
        for _ in range(300):
            arm = (choice := policy.select()).beam[0], choice.rate_index[0]
            policy.update(choice, [chance[arm] > 0.5])
            found += abs(arm[0] - 12) <= 1
        return found

    assert slots_on_the_best("subset") > max(150, slots_on_the_best("strongest") + 50)


def adapted(policy, beam, mcs, acks=1, sent=1):
    policy.inner.observe(Observation([RESULT_ROW.pack(1, 0, 0, beam, mcs, acks, sent, 0, 0, 1)]))


@pytest.mark.parametrize("name", ["cts", "cucb", "sat-cts", "sat-pooled"])
def test_a_policy_finds_the_beam_on_which_the_station_picks_the_highest_rate(name):
    policy, played = driven(name, problem(1, [4], rates="nr-64qam", target=None)), []
    for _ in range(600):
        played.append(beam := policy.select().beam[0])
        adapted(policy, beam, [4, 9, 20, 12][beam], acks=9, sent=10)
    assert played[-200:].count(2) > 170


def test_a_short_probe_that_the_station_had_no_time_to_climb_does_not_rule_a_beam_out(tmp_path):
    rng = np.random.default_rng(0)
    best, peak_db = rng.integers(0, 16, 12), rng.uniform(7, 17, (12, 1))
    snr_db = peak_db - np.minimum(30, 3.0 * (np.arange(16) - best[:, None]) ** 2)
    scenario = trace_scenario(tmp_path, snr_db[None, :, None])
    setup = scenario.changed(
        network={"sharing": "time"}, serving_reports={"every_slots": 20}
    ).open()
    shape = Problem.of(setup.network)
    sent = Simulator(setup.world(), shape, 1, 10, "bayes").play(build_policy("sat-pooled", shape))
    assert np.mean([choice.beam == best for choice, _ in islice(sent, 600, 1200)]) > 0.82


def test_sweep_ollas_first_rate_follows_the_stations_and_otherwise_the_bler_target():
    def first_rate(shape):
        (policy := driven("sweep-olla", shape)).measure(levels(b0=12))
        return policy, policy.select().rate_index[0]

    policy, usual = first_rate(shape := problem(1, [8], rates="nr-64qam"))
    assert RATES[first_rate(replace(shape, bler_target=0.001))[1]] < RATES[usual]
    for _ in range(20):
        adapted(policy, 0, 14, acks=10, sent=10)
    assert policy.select().rate_index[0] in (13, 14)

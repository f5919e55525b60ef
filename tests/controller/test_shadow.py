"""Another controller runs the radios, and satcts learns from what it did."""

import sys

import httpx
import judge_shadow
import pytest

import satcts
from tests.support import BODY, ROOT

SMALL = {"ues": ["ue1", "ue2"], "rates": [1, 2, 4], "target": None, "mode": "shadow"}
THEIRS = {"ue1": ("bs2", 3, 2), "ue2": ("bs1", 1, 1)}


@pytest.fixture
def api(serve):
    (client := serve()).put("/network", json=BODY | SMALL).raise_for_status()
    return client


def arms(answer):
    return {r["ue"]: (r["station"], r["beam"], r["rate_index"]) for r in answer["assignments"]}


def watch(api, slots, theirs=lambda answer: THEIRS):
    for _ in range(slots):
        answer = api.post("/assign").json()
        results = [
            {"ue": ue, "station": station, "beam": beam, "rate_index": rate, "acks": 10, "nacks": 0}
            for ue, (station, beam, rate) in theirs(answer).items()
        ]
        api.post("/feedback", json={"slot": answer["slot"], "results": results}).raise_for_status()
    return answer


def test_the_status_is_the_other_controllers_and_the_agreement_is_counted(api):
    def agrees_on_ue1(answer):
        station, beam, _ = (ours := arms(answer))["ue2"]
        return ours | {"ue2": (station, (beam + 1) % 4, 0)}

    assert watch(api, 30, agrees_on_ue1)["mode"] == "shadow"
    status = api.get("/status").json()
    shadow = status["shadow"]
    assert (shadow["compared"], shadow["agreement"], shadow["station_agreement"]) == (60, 0.5, 1)
    assert (status["observations"], status["ues"][1]["throughput"]) == (600, 1)
    assert "estimate" in status["summary"]
    assert "satcts_shadow_agreement 0.5" in api.get("/metrics").text


@pytest.mark.parametrize("policy", ["sat-cts", "sat-pooled"])
def test_it_learns_at_any_station_and_keeps_that_in_control(api, policy):
    api.put("/network", json=BODY | SMALL | {"policy": policy, "target": 2.5})
    watch(api, 60)
    api.patch("/network", json={"mode": "control"}).raise_for_status()
    answer, status = api.post("/assign").json(), api.get("/status").json()
    assert ("mode" in answer, status["shadow"], status["observations"]) == (False, None, 1200)
    assert {ue: arm[:2] for ue, arm in arms(answer).items()} == {
        ue: arm[:2] for ue, arm in THEIRS.items()
    }
    stray = {"ue": "ue1", "station": "bs1", "beam": 0, "rate_index": 0, "outcome": "ack"}
    refusal = api.post("/feedback", json={"slot": answer["slot"], "results": [stray]})
    assert refusal.json()["code"] == "wrong_station"


def test_a_slot_waits_for_every_station_and_no_longer(api):
    api.post("/assign")
    result = {"ue": "ue1", "beam": 3, "rate_index": 2, "outcome": "ack"}
    api.post("/feedback", json={"slot": 1, "station": "bs2", "results": [result]})
    assert api.post("/assign").json()["slot"] == 1
    api.post("/feedback", json={"slot": 1, "station": "bs1", "results": []})
    assert api.post("/assign").json()["slot"] == 2
    assert api.get("/status").json()["timeouts"] == 0


def test_a_result_at_another_station_must_name_its_arm(api):
    other = "bs1" if arms(api.post("/assign").json())["ue1"][0] == "bs2" else "bs2"
    for more, code in (({}, "not_assigned"), ({"beam": 4, "rate_index": 0}, "unknown_arm")):
        results = [{"ue": "ue1", "outcome": "ack"} | more]
        refusal = api.post("/feedback", json={"slot": 1, "station": other, "results": results})
        assert refusal.json()["code"] == code


def test_a_shadow_run_outlives_a_kill_and_is_recorded(spawn_controller, tmp_path):
    seen = []
    for slots in (20, 0):
        child, url = spawn_controller("--state", tmp_path, "--record")
        with httpx.Client(base_url=url, trust_env=False) as api:
            api.put("/network", json=BODY | SMALL | {"policy": "sat-pooled"})
            slots and watch(api, slots)
            seen.append(api.get("/status").json()["shadow"])
        child.kill()
        child.wait()
    run = satcts.load_run(tmp_path)
    assert seen[0] == seen[1]
    assert run.ues.set_index("ue")["throughput"].to_dict() == {"ue1": 4, "ue2": 2}
    assert run.runs["mode"].tolist() == ["shadow"]
    assert 3.9 < run.decisions["estimate"].max() < 4


def test_under_caps_a_ue_that_waits_its_turn_counts_as_0_as_in_control(spawn_controller, tmp_path):
    _, url = spawn_controller("--state", tmp_path, "--record")
    stations = [{"id": name, "beams": 4, "max_ues": 1} for name in ("bs1", "bs2")]
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=BODY | SMALL | {"stations": stations})
        watch(api, 40, lambda answer: {f"ue{1 + answer['slot'] % 2}": ("bs1", 3, 2)})
        api.post("/assign")
        status, page = api.get("/status").json(), api.get("/dashboard/data").json()
    run = satcts.load_run(tmp_path)
    assert [ue["throughput"] for ue in status["ues"]] == run.ues["throughput"].tolist() == [2, 2]
    assert set(page["recent"]["throughput"]) == {2}


def test_an_adapter_that_cannot_observe_never_transmits(spawn_controller, cli, monkeypatch):
    monkeypatch.syspath_prepend(examples := ROOT / "examples")
    _, url = spawn_controller("--scenario", examples / "testbed.toml", "--set=network.mode=shadow")
    station = "station", "--id=roof", "--controller", url, "--radio=my_radio:MyRadio", "--slots=5"
    assert "has no observe(slot)" in cli(*station, fails=True)
    with satcts.Client(url) as client:
        assert client.status().observations == 0


BRIDGED = """
import json, sys
for line in sys.stdin:
    asked = json.loads(line)
    assert (asked["mode"], asked["assignments"]) == ("shadow", [])
    results = [{"ue": "phone-a", "beam": 2, "rate_index": 1, "outcome": "ack"}]
    print(json.dumps({"slot": asked["slot"], "results": results}), flush=True)
"""


@pytest.mark.parametrize("transport", ["rest", "stream"])
def test_a_bridged_radio_is_watched_through_a_hold(spawn_controller, spawn, tmp_path, transport):
    (program := tmp_path / "radio.py").write_text(BRIDGED)
    _, url = spawn_controller("--scenario", ROOT / "examples/lab.toml")
    bridge = "--radio=satcts:Bridge", f"--radio-option=command={sys.executable} {program}"
    station = "station", "--id=roof", "--controller", url, "--transport", transport
    assert spawn(*station, *bridge, "--hold=3", "--slots=10").wait(60) == 0
    with satcts.Client(url) as client:
        status = client.status()
    assert (status.observations, status.ues[0].throughput, status.timeouts) == (30, 2, 0)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["The paper's world, with sweeps", "Interference"])
def test_the_estimated_gain_is_near_the_emulators_truth(case):
    scenario, keys = judge_shadow.CASES[case]
    verdict = judge_shadow.judge(scenario, keys | {"network.seed": 7}, slots=600)
    assert min(verdict.true_gain, verdict.gain_in_control) > 0.2
    assert verdict.estimated_gain == pytest.approx(verdict.true_gain, rel=0.3)


def test_acks_alone_promise_nothing_of_an_arm_that_was_never_tried(api):
    api.put("/network", json=BODY | SMALL | {"policy": "sat-pooled"})
    answer = watch(api, 50, lambda answer: {"ue1": ("bs2", 3, 0), "ue2": ("bs1", 1, 0)})
    assert min(rate for *_, rate in arms(answer).values()) > 0
    assert (api.get("/status").json()["shadow"]["estimated_gain"] or 0) <= 0

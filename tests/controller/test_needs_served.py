"""UEs' targets and weights, and the other stations' rows, on a real server."""

import csv
import io
import json

import httpx
import pytest
from websockets.sync.client import connect

from tests.controller.test_real_stacks import CELL, ok, patch, play, status

THREE = CELL | {"ues": ["a", "b", "=c"], "rates": [4], "policy": "sat-pooled"}


def shares(answer):
    return [row["time_share"] for row in answer["assignments"]]


def test_time_is_shared_as_assigned_and_counted_so(api):
    ok(api.put("/network", json=THREE))
    assert shares(play(api)) == pytest.approx([1 / 3] * 3)
    ok(api.put("/network", json=THREE | {"needs": {"a": {"weight": 2}}}))
    assert shares(play(api, 4)) == [0.5, 0.25, 0.25]
    now = status(api)
    assert [ue["throughput"] for ue in now["ues"].values()] == [1.5, 0.75, 0.75]
    assert (now["ues"]["a"]["time_share"], now["ues"]["a"]["weight"]) == (0.5, 2)
    assert ok(api.get("/dashboard/data"))["whole"]["throughput"] == pytest.approx([1])


def test_the_target_is_not_met_while_a_ue_is_short(api):
    ok(api.put("/network", json=THREE | {"target": 0.5}))
    patch(api, {"id": "=c", "target": 3.5}, {"id": "b", "target": 0.5})
    play(api, 25)
    now, metrics = status(api), api.get("/metrics").text
    assert [ue["short"] for ue in now["ues"].values()] == [False, False, True]
    assert now["verdict"] == "learning"
    assert "Short of their own targets: =c (1.00 of 3.5)." in now["summary"]
    for line in ("satcts_ues_short 1.0", 'satcts_ue_target{ue="=c"} 3.5'):
        assert line in metrics
    assert 'satcts_ue_throughput{ue="b"} 1.0' in metrics
    for target, verdict in ((5, "out_of_reach"), (None, "met")):
        patch(api, {"id": "=c", "target": target})
        assert status(api)["verdict"] == verdict


def test_null_clears_a_setting_and_matlabs_empty_leaves_it(api):
    def after(**change):
        (state,) = patch(api, {"id": "ue1", **change})["ues"]
        return state.get("target"), state.get("weight", 1)

    assert after(target=2, weight=3) == after(target=[], weight=[]) == after(active=False) == (2, 3)
    assert (after(target=None), after(weight=None)) == ((None, 3), (None, 1))


@pytest.mark.parametrize("field", ["target", "weight"])
def test_a_bad_value_is_named_and_changes_nothing(api, field):
    for value in ("-1", "true", '"2"', "1e400", "NaN", "[1]", "1e13"):
        body = f'{{"ues": [{{"id": "ue2", "weight": 2}}, {{"id": "ue1", "{field}": {value}}}]}}'
        refusal = api.patch("/ues", content=body)
        assert refusal.status_code == 422
        assert f"ues.1.{field}" in refusal.json()["detail"]
    assert "weight" not in api.get("/ues").text
    assert "nobody" in api.put("/network", json=THREE | {"needs": {"nobody": {field: 1}}}).text


def test_settings_survive_a_kill_unless_the_scenario_changes_them(spawn_controller, cli, tmp_path):
    def start(target):
        (path := tmp_path / "cell.toml").write_text(
            '[network]\nrates = [4]\ntarget = "none"\nsharing = "time"\nues = ["A", "=b"]\n'
            f'stations = [{{id = "bs1", beams = 1}}]\n[network.needs]\nA = {{target = {target}}}\n'
            '"=b" = {Weight = 2}'
        )
        return spawn_controller("--state", tmp_path / "state", "--scenario", path)

    def table():
        text = cli("export", "--state", tmp_path / "state", "--table", "needs")
        return list(csv.reader(io.StringIO(text)))[1:]

    child, url = start(target=3.5)
    with httpx.Client(base_url=url, trust_env=False) as api:
        patch(api, {"id": "=b", "weight": 3, "target": 0.25})
        play(api, 20)
    assert "0.75 of 3.5 SHORT" in cli("status", "--controller", url)
    child.kill()
    child.wait()
    assert table() == [["A", "3.5", "1.0", "0.75", "1"], ["'=b", "0.25", "3.0", "2.25", "0"]]
    with httpx.Client(base_url=start(target=0.5)[1], trust_env=False) as api:
        assert [ue["target"] for ue in ok(api.get("/ues"))["ues"]] == [0.5, 0.25]
        assert shares(play(api)) == [0.25, 0.75]


def test_a_station_can_have_the_others_rows_with_its_own(api):
    assert "others" not in ok(api.post("/assign", json={"station": "bs1"}))
    theirs = ok(api.get("/assign?station=bs2"))["assignments"]
    assert theirs == ok(api.post("/assign?others=true", json={"station": "bs1"}))["others"]
    with connect(f"ws://{api.base_url.netloc.decode()}/stream?station=bs1&others=true") as stream:
        assert json.loads(stream.recv())["others"] == theirs

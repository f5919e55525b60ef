"""One UE's history and beliefs, over the API and the command line, and those of ended runs."""

import json

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import satcts
from controller.ledger.statistics.history import POINTS, SENT, History
from satcts import ApiError, Client
from tests.support import BODY

ODD_ID = "a/b?c <i>&"


def play(api, slots, acks=lambda row: 3, **more):
    for _ in range(slots):
        answer = api.post("/assign", json={}).json()
        rows = answer["assignments"]
        results = [{"ue": r["ue"], "acks": acks(r), "nacks": 4 - acks(r)} for r in rows]
        feedback = {"slot": answer["slot"], "results": results} | more
        api.post("/feedback", json=feedback).raise_for_status()


def tie(api, ue, station, beam):
    api.patch("/ues", json={"ues": [{"id": ue, "allowed": {station: [beam]}}]}).raise_for_status()


@given(st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 500)), min_size=1, max_size=20))
def test_a_history_loses_nothing_as_it_grows_whatever_the_order(steps):
    history, slot, slots = History(7, 1), 6, []
    for step, lateness in steps:
        history.reach(slot := slot + step)
        slots.append(slot - lateness)
        history.add(np.array(slots[-1:]), np.zeros(1, int), {SENT: np.ones(1)})
    history.make_room(3)
    history = History.restored(history.saved(2), 4)
    for trace in history.recent, history.whole:
        points = [(each - trace.first) // trace.width for each in slots if each >= trace.first]
        assert trace.sums[SENT, :, 0].tolist() == np.bincount(points, minlength=POINTS).tolist()
        assert trace.first_slots[-1] <= slot < trace.first_slots[-1] + trace.width
    assert history.whole.first == 7


def test_a_history_has_each_figure_in_its_slots(serve, cli):
    api = serve()
    api.put("/network", json=BODY | {"ues": [ODD_ID], "rates": [6], "policy": "sat-pooled"})
    tie(api, ODD_ID, "bs1", 2)
    swept = {"ue": ODD_ID, "station": "bs1", "beam": 2, "rsrp_dbm": -70}
    play(api, 20, measurements=[swept, swept | {"rsrp_dbm": None, "snr_db": 9, "kind": "serving"}])
    tie(api, ODD_ID, "bs2", 1)
    play(api, 20, acks=lambda row: 1)
    with Client(str(api.base_url)) as client:
        view = client.ue_view(ODD_ID)
        assert view.status == client.status().ues[0]
        with pytest.raises(ApiError, match="unknown ue 'nobody'"):
            client.ue_view("nobody")
        with pytest.raises(ApiError, match="--record"):
            client.ue_view(ODD_ID, run=7)
    assert view.recent.model_dump() == {
        "first_slot": 1,
        "slots_per_point": 20,
        "throughput": [4.5, 1.5],
        "bler": [0.25, 0.75],
        "mcs": [0, 0],
        "strongest": [-70, None],
        "strongest_unit": "dBm",
        "serving": [9, None],
        "serving_unit": "dB",
        "station": ["bs1", "bs2"],
        "beam": [2, 1],
        "handovers": [0, 1],
    }
    assert view.whole.throughput == [4.5, 4.5, 1.5, 1.5]

    options = "status", "--controller", api.base_url
    assert f"{ODD_ID}: {view.status.explanation}" in cli(*options)
    shown = cli(*options, "--ue", ODD_ID)
    assert all(text in shown for text in (view.status.explanation, "bit/symbol", "75%", "snr (dB)"))
    assert json.loads(cli(*options, "--ue", ODD_ID, "--json"))["recent"]["beam"] == [2, 1]


@pytest.mark.parametrize(("policy", "quantity"), [("cts", "throughput"), ("sat-pooled", "snr")])
def test_beliefs_are_highest_and_surest_on_the_beam_that_works(serve, policy, quantity):
    api = serve()
    api.put("/network", json=BODY | {"ues": ["ue1"], "policy": policy, "target": None})
    play(api, 80, acks=lambda row: 3 * ((row["station"], row["beam"]) == ("bs2", 1)))
    beliefs = api.get("/status/ue", params={"id": "ue1"}).json()["beliefs"]
    mean, deviation = (
        np.array([own[key] for own in beliefs["stations"]], float) for key in ("mean", "deviation")
    )
    assert (beliefs["quantity"], np.nanargmax(mean)) == (quantity, 5)
    assert 0 < deviation[1, 1] < np.nanmedian(deviation)


def test_positions_and_units_reach_the_status_and_not_released_clients(serve):
    api, stations = serve(), [BODY["stations"][0] | {"position": [1, 2]}, BODY["stations"][1]]
    api.put("/network", json=BODY | {"stations": stations}).raise_for_status()
    described = api.get("/network").json()
    assert described["stations"] == BODY["stations"]
    assert "rate_unit" not in described
    api.put("/network", json=described | {"rate_unit": "Mbit/s"}).raise_for_status()
    given = [[3, 4, 1.5], "roof", [1], [1, "2"], [True, False]]
    changes = [{"id": f"ue{n}", "context": {"position": p}} for n, p in enumerate(given, 1)]
    api.patch("/ues", json={"ues": changes}).raise_for_status()
    status = api.get("/status").json()
    assert [each["position"] for each in status["stations"]] == [[1, 2], None]
    assert [each["position"] for each in status["ues"]] == [[3, 4, 1.5], *[None] * 4]
    assert status["unit"] == "Mbit/s"


def test_recorded_runs_open_after_a_kill_and_agree_with_the_record(spawn_controller, tmp_path):
    child, url = spawn_controller("--state", tmp_path, "--record", "--label=first")
    with httpx.Client(base_url=url, trust_env=False) as api:
        caps = [station | {"max_ues": 2} for station in BODY["stations"]]
        api.put("/network", json=BODY | {"stations": caps, "handover_slots": 1.5})
        play(api, 45, acks=lambda row: row["beam"])
        api.post("/runs", json={"label": "second"}).raise_for_status()
        play(api, 25)
        before = api.get("/status/ue", params={"id": "ue2"}).json()
    child.kill()
    child.wait()
    _, url = spawn_controller("--state", tmp_path)
    recorded = satcts.load_run(tmp_path, "first").ues
    with httpx.Client(base_url=url, trust_env=False) as api:
        assert api.get("/status/ue", params={"id": "ue2"}).json()["whole"] == before["whole"]
        for _ in range(2):  # The second has ended without --record, and the third is not recorded.
            api.post("/runs", json={}).raise_for_status()
            play(api, 1)
        assert [run["label"] for run in api.get("/dashboard/runs").json()] == ["first", "second"]
        ues = api.get("/dashboard/run?run=1").json()["ues"]
        for key in ("throughput", "handovers"):
            expected = dict(zip(recorded["ue"], recorded[key], strict=True))
            assert {ue["id"]: ue[key] for ue in ues} == pytest.approx(expected, abs=1e-3)
        assert api.get("/status/ue", params={"id": "ue2", "run": 2}).json() == before | {
            "status": None,
            "beliefs": None,
        }


def test_a_damaged_run_is_named_and_spoils_no_other(spawn_controller, tmp_path):
    _, url = spawn_controller("--state", tmp_path, "--record")
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=BODY)
        for _ in range(2):
            play(api, 2)
            api.post("/runs", json={})
        (path,) = tmp_path.glob("record/*-run1.npz")
        path.write_bytes(path.read_bytes()[:-40])
        assert [run["run"] for run in api.get("/dashboard/runs").json()] == [2]
        assert "is damaged" in api.get("/status/ue?id=ue1&run=1").json()["detail"]

"""A policy of one's own, in the simulator and behind a real server."""

import json
import sys

import httpx
import numpy as np
import pytest

import satcts
from controller.policies import POLICIES
from shared.network import POLICY_NAMES
from tests.support import BODY, ROOT, results_for

SOURCE = """
import json
import numpy as np
from satcts import Choice

class Fixed:
    '''Every UE likes the later beams best, at the top rate.'''
    def __init__(self, ues, beams, rates, fill=1.0):
        self.table = np.ones((ues, 1, 1)) * np.arange(1, sum(beams) + 1)[:, None] * rates * fill
    def scores(self):
        return self.table
    def update(self, choice, acks):
        pass

class Fickle(Fixed):
    '''It likes the other station a little better in every slot.'''
    def scores(self, slot):
        scores = np.ones(self.table.shape)
        scores[:, 4 * (slot % 2):][:, :4] = 1.05
        return scores

class Diagonal(Fixed):
    def select(self):
        return Choice(np.arange(len(self.table)), np.zeros(len(self.table), int))

class Witness:
    '''It writes down all that it is told.'''
    def __init__(self, ues, beams, rates, target, notes, colour="red"):
        self.shape, self.notes, self.acks = [ues, sum(beams), len(rates)], notes, 0
        self.note("new", colour)
    def note(self, *words):
        with open(self.notes, "a") as file:
            print(json.dumps(words), file=file)
    def scores(self, allowed, slot, ue_ids, context):
        self.note("scores", slot, ue_ids, context, int(allowed.sum()), self.acks)
        return np.ones(self.shape)
    def update(self, choice, acks, nacks, sent_in):
        self.acks += int(acks.sum())
    def measure(self, snr_db, slot, kind, quantity):
        self.note("measure", slot, kind, quantity, float(np.nanmax(snr_db)))
    def reconfigure(self, ues, target):
        self.shape[0] = ues
        self.note("reconfigure", ues, target)
    def save(self):
        return str(self.acks + 1000).encode()
    def load(self, state):
        self.acks = int(state)
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own", raising=False)


@pytest.fixture
def start(own, spawn_controller, tmp_path):
    clients = []

    def serving(policy, *options, **keys):
        stations = 'stations = [{id = "bs1", beams = 4}, {id = "bs2", beams = 4}]'
        lines = [f"{key} = {json.dumps(v)}" for key, v in ({"ues": BODY["ues"]} | keys).items()]
        (tmp_path / "own.toml").write_text("\n".join(["[network]", stations, *lines]))
        words = "--scenario=own.toml", f"--policy=own:{policy}", *options
        child, url = spawn_controller(*words, cwd=tmp_path)
        clients.append(httpx.Client(base_url=url, timeout=60, trust_env=False))
        return child, clients[-1]

    yield serving
    for client in clients:
        client.close()


def play(api, slots):
    rows = []
    for _ in range(slots):
        rows.append((answer := api.post("/assign").json())["assignments"])
        api.post("/feedback", json={"slot": answer["slot"], "results": results_for(answer)})
    return rows


@pytest.mark.parametrize("objective", ["throughput", "proportional-fair"])
@pytest.mark.parametrize("policy", ["Fixed", "Diagonal"])
def test_one_rf_chain_serves_every_ue_by_turns(start, policy, objective):
    _, api = start(policy, max_ues=1, objective=objective)
    api.patch("/ues", json={"ues": [{"id": "ue1", "allowed": {"bs1": [0, 1]}}]})
    slots = play(api, 50)
    assert all(sorted(row["station"] for row in rows) == ["bs1", "bs2"] for rows in slots)
    served = [(row["ue"], row["station"], row["beam"]) for rows in slots for row in rows]
    assert min(sum(ue == own for own, *_ in served) for ue in BODY["ues"]) >= 10
    best = ("ue1", "bs1", int(policy == "Fixed"))
    assert {arm for arm in served if arm[0] == "ue1"} == {best}


def test_scores_share_a_beam_in_time(start):
    (rows,) = play(start("Fixed", sharing="time")[1], 1)
    assert {(row["beam"], row["rate"]) for row in rows} == {(3, 12)}
    assert sum(row["time_share"] for row in rows) == pytest.approx(2, abs=0.01)


def test_scores_pay_for_no_handover_that_does_not_repay_its_gap(start):
    handovers = []
    for gap in (0, 3):
        _, api = start("Fickle", ues=["ue1"], handover_slots=gap)
        play(api, 40)
        handovers.append(api.get("/status").json()["handovers"])
    assert handovers == [39, 0]


def test_one_instance_sees_everything_and_its_state_outlives_a_restart(start, tmp_path):
    def told():
        lines = [*map(json.loads, (path := tmp_path / "notes").read_text().splitlines())]
        path.unlink()
        return lines

    options = "--state=state", "--set=own:Witness.notes=notes", "--set=own:Witness.colour=[1, 2]"
    child, api = start("Witness", *options, ues=["a"])
    reports = [{"ue": "a", "station": "bs2", "beam": 1, "rsrp_dbm": -70, "kind": "serving"}]
    results = [{"ue": "a", "acks": 7, "nacks": 1}]
    api.post("/assign")
    api.post("/feedback", json={"slot": 1, "results": results, "measurements": reports})
    joins = [{"id": "b", "join": True, "allowed": {"bs1": [0]}, "context": {"position": [1, 2]}}]
    api.patch("/ues", json={"ues": joins})
    api.patch("/network", json={"target": 3})
    api.post("/assign")
    assert told() == [
        ["new", [1, 2]],
        ["scores", 1, ["a"], [{}], 8, 0],
        ["reconfigure", 2, 8],
        ["reconfigure", 2, 3],
        ["measure", 1, "serving", "rsrp", -70],
        ["scores", 2, ["a", "b"], [{}, {"position": [1, 2]}], 9, 7],
    ]
    assert api.get("/status").json()["run"]["parameters"]["colour"] == [1, 2]
    # It adds 1,000 when it saves, so its own state can be told from one that was taught anew.
    for slot, is_killed, acks in ((2, False, 1007), (3, True, 1012)):
        api.post("/feedback", json={"slot": slot, "results": [{"ue": "b", "outcome": "nack"}]})
        api.post(
            "/feedback", json={"slot": slot, "results": [results[0] | {"acks": 5 * is_killed}]}
        )
        child.kill() if is_killed else child.terminate()
        child.wait(60)
        child, api = start("Witness", *options, ues=["a"])
        api.post("/assign")
        assert told()[-1] == ["scores", slot + 1, ["a", "b"], [{}, {"position": [1, 2]}], 9, acks]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("fil=2", "no parameter 'fil'.*fill"),
        ("ues=2", "no parameter 'ues'"),
        ("fill=-1", "not negative"),
        ("fill=[[[[1]]]]", r"shape \(2, 360, 3\)"),
    ],
)
def test_its_mistakes_are_named(own, setting, cause):
    name, value = setting.split("=")
    settings = {"channels.ues": 2, f"own:Fixed.{name}": json.loads(value)}
    with pytest.raises(satcts.InputError, match=cause):
        satcts.simulate(policies="own:Fixed", slots=2, runs=1, settings=settings)


def test_a_context_that_is_too_large_or_no_json_is_refused(api):
    for text in ('"' + "x" * 2000 + '"', "NaN", "1e999"):
        body = '{"ues":[{"id":"ue1","context":{"a":' + text + "}}]}"
        assert api.patch("/ues", content=body).status_code == 422
    assert "context" not in api.get("/ues").text


def test_positions_find_beams_sooner_than_wrong_positions_do(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    sizes = {"slots": 200, "runs": 1, "jobs": 1, "sweep": {"positions.error_m": [3, 1000]}}
    right, wrong = satcts.simulate(ROOT / "examples/position.toml", **sizes)["throughput"]
    assert right > 1.2 * wrong


def test_emulated_stations_give_the_positions_of_moving_ues(spawn_controller, spawn, tmp_path):
    (path := tmp_path / "walk.toml").write_text(
        "[positions]\nevery_slots = 10\n"
        "[channels.generate]\nstations = [[0, 0, 20]]\nues = [[50, 0, 1.5]]\n"
        '[[events]]\nkind = "move"\nues = ["ue1"]\npath = [[50, 100]]\nspeed_mps = 100\n'
    )
    _, url = spawn_controller("--scenario", path, "--state", tmp_path, "--record")
    station = "station", "--id=bs1", "--scenario", path, "--controller", url, "--slots=25"
    assert spawn(*station).wait(60) == 0
    told = satcts.load_run(tmp_path).ue_changes["context"]
    spots = [json.loads(text)["position"] for text in told]
    assert spots == pytest.approx(np.array([[50, y, 1.5] for y in (0, 1, 2)]), abs=0.11)


def test_every_policy_has_a_short_name_for_its_parameters():
    assert tuple(POLICIES) == POLICY_NAMES

"""All that a real stack says survives snapshots, replays and a kill."""

import csv
import io
import random

import httpx
import pytest

import satcts
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.ledger.status import summarise
from controller.policies import POLICIES
from shared.limits import MAX_COUNT
from tests.controller.test_real_stacks import ok, patch, play
from tests.support import BODY, from_journal, from_snapshot, network


def eventful_slot(ledger, slot):
    """All that a stack may say, the same for the same slot."""
    rng, known = random.Random(slot), ledger.layout.ues
    allowed = rng.choice([None, {"bs1": "all"}, {"bs1": [0], "bs2": [1, 2]}])
    change = satcts.UeChange(id=f"ue{rng.randint(1, 9)}", join=True, active=rng.random() < 0.8)
    if slot % 7 < 2:
        needs = {"target": rng.choice([None, 1, 4]), "weight": rng.choice([None, 3])}
        ledger.change_ues([change, satcts.UeChange(id=rng.choice(known), allowed=allowed, **needs)])
    answer = ledger.assign(slot).answer()
    results = [
        {"ue": row["ue"], "acks": rng.randrange(9), "nacks": rng.randrange(3), "rate_index": rate}
        for row in answer["assignments"]
        for rate in rng.sample(range(3), rng.randint(1, 2))
    ]
    levels = [{"ue": rng.choice(known), "beam": b, "snr_db": b, "station": "bs2"} for b in (0, 3)]
    ledger.report(satcts.Feedback(slot=slot, results=results, measurements=levels[: slot % 3]))
    return answer


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "settings", [{}, {"sharing": "time", "objective": "proportional-fair", "interference": True}]
)
def test_snapshots_and_the_journal_lose_none_of_it(policy, settings):
    stations = [station | {"max_ues": 2} for station in BODY["stations"]]
    live, restarted = (Ledger(ControllerState(), lambda: 0) for _ in range(2))
    for ledger in (live, restarted):
        ledger.configure(network(policy=policy, stations=stations, target=3, **settings))
    for slot in range(1, 61):
        assert eventful_slot(restarted, slot) == eventful_slot(live, slot)
        if slot % 4 == 0:
            restarted = from_snapshot(restarted)
    replayed = from_journal(live.unsaved, live.clock)
    assert summarise(replayed) == summarise(restarted)
    assert eventful_slot(replayed, 61) == eventful_slot(live, 61)


def test_it_survives_a_kill_and_a_changed_scenario_and_is_exported(spawn_controller, cli, tmp_path):
    def start(seed):
        text = f'[network]\nrates = "nr-64qam"\nsharing = "time"\nseed = {seed}\nues = []\n'
        (path := tmp_path / "cell.toml").write_text(text + 'stations = [{id = "bs1", beams = 2}]')
        return spawn_controller("--state", tmp_path / "state", "--scenario", path)

    def table(name):
        text = cli("export", "--state", tmp_path / "state", "--table", name)
        return list(csv.reader(io.StringIO(text)))[1:]

    child, url = start(seed=1)
    with httpx.Client(base_url=url, trust_env=False) as api:
        patch(api, {"id": "=a", "join": True, "allowed": {"bs1": [1]}})
        patch(api, {"id": "b", "join": True, "active": False})
        play(api, acks=MAX_COUNT, nacks=2, rate_index=9)
        level = {"ue": "b", "beam": 1, "rsrp_dbm": -71.3}
        ok(api.post("/feedback", json={"slot": 1, "measurements": level}))
        before = ok(api.get("/ues"))
    child.kill()
    child.wait()
    with httpx.Client(base_url=start(seed=2)[1], trust_env=False) as api:
        assert (ok(api.get("/ues")), ok(api.get("/network"))["target"]) == (before, None)
    assert table("counts") == [["'=a", "bs1", "1", "9", "1.3262", str(MAX_COUNT), "2"]]
    assert table("ues") == [["'=a", "1", '{"bs1": [1]}'], ["b", "0", ""]]
    assert table("measurements") == [["b", "bs1", "1", "1", "-71.3", ""]]

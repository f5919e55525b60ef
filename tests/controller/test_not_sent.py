"""not_sent may mean no traffic, or that the UE is attached to another station."""

import random

import pytest

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.ledger.status import summarise
from controller.policies import POLICIES
from shared.messages import Feedback
from tests.support import ROOT, from_journal, from_snapshot, network


def ledger_of(stations="ab", max_ues=None, ues=("u1", "u2"), **changes):
    shape = {"ues": list(ues), "rates": [2, 4], "target": 3} | changes
    ledger = Ledger(ControllerState())
    ledger.configure(
        network(stations=[{"id": s, "beams": 4, "max_ues": max_ues} for s in stations], **shape)
    )
    return ledger


def play(ledger, slots, sends):
    """Beams 1 and 2 work. Gives the answers."""
    answers = []
    for _ in range(slots):
        answers.append(answer := ledger.assign(ledger.state.slot + 1).answer())
        results = [
            {"ue": row["ue"], "outcome": outcome if sends(row) else "not_sent"}
            for row in answer["assignments"]
            for outcome in ["ack" if row["beam"] in (1, 2) else "nack"]
        ]
        ledger.report(Feedback(slot=answer["slot"], results=results))
    return answers


def share_at(answers, ue, station):
    rows = [row for answer in answers for row in answer["assignments"]]
    return sum((row["ue"], row["station"]) == (ue, station) for row in rows) / len(answers)


def attached(home):
    return lambda row: home[row["ue"]] == row["station"]


@pytest.mark.parametrize("policy", [*POLICIES, "my_policy:WinStay"])
@pytest.mark.slow
def test_each_ue_ends_up_at_its_own_station_and_follows_a_handover(policy, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    ledger = ledger_of("abc", policy=policy)
    for home in ({"u1": "c", "u2": "a"}, {"u1": "b", "u2": "c"}):
        late = play(ledger, 900, attached(home))[-400:]
        assert min(share_at(late, ue, station) for ue, station in home.items()) > 0.85


def test_ues_attached_to_one_rf_chain_take_turns():
    late = play(ledger_of(max_ues=1), 1200, attached({"u1": "a", "u2": "a"}))[-400:]
    assert min(share_at(late, "u1", "a"), share_at(late, "u2", "a")) > 0.4


def test_an_attached_ue_with_light_traffic_is_found_too():
    rng, at_home = random.Random(1), attached({"u1": "b", "u2": "a"})
    late = play(ledger_of(), 3000, lambda row: at_home(row) and rng.random() < 0.2)[-1000:]
    assert min(share_at(late, "u1", "b"), share_at(late, "u2", "a")) > 0.8


@pytest.mark.parametrize("max_ues", [None, 1])
@pytest.mark.parametrize("load", [0, 0.1])
def test_light_traffic_is_no_failure_and_sets_nobody_exploring(load, max_ues):
    ues, target = ("u1", "u2", "u3")[: 2 + bool(max_ues)], 2 if max_ues else 3
    rng, ledger = random.Random(2), ledger_of(ues=ues, max_ues=max_ues, target=target)
    play(ledger, 300, lambda row: True)
    answers = play(ledger, 1500, lambda row: row["ue"] != "u2" or rng.random() < load)
    status = summarise(ledger).model_dump()
    assert status["verdict"] == "met"
    assert status["target_met_slot"] < 300
    assert status["ues"][1]["sent_share"] == pytest.approx(load, abs=0.06)
    assert ("Nothing was sent lately to u2" in status["summary"]) == (load == 0)
    assert sum(answer["phase"] == "cts" for answer in answers) < 150


def test_with_no_traffic_at_all_nothing_is_judged():
    play(ledger := ledger_of(), 50, lambda row: False)
    status = summarise(ledger).model_dump()
    assert (status["activity"], status["throughput"]) == ("no_traffic", None)
    assert status["verdict"] != "waiting"


def test_detours_go_on_identically_from_a_snapshot_or_the_journal():
    sends = attached({"u1": "b", "u2": "c"})
    for age in (16, 40, 130):
        play(ledger := ledger_of("abc"), age, sends)
        copies = from_snapshot(ledger), from_journal(ledger.unsaved)
        expected = play(ledger, 80, sends)
        assert all(play(copy, 80, sends) == expected for copy in copies)

"""A stored state opens whatever has become of its policy, and of the release that wrote it."""

import json
import shutil
import subprocess
import sys
from contextlib import closing, suppress

import httpx
import numpy as np
import pytest

from controller.policies.paper.counting import Confidence
from controller.policies.paper.sat_cts import SatCts
from controller.policies.pooled import SatPooled
from controller.storage import database, store
from controller.storage.store import Store
from controller.web.service import Service
from satcts import Feedback, Measurement, Result
from shared.errors import ApiError
from tests.controller import released
from tests.controller.test_storage import fill, play_slot
from tests.support import ROOT, network, rounded


@pytest.mark.parametrize("case", released.CASES)
def test_format_4_opens_as_its_release_saw_it(case, tmp_path, spawn_controller, cli):
    fixture = ROOT / f"tests/controller/format_4/{case}.sqlite3"
    shutil.copy(fixture, tmp_path / "state.sqlite3")
    seen = json.loads(fixture.with_suffix(".json").read_text())
    has_changed = case.startswith(("sat-pooled", "sweep-olla"))  # since that release
    for migrated in (False, True):
        for table in released.TABLES:
            assert cli("export", "--state", tmp_path, "--table", table) == seen[table]
        child, url = spawn_controller("--state", tmp_path, stderr=subprocess.PIPE)
        with httpx.Client(base_url=url, trust_env=False) as api:
            status = released.status_of(api)
            assert not any(station.pop("rate_control") for station in status["stations"])
            assert status.pop("handovers") >= sum(ue.pop("handovers") for ue in status["ues"])
            assert (status.pop("gap_share"), status.pop("shadow")) == (0, None)
            assert status.pop("run")["first_slot"] == status["slot"] + 1
            assert status.pop("unit") == "bit/symbol"
            assert not any(each.pop("position") for each in status["stations"] + status["ues"])
            for ue in status["ues"]:
                assert ue.pop("explanation")
                del ue["cause"], ue["need_share"]
                assert ue.pop("serving") is None
                assert (ue.pop("target"), ue.pop("weight"), ue.pop("short")) == (None, 1, False)
                assert (ue.pop("sent_rate") is None) == (ue["ack_share"] is None)
            assert rounded(status) == rounded(seen["status"])
            if migrated:
                released.finish_open_slot(api)
                answers = released.play(api, 25)
        child.kill()
        relearned = "learns from the stored counts" in child.stderr.read()
        assert relearned == (has_changed and not migrated)
        child.wait()
    for row in (row for answer in answers for row in answer["assignments"]):
        row.pop("time_share", None)
    assert has_changed or answers == seen["answers"]


def test_beliefs_that_a_release_drove_to_nan_heal(tmp_path, spawn_controller):
    fixture = ROOT / "tests/controller/format_4/sat-pooled-poisoned.sqlite3"
    shutil.copy(fixture, path := tmp_path / "state.sqlite3")
    assert np.isnan(database.load(path, locked=True).history.snapshot["policy_snr"]).any()
    _, url = spawn_controller("--state", tmp_path)
    with httpx.Client(base_url=url, trust_env=False) as api:
        assert api.get("/status").json()["observations"] == 20_000
        assert np.mean(released.play_a_lobe(api, 400, floored=0)[-100:]) > 0.8


def killed(folder, slots, **changes):
    """Leaves a journal after the snapshot, if there is one."""
    service = Service(Store(folder))
    service.ledger.configure(network(**changes))
    for _ in range(slots):
        play_slot(service.ledger, service.save)
    service.store.close(snapshot=False)


def goes_on(folder):
    with closing(Service(Store(folder))) as service:
        ledger = service.ledger
        assert ledger.state.totals().counts.sum() == 5 * ledger.state.slot
        assert (ledger.driver.policy().totals.counts == ledger.state.totals().counts).all()
        return play_slot(ledger, service.save)["slot"]


def test_a_replay_that_diverges_is_noticed_once(tmp_path, monkeypatch, caplog):
    killed(tmp_path, 200, target=3)
    monkeypatch.setattr(SatCts, "defaults", Confidence(exploration=0))
    assert (goes_on(tmp_path), goes_on(tmp_path)) == (201, 202)
    assert caplog.text.count("otherwise than it did") == 1


def test_beliefs_made_under_another_prior_are_not_taken(tmp_path, monkeypatch, caplog):
    fill(tmp_path, 20, policy="sat-pooled")
    assert (goes_on(tmp_path), "stored counts" in caplog.text) == (21, False)
    monkeypatch.setattr(SatPooled, "defaults", type(SatPooled.defaults)(below_top_db=1))
    assert (goes_on(tmp_path), goes_on(tmp_path)) == (22, 23)
    assert caplog.text.count("made by other code or parameters") == 1


@pytest.mark.parametrize("broken", ["select", "__init__"])
def test_a_plug_in_that_raises_keeps_nobody_from_the_state(broken, tmp_path, monkeypatch, cli):
    def fail(*args, **kwargs):
        raise RuntimeError("no weights")

    monkeypatch.syspath_prepend(ROOT / "examples")
    killed(tmp_path, 20, policy="my_policy:WinStay")
    exported = cli("export", "--state", tmp_path)
    monkeypatch.setattr(sys.modules["my_policy"].WinStay, broken, fail)
    assert cli("export", "--state", tmp_path) == exported
    with closing(Service(Store(tmp_path))) as service:
        with pytest.raises(ApiError, match="RuntimeError: no weights") as refusal:
            service.ledger.assign(21)
        assert refusal.value.code == "policy_failed"
        service.ledger.configure(network(policy="cts"))
    assert goes_on(tmp_path) == 21


def test_a_policy_that_fails_to_learn_is_made_anew_from_the_ledger(monkeypatch):
    with closing(Service()) as service, monkeypatch.context() as patch:
        (ledger := service.ledger).configure(network())
        play_slot(ledger)
        patch.setattr(SatCts, "_learn", lambda *_: 1 / 0)
        with pytest.raises(ApiError, match="ZeroDivisionError"):
            ledger.assign(2)
        patch.undo()
        play_slot(ledger)
        assert ledger.driver.policy().totals.counts.sum() == 10


def test_a_policy_that_fails_at_a_snapshot_costs_the_journal_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SNAPSHOT_EVERY_EVENTS", 1)
    with closing(Service(Store(tmp_path))) as service, monkeypatch.context() as patch:
        patch.setattr(SatCts, "checkpoint", lambda *_: 1 / 0)
        service.ledger.configure(network())
        for _ in range(30):
            play_slot(service.ledger, service.save)
    assert goes_on(tmp_path) == 31


@pytest.mark.parametrize("failure", [RuntimeError, SystemExit])
def test_a_plug_in_whose_update_fails_now_and_then_gets_each_result_once(failure, monkeypatch):
    calls, learned = [], []

    def update(self, choice, acks):
        calls.append(1)
        if len(calls) % 3 == 0:
            raise failure("busy")
        learned.extend(acks[choice.beam >= 0])

    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr("my_policy.WinStay.update", update)
    with closing(Service()) as service:
        (ledger := service.ledger).configure(network(policy="my_policy:WinStay"))
        while ledger.state.slot < 10:
            with suppress(ApiError):
                if record := ledger.assign(ledger.state.slot + 1):
                    results = [Result(ue=ue, acks=3, nacks=1) for ue in ledger.layout.ues]
                    ledger.report(Feedback(slot=record.slot, results=results))
    assert len(calls) > 50
    assert (len(learned), sum(learned)) == (9 * 5 * 4, 9 * 5 * 3)


def test_a_plug_in_gets_each_slots_readings_by_themselves(monkeypatch):
    told = []
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(
        "my_policy.WinStay.measure", lambda _, snr_db: told.append(np.nansum(snr_db)), raising=False
    )
    with closing(Service()) as service:
        (ledger := service.ledger).configure(network(policy="my_policy:WinStay", slots_in_flight=3))
        ledger.assign(1), ledger.assign(2)
        for slot in (1, 2):
            level = Measurement(ue="ue1", beam=slot, snr_db=10 * slot)
            ledger.report(Feedback(slot=slot, station="bs1", measurements=[level]))
        ledger.assign(3)
    assert told == [10, 20]

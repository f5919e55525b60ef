import csv
import io
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sqlite3
import threading
import time
from contextlib import closing

import httpx
import pytest

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.policies import compile_kernels
from controller.storage.store import Store
from controller.web.service import Service
from shared.errors import StorageError
from shared.messages import Feedback
from tests.support import BODY, ROOT, network, results_for


@pytest.fixture
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr("controller.storage.store.SNAPSHOT_EVERY_EVENTS", 100)
    monkeypatch.setattr("controller.storage.store._PART_BYTES", 2000)


def play_slot(ledger, save=lambda: None, heard=lambda answer: None):
    answer = ledger.assign(ledger.place_of(None)).answer()
    save()
    heard(answer)
    ledger.report(Feedback(slot=answer["slot"], results=results_for(answer)))
    save()
    return answer


def fill(folder, slots, **changes):
    with closing(Service(Store(folder))) as service:
        service.ledger.configure(network(**changes))
        for _ in range(slots):
            play_slot(service.ledger, service.save)
    return folder / "state.sqlite3"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def live_until_killed(folder, policy, pipe, lifetime_s):
    threading.Timer(lifetime_s, os.kill, [os.getpid(), signal.SIGKILL]).start()
    service = Service(Store(folder))
    service.ledger.configure(network(policy=policy))
    while True:
        pipe.send(("acknowledged", play_slot(service.ledger, service.save, pipe.send)["slot"]))


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("policy", ["sat-cts", "sat-cts-strict", "sat-pooled"])
def test_many_kills_change_nothing(policy, tmp_path, frequent_snapshots):
    compile_kernels(policy)
    fork, rng, expected = multiprocessing.get_context("fork"), random.Random(1), []
    unbroken, acknowledged, kills = Ledger(ControllerState()), 0, 0
    unbroken.configure(network(policy=policy))
    while kills < 25 or acknowledged < 300:
        ours, theirs = fork.Pipe(duplex=False)
        lifetime_s = rng.uniform(0, 0.1 + kills / 200)
        child = fork.Process(target=live_until_killed, args=[tmp_path, policy, theirs, lifetime_s])
        child.start()
        theirs.close()
        with ours, pytest.raises(EOFError):  # noqa: PT012
            while True:
                if isinstance(answer := ours.recv(), tuple):
                    acknowledged = answer[1]
                    continue
                while len(expected) < answer["slot"]:
                    expected.append(play_slot(unbroken))
                assert answer["slot"] > acknowledged
                assert answer == expected[answer["slot"] - 1]
        child.join()
        assert child.exitcode == -signal.SIGKILL
        kills += 1
    with closing(Store(tmp_path)) as store:
        assert store.state.tally.observations >= 5 * acknowledged


def test_a_killed_server_repeats_its_answer_and_keeps_its_feedback(spawn_controller, tmp_path, cli):
    child, url = spawn_controller("--state", tmp_path, "--durable")
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=BODY | {"ues": ["=1+1", "b,c"]})
        first = api.post("/assign").json()
        feedback = {"slot": 1, "results": results_for(first), "next": True}
        second = api.post("/feedback", json=feedback).json()["next"]
    assert "another controller" in cli("serve", "--port=0", "--state", tmp_path, fails=True)
    rows = list(csv.DictReader(io.StringIO(cli("export", "--state", tmp_path))))
    assert [row["ue"] for row in rows] == ["'=1+1", "b,c"]
    assert [int(row["acks"]) for row in rows] == [
        r["outcome"] == "ack" for r in feedback["results"]
    ]
    child.kill()
    child.wait()
    _, url = spawn_controller("--state", tmp_path)
    reply = httpx.post(f"{url}/feedback", json=feedback, trust_env=False).json()
    assert reply == {"accepted": 0, "duplicates": 2, "next": second}


@pytest.mark.slow
def test_the_file_stops_growing(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.storage.store.SNAPSHOT_EVERY_EVENTS", 1000)
    sizes = [fill(tmp_path, 3000).stat().st_size for _ in range(3)]
    assert sizes[2] < 1.5 * sizes[0] < 1e6


def test_the_journal_is_pruned_while_running(tmp_path, frequent_snapshots):
    with closing(Service(Store(tmp_path))) as service:
        service.ledger.configure(network())
        for _ in range(1500):
            play_slot(service.ledger, service.save)
            time.sleep(0)  # Lets the snapshot's thread run.
        with closing(sqlite3.connect(tmp_path / "state.sqlite3")) as db:
            assert db.execute("SELECT min(seq) FROM journal").fetchone()[0] > 1000


def edit(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: edit(path, "PRAGMA user_version = 99"), "newer than this satcts"),
        (lambda path: edit(path, "PRAGMA user_version = 5"), "which no release wrote"),
        (lambda path: edit(path, "UPDATE snapshot SET data = zeroblob(9)"), "checksum"),
        (lambda path: edit(path, "DELETE FROM snapshot"), "damaged"),
        (lambda path: edit(path, "INSERT INTO journal VALUES (999, '[]', 0)"), "is missing"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (lambda path: os.truncate(path, 0), "not a satcts state"),
        (lambda path: path.write_bytes(b"notes" * 999), "damaged"),
    ],
)
def test_a_state_that_cannot_be_used_is_left_untouched(tmp_path, harm, cause):
    harm(fill(tmp_path, 20))
    before = contents(tmp_path)
    with pytest.raises(StorageError, match=cause):
        Store(tmp_path)
    assert contents(tmp_path) == before


def test_a_full_disk_is_reported_and_nothing_is_lost(spawn_controller, tmp_path):
    child, url = spawn_controller("--state", tmp_path)
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=BODY)
        answer = api.post("/assign").json()
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        feedback = {"slot": 1, "results": results_for(answer), "next": True}
        for response in (
            api.post("/feedback", json=feedback),
            api.get("/assign"),
            api.get("/healthz"),
        ):
            assert (response.status_code, response.json()["code"]) == (503, "storage_failed")
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert api.post("/feedback", json=feedback).json()["next"]["slot"] == 2
    child.kill()
    child.wait()
    with closing(Store(tmp_path)) as store:
        assert (store.state.slot, store.state.tally.observations) == (2, 5)


@pytest.mark.parametrize("policy", ["sat-cts-strict", "sat-pooled"])
def test_format_1_still_opens(policy, tmp_path):
    """Each file was copied from a live controller at slot 60: a snapshot, then a journal."""
    shutil.copy(ROOT / f"tests/controller/format_1/{policy}.sqlite3", tmp_path / "state.sqlite3")
    with closing(Service(Store(tmp_path))) as service:
        assert service.ledger.layout.network == network(policy=policy)
        assert service.ledger.state.totals().counts.sum() == 300
        assert play_slot(service.ledger)["slot"] == 61


def test_sat_pooled_rebuilds_format_1s_beliefs_from_its_counts(tmp_path):
    shutil.copy(ROOT / "tests/controller/format_1/sat-pooled.sqlite3", tmp_path / "state.sqlite3")
    with closing(Service(Store(tmp_path))) as service:
        rebuilt, counts = (
            service.ledger.driver.checkpoint().arrays,
            service.ledger.state.totals().counts,
        )
        assert (rebuilt["unrefuted"] == 0).tolist() == counts[:5, :, :, 0].any(axis=2).tolist()
    with closing(Service(Store(tmp_path))) as service:
        assert (service.ledger.driver.checkpoint().arrays["snr"] == rebuilt["snr"]).all()
        assert (service.ledger.state.totals().counts == counts).all()

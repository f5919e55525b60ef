"""The one connection, the file system under it, and the move from format 1."""

import asyncio
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from controller.ledger.status import summarise
from controller.storage import disk, store
from controller.storage.export import read_state
from controller.storage.store import Store
from controller.web.service import Service
from satcts import Feedback, UeChange
from shared.errors import ApiError, StorageError
from tests.support import ROOT, network


def test_the_log_is_synced_in_the_background_without_a_second_connection(tmp_path, monkeypatch):
    synced, real_sync, opened, connect = threading.Event(), disk.sync, [], sqlite3.connect

    def sync(path):
        real_sync(path)
        if path.name.endswith("-wal") and threading.current_thread() is not threading.main_thread():
            synced.set()

    Store(tmp_path).close()
    monkeypatch.setattr(store, "_SYNC_EVERY_S", 0.001)
    monkeypatch.setattr(disk, "sync", sync)
    monkeypatch.setattr(
        sqlite3, "connect", lambda to, **how: opened.append(to) or connect(to, **how)
    )
    with closing(Service(Store(tmp_path, durable=True))) as service:
        service.ledger.configure(network())
        service.save()
        assert synced.wait(30)
        assert service.store._db.execute("PRAGMA fullfsync").fetchone() == (1,)
    assert [to for to in opened if "?" not in str(to)] == [tmp_path / "state.sqlite3"]


@pytest.mark.parametrize(
    "table",
    [
        "/dev/a / ext4 rw 0 0\nnas:/x /my\\040lab nfs4 rw 0 0\n/dev/b /my\\040lab/ssd xfs rw 0 0",
        "/dev/a on / (apfs, local)\n//nas/x on /my lab (smbfs, nodev)\nb on /my lab/ssd (hfs)",
    ],
    ids=["linux", "macos"],
)
def test_a_network_file_system_is_recognised(table, monkeypatch):
    monkeypatch.setattr(disk, "_mount_table", lambda: table)
    assert disk.network_file_system(Path("/my lab/state")) in ("nfs4", "smbfs")
    for local in ("/my lab/ssd/state", "/my laboratory"):
        assert disk.network_file_system(Path(local)) is None


def test_a_state_on_one_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(disk, "_mount_table", lambda: f"nas:/x {tmp_path.resolve()} nfs rw 0 0")
    Store(tmp_path / "state").close()
    assert "network file system (nfs)" in caplog.text


@pytest.fixture
def old_folder(tmp_path):
    """Written by the first release and killed: time-outs, late results and not_sent, in both its
    snapshot and its journal."""
    shutil.copy(ROOT / "tests/controller/format_1/outages.sqlite3", tmp_path / "state.sqlite3")
    return tmp_path


def version_of(folder):
    with closing(sqlite3.connect(folder / "state.sqlite3")) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def assert_as_that_release_saw_it(folder):
    with closing(Service(Store(folder))) as service:
        status = summarise(service.ledger).model_dump()
        assert service.ledger.state.totals().counts.sum() == 459
    assert (status["slot"], status["observations"], status["timeouts"]) == (115, 459, 55)
    assert [
        (s["up"], s["missed_slots"], s["late_slots"], *s["outcomes"].values())
        for s in status["stations"]
    ] == [(True, 0, 0, 114, 139, 0, 52), (False, 55, 43, 94, 112, 0, 21)]
    assert version_of(folder) == 6


def test_format_1_is_migrated_whole_and_not_by_a_reader(old_folder):
    assert read_state(old_folder).tally.observations == 459
    assert version_of(old_folder) == 1
    for _ in range(2):
        assert_as_that_release_saw_it(old_folder)


def test_a_migration_that_is_cut_off_loses_nothing(old_folder, monkeypatch):
    prune = Store._prune

    def fail_after_pruning(self):
        prune(self)
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patch:
        patch.setattr(Store, "_prune", fail_after_pruning)
        with closing(Store(old_folder)) as old, pytest.raises(StorageError, match="untouched"):
            Service(old)
    assert version_of(old_folder) == 1
    assert_as_that_release_saw_it(old_folder)


def test_a_format_1_folder_that_was_stopped_opens_whole_and_takes_what_is_new(tmp_path, cli):
    """Proportional-fair under caps, after a change of UEs, with slot 61 partly answered."""
    fixtures = ROOT / "tests/controller/format_1"
    shutil.copy(fixtures / "stopped.sqlite3", tmp_path / "state.sqlite3")
    with closing(Service(Store(tmp_path))) as service:
        ledger = service.ledger
        assert cli("export", "--state", tmp_path) == (fixtures / "stopped.csv").read_text()
        ledger.change_ues([UeChange(id="f", join=True)])
        answer = ledger.assign(ledger.place_of(None)).answer()
        known, *owed = (row["ue"] for row in answer["assignments"])
        with pytest.raises(ApiError, match="already has another result"):
            ledger.report(Feedback(slot=61, results=[{"ue": known, "acks": 5, "nacks": 0}]))
        ledger.report(Feedback(slot=61, results=[{"ue": u, "acks": 5, "nacks": 0} for u in owed]))
        assert ledger.assign(62)
        service.save()
    assert (version_of(tmp_path), read_state(tmp_path).tally.observations) == (6, 154 + 10)


@pytest.mark.parametrize("durable", [False, True])
def test_feedback_waits_for_its_commit_only_until_anyone_could_hear_of_it(durable, tmp_path):
    async def run(service):
        ledger, service._ring = service.ledger, lambda _: None  # Its timer would save too.
        await service.run(lambda: ledger.configure(network()))
        for seen, station in enumerate(("bs1", "bs2"), 1):
            row = (await service.run(lambda: ledger.assign(1))).answer(station)["assignments"][0]
            told = Feedback(slot=1, results=[{"ue": row["ue"], "outcome": "ack"}])
            await service.run(lambda told=told: ledger.report(told) and None, may_wait=True)
            assert read_state(tmp_path).tally.observations == seen - 1
            assert await service.look(lambda: ledger.state.tally.observations) == seen
            assert read_state(tmp_path).tally.observations == seen

    with closing(Service(Store(tmp_path, durable))) as service:
        asyncio.run(run(service))

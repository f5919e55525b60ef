"""Nothing that was acknowledged is missing from the record, whatever befalls the controller."""

import multiprocessing
import os
import random
import resource
import signal
import threading
import time
from contextlib import closing

import httpx
import pytest

import satcts
from controller.policies import compile_kernels
from controller.storage.store import Store
from controller.web.service import Service
from shared.errors import StorageError
from tests.controller.test_storage import play_slot
from tests.support import BODY, eventually, network, results_for

AMPLE = 1e9


@pytest.fixture(autouse=True)
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr("controller.storage.store.SNAPSHOT_EVERY_EVENTS", 100)
    monkeypatch.setattr("controller.storage.store._PART_BYTES", 2000)


def rows_for(answer):
    return [
        (answer["slot"], row["ue"], row["station"], row["beam"], row["rate"], r["outcome"] == "ack")
        for row, r in zip(answer["assignments"], results_for(answer), strict=True)
    ]


def recorded(folder):
    table = satcts.load_run(folder).results[["slot", "ue", "station", "beam", "rate", "acks"]]
    return sorted(table.itertuples(index=False, name=None))


def record(folder, slots, most_bytes=AMPLE):
    rows = []
    with closing(Service(Store(folder, record_bytes=most_bytes))) as service:
        service.ledger.configure(network())
        for _ in range(slots):
            rows += rows_for(play_slot(service.ledger, service.save))
            time.sleep(0)  # Lets the snapshot's thread run.
    return sorted(rows)


def segments(folder):
    return sorted((folder / "record").iterdir())


def live_until_killed(folder, pipe, lifetime_s):
    threading.Timer(lifetime_s, os.kill, [os.getpid(), signal.SIGKILL]).start()
    service = Service(Store(folder, record_bytes=AMPLE))
    service.ledger.configure(network())
    while True:
        pipe.send(rows_for(play_slot(service.ledger, service.save)))


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.slow
def test_many_kills_lose_no_result_and_repeat_none(tmp_path):
    compile_kernels("sat-cts")
    fork, rng, acknowledged, kills = multiprocessing.get_context("fork"), random.Random(1), [], 0
    while kills < 20 or len(acknowledged) < 5 * 1100:  # More slots than the ledger holds
        ours, theirs = fork.Pipe(duplex=False)
        lifetime_s = rng.uniform(0, 0.1 + kills / 200)
        child = fork.Process(target=live_until_killed, args=[tmp_path, theirs, lifetime_s])
        child.start()
        theirs.close()
        with ours, pytest.raises(EOFError):  # noqa: PT012
            while True:
                acknowledged += ours.recv()
        child.join()
        kills += 1
    rows, run = recorded(tmp_path), satcts.load_run(tmp_path)
    assert set(acknowledged) <= set(rows)
    assert [row[:2] for row in rows] == [
        (slot, ue) for slot in range(1, rows[-1][0] + 1) for ue in BODY["ues"]
    ]
    assert not run.decisions.duplicated(["slot", "ue"]).any()
    assert (len(run.runs), run.results["time"].is_monotonic_increasing) == (1, True)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.slow
def test_a_reader_sees_whole_slots_while_snapshots_come_and_go(tmp_path):
    record(tmp_path, 1)
    writer = multiprocessing.get_context("fork").Process(target=record, args=[tmp_path, 3000])
    writer.start()
    while writer.is_alive():
        slots = [row[0] for row in recorded(tmp_path)]
        assert slots == sorted([*range(1, slots[-1] + 1)] * 5)
    assert len(recorded(tmp_path)) == 5 * 3001


def test_the_oldest_slots_go_first_and_the_run_is_still_named(tmp_path):
    rows = [row for _ in range(12) for row in record(tmp_path, 30, most_bytes=30_000)]
    assert 20_000 < sum(path.stat().st_size for path in segments(tmp_path)) <= 30_000
    kept, (run,) = recorded(tmp_path), satcts.load_run(tmp_path).runs.to_dict("records")
    assert kept == rows[-len(kept) :] != rows
    assert (run["first_slot"], run["first_kept_slot"], run["seed"]) == (1, kept[0][0], 1)


def test_slots_without_the_option_are_left_out_and_harm_no_others(tmp_path):
    first, _, third = record(tmp_path, 70), record(tmp_path, 70, 0), record(tmp_path, 70)
    assert recorded(tmp_path) == first + third


def test_a_segment_that_cannot_be_written_waits_in_the_journal(tmp_path, caplog):
    (tmp_path / "record").touch()
    rows = []
    eventually(lambda: rows.extend(record(tmp_path, 200)) or "stays in the journal" in caplog.text)
    assert recorded(tmp_path) == rows
    (tmp_path / "record").unlink()
    rows += record(tmp_path, 100)
    assert recorded(tmp_path) == rows
    assert segments(tmp_path)


def test_a_full_disk_stops_the_run_and_leaves_the_record_whole(spawn_controller, tmp_path):
    rows = record(tmp_path, 60)
    child, url = spawn_controller("--state", tmp_path, "--record")
    with httpx.Client(base_url=url, trust_env=False) as api:
        answer = api.post("/assign").json()
        feedback = {"slot": 61, "results": results_for(answer)}
        for room, status in ((1, 503), (resource.RLIM_INFINITY, 200)):
            assert recorded(tmp_path) == rows
            resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
            assert api.post("/feedback", json=feedback).status_code == status
    resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    child.terminate()
    child.wait(60)
    assert recorded(tmp_path) == sorted(rows + rows_for(answer))


def test_a_damaged_segment_is_named_and_costs_only_its_own_slots(tmp_path):
    _, rows = record(tmp_path, 10), record(tmp_path, 10)
    whole, rng = (path := segments(tmp_path)[0]).read_bytes(), random.Random(1)
    everything, causes = recorded(tmp_path), []
    for place in rng.sample(range(len(whole)), 60):
        for damaged in (whole[:place], whole[:place] + b"\xff\x63" + whole[place + 2 :]):
            path.write_bytes(damaged)
            try:
                assert recorded(tmp_path) == everything
            except StorageError as error:
                causes.append(str(error))
    assert len(causes) > 60
    assert all(f"{path} is damaged" in cause for cause in causes)
    path.unlink()
    assert recorded(tmp_path) == rows

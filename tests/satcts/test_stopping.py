"""A process that drives a transmitter stops when told, whatever its adapter is doing."""

import signal
import subprocess

import pytest

from tests.support import BODY

ADAPTER = """
import ctypes, itertools, multiprocessing, operator, signal, threading, time
from concurrent.futures import ThreadPoolExecutor
from satcts import Report

def say(word):
    print(word, flush=True)

class Radio:
    def __init__(self, trait):
        self.trait = trait
        if trait == "thread":
            threading.Thread(target=threading.Event().wait).start()
            ThreadPoolExecutor().submit(threading.Event().wait)
        if trait == "own handler":
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if trait == "helper":
            helper = multiprocessing.get_context("fork").Process(target=time.sleep, args=[600])
            helper.start()
            while helper.is_alive():
                helper.terminate()
                helper.join(0.05)

    def transmit(self, slot, rows):
        if slot == 3:
            libraries = {"keeps the lock": ctypes.PyDLL, "stuck in C": ctypes.CDLL}
            if library := libraries.get(self.trait):
                lock, mutex = library(None).pthread_mutex_lock, ctypes.create_string_buffer(128)
                write = library(None).write
                # No Python runs between these calls, so no handler can.
                calls = [(lock, mutex), (write, 1, b"on the air\\n", 11), (lock, mutex)]
                list(itertools.starmap(operator.call, calls))
            try:
                say("on the air")
                time.sleep(600 * (self.trait == "swallows"))
            except BaseException:
                if self.trait != "swallows":
                    raise
        return [Report(row.ue, "ack") for row in rows]

    def close(self):
        say("closed")
        time.sleep(600 * (self.trait == "close hangs"))
"""


@pytest.fixture
def station(api, tmp_path):
    api.put("/network", json=BODY | {"stations": [{"id": "bs1", "beams": 8}]})
    (tmp_path / "adapter.py").write_text(ADAPTER)

    def start(spawn, trait, *words, **options):
        words += "--id=bs1", "--radio=adapter:Radio", f"--radio-option=trait={trait}"
        words += "--controller", api.base_url, "--pace-ms=20"
        child = spawn("station", *words, cwd=tmp_path, stderr=subprocess.PIPE, **options)
        assert child.stdout.readline() == "on the air\n"
        return child

    return start


@pytest.mark.parametrize(
    ("trait", "stop"),
    [
        ("plain", signal.SIGHUP),
        ("plain", signal.SIGINT),
        ("own handler", signal.SIGTERM),
        ("helper", signal.SIGTERM),
        ("swallows", signal.SIGINT),
        ("stuck in C", signal.SIGTERM),
    ],
)
def test_a_signal_closes_the_radio_once_and_ends_the_process(station, spawn, trait, stop):
    child = station(spawn, trait)
    child.send_signal(stop)
    assert child.wait(30) == 0
    assert child.stdout.read() == "closed\n"
    assert "Traceback" not in child.stderr.read()


@pytest.mark.parametrize("words", [(), ("--slots=5",)], ids=["told", "finished"])
def test_threads_that_the_adapter_left_do_not_keep_it_alive(station, spawn_cold, words):
    child = station(spawn_cold, "thread", *words)
    if not words:
        child.terminate()
    assert child.wait(30) == 0
    assert child.stdout.read() == "closed\n"


@pytest.mark.parametrize(
    ("trait", "code", "said"),
    [("close hangs", 1, "close() did not return"), ("keeps the lock", -signal.SIGKILL, "stuck")],
)
def test_it_ends_even_if_the_radio_cannot_be_closed(station, spawn, trait, code, said):
    child = station(spawn, trait, "--stop-timeout-s=0.3")
    child.terminate()
    assert child.wait(30) == code
    assert said in child.stderr.read()


def test_under_nohup_a_hang_up_is_ignored(station, spawn_cold, api):
    child = station(spawn_cold, "plain", "--slots=20", launcher=["nohup"])
    child.send_signal(signal.SIGHUP)
    assert child.wait(30) == 0
    assert api.get("/status").json()["slot"] == 20


def test_check_radio_stops_too(spawn, tmp_path):
    (tmp_path / "adapter.py").write_text(ADAPTER)
    child = spawn("check-radio", "adapter:Radio", "--radio-option=trait=stuck in C", cwd=tmp_path)
    assert child.stdout.readline() == "on the air\n"
    child.terminate()
    assert child.wait(30) == 130
    assert child.stdout.read() == "closed\n"


def test_a_hang_up_stops_the_controller_cleanly(spawn_controller, tmp_path):
    child, _ = spawn_controller("--state", tmp_path)
    child.send_signal(signal.SIGHUP)
    assert child.wait(30) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["state.sqlite3"]

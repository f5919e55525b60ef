"""`satcts station` with the adapter, a real controller, and the stand-in on real sockets."""

import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from tempfile import TemporaryDirectory

import httpx
import pytest
from fake_cell import FakeCell, Ue
from stand_in import array_server, serve

from satcts import Assignment, EdgeRic, InputError, RadioError, Report
from satcts._scenario_file import load_scenario
from tests.edgeric.bench import addresses, options, two_ues
from tests.support import ROOT, eventually, run

EXAMPLES = ROOT / "examples/edgeric"


@pytest.fixture
def folder():
    with TemporaryDirectory() as path:  # pytest's own is too long for a socket.
        yield path


@contextmanager
def on_air(cell, folder):
    stop = threading.Event()
    (thread := threading.Thread(target=serve, args=[cell, folder, 0.004, stop])).start()
    try:
        yield cell
    finally:
        stop.set()
        thread.join()


@pytest.fixture
def start(spawn_controller, spawn, folder):
    """A controller for that example and a station, with a client for the first."""
    with ExitStack() as stack:

        def both(example, *words):
            controller, url = spawn_controller("--scenario", EXAMPLES / example)
            api = stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))
            radio = "--id=gnb", "--radio=satcts:EdgeRic", *options(folder), "--controller", url
            station = spawn("station", *radio, *words, cwd=EXAMPLES, stderr=subprocess.PIPE)
            return controller, station, api

        yield both


def is_commanded(cell):
    return cell.tti - cell.mcs.tti < 50 and cell.mcs.values


def ues(api):
    return {ue["id"]: ue["active"] for ue in api.get("/ues").json()["ues"]}


def test_it_follows_the_ues_through_a_restart_of_the_stack(start, folder):
    _, station, api = start("cell.toml", "--radio-option=ue_ids=0x4601=phone,0x4701=phone")
    with on_air(FakeCell(two_ues()), folder) as cell:
        eventually(lambda: ues(api) == {"phone": True, "gnb-4602": True})
        eventually(lambda: api.get("/status").json()["observations"] > 400)
        eventually(lambda: (mcs := cell.mcs.values)[0x4601] in range(9, 15) and mcs[0x4602] > 19)
        cell.ues[0x4602].busy = False
        eventually(lambda: ues(api) == {"phone": True, "gnb-4602": False})
    eventually(lambda: not any(ues(api).values()))
    with on_air(FakeCell({0x4701: Ue(7)}), folder) as cell:
        eventually(lambda: is_commanded(cell))
        assert ues(api) == {"phone": True, "gnb-4602": False}
        api.put("/network", json=load_scenario(EXAMPLES / "cell.toml").shape().model_dump())
        eventually(lambda: ues(api) == {"phone": True})
        station.terminate()
        assert station.wait(30) == 0
        eventually(lambda: not is_commanded(cell))
    assert "no metrics come from" in station.stderr.read()
    assert api.get("/status").json()["timeouts"] == 0


@pytest.mark.parametrize("link", ["--transport=rest", "--slot-us=50000"])
def test_commands_stop_while_the_controller_is_away(link, start, folder):
    controller, _, _ = start("cell.toml", link)
    with on_air(FakeCell(two_ues()), folder) as cell:
        eventually(lambda: is_commanded(cell))
        controller.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: not is_commanded(cell))
        finally:
            controller.send_signal(signal.SIGCONT)
        eventually(lambda: is_commanded(cell))


def test_with_rate_control_the_mcs_follows_the_channel_while_the_controller_is_away(start, folder):
    controller, _, api = start("cell.toml", "--rate-control=bayes")
    with on_air(FakeCell(two_ues()), folder) as cell:
        eventually(lambda: (ues := api.get("/status").json()["ues"]) and ues[-1]["serving"])
        assert api.get("/status").json()["stations"][0]["rate_control"]
        controller.send_signal(signal.SIGSTOP)
        try:
            first_tti, cell.ues[0x4601].peak_db = cell.tti, 18
            eventually(lambda: cell.tti > first_tti + 400)
            eventually(lambda: is_commanded(cell) and cell.mcs.values[0x4601] > 22)
        finally:
            controller.send_signal(signal.SIGCONT)


@contextmanager
def array_of(cell, monkeypatch):
    with array_server(cell, 0) as array:
        monkeypatch.setenv("ARRAY_URL", f"http://127.0.0.1:{array.server_port}")
        (thread := threading.Thread(target=array.serve_forever, args=[0.02])).start()
        try:
            yield
        finally:
            array.shutdown()
            thread.join()


@pytest.mark.parametrize(
    "words", [(), pytest.param(["--rate-control=bayes"], marks=pytest.mark.slow)]
)
def test_the_example_steers_each_ue_to_its_beam(words, start, folder, monkeypatch):
    cell = FakeCell({0x4601: Ue(12, best_beam=11), 0x4602: Ue(15, best_beam=3)})

    def beams():
        rows = api.get("/assign").json().get("assignments", [])
        seen.update((row["ue"], row["beam"]) for row in rows if row["rate_index"] > 14)
        return seen == {"gnb-4601": 11, "gnb-4602": 3}

    with array_of(cell, monkeypatch), on_air(cell, folder):
        steer = "--radio-option=steer=my_array:point", "--radio-option=decision_ms=0"
        (_, _, api), seen = start("array.toml", *steer, *words), {}
        eventually(beams)


def assigned(ue, beam=0, index=3, rate=0.4902):
    return Assignment(ue=ue, station="gnb", beam=beam, rate=rate, rate_index=index)


class Array:
    """A module with a steer function, which fails at beam 9."""

    def __init__(self, cell):
        self.cell, self.moves = cell, []

    def point(self, beam):
        if beam == 9:
            raise TimeoutError("no answer")
        self.moves.append(beam)
        self.cell.beam = beam


def test_ues_take_turns_and_a_failing_array_costs_only_its_turn(folder, monkeypatch, caplog):
    cell = FakeCell({0x4601: Ue(15, best_beam=11), 0x4602: Ue(15, best_beam=3)})
    monkeypatch.setitem(sys.modules, "an_array", array := Array(cell))
    given = {"steer": "an_array:point", "ue_ids": "0x4601=a,0x4602=b", "decision_ms": 150}
    with on_air(cell, folder), closing(EdgeRic(**addresses(folder), **given)) as radio:
        slots = iter(range(1, 10_000))

        def counts(*rows):
            reports = [n for n in radio.transmit(next(slots), rows) if isinstance(n, Report)]
            return {(r.ue, r.beam): r.acks for r in sorted(reports, key=lambda r: r.acks)}

        eventually(lambda: radio.transmit(next(slots), []))
        eventually(lambda: all(counts(assigned("a", 11), assigned("b", 3)).values()))
        assert counts(assigned("a", 11), assigned("b", 3)).keys() <= {
            (ue, used) for ue, beam in (("a", 11), ("b", 3)) for used in (beam, None)
        }
        assert array.moves[:4] == [3, 11, 3, 11]
        assert counts(assigned("b", 9)) == {("b", None): 0}
        assert "steer(9) raised TimeoutError" in caplog.text
        eventually(lambda: not is_commanded(cell))
        eventually(lambda: counts(assigned("b", 3)).get(("b", 3)))


def test_feedback_that_comes_in_anothers_slot_is_kept_for_the_ues_next(folder, monkeypatch):
    cell = FakeCell({0x4601: Ue(15, best_beam=11), 0x4602: Ue(15, best_beam=3)})
    monkeypatch.setitem(sys.modules, "an_array", Array(cell))
    given = {"steer": "an_array:point", "ue_ids": "0x4601=a,0x4602=b", "decision_ms": 0}
    with on_air(cell, folder), closing(EdgeRic(**addresses(folder), **given)) as radio:
        slots = iter(range(1, 10_000))

        def the_first_turn_is_told_of_in_the_third():
            for row in assigned("a", 11), assigned("b", 3), assigned("a", 10):
                news = radio.transmit(next(slots), [row])
            return any(isinstance(n, Report) and n.beam == 11 and n.acks for n in news)

        eventually(the_first_turn_is_told_of_in_the_third, timeout_s=20)


def test_check_radio_passes_it(cli, folder):
    check = "check-radio", "satcts:EdgeRic", "--scenario", EXAMPLES / "cell.toml", *options(folder)
    with on_air(FakeCell(two_ues()), folder):
        said = cli(*check, "--slots=40")
    assert "joined: gnb-4601, gnb-4602" in said


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"decision_ms": "soon"}, "decision_ms is 'soon'"),
        ({"settle_ms": "-1"}, "settle_ms is '-1'"),
        ({"steer": "point"}, "module:function"),
        ({"steer": "json:point"}, "no function 'point'"),
        ({"mcs_table": "qam64"}, "mcs_table is 'qam64'"),
        ({"metrics": "metrics_data"}, "cannot use metrics=metrics_data"),
    ],
)
def test_a_bad_option_is_named(given, cause, folder):
    with pytest.raises((InputError, RadioError), match=cause):
        EdgeRic(**addresses(folder) | given)


def test_ordinary_mistakes_are_named(folder, caplog):
    with closing(EdgeRic(**addresses(folder), decision_ms=0)) as radio:
        with pytest.raises(RadioError, match="another program already sends control_mcs"):
            EdgeRic(**addresses(folder))
        with pytest.raises(RadioError, match="nothing steers the array"):
            radio.transmit(1, [assigned("a", beam=2)])
        left, *reports = radio.transmit(2, [assigned("ue1"), assigned("gnb-4601")])
    assert (left.id, left.active) == ("gnb-4601", False)
    assert reports == [Report(ue, acks=0, nacks=0) for ue in ("ue1", "gnb-4601")]
    assert "no RNTI stands for UE 'ue1'" in caplog.text


def test_without_the_extra_only_creating_it_fails(folder):
    code = "import sys; sys.modules['zmq'] = sys.modules['google'] = None\n"
    code += f"from satcts import EdgeRic; EdgeRic(**{addresses(folder)})"
    assert "needs the extra edgeric" in run(sys.executable, "-c", code, check=False).stderr

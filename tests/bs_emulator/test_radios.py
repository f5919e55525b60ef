import shlex
import socket
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from bs_emulator.radios.check import RadioCheck
from satcts import Assignment, Bridge, RadioError, Report
from tests.support import ROOT, network, run

ROWS = [
    Assignment(ue="a", station="s", beam=5, rate=2.5703, rate_index=0),
    Assignment(ue="b", station="s", beam=0, rate=8, rate_index=1),
]


@pytest.fixture(scope="module")
def c_radio(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "radio"
    run("gcc", "-Wall", "-Werror", "-o", program, ROOT / "examples/radio.c")
    return str(program)


def test_the_bridge_to_a_child_in_c(c_radio):
    with closing(Bridge(command=c_radio)) as bridge:
        assert bridge.transmit(1, ROWS) == [Report("a", "ack"), Report("b", "nack")]
        assert bridge.transmit(2, []) == []


def test_the_bridge_to_a_socket_in_c(c_radio):
    def accept():
        with listener.accept()[0] as connection:
            subprocess.run([c_radio], stdin=connection, stdout=connection, check=True)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (peer := threading.Thread(target=accept)).start()
        with closing(Bridge(address=f"127.0.0.1:{listener.getsockname()[1]}")) as bridge:
            assert bridge.transmit(1, ROWS) == [Report("a", "ack"), Report("b", "nack")]
        peer.join()


@pytest.mark.parametrize(
    ("code", "timeout_s", "cause"),
    [
        ("input()", 30, "has ended"),
        ("input(); print(0)", 30, "expected"),
        ("open(0).read()", 0.1, "flush"),
    ],
)
def test_a_misbehaving_peer_is_named(code, timeout_s, cause):
    bridge = Bridge(command=f"{sys.executable} -c '{code}'", timeout_s=timeout_s)
    with closing(bridge), pytest.raises(RadioError, match=cause):
        bridge.transmit(1, ROWS)


class Scripted:
    def __init__(self, transmit):
        self.transmit = transmit


def each(report):
    return lambda slot, rows: [report(slot, row) for row in rows]


@pytest.mark.parametrize(
    ("transmit", "fault"),
    [
        (each(lambda slot, row: Report(row.ue, "nack" if row.rate > 8 else "ack")), None),
        (each(lambda slot, row: Report(row.ue, "ack" if row.rate > 8 else "nack")), "swapped"),
        (each(lambda slot, row: Report("0x4601", "ack")), "id"),
        (each(lambda slot, row: Report(row.ue, "ack", slot=slot % 1024)), "wrap"),
        (each(lambda slot, row: Report(row.ue, "ack", slot=slot + 1)), "slot"),
        (each(lambda slot, row: Report(row.ue, "ack", beam=row.beam + 1)), "beam"),
        (each(lambda slot, row: Report(row.ue, "ack", rate_index=28)), "rate"),
        (each(lambda slot, row: Report(row.ue, 0)), "broken"),
        (each(lambda slot, row: (row.ue, "ack")), "broken"),
        (lambda slot, rows: [Report(row.ue, "ack") for row in rows] * 2, "twice"),
        (lambda slot, rows: [Report(row.ue, "ack") for row in rows[1:]], "missing"),
        (lambda slot, rows: [Report(rows[0].ue, "ack")], "broken"),
        (lambda slot, rows: None, "broken"),
    ],
)
def test_the_check_finds_each_kind_of_fault(transmit, fault):
    shape = network()
    faults = RadioCheck(Scripted(transmit), shape, shape.stations[0]).run(1100).faults
    assert fault in faults if fault else not faults


PEER = """
import json, sys, time
extra_at, gap_s, dated = int(sys.argv[1]), float(sys.argv[2]), sys.argv[3] == "dated"
for line in sys.stdin:
    slot = json.loads(line)["slot"]
    reply = {"results": [{"ue": "a", "outcome": "ack"}]}
    reply = json.dumps(reply | {"slot": slot} if dated else reply)
    if slot == extra_at:
        print(reply, flush=True)
    time.sleep(gap_s)
    print(reply, end="\\r\\n\\n", flush=True)
"""


def bridge_to(*arguments):
    return closing(Bridge(command=shlex.join([sys.executable, "-Sc", PEER, *map(str, arguments)])))


@pytest.mark.parametrize(("extra_at", "gap_s"), [(1, 0), (30, 0), (30, 0.003)])
def test_a_line_too_many_is_caught_even_from_a_slow_peer(extra_at, gap_s):
    with bridge_to(extra_at, gap_s, "plain") as bridge, pytest.raises(RadioError, match="too many"):
        [bridge.transmit(slot, ROWS) for slot in range(1, 600)]


@pytest.mark.parametrize("first_piece", ["\\n", '{"results":'])
def test_a_line_too_many_is_caught_when_it_comes_in_pieces(first_piece, monkeypatch):
    monkeypatch.setattr(Bridge, "_pause_s", lambda *_: 30)
    reply = '{"results":[{"ue":"a","outcome":"ack"}]}'
    rest = reply.removeprefix(first_piece)
    script = f"read _; echo '{reply}'; sleep .1; printf '{first_piece}'; sleep .1; echo '{rest}'"
    bridge = Bridge(command=shlex.join(["sh", "-c", script]))
    with closing(bridge), pytest.raises(RadioError, match="too many"):
        bridge.transmit(1, ROWS)


def test_peers_that_keep_in_step_or_name_their_slots_run_on():
    with bridge_to(0, 0, "plain") as bridge:
        assert all(bridge.transmit(slot, ROWS) == [Report("a", "ack")] for slot in range(1, 300))
    with bridge_to(3, 0, "dated") as bridge:
        slots = [report.slot for slot in range(1, 30) for report in bridge.transmit(slot, ROWS)]
    assert slots[:28] == [1, 2, 3, *range(3, 28)]


def test_the_bridge_reads_json_as_matlab_writes_it():
    line = '{"slot":7.0,"results":{"ue":"a","outcome":"ack","beam":1.0E+1,"rate_index":[]}}'
    with closing(Bridge(command=shlex.join(["sh", "-c", f"read _; echo '{line}'"]))) as bridge:
        (report,) = bridge.transmit(7, ROWS)
    assert repr(report) == repr(Report("a", "ack", slot=7, beam=10))

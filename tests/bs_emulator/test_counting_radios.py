"""Radios that give counts, measurements and changes to UEs, and --hold for those that do not."""

import json
import random
import shlex
import subprocess
import sys
from collections import Counter, deque
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from bs_emulator.radios import RadioOutput, answer_of, checked
from bs_emulator.radios.check import RadioCheck
from bs_emulator.station.hold import Hold
from bs_emulator.station.loop import StationLoop
from bs_emulator.station.outbox import Outbox
from satcts import Bridge, Measurement, RadioError, Report, UeChange
from tests.bs_emulator.test_radios import ROWS, Scripted
from tests.bs_emulator.test_station import ScriptedWorld, answer, as_sent, heard, rows
from tests.support import BODY, ROOT, eventually, network


class Settling:
    """Fails the first transmission on a beam, and reports some calls late."""

    def __init__(self, lateness=0):
        self.lateness, self.slots, self.beams, self.air = lateness, [], {}, deque()

    def transmit(self, slot, rows):
        self.slots.append(slot)
        for row in rows:
            outcome = "ack" if self.beams.get(row.ue) == row.beam else "nack"
            self.air.append(Report(row.ue, outcome, slot=slot))
            self.beams[row.ue] = row.beam
        while self.air and self.air[0].slot <= slot - self.lateness:
            yield self.air.popleft()


def held(radio, answers, transmissions, settle):
    hold, outbox = Hold(radio, transmissions, settle), Outbox("s")
    for slot, assignments in enumerate(answers, 1):
        outbox.expect(slot, assignments)
        for step in range(transmissions):
            if heard := hold.transmit(slot, step, assignments):
                outbox.add(slot, heard)
    return [
        (message.slot, result.ue, result.acks, result.nacks)
        for message in outbox.take()
        for result in message.results
    ]


@pytest.mark.parametrize("lateness", [0, 2, 7])
@pytest.mark.parametrize(("settle", "moved"), [(0, (4, 1)), (2, (3, 0))])
def test_a_hold_counts_all_but_the_settling_after_a_change_of_beam(lateness, settle, moved):
    answers = [rows(a=0, b=1), rows(a=0, b=2), [], []]
    counts = held(radio := Settling(lateness), answers, 5, settle)
    assert counts == [(1, "a", *moved), (1, "b", *moved), (2, "a", 5, 0), (2, "b", *moved)]
    assert radio.slots == list(range(1, 21))


def test_a_hold_adds_up_counts_and_answers_for_a_ue_that_the_radio_passes_over():
    def transmit(slot, rows):
        return [Report("a", acks=2, nacks=1), Report("a", acks=1, nacks=0, rate_index=slot % 2)]

    counts = held(Scripted(transmit), [rows(a=0, b=1)], 4, 0)
    assert counts == [(1, "a", 10, 4), (1, "a", 2, 0), (1, "b", 0, 0)]


def test_on_a_clock_a_hold_takes_a_tick_for_each_transmission():
    arrivals = [(0, answer(1, a=1)), (0.5, answer(2, a=2)), (7.5, answer(3, a=3))]
    world = ScriptedWorld(arrivals)
    StationLoop("s", Hold(world, 3, 1), world, last_slot=3, clock=world).run_clocked(period_s=1)
    assert world.sent == [(tick, {"a": 1 if tick < 3 else 2}) for tick in range(9)]
    results = [result for feedback in world.feedback for result in feedback["results"]]
    assert [(r["acks"], r.get("beam")) for r in results] == [(2, None), (2, None), (3, 2)]


def test_the_outbox_sends_only_what_cannot_conflict():
    (outbox := Outbox("s")).expect(1, rows(a=0))
    same_arm = Report("a", acks=1, nacks=2), Report("a", acks=3, nacks=0, dtx=1, rate_index=0)
    outbox.add(1, heard(*same_arm, Report("a", "ack")))
    outbox.add(1, heard(Report("a", acks=9, nacks=9), Report("a", acks=5, nacks=0, beam=2)))
    assert as_sent(outbox.take())[0]["results"] == [
        {"ue": "a", "acks": 4, "nacks": 2, "dtx": 1},
        {"ue": "a", "acks": 5, "nacks": 0, "dtx": 0, "beam": 2, "rate_index": 0},
    ]


def test_a_controller_that_lost_its_state_is_told_of_the_ues_that_matter():
    def changes(slot, assigned=(), *given):
        outbox.expect(slot, assigned)
        outbox.add(slot, RadioOutput([], [], list(given)))
        return [message for message in outbox.take() if isinstance(message, UeChange)]

    outbox, listed = Outbox("s"), UeChange(id="listed", active=False)
    joins = [UeChange(id=ue, join=True, allowed={"s": [1]}) for ue in "abcd"]
    idle = [UeChange(id=ue, active=False) for ue in "abc"]
    assert changes(9, (), listed, *joins, *idle) == [listed, *joins, *idle]
    assert changes(1) == [joins[3], listed]
    assert changes(2, rows(a=0)) == [joins[0].model_copy(update={"active": False})]
    woken = changes(3, (), UeChange(id="b", active=True), idle[2])
    assert woken == [joins[1].model_copy(update={"active": True})]


def test_readings_of_different_calls_leave_as_different_reports():
    outbox = Outbox("s")
    for slot, beam, level in ((1, 0, 5), (2, 1, 6), (2, 2, 7), (3, 0, 8)):
        outbox.expect(slot, [])
        outbox.add(slot, RadioOutput([], [Measurement(ue="a", beam=beam, snr_db=level)], []))
    sent = [(m.slot, [x.snr_db for x in m.measurements]) for m in outbox.take() if m.measurements]
    assert sent == [(2, [6]), (2, [7]), (3, [8])]


def test_how_a_ue_stands_may_be_said_in_every_slot():
    outbox, sent = Outbox("s", clock=(clock := SimpleNamespace())), []
    for slot in [*range(1, 31), 40]:
        clock.monotonic = lambda slot=slot: slot / 8
        outbox.add(slot, RadioOutput([], [], [UeChange(id="a", join=True, active=slot < 25)]))
        sent += [slot] * len(outbox.take())
    assert sent == [1, 17, 25, 40]


def test_numpys_numbers_will_do():
    def transmit(slot, rows):
        yield Report("a", acks=np.int64(3), nacks=np.float32(1))
        yield Measurement(ue="a", beam=np.int32(2), snr_db=np.float32(1.5))
        yield UeChange(id="a", active=np.True_, allowed={"s": np.arange(2)})

    assert checked(answer_of(Scripted(transmit), 1, ROWS)) == RadioOutput(
        [Report("a", acks=3, nacks=1)],
        [Measurement(ue="a", beam=2, snr_db=1.5)],
        [UeChange(id="a", active=True, allowed={"s": [0, 1]})],
    )


@pytest.mark.parametrize(
    ("news", "cause"),
    [
        (lambda: Report("a", "ack", acks=1, nacks=0), "either an outcome"),
        (lambda: Report("a", acks=1), "both acks and nacks"),
        (lambda: Report("a", acks=-1, nacks=0), "acks is -1"),
        (lambda: Measurement(ue="a", beam=0), "one of rsrp_dbm and snr_db"),
    ],
)
def test_malformed_news_is_named(news, cause):
    with pytest.raises(RadioError, match=cause):
        checked(answer_of(Scripted(lambda slot, rows: [news()]), 1, ROWS))


def bridge_that_says(line):
    code = f"input(); print({json.dumps(line)!r}, flush=True); open(0).read()"
    return closing(Bridge(command=shlex.join([sys.executable, "-c", code])))


def test_the_bridge_says_all_of_it():
    line = {
        "results": [{"ue": "a", "acks": 37.0, "nacks": 3, "outcome": []}],
        "measurements": {"ue": "b", "beam": 3, "rsrp_dbm": -71},
        "ues": [{"id": "c", "join": True, "allowed": None}],
    }
    with bridge_that_says(line) as bridge:
        assert bridge.transmit(1, ROWS) == [
            UeChange(id="c", join=True, allowed=None),
            Measurement(ue="b", beam=3, rsrp_dbm=-71),
            Report("a", acks=37, nacks=3),
        ]


def test_a_bridges_bad_measurement_is_logged_and_costs_no_result(caplog):
    levels = [{"ue": "a", "beam": beam, "snr_db": level} for beam, level in enumerate(["n/a", 3])]
    line = {"results": [{"ue": "a", "outcome": "ack"}], "measurements": levels, "ues": 2}
    with bridge_that_says(line) as bridge:
        assert bridge.transmit(1, ROWS) == [Measurement(**levels[1]), Report("a", "ack")]
    assert "dropped one of its measurements: snr_db" in caplog.text


@pytest.mark.parametrize(
    ("extra", "faults"),
    [
        ([], set()),
        ([Measurement(ue="stranger", beam=4, snr_db=0)], {"id", "beam"}),
        ([UeChange(id="a", allowed={"bs9": "all", "bs1": [1]})], {"station"}),
    ],
)
def test_the_check_follows_a_radio_whose_ues_join(extra, faults):
    def transmit(slot, rows):
        assert all(row.beam == 1 for row in rows)
        yield UeChange(id="a", join=True, allowed={"bs1": [1]})
        yield from extra
        yield from (Report(row.ue, acks=2 - row.rate_index, nacks=1) for row in rows)

    empty = network(ues=[])
    findings = RadioCheck(Scripted(transmit), empty, empty.stations[0]).run(50)
    assert (findings.faults.keys(), "joined: a" in findings.notes) == (faults, True)


def counting(spoil):
    """Beam 0 is the strongest, and measured so."""
    pick, totals = random.Random(1), Counter()

    def transmit(slot, rows):
        for row in rows:
            sent = pick.randint(10, 20)
            acks = sum(pick.random() < 0.9 - 0.25 * row.beam for _ in range(sent))
            totals.update({(row.ue, "acks"): acks, (row.ue, "nacks"): sent - acks})
            if spoil == "totals":
                yield Report(row.ue, acks=totals[row.ue, "acks"], nacks=totals[row.ue, "nacks"])
            else:
                yield Report(row.ue, acks=acks, nacks=sent - acks)
            level = (-70 - 4 * row.beam) * (-1 if spoil == "levels" else 1)
            field = "snr_db" if spoil == "unit" else "rsrp_dbm"
            station = "bs2" if spoil == "station" else None
            yield Measurement(ue=row.ue, beam=row.beam, station=station, **{field: level})

    return Scripted(transmit)


@pytest.mark.parametrize("spoil", [None, "totals", "levels", "unit", "station"])
def test_the_check_finds_faults_in_counts_and_measurements(spoil):
    shape = network()
    findings = RadioCheck(counting(spoil), shape, shape.stations[0]).run(400)
    assert list(findings.faults) == [spoil] * bool(spoil)


def test_a_misspelt_option_is_named(cli):
    said = cli("check-radio", "satcts:Bridge", "--radio-option=comand=true", fails=True)
    assert "no option 'comand'; did you mean 'command'?" in said


TALKATIVE = """
from satcts import Measurement, Report, UeChange

class Radio:
    def transmit(self, slot, rows):
        yield UeChange(id="ghost", active=False)
        yield UeChange(id="a", join=True, allowed={"bs1": [2]})
        yield from (Measurement(ue=ue, beam=1, snr_db=7) for ue in ("stranger", "a"))
        yield from (Report(row.ue, "ack") for row in rows)
        yield from (Report(row.ue, acks=1, nacks=0, rate_index=28) for row in rows)
"""


@pytest.mark.parametrize("link", ["--pace-ms=0", "--transport=stream", "--slot-us=2000"])
def test_what_the_controller_refuses_costs_a_station_nothing_else(link, api, spawn, tmp_path):
    api.put("/network", json=BODY | {"ues": [], "slots_in_flight": 2})
    (tmp_path / "talkative.py").write_text(TALKATIVE)
    options = "--id=bs1", "--radio=talkative:Radio", "--hold=3", "--controller", api.base_url
    station = spawn("station", *options, link, cwd=tmp_path, stderr=subprocess.PIPE)
    eventually(lambda: (s := api.get("/status").json())["observations"] > 20 and s["measurements"])
    station.terminate()
    assert "a change to 'ghost' was refused" in station.stderr.read()
    status = api.get("/status").json()
    assert (status["ues"][0]["beam"], status["ues"][0]["strongest"]["snr_db"]) == (2, 7)
    assert (status["observations"] % 3, status["timeouts"]) == (0, 0)


def test_an_emulated_station_holds_with_a_standards_rates(api, cli, spawn):
    stations = [{"id": "bs1", "beams": 120}]
    api.put("/network", json=BODY | {"stations": stations, "ues": ["ue1"], "rates": "nr-64qam"})
    common = "station", "--id=bs1", "--controller", api.base_url
    assert spawn(*common, "--slots=30", "--hold=10", cwd=ROOT).wait(60) == 0
    assert api.get("/status").json()["observations"] == 300
    assert "make --hold larger" in cli(*common, "--hold=2", "--settle=2", fails=True)


def test_numpys_text_will_do():
    (outbox := Outbox("s")).expect(1, rows(a=0))
    outbox.add(1, heard(Report(*np.array(["a", "ack"]))))
    assert as_sent(outbox.take())[0]["results"] == [{"ue": "a", "outcome": "ack"}]

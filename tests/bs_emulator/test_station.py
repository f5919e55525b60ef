"""The station loop: against scripted links, and as real processes."""

import json
import os
import signal
import subprocess
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from msgspec import Raw

from bs_emulator.radios import RadioOutput
from bs_emulator.station.answers import RowReader
from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Address
from bs_emulator.station.loop import StationLoop
from bs_emulator.station.outbox import Outbox
from bs_emulator.station.priority import Priority
from bs_emulator.station.rest_link import BackgroundRestLink
from bs_emulator.station.schedule import Schedule
from bs_emulator.station.stream_link import StreamLink
from satcts import Assignment, Client, Report, UnreachableError
from shared.bodies import Answer, FeedbackBody, ResultBody, encode
from shared.endpoint import Endpoint
from shared.limits import FEEDBACK_WINDOW, MAX_BODY_BYTES
from tests.support import BODY, ROOT, eventually, free_port, network


def answer(slot, **beams):
    return Answer(slot, "cts", [], Raw(encode(rows(**beams))))


def rows(**beams):
    return [Assignment(ue=ue, station="s", beam=b, rate=6, rate_index=0) for ue, b in beams.items()]


def as_sent(messages):
    return json.loads(encode(messages))


def heard(*reports):
    return RadioOutput(list(reports), [], [])


def test_strays_and_repeats_do_not_spoil_a_slots_feedback():
    outbox = Outbox("s")
    outbox.expect(1, rows(a=0))
    outbox.add(1, heard(Report("x", "ack"), Report("a", "nack", beam=3), Report("a", "ack")))
    results = [{"ue": "a", "outcome": "nack", "beam": 3, "rate_index": 0}]
    assert as_sent(outbox.take()) == [{"slot": 1, "station": "s", "results": results}]


class ScriptedWorld:
    """A link, a radio and a clock in one. Answers arrive at given times."""

    def __init__(self, arrivals):
        self.now, self.arrivals, self.sent, self.feedback = 0.0, arrivals, [], []
        self.schedule, self.takes_bits = Schedule(self), False

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def exchange(self, feedback, timeout_s):
        self.feedback += as_sent(feedback)
        if self.arrivals and self.arrivals[0][0] <= self.now + timeout_s:
            at, arrived = self.arrivals.pop(0)
            self.now = max(self.now, at)
            self.schedule.extend(arrived)
        else:
            self.now += timeout_s
        self.schedule.confirm(1, asked_at=self.now)

    def finish(self, feedback):
        self.feedback += as_sent(feedback)

    def transmit(self, slot, rows):
        self.sent.append((self.now, {row.ue: row.beam for row in rows}))
        return [Report(row.ue, "ack") for row in rows]


def test_on_a_clock_a_late_assignment_is_dropped_and_the_truth_reported():
    arrivals = [(0, answer(1, a=1, b=2)), (2.5, answer(2, a=5, c=6)), (2.7, answer(3, a=7))]
    world = ScriptedWorld(arrivals)
    loop = StationLoop("s", Hold(world), world, last_slot=3, clock=world)
    loop.run_clocked(period_s=1)
    held = {"a": 1, "b": 2}
    assert world.sent == [(0, held), (1, held), (2, held), (3, {"a": 7})]
    assert [feedback["slot"] for feedback in world.feedback] == [1, 2, 3]
    assert world.feedback[1]["results"] == [
        {"ue": "a", "outcome": "ack", "beam": 1, "rate_index": 0},
        {"ue": "c", "outcome": "not_sent"},
    ]
    assert (loop.punctuality.on_time, loop.punctuality.ticks) == (2, 4)


@pytest.mark.parametrize("transport", ["rest", "stream"])
def test_real_and_emulated_stations_ride_out_faults(transport, spawn, spawn_controller, tmp_path):
    port = free_port()
    client = Client(url := f"http://127.0.0.1:{port}")
    common = "station", "--controller", url, "--transport", transport, "--pace-ms=2"
    emulated = spawn(*common, "--id=bs1")
    adapter = *common, "--id=bs2", "--radio=my_radio:MyRadio"
    real = spawn(*adapter, cwd=ROOT / "examples")

    def results_by_station():
        try:
            return [sum(station.outcomes.values()) for station in client.status().stations]
        except UnreachableError:
            return [0, 0]

    def both_report():
        before = results_by_station()
        eventually(
            lambda: all(b > a + 50 for a, b in zip(before, results_by_station(), strict=True))
        )

    def bs1_goes_on_alone():
        eventually(lambda: not client.status().stations[1].up)
        slot = client.status().slot
        eventually(lambda: client.status().slot > slot + 30)
        assert {row.station for row in client.assignments().assignments} == {"bs1"}

    with closing(client):
        controller, _ = spawn_controller("--state", tmp_path, port=port)
        # ue40 is in the city but not in the scenario, and the last UE is in neither.
        ues = ["ue1", "ue2", "ue3", "ue4", "ue40", "stranger"]
        client.set_network(network(ues=ues, slots_in_flight=4, feedback_timeout_ms=200))
        both_report()

        os.kill(real.pid, signal.SIGSTOP)
        bs1_goes_on_alone()
        os.kill(real.pid, signal.SIGCONT)
        both_report()

        real.kill()
        bs1_goes_on_alone()
        spawn(*adapter, cwd=ROOT / "examples")
        both_report()

        for restart in (("--state", tmp_path), ()):
            controller.kill()
            controller.wait()
            controller, _ = spawn_controller(*restart, port=port)
            if not restart:
                client.set_network(network(ues=ues, slots_in_flight=4, feedback_timeout_ms=200))
            both_report()
    emulated.terminate()
    assert emulated.wait(30) == 0


def test_a_clocked_demo_reports_its_punctuality(spawn):
    demo = spawn("demo", "--port=0", "--slots=60", "--slot-us=3000", "--stations=1", "--json")
    summary = json.loads(demo.stdout.read())
    assert summary["slots"] == 60
    assert 0 < summary["on_time_share"] <= 1


def test_a_backlog_larger_than_a_frame_is_delivered(api):
    ues = [f"{index:🛰>128}" for index in range(500)]
    shape = {"ues": ues, "stations": [{"id": "s", "beams": 500}], "rates": [1]}
    api.put("/network", json=BODY | shape | {"slots_in_flight": 10}).raise_for_status()
    results = tuple(ResultBody(ue, "ack") for ue in ues)
    backlog = [FeedbackBody(slot, results) for slot in range(1, 11)]
    assert len(encode(backlog)) > MAX_BODY_BYTES
    for slot in range(1, 11):
        api.post("/assign", json={"slot": slot})
    with closing(StreamLink(Address(Endpoint(str(api.base_url)), "s"))) as link:
        link.finish(backlog)
    assert api.get("/status").json()["observations"] == 5000


def test_a_clocked_rest_link_closes_quietly_under_a_waiting_request(api, caplog):
    before, link = (
        set(threading.enumerate()),
        BackgroundRestLink(Address(Endpoint(str(api.base_url)), "bs1")),
    )
    lanes = set(threading.enumerate()) - before
    eventually(lambda: link.exchange([], 0.1) or link.schedule.upcoming())
    link.schedule.take()
    link.exchange([], 0.05)
    link.close()
    api.post("/reset")
    eventually(lambda: not any(lane.is_alive() for lane in lanes))
    assert len(lanes) == 2
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("transport", ["rest", "stream"])
def test_a_clocked_late_radio_rejoins_after_more_than_the_window(transport, api, spawn):
    api.put("/network", json=BODY | {"slots_in_flight": 4, "feedback_timeout_ms": 300})
    common = "station", "--controller", api.base_url, "--radio=my_radio:MyRadio"
    options = {"cwd": ROOT / "examples", "stderr": subprocess.PIPE}
    spawn(*common, "--id=bs1", "--transport=stream", **options)
    late = spawn(*common, "--id=bs2", f"--transport={transport}", "--slot-us=10000", **options)

    def status():
        return api.get("/status").json()

    def results():
        return sum(status()["stations"][1]["outcomes"].values())

    eventually(lambda: results() > 20)
    late.send_signal(signal.SIGSTOP)
    slot = status()["slot"]
    eventually(lambda: status()["slot"] > slot + FEEDBACK_WINDOW + 10)
    before = results()
    late.send_signal(signal.SIGCONT)
    eventually(lambda: results() > before + 50 and status()["stations"][1]["up"])
    late.terminate()
    assert len(late.stderr.readlines()) <= 4


def test_an_adapter_that_changes_its_rows_gets_them_fresh_in_the_next_slot():
    reader = RowReader()
    first = reader.read(answer(1, a=4).assignments)
    assert reader.read(answer(2, a=4).assignments) is first
    first[0].beam += 1
    assert reader.read(answer(3, a=4).assignments)[0].beam == 4


@pytest.mark.parametrize(("lead", "together"), [(40, 8), (12, 4), (6, 2), (4, 1)])
def test_on_a_fast_clock_feedback_gathers_by_how_far_ahead_slots_come(lead, together):
    world = ScriptedWorld([])
    for slot in range(1, lead + 1):
        world.schedule.extend(answer(slot, a=1))
    sends, exchange = [], world.exchange

    def noting(feedback, timeout_s):
        sends.extend([[message.slot for message in feedback]] * bool(feedback))
        exchange(feedback, timeout_s)

    world.exchange = noting
    (loop := StationLoop("s", Hold(world), world, last_slot=lead, clock=world)).run_clocked(
        period_s=0.001
    )
    assert [slots[-1] for slots in sends[1:]] == list(range(max(2, together), lead + 1, together))
    assert [feedback["slot"] for feedback in world.feedback] == list(range(1, lead + 1))
    assert (loop.punctuality.on_time, loop.punctuality.ticks) == (lead, lead)


def test_ticks_that_go_by_during_a_transmission_count_as_missed():
    arrivals = [(0, answer(slot, a=1)) for slot in (1, 2, 3)]
    world = ScriptedWorld(arrivals)
    transmit = world.transmit
    world.transmit = lambda *slot: [*transmit(*slot), world.sleep(0.025)][:-1]
    (loop := StationLoop("s", Hold(world), world, last_slot=3, clock=world)).run_clocked(
        period_s=0.01
    )
    assert [at for at, _ in world.sent] == pytest.approx([0, 0.03, 0.06])
    assert (loop.punctuality.on_time, loop.punctuality.ticks) == (3, 9)


@pytest.fixture
def scheduler(monkeypatch):
    """A station's clock, and the policies that it has asked for."""
    if not hasattr(os, "sched_setscheduler"):
        pytest.skip("needs Linux")
    clock, policies = SimpleNamespace(monotonic=lambda: 0, thread_time=lambda: 0), []
    monkeypatch.setattr(os, "sched_getscheduler", lambda _: os.SCHED_OTHER)
    monkeypatch.setattr(
        os, "sched_setscheduler", lambda _, to, __: policies.append(to & ~os.SCHED_RESET_ON_FORK)
    )
    return clock, policies


def test_a_station_has_real_time_priority_only_while_it_rests(scheduler):
    clock, policies = scheduler
    (priority := Priority(clock)).ask()
    for now, busy_s, changes in ((1, 0.3, 1), (2, 1.2, 2), (3, 2.2, 2), (4, 2.5, 3)):
        clock.thread_time = lambda busy_s=busy_s: busy_s
        priority.review(now)
        assert len(policies) == changes
    assert policies == [os.SCHED_FIFO, os.SCHED_OTHER, os.SCHED_FIFO]


def test_it_sleeps_exactly_again_after_leaving_real_time_priority(scheduler, monkeypatch):
    clock, steps = scheduler
    monkeypatch.setattr(
        "bs_emulator.station.priority._sleep_exactly", lambda: steps.append("slack")
    )
    (priority := Priority(clock)).ask()
    clock.thread_time = lambda: 1
    priority.review(1)
    assert steps[-2:] == [os.SCHED_OTHER, "slack"]


def test_a_refusal_of_real_time_priority_is_logged(scheduler, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError("Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    Priority(scheduler[0]).ask()
    assert "--ulimit rtprio=1" in caplog.text


@pytest.mark.parametrize("transport", ["rest", "stream"])
def test_slots_names_the_last_slot_or_with_a_plus_how_many_more(api, spawn, transport):
    def station(slots):
        options = f"--slots={slots}", f"--transport={transport}", "--controller", api.base_url
        child = spawn("station", "--id=bs1", *options, stderr=subprocess.PIPE)
        return child.stderr.read(), child.wait(), api.get("/status").json()["observations"]

    shape = {"stations": [{"id": "bs1", "beams": 120}], "ues": ["ue1"]}
    api.put("/network", json=BODY | shape).raise_for_status()
    assert station(7)[1:] == (0, 7)
    said, status, played = station(5)
    assert (status, played, "at 8 already" in said, "--slots +5" in said) == (1, 7, True, True)
    said, status, played = station("+5")
    assert (status, played, "began at slot 8, and stops after slot 12" in said) == (0, 12, True)

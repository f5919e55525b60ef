"""Rate control between a station's loop and its radio, and against a real controller."""

import json
import signal
import sys
from collections import Counter, deque
from contextlib import closing
from statistics import fmean

import httpx
import pytest

from bs_emulator.radios.rate_controlled import RateControlled
from bs_emulator.rate_control.links import Links, LinkSettings
from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Address
from bs_emulator.station.loop import StationLoop
from bs_emulator.station.stream_link import StreamLink
from satcts import Assignment, Measurement, RadioError, Report
from shared.bodies import FeedbackBody
from shared.endpoint import Endpoint
from shared.rates import RATE_TABLES
from tests.bs_emulator.test_station import ScriptedWorld, answer
from tests.support import ROOT, eventually

RATES = RATE_TABLES["nr-64qam"]


class Spy:
    """A user's rate control, which sends its slot's number and notes all that it is told."""

    told: list

    def __init__(self, **settings):
        Spy.told.append(("made", settings["bler_target"]))

    def select(self, slot):
        return slot % 29

    def __getattr__(self, method):
        return lambda *arguments: Spy.told.append((method, *arguments))


class Scripted:
    def __init__(self):
        self.sent, self.answers = [], deque()

    def transmit(self, slot, assignments):
        self.sent += [row.rate_index for row in assignments]
        assert all(row.rate == RATES[row.rate_index] or row.rate == 6 for row in assignments)
        return self.answers.popleft() if self.answers else []


def row(beam=0, mcs=20):
    return [Assignment(ue="a", station="s", beam=beam, rate=RATES[mcs], rate_index=mcs)]


def told(method):
    return [tuple(arguments) for name, *arguments in Spy.told if name == method]


@pytest.fixture
def radio():
    return Scripted()


@pytest.fixture
def links():
    Spy.told = []
    (links := Links(f"{__name__}:Spy")).settings = LinkSettings(RATES)
    return links


@pytest.fixture
def wrapped(radio, links):
    return RateControlled(radio, links)


def test_a_link_starts_from_the_controllers_rate_on_each_beam_and_after_a_pause(wrapped, radio):
    for slot, beam in (1, 0), (2, 0), (3, 5), (4, 5), (9, 5), (500, 5):
        wrapped.transmit(slot, row(beam))
    assert radio.sent == [20, 2, 20, 4, 9, 20]
    assert told("restart") == [(1, 20), (3, 20), (500, 20)]


def test_late_results_and_counts_get_the_rate_that_was_sent(wrapped, radio):
    radio.answers += [], [], [Report("a", "nack", slot=2), Report("a", "ack", slot=2)]
    radio.answers += [[Report("a", acks=3, nacks=1), Report("a", "ack", slot=3, rate_index=7)]]
    radio.answers += [[Report("a", "not_sent"), Report("b", "ack"), Report("a", "ack", 1, beam=9)]]
    reports = [each for slot in range(1, 6) for each in wrapped.transmit(slot, row())]
    assert [each.rate_index for each in reports] == [2, 2, 4, 7, 5, None, 20]
    counts = {(2, 2, False): 1, (4, 4, True): 3, (4, 4, False): 1, (3, 7, True): 1}
    assert Counter(told("update")) == counts


def test_in_a_repeated_slot_a_lost_result_shifts_no_other(wrapped, radio):
    slots = [1, 2, 3, 4, 5, 5, 5, 5, 5, 5, 5]
    radio.answers += [[], [], *([Report("a", "ack", slot=slot)] for slot in slots)]
    radio.answers[7] = []
    for slot in slots:
        wrapped.transmit(slot, row())
    assert told("update") == [(1, 20, True), *((n, n, True) for n in (2, 3, 4, 5, 7, 8, 9))]


def test_only_reports_of_the_beam_in_use_reach_it(wrapped, radio):
    def measured(beam=5, **fields):
        return Measurement(ue="a", beam=beam, **fields)

    radio.answers += [[], [measured(snr_db=1, kind="serving", slot=1)], [measured(rsrp_dbm=-80)]]
    radio.answers += [[measured(cqi=8, slot=3), measured(0, cqi=3), measured(snr_db=4)]]
    radio.answers += [[measured(snr_db=255, kind="serving"), measured(snr_db=None, kind="serving")]]
    radio.answers += [[measured(snr_db=9, kind="strongest")]]
    passed_on = [wrapped.transmit(slot, row(5 * (slot > 1))) for slot in range(1, 7)]
    assert told("report") == [(3, -80), (3, pytest.approx(8.03))]
    assert sum(map(len, passed_on)) == 8


def test_an_adapter_may_change_its_rows(wrapped, radio):
    def transmit(slot, rows):
        radio.sent.append((rows[0].beam, rows[0].rate_index))
        rows[0].beam = rows[0].rate_index = 99
        return [Report("a", "ack")]

    radio.transmit = transmit
    assert [wrapped.transmit(slot, row())[0].rate_index for slot in (1, 20, 49)] == [20] * 3
    assert radio.sent == [(0, 20)] * 3


def test_a_cqi_beside_other_rates_costs_a_station_on_the_stream_nothing_else(api, caplog):
    with closing(StreamLink(Address(Endpoint(str(api.base_url)), "bs1"))) as link:
        while not link.schedule.upcoming():
            link.exchange([], 1)
        levels = Measurement(ue="ue1", beam=0, cqi=3), Measurement(ue="ue2", beam=0, snr_db=3)
        link.finish([FeedbackBody(1, (), "bs1", measurements=levels)])
    assert api.get("/status").json()["measurements"] == 1
    assert "needs the rates of an NR table" in caplog.text


def test_it_follows_the_network(wrapped, radio, links):
    wrapped.transmit(1, row())
    wrapped.transmit(2, [Assignment(ue="a", station="s", beam=0, rate=6, rate_index=1)])
    links.settings = LinkSettings(RATES, 0.01)
    wrapped.transmit(3, row())
    assert (radio.sent, told("made")) == ([20, 1, 20], [(None,), (0.01,)])


def test_a_users_fault_names_the_class(wrapped, monkeypatch):
    monkeypatch.setattr(Spy, "select", lambda *_: 1 / 0)
    with pytest.raises(RadioError, match=r"^\S*:Spy raised ZeroDivisionError"):
        wrapped.transmit(1, row())


@pytest.mark.parametrize("hold", [1, 2])
@pytest.mark.parametrize("adapts", [False, True])
def test_off_the_clock_only_a_link_with_rate_control_goes_on_without_the_controller(
    adapts, hold, caplog
):
    world = ScriptedWorld([(0, answer(1, a=1)), (0.5, answer(2, a=5)), (0.6, answer(3, a=7))])
    StationLoop("s", Hold(world, hold), world, 3, world, adapts).run_free()
    beams = Counter(beams["a"] for _, beams in world.sent)
    assert (beams[1], beams[5], beams[7]) == (
        pytest.approx(hold + 300 * adapts, rel=0.01),
        hold,
        hold,
    )
    results = [each for each in world.feedback if each["results"]]
    assert [(each["slot"], each.get("rate_control", False)) for each in results] == [
        (slot, adapts) for slot in (1, 2, 3)
    ]
    assert not caplog.text


# A stack behind the bridge. It notes each MCS, and passes those up to the number in a file.
STACK = """
import json, sys
from collections import deque
late = deque([[]] * 4)
with open("sent", "w", buffering=1) as sent:
    for line in sys.stdin:
        request, most = json.loads(line), int(open("most").read() or 0)
        used = [row["rate_index"] for row in request["assignments"]]
        print(*used, file=sent)
        outcomes = ["ack" if mcs <= most else "nack" for mcs in used]
        late.append([{"ue": "a", "slot": request["slot"], "outcome": o} for o in outcomes])
        cqi = [{"ue": "a", "beam": 0, "cqi": most // 2}] * (request["slot"] % 10 == 0)
        print(json.dumps({"results": late.popleft(), "measurements": cqi}), flush=True)
"""


@pytest.mark.parametrize("link", ["--transport=rest", "--transport=stream --slot-us=2000"])
def test_a_bridged_stack_adapts_with_the_controller_and_without(
    link, spawn_controller, spawn, tmp_path
):
    def sent():
        return [int(word) for word in (tmp_path / "sent").read_text().split()]

    def settles_at(mcs):
        (tmp_path / "most").write_text(str(mcs))
        eventually(lambda: len(some := sent()) > 100 and abs(fmean(some[-50:]) - mcs) < 2)

    for name, text in ("stack.py", STACK), ("most", "22"), ("sent", ""):
        (tmp_path / name).write_text(text)
    controller, url = spawn_controller()
    with httpx.Client(base_url=url, trust_env=False) as api:
        network = {"stations": [{"id": "s", "beams": 1}], "ues": ["a"], "rates": "nr-64qam"}
        api.put("/network", json=network | {"slots_in_flight": 2}).raise_for_status()
        radio = "--radio=satcts:Bridge", f"--radio-option=command={sys.executable} stack.py"
        words = "--id=s", "--hold=10", "--rate-control=bayes", *radio, *link.split()
        station = spawn("station", "--controller", url, *words, cwd=tmp_path)
        settles_at(22)
        eventually(lambda: abs((api.get("/status").json()["ues"][0]["sent_rate"] or 0) - 3.7) < 0.3)
        status = api.get("/status").json()
        assert status["stations"][0]["rate_control"]
        assert status["ues"][0]["serving"]["cqi"] == 11
        controller.send_signal(signal.SIGSTOP)
        try:
            settles_at(6)
        finally:
            controller.send_signal(signal.SIGCONT)
        eventually(lambda: api.get("/status").json()["ues"][0]["serving"]["cqi"] == 3)
    assert station.poll() is None


@pytest.mark.slow
def test_emulated_stations_hold_a_bler_target_that_is_set_while_they_run(spawn_controller, spawn):
    def ack_share():
        return fmean(ue["ack_share"] or 0 for ue in api.get("/status").json()["ues"])

    scenario = "--scenario", ROOT / "examples/fading.toml"
    _, url = spawn_controller(*scenario, "--policy=sweep-olla")
    with httpx.Client(base_url=url, trust_env=False) as api:
        for name in "bs1", "bs2":
            words = f"--id={name}", "--hold=10", "--rate-control=olla", "--transport=stream"
            spawn("station", "--controller", url, *scenario, *words)
        eventually(lambda: api.get("/status").json()["slot"] > 100 and 0.85 < ack_share() < 0.93)
        api.patch("/network", json={"bler_target": 0.4}).raise_for_status()
        eventually(lambda: 0.55 < ack_share() < 0.7)


@pytest.mark.slow
def test_simulate_and_compare_run_it(cli, tmp_path):
    def throughput(*words):
        said = cli(
            "simulate", *run, "--json", "--runs=1", "--slots=1000", "--policy=sweep-olla", *words
        )
        return json.loads(said)["results"][0]["throughput"]["mean"]

    run = "--scenario", ROOT / "examples/fading.toml", "--hold=10", "--jobs=1"
    assert throughput("--rate-control=bayes") > 1.1 * throughput()
    short = "--policy=cts", "--slots=50", "--runs=1", "--out", tmp_path
    assert "cts + olla" in cli("compare", *run, *short, "--rate-control=olla")
    assert "did you mean 'olla'" in cli("simulate", *run, "--rate-control=ola", fails=True)
    assert "slots_in_flight to 9 or more" in cli("simulate", *run[:2], fails=True)

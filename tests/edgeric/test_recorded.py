"""Against frames recorded from the real program."""

import gzip
import json
import threading
from collections import Counter
from contextlib import closing
from tempfile import TemporaryDirectory

import pytest
import zmq
from wire_by_hand import Order

from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Command, read_frame, write_command
from satcts import Assignment, EdgeRic, Report, UeChange
from shared.rates import RATE_TABLES
from tests.edgeric.bench import NAMES, addresses, new_cell, take_counts
from tests.support import eventually


def recording(data, name):
    if not (path := data / f"edgeric/{name}.jsonl.gz").exists():
        pytest.skip(f"there is no {path}")
    with gzip.open(path) as file:
        return [json.loads(line) for line in file]


@pytest.fixture
def lines(data):
    return recording(data, "frames")


@pytest.fixture
def frames(lines):
    return [read_frame(bytes.fromhex(line["metrics"])) for line in lines]


def test_commands_are_byte_for_byte_those_that_the_stack_obeyed(lines, frames):
    orders = {
        "weights 0.5 and 0.5": ((5, 20), (0.5, 0.5)),
        "weights 0.01 and 1": ((10, 10), (0.01, 1)),
        "mcs 0 and 28": ((0, 28), (1, 1)),
    }
    compared = 0
    for line, frame in zip(lines, frames, strict=True):
        if line["part"] in orders:
            values = (dict(zip(NAMES, each, strict=True)) for each in orders[line["part"]])
            ours = write_command(Command(frame.tti, *values))
            for key, written in zip(("control_mcs", "control_weights"), ours, strict=True):
                if line.get(key):
                    compared += 1
                    assert written.hex() == line[key]
    assert compared > 300


def test_the_stand_in_expires_commands_in_the_ttis_that_the_stack_did(lines, frames):
    start = next(n for n, line in enumerate(lines) if line["part"] == "one command")
    (order := Order()).read(bytes.fromhex(lines[start]["control_mcs"]))
    after = frames[start + 1 : start + 6]
    obeyed = [any(mac.mcs == 3 for mac in frame.ues.values()) for frame in after]
    assert obeyed == [bool(order.at(frame.tti)) for frame in after] == [True] * 2 + [False] * 3


@pytest.mark.parametrize(("lose_every", "least"), [(1000, 810), (37, 720)])
def test_each_ack_goes_to_the_mcs_granted_eight_ttis_before(frames, lose_every, least):
    cell, credited = new_cell(), Counter()
    for n, frame in enumerate(frames):
        if (n + 1) % lose_every:
            cell.take([frame], n)
            truth = Counter(
                (NAMES[rnti], frames[n - 8].ues[rnti].mcs, True)
                for rnti, mac in frame.ues.items()
                if mac.acks and n >= 8
            )
            credited += (counts := take_counts(cell))
            assert counts <= truth, frame.tti
    assert credited.total() >= least
    assert {("a", 0, True), ("a", 4, True), ("b", 28, True)} <= credited.keys()


@pytest.mark.parametrize(
    "name", ["fdd_fading", "tdd_fading", "fdd_bursty", "fdd_four_ues", "fdd_steered_cqi0"]
)
@pytest.mark.parametrize(("lose_every", "least_kept"), [(10_000, 0.98), (97, 0.85)])
def test_nearly_all_first_transmissions_are_credited_and_nothing_else(
    data, name, lose_every, least_kept
):
    def nack_share(counts):
        return sum(n for (_, _, passed), n in counts.items() if not passed) / counts.total()

    cell, true, credited, right = new_cell(), Counter(), Counter(), Counter()
    for n, line in enumerate(recording(data, name), 1):
        firsts = (each for each in line["truth"] if not each["retransmission"])
        named = ((NAMES.get(t["rnti"], f"gnb-{t['rnti']:x}"), t["mcs"], t["ack"]) for t in firsts)
        true += (truth := Counter(named))
        if n % lose_every:
            cell.take([read_frame(bytes.fromhex(line["metrics"]))], 0)
            counts = Counter({key: n for key, n in take_counts(cell).items() if key[2] is not None})
            credited += counts
            right += counts & truth
    assert right.total() > least_kept * true.total()
    assert right.total() > 0.99 * credited.total()
    assert nack_share(credited) == pytest.approx(nack_share(true), abs=0.02)


def test_a_ue_at_cqi_0_is_reported_as_failing(data):
    frames = (
        read_frame(bytes.fromhex(line["metrics"])) for line in recording(data, "fdd_steered_cqi0")
    )
    cell = new_cell()
    for frame in frames:
        cell.take([frame], 0)
    assert (take_counts(cell)["a", 0, None] > 100, cell.cqis["a"].cqi) == (True, 0)


def test_the_grants_bear_out_the_64qam_table(frames, caplog):
    table, rate = McsTable(None), RATE_TABLES["nr-64qam"][28]
    for frame in frames:
        for mac in frame.ues.values():
            table.see(mac)
    assert table.mcs_for(Assignment(ue="a", station="s", beam=0, rate=rate, rate_index=28)) == 28
    assert not caplog.text


def test_replayed_on_a_socket_they_give_ues_and_counts(lines, frames):
    granted, rows = {"gnb-4601": set(), "gnb-4602": set()}, []
    for frame in frames:
        for rnti, mac in frame.ues.items():
            granted[f"gnb-{rnti:x}"] |= {mac.mcs} if mac.granted else set()
    with TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.XPUB) as out:
        out.bind(addresses(folder)["metrics"])

        def replay():
            """A frame goes when the last is taken, and the station has had its chance to act."""
            out.recv()  # The adapter's subscription.
            cell, pump = radio._adapter._cell, radio._adapter._pump
            for line, frame in zip(lines, frames, strict=True):
                out.send(bytes.fromhex(line["metrics"]))
                eventually(lambda tti=frame.tti: cell._stack_tti == tti, every_s=1e-4)
                played = len(slots)
                eventually(lambda n=played: pump._awaited or len(slots) > n + 1, every_s=1e-4)

        with closing(EdgeRic(**addresses(folder), decision_ms=0)) as radio:
            news, slots = [], [0]
            (player := threading.Thread(target=replay)).start()
            while player.is_alive():
                slots.append(len(slots))
                news += (fresh := radio.transmit(slots[-1], rows))
                ues = [each.id for each in fresh if isinstance(each, UeChange) and each.active]
                row = {"station": "gnb", "beam": 0, "rate": 0.4902, "rate_index": 3}
                rows = [Assignment(ue=ue, **row) for ue in ues]
    reports = [each for each in news if isinstance(each, Report) and each.acks]
    assert {report.ue for report in reports} == granted.keys()
    assert all(report.rate_index in granted[report.ue] and not report.nacks for report in reports)
    recorded = sum(mac.acks for frame in frames for mac in frame.ues.values())
    assert sum(report.acks for report in reports) <= recorded

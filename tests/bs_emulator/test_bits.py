"""A station's short ways with bare ACKs and NACKs say just what its long ways say."""

import random
from contextlib import closing
from itertools import chain

import numpy as np
import pytest

from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Address
from bs_emulator.station.outbox import Outbox
from bs_emulator.station.stream_link import StreamLink
from satcts import RadioError, Report
from shared.bodies import AckBitsBody
from shared.endpoint import Endpoint
from tests.bs_emulator.test_radios import Scripted
from tests.bs_emulator.test_station import as_sent, rows
from tests.support import BODY, spelt_out


def mostly_bare(seed, numbered):
    """A report that names its slot by NumPy's integer never takes the short way."""
    rng, late = random.Random(seed), []

    def transmit(slot, assignments):
        named, luck = np.int64(slot) if numbered else slot if slot % 2 else None, rng.random()
        reports = [Report(row.ue, rng.choice(["ack", "nack"]), named) for row in assignments]
        earlier, late[:] = late[:], []
        if luck < 0.03:
            reports.reverse()
        elif luck < 0.06:
            reports[0].outcome = "dtx"
        elif luck < 0.09:
            reports[-1].rate_index = 2
        elif luck < 0.12:
            late.append(Report(reports.pop().ue, "ack", slot))
        elif luck < 0.15:  # A repeat.
            late.append(Report(reports[0].ue, "nack", slot))
        elif luck < 0.17:
            late.extend(Report(report.ue, report.outcome, slot) for report in reports)
            reports = []
        return earlier + reports

    return Scripted(transmit)


def told(seed, numbered, transmissions, settle, in_bits=True):
    """The results by slot, and how many slots went as bits."""
    hold, outbox = Hold(mostly_bare(seed, numbered), transmissions, settle), Outbox("s", in_bits)
    choices, rng = [rows(a=0, b=1), rows(a=0, b=2, c=3), rows(c=1)], random.Random(seed)
    given, messages = {}, []
    for slot in range(1, 301):
        sent = given[slot] = rng.choice([*choices, *[given.get(slot - 1, choices[0])] * 3])
        if rng.random() < 0.05:  # Its assignment came late.
            outbox.hold(slot, sent := choices[0])
        outbox.expect(slot, given[slot])
        # Now and then it is cut short, or its last step is repeated.
        steps, luck = list(range(transmissions)), rng.random()
        for step in steps[:3] if luck < 0.05 else steps + steps[-1:] * (luck > 0.95):
            if heard := hold.transmit(slot, step, sent):
                outbox.add(slot, heard)
        if slot % 100 == 0 or rng.random() < 0.1:
            messages += as_sent(outbox.take())
    results = {slot: [] for slot in given}
    for message in messages:
        results[message["slot"]] += message.get("results", [])
        for slot, bits in enumerate(message.get("ack_bits", []), message["slot"]):
            assert message.get("transmissions", 1) == transmissions
            results[slot] += spelt_out([row.ue for row in given[slot]], bits, transmissions)
    for result in chain.from_iterable(results.values()):
        result.setdefault("dtx", 0)
    return results, sum(len(message.get("ack_bits", [])) for message in messages)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("transmissions", "settle"), [(1, 0), (2, 0), (8, 0), (8, 3)])
def test_the_controller_is_told_the_same_either_way(seed, transmissions, settle):
    (short, in_bits), (long, none) = (
        told(seed, numbered, transmissions, settle) for numbered in (False, True)
    )
    assert short == long == told(seed, False, transmissions, settle, in_bits=False)[0]
    assert none == 0
    assert in_bits > (200 if transmissions == 1 else 20)


def test_a_hold_too_long_for_bits_goes_as_counts():
    hold = Hold(Scripted(lambda slot, rows: [Report(row.ue, "ack") for row in rows]), 3000)
    (outbox := Outbox("s", True)).expect(1, sent := rows(a=0, b=1))
    for step in range(3000):
        heard = hold.transmit(1, step, sent)
    outbox.add(1, heard)
    (message,) = as_sent(outbox.take())
    assert [result["acks"] for result in message["results"]] == [3000, 3000]


@pytest.mark.parametrize(
    "report",
    [
        Report("a", "ACK"),
        Report("a", "ack", True),
        Report("a", ["ack"]),
        Report(np.array(["a", "b"]), "ack"),
        ("a", "ack"),
    ],
)
def test_a_report_that_only_looks_bare_is_still_named(report):
    with pytest.raises(RadioError):
        Hold(Scripted(lambda slot, assignments: [report])).transmit(1, 0, rows(a=0))


@pytest.mark.parametrize("transmissions", [1, 4])
def test_one_slot_that_is_refused_costs_no_other_its_bits(api, transmissions):
    shape = {"ues": ["a"], "stations": [{"id": "s", "beams": 2}], "slots_in_flight": 3}
    api.put("/network", json=BODY | shape).raise_for_status()
    for slot in (1, 2, 3):
        api.post("/assign", json={"slot": slot}).raise_for_status()
    api.post("/feedback", json={"slot": 2, "results": [{"ue": "a", "outcome": "nack"}]})
    with closing(StreamLink(Address(Endpoint(str(api.base_url)), "s"))) as link:
        link.finish([AckBitsBody(1, ["1" * transmissions] * 3, transmissions)])
    assert api.get("/status").json()["observations"] == 1 + 2 * transmissions

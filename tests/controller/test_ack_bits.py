"""Feedback in bits means just what the same results mean when they are spelt out."""

import json
import random
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from websockets.sync.client import connect

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.web.feed import Feed
from controller.web.wire import parse_frame
from shared.bodies import encode
from shared.messages import AckBits
from tests.support import BODY, from_journal, network, rounded, spelt_out

STATIONS = ["bs1", "bs2", "bs3"]


class Twin:
    def __init__(self, shape, clock):
        self.ledger = Ledger(ControllerState(), clock)
        self.ledger.configure(network(**shape))
        self.feeds = {name: Feed(self.ledger, name) for name in [None, *STATIONS]}

    def tell(self, station, messages):
        return self.feeds[station].take(parse_frame(encode(messages)))

    def timing(self):
        ledger = self.ledger
        ends = [(record.closed_at, record.deadline) for record in ledger.state.records.values()]
        return ledger.next_due, ends, list(map(ledger.liveness.state_of, STATIONS))


def facts(ledger):
    state = ledger.state
    records = [(r.slot, r.results.copy(), r.owed.copy()) for r in state.records.values()]
    learned = {name: array.tobytes() for name, array in ledger.driver.checkpoint().arrays.items()}
    books = rounded(state.tally), state.health, state.unsent, state.reported_slot
    return records, list(state.waiting), learned, state.totals().counts.tobytes(), books


@pytest.mark.parametrize("seed", range(8))
def test_bits_leave_the_state_that_their_results_leave_through_every_mishap(seed):
    rng, now, said = random.Random(seed), 0.0, {}
    shape = {
        "ues": [f"ue{n}" for n in range(rng.choice([3, 7, 60]))],
        "stations": [{"id": name, "beams": 24} for name in STATIONS],
        "sharing": rng.choice(["beam", "time"]),
        "slots_in_flight": 6,
        "feedback_timeout_ms": 1000,
    }
    times = 3 if seed % 2 else 1
    short, long = twins = [Twin(shape, lambda: now) for _ in range(2)]
    state = short.ledger.state
    for step in range(400):
        luck, station = rng.random(), rng.choice(STATIONS)
        now += 30 if luck < 0.03 else 0.001
        for twin in twins:
            if step == 200:
                twin.ledger.configure(network(**shape | {"ues": [*shape["ues"], "new"]}))
            twin.ledger.expire()
            twin.ledger.assign(twin.ledger.state.slot + 1)
        first = short.ledger.place_of(station)
        if luck > 0.85:  # Late, early or again.
            first, station = rng.randint(max(1, first - 8), first), rng.choice([station, None])
        messages, texts = [], []
        for slot in range(first, min(state.slot + 1, first + rng.randint(1, 5))):
            ues = [row["ue"] for row in state.records[slot].answer(station)["assignments"]]
            sent = product([slot], range(times), ues)
            text = "".join(said.setdefault(each, rng.choice("011")) for each in sent)
            messages.append({"slot": slot, "results": spelt_out(ues, text, times)})
            texts.append(text)
        if not messages:
            continue
        if 0.8 < luck <= 0.85:  # Only a part, of which the rest comes later.
            part = messages[-1] | {"results": messages[-1]["results"][:1]}
            assert short.tell(station, [part]) == long.tell(station, [part])
        receipts = long.tell(station, messages)
        total = {key: sum(receipt[key] for receipt in receipts) for key in receipts[0]}
        told = {"slot": first, "ack_bits": texts, "transmissions": times}
        assert short.tell(station, told) == [total]
        assert short.timing() == long.timing()
    assert facts(short.ledger) == facts(long.ledger)
    assert state.tally.timeouts
    assert facts(from_journal(short.ledger.unsaved)) == facts(short.ledger)


@pytest.mark.parametrize(
    ("told", "code", "cause"),
    [
        ({"slot": 1, "ack_bits": ["11", "1"]}, "not_assigned", "slot 2 has 2 rows for bs1, but 1"),
        ({"slot": 1, "ack_bits": ["11", "11", "01"]}, "conflicting_feedback", "slot 3"),
        ({"slot": 1, "ack_bits": ["1111"]}, "not_assigned", "2 rows for bs1, but 4"),
        ({"slot": 1, "ack_bits": ["11"], "transmissions": 2}, "not_assigned", "each sent 2 times"),
        ({"slot": 3, "ack_bits": ["11", "11"]}, "slot_ahead", "slot 4"),
    ],
)
def test_bits_with_one_fault_are_refused_whole(told, code, cause):
    shape = {"ues": ["a", "b"], "stations": [{"id": "bs1", "beams": 4}], "slots_in_flight": 3}
    twin = Twin(shape, lambda: 0.0)
    for slot in (1, 2, 3):
        twin.ledger.assign(slot)
    twin.tell("bs1", {"slot": 3, "ack_bits": ["11"]})
    before = facts(twin.ledger)
    (refusal,) = twin.tell("bs1", told)
    assert refusal["code"] == code
    assert cause in refusal["detail"]
    assert facts(twin.ledger) == before


TEXT = st.sampled_from(["", "0", "101", "1 0", "12", "1\n", "１", "1" * 4097, 101, None, ["1"]])


@given(
    st.sampled_from([1, 7, 0, 2.0, "1", None]),
    st.lists(TEXT, max_size=2) | TEXT,
    st.sampled_from([{}, {}, {"results": []}, {"station": "bs1"}])
    | st.fixed_dictionaries({"transmissions": st.sampled_from([8, 0, 2.0, "2", True, 4097])}),
    st.booleans(),
)
def test_the_quick_parser_reads_bits_as_the_model_does(slot, texts, more, listed):
    body = {"slot": slot, "ack_bits": texts} | more
    frame = json.dumps([body] if listed else body).encode()
    try:
        expected = AckBits.model_validate(body)
    except ValidationError:
        with pytest.raises(ValidationError):
            parse_frame(frame)
    else:
        (parsed,) = parse_frame(frame)
        assert {name: getattr(parsed, name) for name in AckBits.model_fields} == dict(expected)


def test_bits_on_a_real_stream_may_share_a_frame_and_a_bad_one_is_named(api):
    with connect(f"ws://{api.base_url.netloc.decode()}/stream") as stream:
        rows = len(json.loads(stream.recv())["assignments"])
        stream.send(json.dumps({"slot": 1, "ack_bits": ["ack"]}))
        assert "ack_bits.0" in json.loads(stream.recv())["detail"]
        change = {"ues": [{"id": BODY["ues"][0], "active": True}]}
        stream.send(json.dumps([{"slot": 1, "ack_bits": ["1" * rows]}, change]))
        assert json.loads(stream.recv()) == {"accepted": rows, "duplicates": 0}
    assert api.get("/status").json()["observations"] == rows

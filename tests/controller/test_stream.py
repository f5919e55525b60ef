import json
import tracemalloc

import pytest
from pydantic import ValidationError
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from controller.web.wire import invalid, parse_frame
from tests.support import BODY, eventually, results_for


def stream(api, query="", **options):
    return connect(f"ws://127.0.0.1:{api.base_url.port}/stream{query}", proxy=None, **options)


def receive(socket):
    return json.loads(socket.recv(timeout=30))


def feedback(answer):
    return {"slot": answer["slot"], "results": results_for(answer)}


def test_slots_are_pushed_as_far_as_the_pipeline_allows(api):
    api.put("/network", json=BODY | {"slots_in_flight": 3})
    with stream(api) as socket:
        answers = [receive(socket) for _ in range(3)]
        assert answers[2] == api.get("/assign").json()
        socket.send(json.dumps(feedback(answers[1])))
        assert receive(socket) == {"accepted": 5, "duplicates": 0}
        assert receive(socket)["slot"] == 4
    with stream(api, "?station=bs1&batch=true") as socket:
        assert [answer["slot"] for answer in receive(socket)] == [1, 2, 3, 4]


def test_bad_feedback_is_answered_and_the_stream_goes_on(api):
    with stream(api, "?station=bs1") as socket:
        good = feedback(receive(socket))
        socket.send("nonsense")
        assert receive(socket)["code"] == "invalid_request"
        socket.send(json.dumps([good | {"slot": 9}, good, good]))
        replies = [receive(socket) for _ in range(3)]
    assert replies[0]["code"] == "slot_ahead"
    assert replies[1]["accepted"] == replies[2]["duplicates"] == len(good["results"])


def test_an_unknown_station_is_told_the_valid_ones(api):
    with stream(api, "?station=bs9") as socket:
        assert "bs1, bs2" in receive(socket)["detail"]
        with pytest.raises(ConnectionClosed):
            receive(socket)


def test_the_stream_is_guarded_like_rest(serve):
    guarded, token = serve(token="secret"), {"Authorization": "Bearer secret"}
    with pytest.raises(InvalidStatus, match="401"), stream(guarded):
        pass
    with pytest.raises(InvalidStatus, match="403"), stream(serve(), origin="http://other.example"):
        pass
    with stream(guarded, additional_headers=token) as socket:
        assert receive(socket)["code"] == "no_network"


def test_lazy_receipts_leave_with_the_next_slot_or_soon_by_themselves(api):
    with stream(api, "?batch=true&receipts=lazy") as socket:
        (answer,) = receive(socket)
        first, *others = results_for(answer)
        socket.send(json.dumps({"slot": 1, "results": [first]}))
        assert receive(socket) == [{"accepted": 1, "duplicates": 0}]
        socket.send(json.dumps({"slot": 1, "results": others}))
        receipt, answer = receive(socket)
    assert (receipt["accepted"], answer["slot"]) == (4, 2)


def test_feedback_sent_just_before_closing_is_taken(api):
    with stream(api) as socket:
        socket.send(json.dumps(feedback(receive(socket))))
    eventually(lambda: api.get("/status").json()["observations"] == 5)


def test_a_stream_that_is_not_read_holds_no_other_up(api):
    ues = [f"{index:x>128}" for index in range(300)]
    shape = {"ues": ues, "stations": [{"id": "s", "beams": 300}], "rates": [1]}
    api.put("/network", json=BODY | shape | {"feedback_timeout_ms": 60_000}).raise_for_status()
    with stream(api, max_queue=1, close_timeout=0), stream(api, "?batch=true") as socket:
        slot = 0
        while slot < 200:  # Over 10 MB, which no socket buffers.
            for answer in (message for message in receive(socket) if "slot" in message):
                slot = answer["slot"]
                socket.send(json.dumps(feedback(answer)))
    assert api.get("/status").json()["timeouts"] == 0


def test_a_bad_query_or_path_is_refused(api):
    with stream(api, "?from_slot=x") as socket:
        assert receive(socket)["code"] == "invalid_request"
    with pytest.raises(InvalidStatus, match="403"), stream(api, "s"):
        pass


@pytest.mark.parametrize("fragments", [[b'"\xff"'], [b'"\xc3', b'"']])
def test_text_that_is_not_utf_8_closes_the_stream(api, fragments):
    with stream(api) as socket:
        receive(socket)
        socket.send([b'"\xc3', b'\xa9"'], text=True)  # A character may be split.
        assert receive(socket)["code"] == "invalid_request"
        with pytest.raises(ConnectionClosed) as closed:
            socket.send(fragments, text=True), receive(socket)
    assert closed.value.rcvd.code == 1007


def test_every_message_may_be_as_matlab_writes_it(api):
    with stream(api, "?from_slot=1.0") as socket:
        receive(socket)
        socket.send('\ufeff{"slot":1.0,"ack_bits":"10110","transmissions":[]}')
        assert receive(socket) == {"accepted": 5, "duplicates": 0}
        assert receive(socket)["slot"] == 2
        socket.send('\ufeff{"from_slot":2.0E+0}')
        assert receive(socket)["present_slot"] == 2
        socket.send('[{"ues":{"id":"ue1","active":[],"allowed":{"bs1":2.0}}}]')
        assert receive(socket)["ues"] == [{"id": "ue1", "active": True, "allowed": {"bs1": [2]}}]


@pytest.mark.parametrize("name", ["", "a%0Ab", "a%7F", "x" * 129])
def test_the_rules_for_ids_hold_in_queries(api, name):
    with stream(api, f"?station={name}") as socket:
        assert receive(socket)["code"] == "invalid_request"
    for field in ("station", "ue"):
        assert api.get(f"/assign?{field}={name}").json()["code"] == "invalid_request"


@pytest.mark.parametrize("name", [b"a\tb", b"a\x00", b"a\x7f", b"a\xff", rb"\ud800"])
def test_they_hold_for_raw_bytes_too(name):
    with pytest.raises(ValidationError):
        parse_frame(b'{"slot":1,"results":[{"ue":"%b","outcome":"ack"}]}' % name)


@pytest.mark.parametrize(
    "frame",
    [
        [1] * 50_000,
        [{}] * 50_000,
        {"ues": [{"id": "u", "allowed": {"s": [-1] * 10_000}}] * 5},
        {"ues": {"id": "u", "allowed": dict.fromkeys(range(10_000), "x")}},
    ],
    ids=["numbers", "objects", "beams", "stations"],
)
def test_a_frame_of_faults_is_refused_for_its_first_few(frame):
    with pytest.raises(ValidationError) as refusal:
        parse_frame(json.dumps(frame).encode())
    assert refusal.value.error_count() <= 5


def test_faults_that_are_not_named_take_little_memory():
    with pytest.raises(ValidationError) as refusal:
        parse_frame(json.dumps(dict.fromkeys(range(20_000), 0)).encode())
    tracemalloc.start()
    try:
        assert "unknown field" in invalid(refusal.value).detail
        assert tracemalloc.get_traced_memory()[1] < 200 * 20_000
    finally:
        tracemalloc.stop()


def test_the_replies_to_a_frame_of_refused_messages_stay_small(api):
    ues = [f"{n:0100}" for n in range(100)]
    api.put("/network", json=BODY | {"ues": ues}).raise_for_status()
    with stream(api, "?batch=true", max_size=None) as socket:
        receive(socket)
        socket.send(json.dumps([{"ues": {"id": "x"}}] * 3000))
        replies = receive(socket)
    assert [reply["code"] for reply in replies] == ["unknown_ue"] * 3000
    assert ues[-1] in replies[0]["detail"]
    assert sum(len(reply["detail"]) for reply in replies) < 4_000_000

"""Each shortcut of the slot loop gives what the long way gives."""

import gzip
import json
import socket
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from websockets.client import ClientProtocol
from websockets.protocol import OPEN
from websockets.server import ServerProtocol
from websockets.uri import parse_uri

from controller.web.wire import parse_feedback
from satcts import ApiError, Client, Feedback, Status, UnreachableError
from shared.bodies import AckBitsBody, Answer, FeedbackBody, ResultBody, encode
from shared.endpoint import Endpoint
from shared.fragments import MessageReader
from shared.http_client import HttpClient
from shared.messages import AckBits, Result, SlotAnswer
from shared.socket_client import SocketClient

ODD = st.sampled_from([None, [], True, -1, 1.0, 1.5, 10**10, "", "a\n", "a\x7f", "é", "x" * 129])
COUNT = st.integers(0, 9)


def mostly(usual):
    return st.integers(0, 11).flatmap(lambda n: usual if n else ODD)


ROW = st.fixed_dictionaries(
    {"ue": mostly(st.just("a"))},
    optional={"outcome": mostly(st.just("ack"))}
    | dict.fromkeys(("acks", "nacks", "dtx", "beam", "rate_index"), mostly(COUNT)),
)
MEASURED = st.fixed_dictionaries({"ue": st.just("a"), "beam": COUNT, "snr_db": mostly(COUNT)})
BODY = st.fixed_dictionaries(
    {"slot": mostly(st.just(3))},
    optional={
        "results": mostly(st.lists(ROW, max_size=1)),
        "measurements": mostly(st.lists(MEASURED, max_size=1)),
        "station": mostly(st.just("s")),
        "next": mostly(st.booleans()),
        "from_slot": mostly(st.just(4)),
    },
)


@given(BODY, st.booleans())
@settings(max_examples=600)
def test_the_quick_parser_accepts_nothing_that_the_model_refuses(body, ascii_only):
    text = json.dumps(body, ensure_ascii=ascii_only).encode()
    try:
        expected = Feedback.model_validate_json(text)
    except ValidationError:
        with pytest.raises(ValidationError):
            parse_feedback(text)
        return
    parsed = parse_feedback(text)
    if isinstance(parsed, FeedbackBody):
        parsed = Feedback.model_validate_json(encode(parsed))
    assert parsed.model_dump() == expected.model_dump()


@pytest.mark.parametrize(
    ("struct", "model"),
    [(FeedbackBody, Feedback), (ResultBody, Result), (AckBitsBody, AckBits), (Answer, SlotAnswer)],
)
def test_the_quick_parser_has_the_fields_and_defaults_of_the_models(struct, model):
    assert set(struct.__struct_fields__) == set(model.model_fields)
    for field in msgspec.structs.fields(struct):
        if field.default is not msgspec.NODEFAULT:
            default = model.model_fields[field.name].get_default(call_default_factory=True)
            assert encode(field.default) == encode(default)


def test_plain_feedback_takes_the_quick_way_and_two_bodies_are_not_one():
    text = b'{"slot":1,"results":[{"ue":"a","outcome":"ack"},{"ue":"b","acks":1,"nacks":0}]}'
    assert isinstance(parse_feedback(text), FeedbackBody)
    with pytest.raises(ValidationError):
        parse_feedback(text + b"," + text)


def peers(to_server):
    client, server = ClientProtocol(parse_uri("ws://a/"), state=OPEN), ServerProtocol(state=OPEN)
    return (client, server) if to_server else (server, client)


SIZES = st.lists(st.sampled_from([0, 1, 125, 126, 127, 65_535, 65_536]), max_size=4)


@given(SIZES, st.lists(st.sampled_from(["text", "binary", "split"]), min_size=4), st.data())
def test_frames_are_read_as_the_library_wrote_them_however_they_are_cut(sizes, kinds, data):
    sender, receiver = peers(data.draw(st.booleans()))
    messages = [bytes([65 + n]) * size for n, size in enumerate(sizes)]
    for message, kind in zip(messages, kinds, strict=False):
        if kind == "split":
            sender.send_text(message[:1], fin=False)
            sender.send_ping(b"")
            sender.send_continuation(message[1:], fin=True)
        else:
            getattr(sender, f"send_{kind}")(message)
    stream, frames, got = b"".join(sender.data_to_send()), MessageReader(receiver), []
    cuts = sorted([1, 3, 9, *data.draw(st.lists(st.integers(0, len(stream)), max_size=5))])
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        got += frames.read(stream[start:stop])
    assert got == messages


STATUS = Status(slot=7).model_dump_json().encode()
OK = b"HTTP/1.1 200 OK\r\n"
SIZED = OK + b"Content-Length: %d\r\n\r\n%b" % (len(STATUS), STATUS)


class StationsClient(HttpClient):
    def __init__(self, url):
        super().__init__(Endpoint(url), timeout_s=60)

    def status(self):
        return self.call(Status.model_validate_json, "GET", "/status")


either_client = pytest.mark.parametrize("kind", [Client, StationsClient])


@contextmanager
def answering(reply, kind):
    """A server that sends these bytes, and then hangs up."""
    paths, hung_up = [], threading.Semaphore(0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            if kind is StationsClient:
                paths.append((self.headers["Accept-Encoding"], self.headers["User-Agent"]))
            self.wfile.write(reply)

    class Server(ThreadingHTTPServer):
        def shutdown_request(self, request):
            super().shutdown_request(request)
            hung_up.release()

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            with closing(kind(f"http://127.0.0.1:{server.server_port}/lab 1/")) as client:
                yield client, paths, hung_up
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "reply",
    [
        SIZED,
        OK + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(STATUS), STATUS),
        b"HTTP/1.0 200 OK\r\n\r\n" + STATUS,
        b"HTTP/1.1 103 Early Hints\r\n\r\n" + SIZED,
    ],
    ids=["sized", "chunked", "until closed", "after hints"],
)
@either_client
def test_a_client_reads_what_a_proxy_may_send_and_replaces_a_closed_connection(reply, kind):
    with answering(reply, kind) as (client, paths, hung_up):
        for _ in range(2):
            assert client.status().slot == 7
            hung_up.acquire()
    assert paths == ["/lab%201/status", *[("identity", "satcts")] * (kind is StationsClient)] * 2


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (b"", UnreachableError),
        (SIZED[:-5], UnreachableError),
        (b"SSH-2.0-OpenSSH\r\n", UnreachableError),
        (OK + b"\r\n<html>", ApiError),
        (b"HTTP/1.1 502 Bad Gateway\r\n\r\n", ApiError),
    ],
)
@either_client
def test_a_client_names_what_is_no_answer(reply, error, kind):
    with answering(reply, kind) as (client, _, _), pytest.raises(error):
        client.status()


def test_the_public_client_reads_gzip():
    reply = OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(STATUS)
    with answering(reply, Client) as (client, _, _):
        assert client.status().slot == 7


def test_a_stream_names_the_refusal_of_a_proxy_that_keeps_the_connection():
    page = b"<html>401</html>\r\n"
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        to = Endpoint(f"http://127.0.0.1:{proxy.getsockname()[1]}")
        with closing(SocketClient(to, {})) as stream, proxy.accept()[0] as peer:
            peer.sendall(b"HTTP/1.1 401 No\r\nContent-Length: %d\r\n\r\n%b" % (len(page), page))
            with pytest.raises(ApiError, match="HTTP 401"):
                stream.receive(timeout_s=60)


def test_ctrl_c_while_a_reply_is_parsed_is_not_taken_for_a_lost_connection(monkeypatch):
    def interrupted(self, part):
        raise KeyboardInterrupt

    monkeypatch.setattr("shared.http_client.HttpClient.on_body", interrupted)
    with answering(SIZED, StationsClient) as (client, _, _), pytest.raises(KeyboardInterrupt):
        client.status()


def test_threads_may_share_a_client(api):
    with Client(str(api.base_url)) as client:
        client.assign()
        second = []
        (waiter := threading.Thread(target=lambda: second.append(client.assign(slot=2)))).start()
        results = [{"ue": row.ue, "outcome": "ack"} for row in client.assignments().assignments]
        client.feedback(Feedback(slot=1, results=results))
        waiter.join()
    assert second[0].slot == 2

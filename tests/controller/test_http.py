"""Requests as other HTTP clients send them, byte for byte."""

import json
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest

from shared.limits import MAX_BODY_BYTES
from tests.support import run

OFFER = b"POST /assign HTTP/1.1\r\nHost: localhost\r\nUpgrade: h2c\r\nConnection: Upgrade"
BODY = b'{"station":"bs2"}'
SIZED = b"\r\nContent-Length: %d\r\n\r\n%b" % (len(BODY), BODY)
CHUNKED = b"\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)


@pytest.fixture
def peer(api):
    with socket.create_connection(("127.0.0.1", api.base_url.port), timeout=30) as connection:
        yield connection


def stations_in(text):
    return {row["station"] for row in json.loads(text)["assignments"]}


def reply(peer):
    with HTTPResponse(peer) as response:
        response.begin()
        return response.status, response.read()


@pytest.mark.parametrize("request_", [OFFER + SIZED, OFFER + CHUNKED, OFFER + b", close" + SIZED])
@pytest.mark.parametrize("cut", [0, 20, -len(BODY), -3])
def test_an_offer_of_http_2_is_passed_over_and_the_body_is_read(api, peer, request_, cut):
    for _ in range(1 if b"close" in request_ else 2):
        peer.sendall(request_[:cut])
        api.get("/healthz")  # By then the server has read that part.
        peer.sendall(request_[cut:])
        assert stations_in(reply(peer)[1]) == {"bs2"}


@pytest.mark.parametrize("more", [[], ["-H", "Expect: 100-continue"]])
def test_curl_may_ask_for_http_2(api, more):
    url = f"{api.base_url}/assign"
    said = run("curl", "-s", "--noproxy", "*", "--http2", *more, url, "-d", BODY.decode()).stdout
    assert stations_in(said) == {"bs2"}


def test_a_tunnel_is_refused(peer):
    peer.sendall(b"CONNECT localhost:1 HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert reply(peer)[0] == 400


def test_headers_cannot_go_on_for_ever(api, peer):
    with suppress(ConnectionError):  # It may be closed before all is sent.
        peer.sendall(b"GET /healthz HTTP/1.1\r\nX: " + b"x" * MAX_BODY_BYTES)
        assert reply(peer)[0] == 400
    assert api.get("/healthz").is_success


def test_a_field_in_the_query_is_not_taken_for_an_empty_body(api):
    assert "station goes in the body" in api.post("/assign?station=bs1").json()["detail"]
    assert api.post("/assign?_=123").json()["slot"] == 1


def test_matlabs_unset_fields_have_their_defaults(api):
    shape = api.get("/network").json()
    stations = [station | {"codebook": [], "columns": []} for station in shape["stations"]]
    assert api.put("/network", json=shape | {"stations": stations}).json() == shape
    api.post("/assign")
    receipt = api.post("/feedback", json={"slot": 1, "results": [], "next": []}).json()
    assert receipt == {"accepted": 0, "duplicates": 0}

import os
import subprocess
import sys
from contextlib import closing

import pytest

from satcts import ApiError, Client, InputError, UnreachableError
from shared.endpoint import Endpoint
from shared.socket_client import SocketClient
from tests.support import BODY, ROOT, eventually, free_port, run


def test_with_a_token_every_route_with_state_needs_it(serve):
    api = serve(token="secret")
    paths = api.get("/openapi.json").json()["paths"]
    paths |= {f"/dashboard/{name}": ["get"] for name in ("data", "ue", "run", "runs")}
    routes = [(method, path) for path in paths for method in paths[path] if path != "/healthz"]
    assert len(routes) >= 9
    for method, path in routes:
        for header, refused in (("", True), ("Bearer secre", True), ("Bearer secret", False)):
            response = api.request(method, path, headers={"Authorization": header})
            assert (response.status_code == 401) == refused
    assert all(api.get(path).is_success for path in ("/", "/healthz", "/docs", "/static/page.js"))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "controller:8000"}, 200),
    ],
)
def test_without_a_token_foreign_pages_are_refused(serve, headers, status):
    assert (
        serve(hosts=["controller"]).put("/network", json=BODY, headers=headers).status_code
        == status
    )


def test_listening_beyond_loopback_needs_a_token_or_a_flag(cli):
    assert "--allow-no-token" in cli("serve", "--host=0.0.0.0", fails=True)


def test_tls_with_a_token_on_both_transports(spawn, spawn_controller, tmp_path):
    cert, key, env = tmp_path / "cert.pem", tmp_path / "key.pem", os.environ | {"SATCTS_TOKEN": "t"}
    subject = "-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        key,
        "-out",
        cert,
        *subject,
    )
    scenario = ROOT / "examples/testbed.toml"
    _, url = spawn_controller("--tls-cert", cert, "--tls-key", key, "--scenario", scenario, env=env)
    with (
        Client(url, token="t") as distrustful,
        pytest.raises(UnreachableError, match="CERTIFICATE"),
    ):
        distrustful.status()
    with Client(url, ca_file=cert) as stranger, pytest.raises(ApiError, match="token"):
        stranger.status()
    station = "station", "--id=roof", "--controller", url, "--ca-file", cert, "--transport=stream"
    station += "--radio=my_radio:MyRadio", "--slots=30"
    assert spawn(*station, cwd=ROOT / "examples").wait(60) == 1
    assert spawn(*station, cwd=ROOT / "examples", env=env).wait(60) == 0
    with Client(url, token="t", ca_file=cert) as client:
        assert client.status().observations == 2 * 28


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(api, tmp_path):
    # A short time-out, so that generated requests do not wait on each other.
    api.put("/network", json=BODY | {"feedback_timeout_ms": 1})
    options = "--checks=not_a_server_error,response_schema_conformance", "--max-examples=15"
    options += "--seed=1", "--phases=examples,fuzzing", "--generation-database=none"
    tool = os.path.join(os.path.dirname(sys.executable), "schemathesis")
    done = run(tool, "run", api.base_url.join("/openapi.json"), *options, cwd=tmp_path)
    assert "passed" in done.stdout


def test_a_proxys_login_goes_beside_the_token_and_into_no_log(serve, spawn):
    api = serve(token="secret")
    api.put("/network", json=BODY, headers={"Authorization": "Bearer secret"}).raise_for_status()
    url = str(api.base_url).replace("//", "//me:hunter2@")
    with Client(url, token="secret") as client, Client(url, token="wrong") as refused:
        assert client.status().slot == 0
        with pytest.raises(ApiError, match="token is missing or wrong"):
            refused.status()
    env = os.environ | {"SATCTS_TOKEN": "secret"}
    words = "station", "--id=bs1", "--slots=1", "--controller", url
    log = (station := spawn(*words, stderr=subprocess.PIPE, env=env)).stderr.read()
    assert (station.wait(), str(api.base_url) in log, "hunter2" in log) == (0, True, False)
    with closing(SocketClient(Endpoint(url, "secret"), {})) as stream:
        assert b"assignments" in eventually(lambda: stream.receive(1))[0]


@pytest.mark.parametrize(
    "url",
    [
        "http://me:hunter2@127.0.0.1:{}",
        "http://me:hunter2@x@127.0.0.1:{}/?key=hunter2",
        "http://me:hunter2/x@127.0.0.1:{}",
        "http://me:hunter2#x@127.0.0.1:{}",
        "ftp://me:hunter2@127.0.0.1:{}",
        "me:hunter2@127.0.0.1:{}",
    ],
)
def test_a_password_is_in_no_error(url):
    with (
        pytest.raises((InputError, UnreachableError), match=r"127\.0\.0\.1") as failure,
        Client(url.format(free_port())) as client,
    ):
        client.status()
    assert "hunter2" not in str(failure.value)

import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest
from websockets.sync.client import connect

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.policies import POLICIES
from tests.support import (
    BODY,
    ROOT,
    driven,
    eventually,
    from_snapshot,
    network,
    problem,
    results_for,
)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_network_starts_with_no_ues_and_loses_its_last(serve, policy):
    api = serve()
    for ues in ([], ["ue1"], [], ["ue2"]):
        api.put("/network", json=BODY | {"ues": ues, "policy": policy}).raise_for_status()
        answer = api.post("/assign").json()
        assert [row["ue"] for row in answer["assignments"]] == ues
        api.post("/feedback", json={"slot": answer["slot"], "results": results_for(answer)})
        assert (api.get("/status").json()["activity"] == "no_ues") == (not ues)
        assert all(api.get(path).is_success for path in ("/metrics", "/dashboard/data"))


@pytest.mark.parametrize("policy", ["sat-cts-strict", "sat-pooled", "my_policy:WinStay"])
def test_empty_slots_are_paced_and_stored(policy, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    now = 0
    ledger = Ledger(ControllerState(), lambda: now)
    ledger.configure(network(ues=[], policy=policy))
    assert ledger.assign(1).answer()["phase"] == "idle"
    assert ledger.assign(2) is None
    ledger.expire()
    now = ledger.next_due
    assert 0 < now < 0.1
    assert ledger.assign(2)
    assert from_snapshot(ledger).state.slot == 2


def test_json_as_matlab_writes_it(serve):
    api = serve()
    body = """{"stations":{"id":"bs1","beams":1.2E+2,"max_ues":[],"columns":[]},"ues":"ue1",
        "rates":6,"target":5.0,"seed":1.0E+6,"slots_in_flight":2.0}"""
    stored = api.put("/network", content=body.encode("utf-8-sig")).raise_for_status().json()
    assert (stored["stations"], stored["ues"]) == ([{"id": "bs1", "beams": 120}], ["ue1"])
    assert (stored["rates"], stored["seed"], stored["slots_in_flight"]) == ([6], 10**6, 2)
    assert api.post("/assign", content='{"slot":1.0,"station":[]}').json()["slot"] == 1
    assert api.get("/assign?slot=1e0").json()["slot"] == 1
    told = '{"slot":1.0E+0,"results":{"ue":"ue1","outcome":"ack","beam":7.0,"rate_index":[]}}'
    assert api.post("/feedback", content=told).json()["accepted"] == 1
    with connect(f"ws://127.0.0.1:{api.base_url.port}/stream?from_slot=2.0", proxy=None) as stream:
        assert [json.loads(stream.recv(30))["slot"] for _ in range(2)] == [2, 3]
        stream.send(told)
        assert json.loads(stream.recv(30))["duplicates"] == 1
    for slot in ("1.5", "true", '"1"', "1e300", "[1]"):
        assert api.post("/assign", content=f'{{"slot":{slot}}}').status_code == 422


@pytest.mark.parametrize(
    ("path", "body"),
    [("/assign", '{"slot":2}'), ("/feedback", '{"slot":1,"results":[],"next":true}')],
)
def test_callers_that_hung_up_leave_their_places(api, path, body, monkeypatch):
    monkeypatch.setattr("controller.web.waiting.MAX_WAITING", 2)
    first = api.post("/assign").json()

    def is_refused():
        try:
            return api.post(path, content=body, timeout=0.2).status_code == 429
        except httpx.ReadTimeout:
            return False

    request = (
        f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    )
    with ExitStack() as callers:
        while not is_refused():
            address = "127.0.0.1", api.base_url.port
            callers.enter_context(socket.create_connection(address)).sendall(request.encode())
    eventually(lambda: not is_refused(), timeout_s=20)
    assert api.post("/feedback", json={"slot": 1, "results": results_for(first)}).is_success


@pytest.mark.parametrize("policy", ["cts", "sat-pooled"])
def test_a_network_with_no_beam_to_spare_takes_quadratic_work(policy):
    built = driven(policy, problem(ues=1200, beams=(1200,), rates=[1], target=0.7))
    assert sorted(built.select().beam) == list(range(1200))
    assert 0 < built.inner._assigner._matching.search["steps"][0] < 10 * 1200**2


STUCK_POLICY = """
import sys, threading
from my_policy import WinStay

class Stuck(WinStay):
    calls = 0

    def select(self):
        self.calls += 1
        if self.calls == 2:
            print("deciding", flush=True)
            threading.Event().wait()
        return super().select()
"""


def test_the_status_and_a_stop_do_not_wait_for_a_decision(spawn_controller, tmp_path, cli):
    (tmp_path / "stuck.py").write_text(STUCK_POLICY)
    (tmp_path / "my_policy.py").write_text((ROOT / "examples/my_policy.py").read_text())
    options = "--scenario", ROOT / "examples/city.toml", "--policy=stuck:Stuck", "--state=state"
    child, url = spawn_controller(*options, cwd=tmp_path, stderr=subprocess.PIPE)
    with (
        httpx.Client(base_url=url, trust_env=False, timeout=30) as api,
        ThreadPoolExecutor() as pool,
    ):
        told = {"slot": 1, "results": results_for(api.post("/assign").json()), "next": True}
        waiting = pool.submit(api.post, "/feedback", json=told)
        assert child.stdout.readline() == "deciding\n"
        assert api.get("/status").json()["observations"] == 15
        for path in ("/metrics", "/dashboard/data", "/network", "/assign", "/healthz"):
            assert api.get(path).is_success
        child.terminate()
        assert waiting.result().json()["code"] == "stopping"
    assert child.wait(30) == 0
    assert "Traceback" not in child.stderr.read()
    _, url = spawn_controller(*options, cwd=tmp_path)
    assert "slot 1," in cli("status", "--controller", url)

"""A controller answers while it starts, and says what it waits for."""

import asyncio
import json
import os
import subprocess
import sys
import threading
from contextlib import closing

import httpx
import psutil
import pytest
import uvloop

from controller.storage.store import Store
from controller.web.app import create_server
from controller.web.guard import Access
from controller.web.server import listen, url_of
from controller.web.service import Service
from tests.support import BODY, eventually, network, results_for


@pytest.fixture
def cold(spawn_cold, tmp_path):
    """Starts a controller with nothing compiled."""

    def start(*words):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        child = spawn_cold("serve", "--port=0", *words, env=env)
        url = child.stdout.readline().split()[-1]
        return child, httpx.Client(base_url=url, timeout=120, trust_env=False)

    return start


def play(api, slots):
    answers = []
    for _ in range(slots):
        answers.append(answer := api.post("/assign", json={}).json())
        api.post("/feedback", json={"slot": answer["slot"], "results": results_for(answer)})
    return answers


def choose(policy, *apis):
    for api in apis:
        api.put("/network", json=BODY | {"policy": policy}).raise_for_status()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_while_a_policy_compiles_its_slots_wait_and_all_else_answers(cold):
    child, api = cold()
    with closing(api):
        choose("sat-pooled", api)
        assert api.patch("/ues", json={"ues": [{"id": "new", "join": True}]}).is_success
        with pytest.raises(httpx.ReadTimeout):
            api.post("/assign", json={}, timeout=0.2)
        assert "sat-pooled to compile" in api.get("/healthz").json()["waiting_for"]
        for status in api.get("/status").json(), api.get("/dashboard/data").json()["status"]:
            assert (status["verdict"], status["slot"]) == ("waiting", 0)
            assert "sat-pooled to compile" in status["summary"]
    helpers = eventually(lambda: psutil.Process(child.pid).children(recursive=True))
    child.terminate()
    assert child.wait(30) == 0
    eventually(lambda: not any(is_alive(helper) for helper in helpers))


@pytest.mark.slow
def test_a_cold_restart_shows_its_ledger_at_once_and_then_goes_on_as_if_never_stopped(
    cold, api, spawn_controller, tmp_path
):
    child, url = spawn_controller("--state", tmp_path / "state")
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as first:
        choose("sat-cts", api, first)
        answers = play(first, 30)
    child.kill()
    child.wait()
    _, again = cold("--state", tmp_path / "state")
    with closing(again):
        status = again.get("/status").json()
        assert (status["slot"], bool(status["waiting_for"])) == (30, True)
        answers += play(again, 30)
    assert answers == play(api, 60)


@pytest.mark.slow
def test_sat_pooled_decides_alike_on_its_first_use_and_later(tmp_path):
    code = """if True:
        import satcts
        policy = satcts.create_policy("sat-pooled", ues=8, beams=[64],
            rates="nr-64qam", target=None)
        for slot in range(2000):
            choice = policy.select()
            policy.update(choice, (choice.beam + slot) % 29 > choice.rate_index)
            print(choice.beam, choice.rate_index)
    """
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = {subprocess.check_output([sys.executable, "-c", code], env=env) for env in (cold, None)}
    assert len(runs) == 1


def test_no_figure_is_given_before_the_stored_state_is_read(tmp_path):
    with closing(Service(Store(tmp_path))) as earlier:
        earlier.ledger.configure(network())
        earlier.ledger.assign(1)
    may_read, service = threading.Event(), Service()
    server = create_server(service, Access())

    def slow_disk():
        may_read.wait()
        return Store(tmp_path)

    async def serve(listener):
        await asyncio.gather(service.start(slow_disk, lambda: None), server.serve([listener]))

    with closing(service), listen("127.0.0.1", 0) as listener:
        api = httpx.Client(base_url=url_of(listener), timeout=60, trust_env=False)
        (thread := threading.Thread(target=lambda: uvloop.run(serve(listener)))).start()
        try:
            for path in ("/healthz", "/status"):
                refusal = api.get(path)
                assert (refusal.status_code, refusal.json()["code"]) == (503, "starting")
                assert "the stored state" in refusal.json()["detail"]
            threading.Timer(0.1, may_read.set).start()
            assert api.get("/network").json()["ues"] == BODY["ues"]
            assert api.get("/status").json()["slot"] == 1
        finally:
            api.close()
            may_read.set()
            server.should_exit = True
            thread.join()


def test_help_loads_no_library():
    code = """if True:
        import json, sys
        from contextlib import suppress
        from satcts._cli import main
        with suppress(SystemExit):
            main(["--help"])
        print(json.dumps(list(sys.modules)))
    """
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    loaded = json.loads(said.splitlines()[-1])
    assert "satcts._cli.parser" in loaded
    assert not {"numpy", "pydantic", "numba", "rich", "importlib.metadata"} & set(loaded)

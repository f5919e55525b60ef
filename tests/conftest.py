import os
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings

from controller.web.app import create_app
from controller.web.guard import Access
from controller.web.server import Server, listen, url_of
from controller.web.service import Service
from satcts._cli import main
from tests.support import BODY, SATCTS

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("SATCTS_TOKEN", None)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    if "SATCTS_TEST_DATA" not in os.environ:
        pytest.skip("SATCTS_TEST_DATA does not name the folder of reference channels")
    return Path(os.environ["SATCTS_TEST_DATA"])


@contextmanager
def _serving(access):
    service = Service()
    server = Server(create_app(service, access), service.release_waiters)
    with listen("127.0.0.1", 0) as listener:
        url = url_of(listener)
        thread = threading.Thread(target=server.run_on, args=[listener])
        thread.start()
        try:
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve():
    """Starts a real server on a thread, and gives an HTTP client for it."""
    with ExitStack() as stack:
        yield lambda **access: stack.enter_context(_serving(Access(**access)))


@pytest.fixture
def api(serve):
    client = serve()
    client.put("/network", json=BODY).raise_for_status()
    return client


@pytest.fixture
def spawn():
    """Starts satcts commands as processes, and kills those that are left."""
    children = []

    def start(*words, **options):
        command = [*SATCTS, *map(str, words)]
        children.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture
def spawn_controller(spawn):
    def start(*words, port=0, **options):
        child = spawn("serve", f"--port={port}", *words, **options)
        return child, child.stdout.readline().split()[-1]

    return start


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Gives its output, or its error if it is meant to fail."""

    def run(*words, fails=False):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert bool(status) == fails, out + err
        return out + err if fails else out

    return run

import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings

from controller.web.app import create_server
from controller.web.guard import Access
from controller.web.server import listen, url_of
from controller.web.service import Service
from satcts._cli import main
from tests import warm
from tests.support import BODY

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


def pytest_configure(config):
    """One warm process serves all the workers, which find it through the environment."""
    if hasattr(config, "workerinput"):
        return
    config.add_cleanup((stack := ExitStack()).close)
    os.environ[warm.ADDRESS] = path = f"{stack.enter_context(tempfile.TemporaryDirectory())}/warm"
    with socket.create_server(path, family=socket.AF_UNIX) as listener:
        command = sys.executable, "-P", warm.__file__, "--serve", str(listener.fileno())
        process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
    stack.enter_context(process)
    stack.callback(process.kill)


def pytest_collection_finish():
    # Else a tenth of the time goes to looking for garbage among the libraries' objects.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def data():
    if "SATCTS_TEST_DATA" not in os.environ:
        pytest.skip("SATCTS_TEST_DATA does not name the folder of reference channels")
    return Path(os.environ["SATCTS_TEST_DATA"])


@contextmanager
def _serving(access):
    server = create_server(Service(), access)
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
    with ExitStack() as stack:

        def start(*words, stderr=None, **options):
            pipes = [os.pipe() for _ in range(1 + (stderr == subprocess.PIPE))]
            with open(os.devnull) as nothing:
                descriptors = [nothing.fileno(), *(end for _, end in pipes), 2][:3]
                child = warm.Process(list(map(str, words)), descriptors, **options)
            for name, (ours, theirs) in zip(("stdout", "stderr"), pipes, strict=False):
                os.close(theirs)
                setattr(child, name, stack.enter_context(open(ours)))
            stack.callback(child.close)
            return child

        yield start


@pytest.fixture
def spawn_cold():
    """The same from a fresh interpreter, for tests of how a process starts or ends."""
    with ExitStack() as stack:

        def start(*words, launcher=(), **options):
            command = [*launcher, sys.executable, "-m", "satcts", *map(str, words)]
            child = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield start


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

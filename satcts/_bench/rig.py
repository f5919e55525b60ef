"""Real controller and station processes on loopback, to measure against."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from satcts._fleet import SATCTS, Fleet
from satcts._scenario import Setup
from shared.client import Client
from shared.endpoint import Endpoint
from shared.errors import SatctsError
from shared.http_client import HttpClient


def token() -> str | None:
    return os.environ.get("SATCTS_TOKEN")


@contextmanager
def server(command: list[str], env: dict[str, str] | None = None) -> Iterator[str]:
    """Starts it, and gives its address."""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=env
    ) as child:
        try:
            if not (line := child.stdout.readline() if child.stdout else ""):
                raise SatctsError("the server to measure did not start; try `satcts serve`")
            yield line.split()[-1]
        finally:
            child.terminate()


@contextmanager
def controller(setup: Setup, program: Sequence[str] = SATCTS, *options: str) -> Iterator[str]:
    """Starts one with storage on, and gives its address."""
    with (
        tempfile.TemporaryDirectory() as state,
        server([*program, "serve", "--port=0", f"--state={state}", *options]) as url,
    ):
        with Client(url, token=token()) as client:
            client.set_network(setup.network)
            while client.status().waiting_for:
                time.sleep(0.2)
        yield url


@contextmanager
def empty_endpoint(reply: bytes) -> Iterator[str]:
    with server([sys.executable, "-Pm", "satcts._bench.empty_server", reply.decode()]) as url:
        yield url


class TimedClient(HttpClient):
    """It is the stations' lean client: httpx's own time would hide that of a server."""

    def __init__(self, url: str) -> None:
        super().__init__(Endpoint(url, token()), timeout_s=30)

    def timed(self, path: str, body: bytes = b"") -> tuple[bytes, float]:
        """Returns the reply, and the seconds it took."""
        started = time.perf_counter()
        reply = self.call(bytes, "POST" if body else "GET", path, body)
        return reply, time.perf_counter() - started


def play_until(setup: Setup, url: str, last_slot: int) -> None:
    """Runs the emulated stations, and returns when they have played that slot."""
    with Fleet(setup, url, [f"--slots={last_slot}"]) as fleet:
        fleet.start()
        while fleet.running:
            time.sleep(0.05)


def run_stations(
    setup: Setup, url: str, seconds: float, options: list[str], program: Sequence[str] = SATCTS
) -> tuple[float, float | None]:
    """Returns slots per second after a warm-up, and the share of clock ticks that were on time."""
    with (
        Fleet(setup, url, options, program) as fleet,
        closing(Client(url, token=token())) as client,
    ):
        fleet.start()
        time.sleep(0.5)
        first, started = client.status().slot, time.perf_counter()
        time.sleep(seconds)
        rate = (client.status().slot - first) / (time.perf_counter() - started)
    return rate, fleet.on_time_share

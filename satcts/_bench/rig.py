"""Real controller and station processes on loopback, to measure against."""

import http.client
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from satcts._fleet import SATCTS, Fleet
from satcts._scenario import Setup
from shared.client import Client, auth_headers
from shared.errors import SatctsError


def _token() -> str | None:
    return os.environ.get("SATCTS_TOKEN")


@contextmanager
def _server(command: list[str]) -> Iterator[str]:
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as child:
        try:
            if not (line := child.stdout.readline() if child.stdout else ""):
                raise SatctsError("the server to measure did not start; try `satcts serve`")
            yield line.split()[-1]
        finally:
            child.terminate()


@contextmanager
def controller(setup: Setup) -> Iterator[str]:
    """With storage on."""
    with (
        tempfile.TemporaryDirectory() as state,
        _server([*SATCTS, "serve", "--port=0", f"--state={state}"]) as url,
    ):
        with Client(url, token=_token()) as client:
            client.set_network(setup.network)
        yield url


@contextmanager
def empty_endpoint(reply: bytes) -> Iterator[str]:
    with _server([sys.executable, "-Pm", "satcts._bench.empty_server", reply.decode()]) as url:
        yield url


class ThinClient:
    """As little client as possible, so that the server's time is what shows."""

    def __init__(self, url: str) -> None:
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=30)
        self._headers = {"Content-Type": "application/json", **auth_headers(_token())}

    def call(self, path: str, body: bytes | None = None) -> tuple[bytes, float]:
        """The reply, and the seconds it took."""
        started = time.perf_counter()
        self._connection.request("GET" if body is None else "POST", path, body, self._headers)
        response = self._connection.getresponse()
        reply, seconds = response.read(), time.perf_counter() - started
        if response.status != 200:
            raise SatctsError(f"{path} answered {response.status}: {reply[:200]!r}")
        return reply, seconds

    def close(self) -> None:
        self._connection.close()


def run_stations(
    setup: Setup, url: str, seconds: float, options: list[str]
) -> tuple[float, float | None]:
    """Slots per second after a warm-up, and the share of clock ticks that were on time."""
    with Fleet(setup, url, options) as fleet, closing(Client(url, token=_token())) as client:
        fleet.start()
        time.sleep(0.5)
        first, started = client.status().slot, time.perf_counter()
        time.sleep(seconds)
        rate = (client.status().slot - first) / (time.perf_counter() - started)
    return rate, fleet.on_time_share

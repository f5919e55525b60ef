"""One REST exchange, against a real controller with storage on."""

import json
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from urllib.parse import quote

import numpy as np

from satcts._bench import Row, p50_p99_us
from satcts._bench.rig import TimedClient, controller, empty_endpoint
from satcts._scenario import Scenario, Setup

_BLOCK_SLOTS = 50


class _Driver:
    """Speaks for every station, one exchange a slot."""

    def __init__(self, setup: Setup, client: TimedClient) -> None:
        self._client, self._world = client, setup.world()
        self._first = dict(
            zip(self._world.stations, np.cumsum([0, *self._world.beams]), strict=False)
        )
        self._answer = json.loads(client.timed("/assign", b"{}")[0])
        self.body = self.reply = b""

    def exchange(self) -> float:
        slot, rows = self._answer["slot"], self._answer["assignments"]
        beam = np.array([self._first[row["station"]] + row["beam"] for row in rows])
        acks = self._world.acks(slot, beam, np.array([row["rate_index"] for row in rows]))
        results = [
            {"ue": row["ue"], "outcome": "ack" if ack else "nack"}
            for row, ack in zip(rows, acks, strict=True)
        ]
        self.body = json.dumps({"slot": slot, "results": results, "next": True}).encode()
        self.reply, seconds = self._client.timed("/feedback", self.body)
        self._answer = json.loads(self.reply)["next"]
        return seconds


def rest_exchange(scenario: Scenario, length: float) -> Iterator[Row]:
    """a whole slot in one exchange, beside an empty FastAPI endpoint with the same bodies."""
    setup, ours, theirs = scenario.open(), [], []
    with controller(setup) as url, closing(TimedClient(url)) as client:
        driver = _Driver(setup, client)
        driver.exchange()
        with empty_endpoint(driver.reply) as empty_url, closing(TimedClient(empty_url)) as empty:
            for _ in range(int(20_000 * length) // _BLOCK_SLOTS):
                ours += [driver.exchange() for _ in range(_BLOCK_SLOTS)]
                theirs += [empty.timed("/feedback", driver.body)[1] for _ in range(_BLOCK_SLOTS)]
    (p50, p99), (empty_p50, empty_p99) = p50_p99_us(ours), p50_p99_us(theirs)
    yield {
        "p50_us": p50,
        "p99_us": p99,
        "slowest_us": 1e6 * max(ours),
        "empty_p50_us": empty_p50,
        "empty_p99_us": empty_p99,
        "empty_slowest_us": 1e6 * max(theirs),
        "p50_ratio": p50 / empty_p50,
        "p99_ratio": p99 / empty_p99,
    }


@contextmanager
def _page_open(url: str, ue: str) -> Iterator[None]:
    closed = threading.Event()

    def poll() -> None:
        with closing(TimedClient(url)) as client:
            while not closed.is_set():
                client.timed("/dashboard/data")
                client.timed(f"/dashboard/ue?id={quote(ue)}")
                closed.wait(1)  # as long as the page does

    (thread := threading.Thread(target=poll)).start()
    try:
        yield
    finally:
        closed.set()
        thread.join()


def open_page(scenario: Scenario, length: float) -> Iterator[Row]:
    """a REST exchange while the live page's data is being polled, beside one while it is not."""
    setup, block = scenario.open(), int(2000 * length)
    closed, opened = [], []
    with controller(setup) as url, closing(TimedClient(url)) as client:
        driver = _Driver(setup, client)
        for _ in range(int(5000 * length)):  # Past the learning, so the blocks are alike.
            driver.exchange()
        for _ in range(8):
            closed += [driver.exchange() for _ in range(block)]
            with _page_open(url, setup.network.ues[0]):
                opened += [driver.exchange() for _ in range(block)]
    for page, times in (("closed", closed), ("open", opened)):
        p50, p99 = p50_p99_us(times)
        yield {"page": page, "p50_us": p50, "p99_us": p99, "mean_ratio": sum(times) / sum(closed)}

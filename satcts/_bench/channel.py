"""The control channel's speed, against real processes with storage on."""

import json
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from satcts._bench import Row, p50_p99_us
from satcts._bench.rig import ThinClient, controller, empty_endpoint, run_stations
from satcts._scenario import Scenario, Setup

_LINKS = (("rest", 1), ("stream", 1), ("stream", 8), ("stream", 32))
_SLOT_LENGTHS_US = (125, 250, 500, 1000, 2000, 5000, 10_000)
_BLOCK_SLOTS = 50


class _Driver:
    """Speaks for every station, one exchange a slot."""

    def __init__(self, setup: Setup, client: ThinClient) -> None:
        self._client, self._world = client, setup.world()
        self._first = dict(
            zip(self._world.stations, np.cumsum([0, *self._world.beams]), strict=False)
        )
        self._answer = json.loads(client.call("/assign", b"{}")[0])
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
        self.reply, seconds = self._client.call("/feedback", self.body)
        self._answer = json.loads(self.reply)["next"]
        return seconds


def rest_exchange(scenario: Scenario, length: float) -> Iterator[Row]:
    """a whole slot in one exchange, beside an empty FastAPI endpoint with the same bodies."""
    setup, ours, theirs = scenario.open(), [], []
    with controller(setup) as url, closing(ThinClient(url)) as client:
        driver = _Driver(setup, client)
        driver.exchange()
        with empty_endpoint(driver.reply) as empty_url, closing(ThinClient(empty_url)) as empty:
            for _ in range(int(20_000 * length) // _BLOCK_SLOTS):
                ours += [driver.exchange() for _ in range(_BLOCK_SLOTS)]
                theirs += [empty.call("/feedback", driver.body)[1] for _ in range(_BLOCK_SLOTS)]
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


def transports(scenario: Scenario, length: float) -> Iterator[Row]:
    """slots per second with a process per station, beside REST in lockstep."""
    baseline = None
    for transport, in_flight in _LINKS:
        setup = scenario.changed(network={"slots_in_flight": in_flight}).open()
        with controller(setup) as url:
            rate, _ = run_stations(setup, url, 8 * length, [f"--transport={transport}"])
        baseline = baseline or rate
        yield {
            "transport": transport,
            "in_flight": in_flight,
            "slots_per_s": rate,
            "ratio": rate / baseline,
        }


def slot_clock(scenario: Scenario, length: float) -> Iterator[Row]:
    """percentage of a fixed clock's ticks that had their assignment on time."""
    for transport, in_flight in _LINKS:
        setup = scenario.changed(network={"slots_in_flight": in_flight}).open()
        row: Row = {"transport": transport, "in_flight": in_flight}
        with controller(setup) as url:
            for slot_us in _SLOT_LENGTHS_US if length >= 1 else _SLOT_LENGTHS_US[::3]:
                options = [f"--transport={transport}", f"--slot-us={slot_us}"]
                _, share = run_stations(setup, url, 2 * length, options)
                row[f"{slot_us}_us"] = 100 * (share or 0.0)
        yield row


@contextmanager
def _page_open(url: str) -> Iterator[None]:
    closed = threading.Event()

    def poll() -> None:
        with closing(ThinClient(url)) as client:
            client.call("/dashboard/data")
            while not closed.wait(1):  # As often as the page asks.
                client.call("/dashboard/data")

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
    with controller(setup) as url, closing(ThinClient(url)) as client:
        driver = _Driver(setup, client)
        for _ in range(int(5000 * length)):  # Past the learning, so the blocks are alike.
            driver.exchange()
        for _ in range(8):
            closed += [driver.exchange() for _ in range(block)]
            with _page_open(url):
                opened += [driver.exchange() for _ in range(block)]
    for page, times in (("closed", closed), ("open", opened)):
        p50, p99 = p50_p99_us(times)
        yield {"page": page, "p50_us": p50, "p99_us": p99, "mean_ratio": sum(times) / sum(closed)}

"""The time that a station's rate control takes."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from bs_emulator.rate_control import create_rate_control
from bs_emulator.rate_control.links import prepare
from satcts._bench import Row
from satcts._scenario import Scenario

_ACK_DELAY, _REPORT_DELAY, _ROUNDS = 8, 4, 7


def _transmission_us(name: str, report_every: int, slots: int) -> float:
    """Returns the mean, with the time of the reports and of the loop itself."""
    link, sent = create_rate_control(name, "nr-64qam"), list[int]()
    passing = (
        16 + 4 * np.sin(np.arange(slots) / 50) + np.random.default_rng(1).normal(size=slots)
    ).tolist()
    started = time.perf_counter()
    for slot in range(slots):
        if report_every and slot % report_every == _REPORT_DELAY:
            link.report(slot - _REPORT_DELAY, passing[slot - _REPORT_DELAY])
        if (then := slot - _ACK_DELAY) >= 0:
            link.update(then, sent[then], sent[then] <= passing[then])
        sent.append(link.select(slot))
    return 1e6 * (time.perf_counter() - started) / slots


def rate_control(scenario: Scenario, length: float) -> Iterator[Row]:
    """one UE's select + update in a transmission, for bayes beside olla."""
    prepare("bayes")
    slots = int(20_000 * length)
    for every, told in (0, "ACKs"), (10, "ACKs, and a report every 10"):
        rounds = [
            [_transmission_us(n, every, slots) for n in ("bayes", "olla")] for _ in range(_ROUNDS)
        ]
        bayes_us, olla_us = map(statistics.median, zip(*rounds, strict=True))
        yield {"told": told, "bayes_us": bayes_us, "olla_us": olla_us, "ratio": bayes_us / olla_us}

"""How long commands take, from the moment that they are typed."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from satcts._bench import Program, Row
from satcts._bench.rig import server, token
from satcts._fleet import SATCTS
from satcts._scenario import Scenario
from shared.client import Client
from shared.errors import SatctsError


def _command_s(program: Program, *words: str) -> float:
    started = time.perf_counter()
    done = subprocess.run([*program, *words], capture_output=True, text=True)
    if done.returncode:
        raise SatctsError(f"satcts {words[0]} failed: {done.stderr.strip()[-300:]}")
    return time.perf_counter() - started


def _first_slot_s(program: Program, policy: str, cold: bool) -> float:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (scenario := Path(folder, "city.toml")).write_text("version = 1")
        env = dict(os.environ) | ({"NUMBA_CACHE_DIR": f"{folder}/cache"} if cold else {})
        options = f"--state={folder}/state", f"--scenario={scenario}", f"--policy={policy}"
        started = time.perf_counter()
        with (
            server([*program, "serve", "--port=0", *options], env) as url,
            Client(url, token=token(), timeout_s=600) as client,
        ):
            client.assign()
            seconds = time.perf_counter() - started
            while not cold and client.status().waiting_for:  # So that it is warm the next time.
                time.sleep(0.2)
            return seconds


def _row(what: str, seconds_of: Callable[[Program], float], other: Program | None) -> Row:
    row: Row = {"what": what, "seconds": (ours := seconds_of(SATCTS))}
    if other:
        row |= {"other_seconds": (theirs := seconds_of(other)), "share": ours / theirs}
    return row


def _when_warm(seconds_of: Callable[[Program], float], program: Program) -> float:
    seconds_of(program)
    return statistics.median(seconds_of(program) for _ in range(3))


def start(scenario: Scenario, length: float, other: Program | None = None) -> Iterator[Row]:
    """seconds from starting a controller to its first slot, with and without compiled kernels."""
    yield _row("--help", partial(_when_warm, lambda satcts: _command_s(satcts, "--help")), other)
    for policy in ("sat-cts", "sat-pooled") if length >= 1 else ("sat-cts",):
        first_slot_s = partial(_first_slot_s, policy=policy, cold=False)
        yield _row(f"{policy}, warm", partial(_when_warm, first_slot_s), other)
        yield _row(f"{policy}, cold", partial(first_slot_s, cold=True), other)


def reproduce(scenario: Scenario, length: float, other: Program | None = None) -> Iterator[Row]:
    """seconds for satcts reproduce, on all cores."""

    def seconds_of(program: Program) -> float:
        with tempfile.TemporaryDirectory() as out:
            return _command_s(program, "reproduce", f"--out={out}", *["--quick"] * (length < 1))

    yield _row("reproduce", seconds_of, other)

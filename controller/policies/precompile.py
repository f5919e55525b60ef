"""Fills the cache of compiled kernels, on all cores. It needs a process to itself."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from controller.policies.compiling import run_toy
from controller.solver.interpreter import interpreted
from controller.solver.jit import EntryPoint
from shared.cores import usable_cores

_MOST_WORKERS = 4
# These take longest, so they start first.
_LARGEST = "decide", "match_arms", "pass_slot", "match_scores", "take_reports", "learn"
# By function, since two processes must not write one function's files. Workers inherit it.
_calls: dict[str, dict[EntryPoint, tuple[Any, ...]]] = {}


def _noting(entry: EntryPoint) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        _calls.setdefault(entry.function.__name__, {}).setdefault(entry, args)
        return interpreted(entry.function)(*args)

    return call


def _compile(function: str) -> None:
    for entry, args in _calls[function].items():
        entry.compile_for(args)


def _end_with_input() -> None:
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


def precompile(policies: Iterable[str], as_child: bool = False) -> None:
    """A child leads a process group of its own, which it ends when its standard input closes."""
    gc.disable()  # It would only slow the compiler.
    EntryPoint.stand_in = _noting
    for name in policies:
        run_toy(name)
    functions = [name for name in dict.fromkeys([*_LARGEST, *_calls]) if name in _calls]
    workers = min(_MOST_WORKERS, usable_cores())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
        done = pool.map(_compile, functions)
        if as_child:  # Only now, since forking and threads do not mix.
            threading.Thread(target=_end_with_input, daemon=True).start()
        list(done)


if __name__ == "__main__":
    os.setsid()
    precompile(sys.argv[1:], as_child=True)

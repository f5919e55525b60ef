"""Fills the cache of compiled kernels, on all cores. It needs a process to itself."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from controller.policies.compiling import run_toy
from shared.cores import usable_cores
from shared.kernels.jit import EntryPoint

_MOST_WORKERS = 4
# These take longest, so they start first.
_LARGEST = "_match_arms", "match_scores", "learn", "take_reports", "score"
_calls: dict[str, tuple[EntryPoint, tuple[Any, ...]]] = {}  # by function; workers inherit it


def _note_call(entry: EntryPoint, *args: Any) -> int:
    """It stands in for every entry point, only to learn the types of their arguments."""
    _calls.setdefault(entry.py_func.__name__, (entry, args))
    return 1


def _compile(function: str) -> None:
    entry, args = _calls[function]
    entry.compile_for(args)


def _end_with_input() -> None:
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


def precompile(policies: Iterable[str], as_child: bool = False) -> None:
    """A child leads a process group of its own, which it ends when its standard input closes."""
    gc.disable()  # It would only slow the compiler.
    EntryPoint.__call__ = _note_call  # type: ignore[method-assign, assignment]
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

"""Numba's set-up for the decision path. Kernels call each other, and Python calls entry points."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from shared.cache import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])


def deciding_files() -> list[Path]:
    """Returns every source file that a policy may take code or a constant from."""
    controller = Path(__file__).parents[1]
    patterns = "*.py", "kernels/*.py", "assign/*.py", "policies/**/*.py", "../shared/*.py"
    return [path.resolve() for pattern in patterns for path in sorted(controller.glob(pattern))]


# Numba notices a change to a kernel's own file alone, so this names the cache's folder.
CODE_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, deciding_files()))).hexdigest()[:16]
_CACHE_FOLDER = os.path.join(os.environ.get("NUMBA_CACHE_DIR") or cache_folder(), CODE_DIGEST)
# Kernels allocate nothing, so reference counting (_nrt) would be pure cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Whoever fills the cache holds it, so that others wait for that and do not compile too.
compile_lock = threading.RLock()


def kernel(function: _Function, inline: bool = False) -> _Function:
    """It uses no fast maths, whose results would depend on the compiler and the processor."""
    jit = numba.njit(no_cpython_wrapper=True, forceinline=inline, fastmath=False, **_OPTIONS)
    return cast(_Function, jit(function))


def inner_kernel(function: _Function) -> _Function:
    """It is inlined, so passing it many arrays costs nothing."""
    return kernel(function, inline=True)


def _cached(function: Callable[..., Any]) -> Any:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile at each start instead.
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def can_cache() -> bool:
    return os.access(_CACHE_FOLDER, os.W_OK)


class EntryPoint:
    """Skips Numba's type dispatch, which costs 3 µs for a named tuple.

    Nothing checks the arguments after the first call: every call must pass the same types.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func: Callable[..., Any] = getattr(function, "py_func", function)
        self._dispatcher = _cached(self.py_func)
        self._compiled: Callable[..., Any] | None = None

    def compile_for(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        """It is loaded from the cache, if it is there."""
        with compile_lock:
            compiled: Callable[..., Any] = self._dispatcher.compile(tuple(map(numba.typeof, args)))
        self._compiled = compiled
        return compiled

    def __call__(self, *args: Any) -> Any:
        return (self._compiled or self.compile_for(args))(*args)


def entry_point(function: _Function) -> _Function:
    return cast(_Function, EntryPoint(function))


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, action: Callable[[], None]) -> None:
        self._action, self._thread = action, threading.current_thread()

    def on_start(self, _: object) -> None:
        if threading.current_thread() is self._thread:
            self._action()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Calls it whenever this thread is about to compile. Loading from the cache is not that."""
    with event.install_listener("numba:compile", _Listener(action)):
        yield

"""Numba set-up for the decision path. Kernels call each other, and Python calls entry points."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from shared.cache import cache_folder

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _kernel_folder() -> str:
    # Numba notices a change to a kernel's own file but not to the kernels it calls, so the
    # cache is keyed by all the controller's.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    digest = hashlib.sha256(
        b"".join(text for text in sources if b"kernel" in text or b"entry_point" in text)
    ).hexdigest()
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or cache_folder(), digest[:16])


_CACHE_FOLDER = _kernel_folder()
# Kernels allocate nothing, so reference counting (_nrt) would be pure cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# For a loop whose rounds do not depend on each other, and do not branch. The interpreter does them
# all at once, with NumPy.
lanes = range


def kernel(function: _Function, inline: bool = False) -> _Function:
    """No fast maths: what it gives depends on the compiler and the processor."""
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

    # May give something to run in place of an entry point that is not compiled yet.
    stand_in: ClassVar[Callable[["EntryPoint"], Callable[..., Any] | None]] = lambda _: None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function: Callable[..., Any] = getattr(function, "py_func", function)
        self._dispatcher = _cached(self.function)
        self.compiled: Callable[..., Any] | None = None

    def compile_for(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        """From the cache, if it is there."""
        compiled: Callable[..., Any] = self._dispatcher.compile(tuple(map(numba.typeof, args)))
        self.compiled = compiled
        return compiled

    def __call__(self, *args: Any) -> Any:
        return (self.compiled or EntryPoint.stand_in(self) or self.compile_for(args))(*args)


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

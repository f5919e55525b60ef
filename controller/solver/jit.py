"""Numba set-up for the decision path."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from shared.cache import cache_folder
from shared.sparing_log import log

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _kernel_folder() -> str:
    # Numba notices a change to a kernel's own file but not to the kernels it calls, so the
    # cache is keyed by all the controller's.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"kernel" in text)).hexdigest()
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or cache_folder(), digest[:16])


_CACHE_FOLDER = _kernel_folder()
# Kernels allocate nothing, so reference counting (_nrt) would be pure cost.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _compile(function: _Function, **options: Any) -> _Function:
    options |= _OPTIONS
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile at each start instead.
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: _Function) -> _Function:
    return _compile(function)


def inner_kernel(function: _Function) -> _Function:
    """A kernel for other kernels only. It is inlined, so passing it many arrays costs nothing."""
    inner = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(_Function, inner(function))


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose loops may be reordered for SIMD."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz", "nnan"})


def fixed_types(function: _Function) -> _Function:
    """Calls a kernel without Numba's type dispatch, which costs 3 µs for a named tuple.

    Nothing checks the arguments after the first call: every call must pass the same types.
    """
    compiled: Any = None

    def call(*args: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = cast(Any, function).compile(tuple(map(numba.typeof, args)))
        return compiled(*args)

    return cast(_Function, call)


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        self._name, self._said = name, False

    def on_start(self, _: object) -> None:
        if not self._said:
            self._said = True
            log.warning("compiling %s; this happens only once", self._name)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def announce_compiling(name: str) -> Iterator[None]:
    """Says so if a kernel is compiled meanwhile. Loading one from the cache is not that."""
    with event.install_listener("numba:compile", _Announcer(name)):
        yield

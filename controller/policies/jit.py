"""Numba set-up for the decision path."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    # Numba notices a change to a kernel's own file but not to the kernels it calls, so the
    # cache is keyed by all of them.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"kernel" in text)).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or f"{home}/satcts", digest[:16])


_CACHE_FOLDER = _cache_folder()


def _compile(function: _Function, **options: Any) -> _Function:
    # Kernels allocate nothing, so reference counting (_nrt) would be pure cost.
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False}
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
    """A kernel that is pasted into its callers, so passing it many arrays costs nothing."""
    return _compile(function, forceinline=True)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose loops may be reordered for SIMD."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz", "nnan"})

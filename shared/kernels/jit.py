"""Numba's set-up for the decision path. Kernels call each other, and Python calls entry points."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from shared.kernels.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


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


class EntryPoint:
    """Skips Numba's type dispatch, which costs 3 µs for a named tuple.

    Nothing checks the arguments after the first call: every call must pass the same types.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func: Callable[..., Any] = getattr(function, "py_func", function)
        self._dispatcher = numba.njit(**_OPTIONS)(self.py_func)
        self._dispatcher._cache = KernelCache(self.py_func)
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

"""Runs kernels as the plain Python that they are written in, about a hundred times slower.

Those that keep to integers and doubles give the very same bits as when compiled. A vector kernel
does not, since the compiler reorders its sums.
"""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

# Compiled code gives an infinity where Python would raise.
_MATH = SimpleNamespace(
    **vars(math)
    | {"log": lambda x: math.log(x) if x > 0 else float(np.log(np.float64(x)))}
    | {"exp": lambda x: math.inf if x > 709.8 else math.exp(x)}
)


@cache
def _plain(function: Any) -> Callable[..., Any]:
    """A copy whose calls go to plain copies too."""
    names = function.__globals__ | {"math": _MATH}
    for name in function.__code__.co_names:
        if callee := getattr(names.get(name), "py_func", None):
            names[name] = _plain(callee)
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    # The random stream's words are meant to wrap.
    return np.errstate(all="ignore")(_plain(function))

"""Runs kernels as the Python that they are written in: far slower, but to the very same bits.

Python's arithmetic differs from Numba's in a few places, so each kernel's source is rewritten.
A kernel must still keep each variable, and what it returns, to one precision on every branch.
"""

import ast
import inspect
import math
import operator
from collections.abc import Callable
from functools import cache, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

_Operation = Callable[[Any, Any], Any]
_SINGLE = np.dtype(np.float32)


def _is_single(value: Any) -> bool:
    return getattr(value, "dtype", None) is _SINGLE


def _widened(value: Any) -> Any:
    return np.float64(value) if _is_single(value) else value


def _promoting(operation: _Operation) -> _Operation:
    """With any other number a single gives a double, where NumPy would keep to singles."""

    def promoted(a: Any, b: Any) -> Any:
        if _is_single(a) == _is_single(b):
            return operation(a, b)
        return operation(_widened(a), _widened(b))

    return promoted


def _power(base: Any, exponent: Any) -> Any:
    """A square is a product, which pow() now and then rounds the other way."""
    return base * base if type(exponent) is int and exponent == 2 else base**exponent


def _extreme(of_numbers: _Operation, of_lanes: _Operation) -> Callable[..., Any]:
    of_two = _promoting(
        lambda a, b: (of_lanes if np.ndarray in (type(a), type(b)) else of_numbers)(a, b)
    )
    return lambda *values: reduce(of_two, values)


def _unfailing(function: Callable[..., float], otherwise: np.ufunc) -> Callable[[Any], np.float64]:
    """Compiled code gives an infinity or a NaN where Python would raise, in a division too."""

    def call(x: Any) -> np.float64:
        try:
            return np.float64(function(x))
        except (ValueError, OverflowError):
            return np.float64(otherwise(np.float64(x)))

    return call


_OPERATIONS = {
    "Add": _promoting(operator.add),
    "Sub": _promoting(operator.sub),
    "Mult": _promoting(operator.mul),
    "Div": _promoting(operator.truediv),
    "Pow": _power,
}
_UNFAILING = "exp", "expm1", "log", "log1p", "sqrt"
_NAMES = {f"_{name}": operation for name, operation in _OPERATIONS.items()} | {
    "_widened": _widened,
    "min": _extreme(min, np.minimum),
    "max": _extreme(max, np.maximum),
    "lanes": lambda count: (np.arange(count),),
    "math": SimpleNamespace(
        **vars(math) | {n: _unfailing(getattr(math, n), getattr(np, n)) for n in _UNFAILING}
    ),
}


def _call(name: str, *operands: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(operands), [])


def _applied(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    name = type(op).__name__
    return _call(f"_{name}", left, right) if name in _OPERATIONS else ast.BinOp(left, op, right)


class _AsNumbaCounts(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return _applied(self.visit(node.left), node.op, self.visit(node.right))

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        before = self.visit(ast.parse(ast.unparse(node.target), mode="eval").body)
        after = _applied(before, node.op, self.visit(node.value))
        return ast.Assign([self.visit(node.target)], after, lineno=node.lineno)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, *rest = (_call("_widened", self.visit(n)) for n in (node.left, *node.comparators))
        return ast.Compare(left, node.ops, list(rest))


@cache
def _plain(function: Any) -> Callable[..., Any]:
    """A copy whose calls go to plain copies too."""
    names = function.__globals__ | _NAMES
    for name in function.__code__.co_names:
        if callee := getattr(names.get(name), "py_func", None):
            names[name] = _plain(callee)
    lines, first = inspect.getsourcelines(function)
    (definition,) = (tree := ast.parse("".join(lines))).body
    assert isinstance(definition, ast.FunctionDef)
    definition.decorator_list = []
    definition.body = list(map(_AsNumbaCounts().visit, definition.body))
    ast.increment_lineno(ast.fix_missing_locations(tree), first - 1)
    exec(compile(tree, function.__code__.co_filename, "exec"), names)
    plain: Callable[..., Any] = names[definition.name]
    return plain


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    # The random stream's words are meant to wrap.
    return np.errstate(all="ignore")(_plain(function))

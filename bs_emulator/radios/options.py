"""A radio's options arrive as text."""

import math

from shared.errors import InputError


def number(name: str, given: float | str, low: float, high: float) -> float:
    try:
        value = float(given)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{name} is {given!r}; it must be a number from {low:g} to {high:g}")
    return value

"""JSON as MATLAB, Octave and LabVIEW write it, where every number is a double."""

from typing import Any

from pydantic import BeforeValidator
from pydantic_core import PydanticUseDefault

_LARGEST_EXACT = 2**53


def plain(value: Any) -> Any:
    """Returns NumPy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def whole(value: Any) -> Any:
    """Returns 1.0 and 1.0E+6 as integers. Anything else is left for its own check."""
    if type(value) is int:
        return value
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return int(value)
    return value


def whole_text(text: Any) -> Any:
    """Does the same for a query string."""
    try:
        return int(text) if str(text).isdecimal() else whole(float(text))
    except (TypeError, ValueError):
        return text


def one_or_many(value: Any) -> Any:
    """A list of one is written as its element."""
    return [value] if isinstance(value, dict | str | int | float) else value


def absent_if_empty(value: Any) -> Any:
    """A struct's unset field is written as [], and so is a null that was read before."""
    return None if isinstance(value, list) and not value else value


def _default_if_empty(value: Any) -> Any:
    if isinstance(value, list) and not value:
        raise PydanticUseDefault
    return value


def empty_if_null(value: Any) -> Any:
    return [] if value is None else value


Plain = BeforeValidator(plain)
Whole = BeforeValidator(whole)
OneOrMany = BeforeValidator(one_or_many)
AbsentIfEmpty = BeforeValidator(absent_if_empty)
DefaultIfEmpty = BeforeValidator(_default_if_empty)
EmptyIfNull = BeforeValidator(empty_if_null)

"""The exception tree. Every message names the cause and, where there is one, the cure."""

import json
import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any, NotRequired, TypedDict, cast

import msgspec
from pydantic import ValidationError


class SatctsError(Exception):
    """It is the base of every error that satcts raises on purpose."""


class InputError(SatctsError, ValueError):
    """A file, option or argument cannot be used."""


class MissingExtraError(InputError, ImportError):
    """A library that only one of the extras installs is not there."""


class StorageError(SatctsError):
    """The state folder cannot be read or written."""


class RadioError(SatctsError):
    """A radio failed, or answered something that is not a result."""


class UnreachableError(SatctsError):
    """The controller did not answer. Trying again is safe."""


class ProblemBody(TypedDict):
    code: str
    detail: str
    latest_slot: NotRequired[int]
    status: NotRequired[int]  # only of an error that ends a stream


class ApiError(SatctsError):
    """The controller refused a request. `code` is stable; `extra` holds the body's other fields."""

    def __init__(self, status: int, code: str, detail: str, **extra: Any) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail, self.extra = status, code, detail, extra

    def body(self) -> ProblemBody:
        return cast(ProblemBody, {"code": self.code, "detail": self.detail, **self.extra})


def refusal(status: int, body: bytes) -> ApiError:
    """Returns the error that an HTTP reply stands for. It may be a proxy's own page."""
    try:
        fields = json.loads(body)
        return ApiError(status, fields.pop("code"), fields.pop("detail"), **fields)
    except (ValueError, LookupError, TypeError, AttributeError):
        return ApiError(status, "not_satcts", f"HTTP {status} from something that is not satcts")


def listing(names: Collection[object], most: int = 20) -> str:
    shown = ", ".join(str(name) for name in islice(names, most)) or "none"
    return shown + (f", … ({len(names)} in all)" if len(names) > most else "")


def printable(text: str) -> str:
    """Returns the text on one line, and unable to steer a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def suggestion(word: str, valid: Iterable[str]) -> str:
    names = list(valid)
    close = get_close_matches(word[:100].lower(), names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {listing(names)}"


def explain(error: ValidationError) -> str:
    """Returns a validation error's first few faults, on one line."""
    faults = []
    # A small body can have 100,000s, so the others are never made into objects.
    listed = error.json(include_url=False, include_context=False, include_input=False)
    for fault in map(msgspec.json.decode, msgspec.json.decode(listed, type=list[msgspec.Raw])[:5]):
        place = ".".join(str(part)[:40] for part in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            message = "unknown field; remove it or correct its spelling"
        faults.append(f"{place}: {message}" if place else message)
    return "; ".join(faults)

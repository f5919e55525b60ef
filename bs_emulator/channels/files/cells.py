"""What a table's cells mean, as spreadsheets and loggers spell them. A fault is a ValueError."""

import math
import re
import shlex
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from shared.limits import MAX_LEVEL_DB

_BLANKS = {"", "nan", "n/a", "#n/a", "-", "--", "–", "—"}
# Android's "unavailable" is the largest 32-bit integer.
_BLANKS |= {"2147483647", "2147483647.0"}
# These might also be ids.
_NO_SIGNAL = _BLANKS | {"-inf", "na", "null", "none", "[]"}
_MOST_DB = 200


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def number(text: str, column: str) -> float:
    try:
        value = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{column} is {shown(text)}, which is not a plain number")
    return value


@lru_cache(maxsize=1 << 14)
def whole(text: str, column: str, most: int) -> int:
    value = number(text, column)
    if not (value.is_integer() and 0 <= value <= most) or re.fullmatch(r"[1-9]\d*[.,]\d{3}", text):
        raise ValueError(f"{column} is {shown(text)}; write a plain whole number from 0 to {most}")
    return int(value)


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def listed(text: str) -> list[str]:
    """Returns the items of a cell such as `[2.0, 9.5]` or `2;9`, and none for a single value."""
    inner = re.sub(r"(?i)\s*dbm?\b", "", text).strip("[](){} \n")
    # A comma between two digits is a decimal one, unless nothing else divides a list.
    parts = re.split(r"\s*[;|]\s*|,?\s+", inner)
    if len(parts) == 1 and (inner.count(",") > 1 or text.startswith(("[", "(", "{"))):
        parts = inner.split(",")
    return parts if len(parts) > 1 and re.search(r"\d|nan", parts[0] + parts[-1]) else []


def level_db(text: str, column: str, unit: str) -> float:
    """Returns a power, in dB or dBm. No signal is −∞."""
    try:  # The usual spelling, the quick way.
        if text and unit != "linear" and (value := float(text)) <= _MOST_DB and "_" not in text:
            return value if value >= -MAX_LEVEL_DB else -math.inf  # as loggers write −999
    except ValueError:
        pass
    if text.lower().replace("−", "-") in _NO_SIGNAL:
        return -math.inf
    value = number(text[: len(text) - len(unit)] if text.lower().endswith(unit) else text, column)
    if unit != "linear":
        if value > _MOST_DB:
            raise ValueError(f"{column} is {shown(text)}, too large to be in dB")
        return value if value >= -MAX_LEVEL_DB else -math.inf
    if value < 0:
        raise ValueError(f"{column} is {shown(text)}, but a linear power is never negative")
    return 10 * math.log10(value) if value else -math.inf


@lru_cache(maxsize=1 << 14)
def _meaning(text: str) -> float | str:
    try:
        return number(re.sub(r"(?i)\s*dbm?$", "", text), "")
    except ValueError:
        return same_id(text).casefold()


def is_same(text: str, other: str) -> bool:
    """Says whether two cells differ only in their spelling, as 5 and 5.0 do."""
    return _meaning(text) == _meaning(other)


class Marks:
    """They are what a tool writes for "no value", beside the usual marks."""

    def __init__(self, given: Iterable[str]) -> None:
        self._given = {_meaning(text) for text in given}

    def _has(self, text: str) -> bool:
        return bool(self._given) and _meaning(text) in self._given

    def hide(self, text: str) -> bool:
        return text.lower() in _NO_SIGNAL or self._has(text)

    def hide_id(self, text: str) -> bool:
        """A mark of 0 or 255 for a level must not hide that beam or cell."""
        return is_blank(text) or (self._has(text) and not re.fullmatch(r"[0-9.,]+", text))

    def level_db(self, text: str, column: str, unit: str) -> float:
        try:
            return -math.inf if self._has(text) else level_db(text, column, unit)
        except ValueError as error:
            cure = f"if it stands for no value, add --no-value={shlex.quote(text[:60])}"
            raise ValueError(f"{error}; {cure}") from error


def _plain_spaces(text: str) -> str:
    return re.sub(r"[^\S\x00-\x1f]", " ", re.sub("[\u200b\u2060\ufeff]", "", text))


def same_id(text: str) -> str:
    """Returns a key that is equal for ids that differ only in their spaces or normal form."""
    return unicodedata.normalize("NFC", " ".join(_plain_spaces(text).split()))


@lru_cache(maxsize=1 << 14)
def identity(text: str, prefix: str) -> tuple[str, str]:
    """Returns an id, and what all its spellings share. 3, 3.0 and UE3 are all ue3."""
    text = _plain_spaces(text).strip()
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"{shown(text)} holds a tab, a line break or another control character")
    numbered = re.fullmatch(rf"(?:{prefix})?(\d+)(?:[.,]0+)?", text, re.IGNORECASE)
    name = prefix + (numbered[1].lstrip("0") or "0") if numbered else text
    return name, same_id(same_id(name).casefold())


def natural(name: str) -> str:
    """Returns a key that sorts ue2 before ue10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

"""What a table's cells mean, as spreadsheets and loggers spell them. A fault is a ValueError."""

import math
import re
import unicodedata
from functools import lru_cache

_NO_SIGNAL = {"", "nan", "-inf", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"}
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


def level_db(text: str, column: str, unit: str) -> float:
    """Returns a power, in dB or dBm. No signal is −∞."""
    try:  # The usual spelling, the quick way.
        if text and unit != "linear" and (value := float(text)) <= _MOST_DB and "_" not in text:
            return value
    except ValueError:
        pass
    if text.lower().replace("−", "-") in _NO_SIGNAL:
        return -math.inf
    value = number(text[: len(text) - len(unit)] if text.lower().endswith(unit) else text, column)
    if unit != "linear":
        if value > _MOST_DB:
            raise ValueError(f"{column} is {shown(text)}, too large to be in dB")
        return value
    if value < 0:
        raise ValueError(f"{column} is {shown(text)}, but a linear power is never negative")
    return 10 * math.log10(value) if value else -math.inf


def same_id(text: str) -> str:
    """Returns a key that is equal for ids that differ only in Unicode's normal form."""
    return unicodedata.normalize("NFC", text)


@lru_cache(maxsize=1 << 14)
def identity(text: str, prefix: str) -> tuple[str, str]:
    """Returns an id, and what all its spellings share. 3, 3.0 and UE3 are all ue3."""
    if not text:
        raise ValueError("ue and station must be filled in on every row")
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"{shown(text)} holds a tab, a line break or another control character")
    numbered = re.fullmatch(rf"(?:{prefix})?(\d+)(?:[.,]0+)?", text, re.IGNORECASE)
    name = prefix + (numbered[1].lstrip("0") or "0") if numbered else text
    return name, same_id(same_id(name).casefold())


def natural(name: str) -> str:
    """Returns a key that sorts ue2 before ue10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

"""Settles what units a table's powers and times are in."""

from collections.abc import Iterable
from pathlib import Path

from bs_emulator.channels.files.table import words_of
from bs_emulator.settings import Unit
from shared.errors import InputError

UNIT_WORDS: dict[str, Unit] = {"db": "db", "dbm": "dbm", "linear": "linear", "lin": "linear"}
UNITS = "--unit db for SNRs in dB, --unit dbm for received powers, or --unit linear"
SECONDS = {
    "days": 86_400,
    "min": 60,
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
}


def units_in(texts: Iterable[str]) -> set[Unit]:
    return {UNIT_WORDS[word] for text in texts for word in words_of(text) if word in UNIT_WORDS}


def unit_of(path: Path, texts: Iterable[str], given: Unit | None) -> Unit:
    """Takes the unit from what the file says or from the option, which must not disagree."""
    if len(stated := units_in(texts)) > 1:
        raise InputError(f"{path} mixes the units {' and '.join(sorted(stated))}")
    if stated and given and given not in stated:
        raise InputError(f"{path} says {stated.pop()}, but --unit says {given}")
    if unit := given or next(iter(stated), None):
        return unit
    raise InputError(f"{path} gives no unit for the powers: add {UNITS}")

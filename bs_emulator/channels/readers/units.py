"""Settles what unit a table's powers are in."""

from collections.abc import Iterable
from pathlib import Path

from bs_emulator.channels.files.table import words_of
from bs_emulator.settings import Unit
from shared.errors import InputError

UNIT_WORDS: dict[str, Unit] = {"db": "db", "dbm": "dbm", "linear": "linear", "lin": "linear"}
UNITS = "--unit db for SNRs in dB, --unit dbm for received powers, or --unit linear"


def unit_of(path: Path, columns: Iterable[str], given: Unit | None) -> Unit:
    """Takes the unit from the columns' headers or from the option, which must not disagree."""
    stated = {UNIT_WORDS[word] for name in columns for word in words_of(name) if word in UNIT_WORDS}
    if len(stated) > 1:
        raise InputError(f"the header of {path} mixes the units {' and '.join(sorted(stated))}")
    if stated and given and given not in stated:
        raise InputError(f"the header of {path} says {stated.pop()}, but --unit says {given}")
    if unit := given or next(iter(stated), None):
        return unit
    raise InputError(f"the header of {path} gives no unit for the powers: add {UNITS}")

"""Finds which columns of a header are beams: those that differ only in a number."""

import re
from itertools import chain
from typing import NamedTuple

from bs_emulator.channels.files.table import Table, words_of
from bs_emulator.channels.readers.sweep_table import roles_of
from bs_emulator.channels.readers.units import UNIT_WORDS

# In "beam-3" the dash is no sign.
_NUMBER = re.compile(r"((?:(?<![^\W_])[-−])?[0-9]+(?:\.[0-9]+)?)")
_LONGEST_NAME = 120
_BEAMS = {"beam", "ssb", "sector", "cri"}
# What a number counts, if it follows one of these.
_CELLS = {"cell", "pci", "cellid", "ci", "nci", "gnb", "bs", "station", "ue", "arfcn", "band"}
_PLACES = {"pos", "position", "loc", "location", "coord", "gps", "lat", "latitude", "lon", "lng"}
_PLACES |= {"long", "longitude", "alt", "altitude", "x", "y", "z", "speed", "unnamed", "wgs"}
# Such columns hold the strongest beams, whichever they are at the time.
_RANKS = {"top", "best", "rank", "strongest", "neighbor", "neighbour", "nbr"}


class Family(NamedTuple):
    name: str  # with # for the number
    columns: list[int]
    ids: list[str]


def _plain(number: str) -> str:
    return re.sub(r"^(-?)0+(?=[0-9])", r"\1", number.replace("−", "-"))


def _counts_beams(before: list[str], after: list[str]) -> bool:
    words = {*before, *after}
    if words & _RANKS or (before and before[-1] in _CELLS):
        return False
    return bool(words & _BEAMS) or not words & (_PLACES | _CELLS)


def _is_header(table: Table, ids: list[str]) -> bool:
    """Bare numbers may as well be a row of measurements."""
    counted = ids[0] in ("0", "1") and ids == [str(int(ids[0]) + n) for n in range(len(ids))]
    return counted or bool({"time", "slot", "ue", "station"} & {*roles_of(table)})


def families_in(table: Table) -> list[Family]:
    """Returns the sets of columns that could each be a station's beams, in the file's order."""
    found: dict[tuple[object, ...], Family] = {}
    for column, name in enumerate(table.names):
        parts = _NUMBER.split(name) if len(name) <= _LONGEST_NAME else []
        words = [[w for w in words_of(part) if w not in UNIT_WORDS] for part in parts[::2]]
        numbers = [_plain(part) for part in parts[1::2]]
        for at, number in enumerate(numbers):
            before, after = [*chain(*words[: at + 1])], [*chain(*words[at + 1 :])]
            if _counts_beams(before, after):
                key = "".join(before), "".join(after), *numbers[:at], "#", *numbers[at + 1 :]
                shown = "".join([*parts[: 2 * at + 1], "#", *parts[2 * at + 2 :]])
                family = found.setdefault(key, Family(shown, [], []))
                family.columns.append(column)
                family.ids.append(number)
    return [
        family
        for key, family in found.items()
        if len({*family.ids}) > 1 and (key[0] or key[1] or _is_header(table, family.ids))
    ]

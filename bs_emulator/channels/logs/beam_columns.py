"""Finds columns that differ only in a number, and which of those sets may be a station's beams."""

import re
from itertools import chain
from typing import NamedTuple

from bs_emulator.channels.files.table import Table, words_of
from bs_emulator.channels.files.units import UNIT_WORDS
from bs_emulator.channels.logs.names import BEAM_WORDS, LEVEL_WORDS, OTHER_WORDS

# In "beam-3" the dash is no sign.
_NUMBER = re.compile(r"((?:(?<![^\W_])[-−])?[0-9]+(?:\.[0-9]+)?)")
_LONGEST_NAME = 120
_RANKS = OTHER_WORDS | {"best", "strongest"}
_QUALIFIERS = {"ss", "l", "csi", "rs", "nr", "mean", "avg", "unit"}
_IDS = {"id", "idx", "index", "pci"}


class Family(NamedTuple):
    name: str  # with # for the number
    columns: list[int]
    ids: list[str]
    before: tuple[str, ...] = ()  # the words before the number
    words: frozenset[str] = frozenset()

    @property
    def names_beams(self) -> bool:
        """It does in `SSB 3 RSRP`, `beam_power_3`, `b3` and a bare `3`."""
        counted = [word for word in self.before if word not in _IDS][-1:]
        if self.words & _RANKS:
            return False
        if self.words <= BEAM_WORDS | LEVEL_WORDS and self.words & BEAM_WORDS:
            return True
        return not self.words or bool({*counted} & (BEAM_WORDS | {"b"}))

    @property
    def names_levels(self) -> bool:
        """It does in `snr_3` and `L1-RSRP 3`, but not in `rssi_ant3`."""
        return bool(self.words & LEVEL_WORDS) and self.words <= LEVEL_WORDS | _QUALIFIERS


def _plain(number: str) -> str:
    return re.sub(r"^(-?)0+(?=[0-9])", r"\1", number.replace("−", "-"))


def families_in(table: Table) -> list[Family]:
    """Returns them in the file's order."""
    found: dict[tuple[object, ...], Family] = {}
    for column, name in enumerate(table.names):
        parts = _NUMBER.split(name) if len(name) <= _LONGEST_NAME else []
        words = [[w for w in words_of(part) if w not in UNIT_WORDS] for part in parts[::2]]
        numbers = [_plain(part) for part in parts[1::2]]
        for at, number in enumerate(numbers):
            before, after = (*chain(*words[: at + 1]),), (*chain(*words[at + 1 :]),)
            key = "".join(before), "".join(after), *numbers[:at], "#", *numbers[at + 1 :]
            shown = "".join([*parts[: 2 * at + 1], "#", *parts[2 * at + 2 :]])
            family = found.setdefault(key, Family(shown, [], [], before, frozenset(before + after)))
            family.columns.append(column)
            family.ids.append(number)
    return [family for family in found.values() if len({*family.ids}) > 1]


def without_rankings(families: list[Family]) -> list[Family]:
    """Beside `SSB Idx 1`, the 1 of `SSB RSRP 1` is a place in a list, and no beam."""
    listed = [f.ids for f in families if f.words & _IDS and not f.words & LEVEL_WORDS]
    return [f for f in families if f.ids not in listed or len(families) == 1]

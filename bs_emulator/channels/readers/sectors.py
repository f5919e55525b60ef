"""A folder of measured beam patterns, a table for each sector. Each angle is a UE."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.header import open_table
from bs_emulator.channels.files.table import Table, words_of
from bs_emulator.channels.files.units import UNIT_WORDS, unit_of
from bs_emulator.channels.files.variable import choose
from bs_emulator.channels.source import MeasuredSource, Source
from bs_emulator.settings import Channels, RadioModel, Unit
from shared.errors import InputError

KIND = "a folder with a table for each sector"
_NAME = re.compile(r"(?!\.)(.*(?:sector|beam))[ _-]?([0-9]+)\.(?:csv|tsv|txt)", re.IGNORECASE)
_PAN, _TILT = {"pan", "az", "azimuth", "angle"}, {"tilt", "el", "elevation"}
_LEVELS = {"snr", "sinr", "rsrp", "rssi", "power", "gain"}
_SPREADS = {"low", "high", "min", "max", "std", "var"}
_Angle = tuple[float, ...]


def _find(folder: Path) -> dict[str, dict[int, Path]]:
    """Returns each set's files by sector."""
    sets: dict[str, dict[int, Path]] = defaultdict(dict)
    for path in sorted(folder.iterdir()):
        match = _NAME.fullmatch(path.name)
        if match and (other := sets[match[1]].setdefault(int(match[2]), path)) != path:
            raise InputError(f"{other} and {path.name} are both sector {int(match[2])}")
    return sets


def claims(path: Path) -> bool:
    return path.is_dir() and sum(bool(_NAME.fullmatch(file.name)) for file in path.iterdir()) > 1


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    sets = _find(path)
    files = sets[choose(list(sets), channels.variable, f"sets of sectors in {path}")]
    return _Sectors(dict(sorted(files.items())), channels.unit)


def _columns(table: Table, words: set[str], but: set[str]) -> list[int]:
    named = (set(words_of(name)) for name in table.names)
    return [at for at, found in enumerate(named) if found & words and not found & but]


class _Pattern:
    """It is one sector's table."""

    def __init__(self, path: Path, given: Unit | None) -> None:
        table = open_table(path, lambda name: bool({*words_of(name)} & (_PAN | _TILT | _LEVELS)))
        pan, tilt = _columns(table, _PAN, _TILT), _columns(table, _TILT, _PAN)
        levels = _columns(table, _LEVELS, _SPREADS)
        if not (pan and levels) or {*levels} & {*pan, *tilt}:
            raise InputError(f"{path} needs a header with pan_rad, perhaps tilt_rad, and snr_mean")
        for same in (pan, tilt, levels):
            if len(same) > 1:
                names = " and ".join(table.names[at] for at in same)
                raise table.fault(table.header_line, f"{names} could mean the same; keep one")
        self.table, self._angles, self._level = table, [*pan, *tilt], levels[0]
        words = words_of(name := f"{table.names[self._level]} {table.unit_text(self._level)}")
        # The Talon patterns' SNRs are in dB, and do not say so.
        in_db = "snr" in words and not UNIT_WORDS.keys() & words
        self.unit = unit_of(path, [name], given or ("db" if in_db else None))
        self.form = [table.keys[at] for at in self._angles], self.unit

    def _parse(self, row: list[str]) -> tuple[_Angle, float]:
        names = self.table.names
        angle = tuple(round(cells.number(row[at], names[at]), 6) for at in self._angles)
        return angle, cells.level_db(row[self._level], names[self._level], self.unit)

    def rows(self) -> Iterator[tuple[int, tuple[_Angle, float]]]:
        return self.table.rows(self._parse, [*self._angles, self._level])


class _Sectors(MeasuredSource):
    def __init__(self, files: dict[int, Path], unit: Unit | None) -> None:
        self._patterns = first, *_ = [_Pattern(path, unit) for path in files.values()]
        heard: dict[_Angle, bool] = {}
        rows = 0
        for pattern in self._patterns:
            path, before = pattern.table.path, rows
            if pattern.form != first.form:
                raise InputError(f"{path} has other angles or units than {first.table.path}")
            for _, (angle, level_db) in pattern.rows():
                heard[angle], rows = heard.get(angle) or level_db > -np.inf, rows + 1
            if rows == before:
                raise InputError(f"{path} has a header but no measurements")
        super().__init__("measured sector patterns, a UE at each angle", len(heard), 1)
        self._angles = sorted(heard)
        self._heard = np.flatnonzero([heard[angle] for angle in self._angles])
        self.unit, self._beams, self.beam_ids = first.unit, [len(files)], list(map(str, files))
        if (missing := len(heard) * len(files) - rows) > 0:
            self.note(f"{missing:,} (angle, sector) pairs have no row, so have no signal.")

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        """A sector's id says nothing of where it points."""
        return {"codebook": "unordered"}

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        yield self._heard

    def _levels_db(self, ues: Array) -> list[Array]:
        row_of = {self._angles[ue]: row for row, ue in enumerate(ues)}
        levels = np.full((1, len(ues), len(self._patterns)), np.nan)
        for beam, pattern in enumerate(self._patterns):
            for line, (angle, level_db) in pattern.rows():
                if (row := row_of.get(angle)) is not None:
                    if not np.isnan(levels[0, row, beam]) and levels[0, row, beam] != level_db:
                        raise pattern.table.fault(line, "a second, different SNR for its angle")
                    levels[0, row, beam] = level_db
        return [levels]

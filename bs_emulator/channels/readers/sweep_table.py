"""What tables of sweeps share: rows that say when, for which UE, and from which station."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.clock import Clock
from bs_emulator.channels.files.table import Table
from bs_emulator.channels.source import MeasuredSource
from shared import limits
from shared.errors import InputError, listing

_ALIASES = {"ueid": "ue", "stationid": "station", "bs": "station", "beamindex": "beam"}
_ALIASES |= dict.fromkeys(("t", "times", "timems", "timeus", "timestamp"), "time")
_TIME_OF_DAY = re.compile(r"\d\d?:")
_MOST_SLOTS = 10**12
# A table is spread out to every time, UE and beam. It may grow to this, and by this for each row.
_FREE_NUMBERS, _NUMBERS_A_ROW = 10_000_000, 5000
Powers = TypeVar("Powers")


class Row(NamedTuple, Generic[Powers]):
    """Its ids are in the form that all their spellings share."""

    ue: str
    station: str
    time: float
    powers: Powers


def roles_of(table: Table) -> list[str]:
    return [_ALIASES.get(key, key) for key in table.keys]


def columns_for(table: Table, roles: Collection[str]) -> dict[str, int]:
    found = roles_of(table)
    for role in roles:
        if found.count(role) > 1:
            raise table.fault(table.header_line, f"two columns mean {role}")
    return {role: found.index(role) for role in roles if role in found}


def starts_of(times: Array, slots_per_time: float, last_gap: float) -> list[int]:
    """Returns the slots before each time, and last the length of the loop."""
    with np.errstate(all="ignore"):
        slots = np.append(np.diff(times), last_gap) * slots_per_time
    return [0, *np.cumsum(np.fmax(1, np.fmin(slots.round(), _MOST_SLOTS)).astype(int)).tolist()]


class SweepTable(MeasuredSource, Generic[Powers]):
    """A first pass checks every row and finds the ids and times. A second keeps the chosen UEs."""

    def __init__(self, table: Table, columns: dict[str, int], powers: list[int]) -> None:
        """`columns` has those of ue, station, slot, date and time that there are."""
        self._table, self._columns, self._power_columns = table, columns, powers
        self._spelling: dict[str, dict[str, str]] = {"ue": {}, "bs": {}}
        self._heard: set[tuple[str, str]] = set()
        self._row_count: int | None = None
        times, count = set(), 0
        for line, row in self._rows():
            times.add(row.time)
            count += 1
            if self._survey(line, row):
                self._heard.add((row.ue, row.station))
        if not count:
            raise InputError(f"{table.file.path} has a header but no measurements")
        self._row_count, self._times = count, np.array(sorted(times))
        self._ues, self._stations = (sorted(s, key=cells.natural) for s in self._spelling.values())
        if len(self._stations) > limits.MAX_BEAMS:
            raise InputError(f"{table.file.path} names {len(self._stations):,} stations")
        super().__init__("measured SNR", len(self._ues), len(self._stations))
        self._names = [self._spelling["ue"][ue] for ue in self._ues]
        self.stations = [self._spelling["bs"][station] for station in self._stations]
        self.note(*table.file.notes)
        used = {*columns.values(), *powers}
        if ignored := [name for at, name in enumerate(table.names) if name and at not in used]:
            self.note(
                f"These columns are not read: {listing(ignored, 8)}. If one tells UEs or stations "
                "apart, name it ue or station."
            )

    @abstractmethod
    def _powers(self, row: list[str]) -> Powers: ...

    @abstractmethod
    def _survey(self, line: int, row: Row[Powers]) -> bool:
        """Takes note of a row in the first pass. True if it has a signal."""

    def _untimed(self, earlier_rows: int) -> float:
        """Returns the time of a row that has none, after so many of its UE and station."""
        return 0

    def _id(self, row: list[str], role: str, prefix: str) -> str:
        name, key = cells.identity(
            row[self._columns[role]] if role in self._columns else "1", prefix
        )
        self._spelling[prefix].setdefault(key, name)
        return key

    def _parser(self, only: Collection[str]) -> Callable[[list[str]], Row[Powers] | None]:
        columns, earlier = self._columns, Counter[tuple[str, str]]()
        moment = [columns[role] for role in ("date", "time") if role in columns]
        clock = Clock()

        def parse(row: list[str]) -> Row[Powers] | None:
            ue, station = self._id(row, "ue", "ue"), self._id(row, "station", "bs")
            time: float
            if "slot" in columns:
                time = cells.whole(row[columns["slot"]], "slot", _MOST_SLOTS)
            elif moment:
                text = row[moment[-1]]
                if len(moment) == 2 and _TIME_OF_DAY.match(text):
                    text = f"{row[moment[0]]} {text}"
                time = clock.read(text, "," in text and self._has_decimal_commas(row))
            else:
                time = self._untimed(earlier[ue, station])
                earlier[ue, station] += 1
            return None if only and ue not in only else Row(ue, station, time, self._powers(row))

        return parse

    def _has_decimal_commas(self, row: list[str]) -> bool:
        return self._table.separator == ";" or any("," in row[at] for at in self._power_columns)

    def _rows(self, only: Collection[str] = ()) -> Iterator[tuple[int, Row[Powers]]]:
        used = [*self._columns.values(), *self._power_columns]
        rows = self._table.rows(self._parser(only), used, keep_blank=not self._columns)
        # A log may have grown since the first pass.
        return ((line, row) for line, row in islice(rows, self._row_count) if row)

    def _check_size(self, ues: int) -> None:
        super()._check_size(ues)
        rows, beams = self._row_count or 0, sum(self._beams)
        most_numbers = _FREE_NUMBERS + rows * (_NUMBERS_A_ROW + len(self._power_columns))
        if self.steps * ues * beams > most_numbers:
            raise InputError(
                f"{self._table.file.path} is too sparse: {rows:,} rows would be spread over "
                f"{self.steps:,} times × {ues:,} UEs × {beams:,} beams; choose fewer UEs, give a "
                "sweep's rows one time, or number the beams without gaps"
            )

    def _placed(self, ues: Array) -> Iterator[tuple[int, int, int, int, Powers]]:
        """Yields the chosen UEs' rows: the line, station, step, place in `ues` and powers."""
        place = {self._ues[ue]: at for at, ue in enumerate(ues)}
        station = {name: at for at, name in enumerate(self._stations)}
        step = {time: at for at, time in enumerate(self._times.tolist())}
        for line, row in self._rows(place):
            if row.station not in station or row.time not in step:
                raise self._table.fault(line, "the file changed while it was being read")
            yield line, station[row.station], step[row.time], place[row.ue], row.powers

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        chosen = {self._stations[station] for station in stations}
        heard = {ue for ue, station in self._heard if station in chosen}
        yield np.flatnonzero([ue in heard for ue in self._ues])

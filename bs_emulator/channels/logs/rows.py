"""Turns the rows of one or more tables into measurements."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from bs_emulator.channels.files import cells
from bs_emulator.channels.files.clock import Clock
from bs_emulator.channels.logs.folder import Member
from bs_emulator.channels.logs.layout import Layout
from bs_emulator.channels.logs.names import ID_ROLES
from shared import limits

Beam = tuple[float | str, ...]  # a part for each of its columns
_Measured = tuple[str, Beam, Beam]
_LONGEST_BEAM_NAME = 60
_PREFIXES = {"ue": "ue", "station": "bs"}


class Row(NamedTuple):
    """Its ids are in the form that all their spellings share."""

    ue: str
    station: str
    time: float
    beam: Beam  # empty, if the row holds every beam of the station
    rx_beam: Beam
    levels_db: list[float]  # −∞ is no signal


@lru_cache(maxsize=1 << 14)
def _beam_part(text: str, must_be_index: bool) -> float | str:
    """A column that the user has named may also hold angles or names."""
    if must_be_index:
        return cells.whole(text, "beam", limits.MAX_BEAMS - 1)
    try:
        return cells.number(text, "beam")
    except ValueError:
        if len(name := cells.same_id(text)) > _LONGEST_BEAM_NAME or not name.isprintable():
            raise
        return name


class Pass:
    """It is one reading of the tables, from their first row to their last."""

    def __init__(self, time_format: str | None, marks: cells.Marks, only: Collection[str] = ()):
        self.clock, self._marks, self._only = Clock(time_format), marks, only
        self.spelling: dict[str, dict[str, str]] = {role: {} for role in _PREFIXES}
        self.unplaced = 0  # rows that have a value, but lack a time or an id
        self.silent_times: set[float] = set()
        self._sweep: dict[tuple[str, str], int] = defaultdict(int)
        self._swept: dict[tuple[str, str], dict[_Measured, float]] = defaultdict(dict)
        self._shared: dict[_Measured, _Measured] = {}

    def rows(
        self, layout: Layout, member: Member, last_line: float = math.inf
    ) -> Iterator[tuple[int, Row]]:
        """`last_line` leaves out what a log has gained since the first pass."""
        keep_blank = len(layout.value.columns) > 1 and not any(layout.roles.values())
        parse = partial(self._parse, layout, member)
        rows = layout.table.rows(parse, layout.used, keep_blank, last_line)
        return ((line, row) for line, row in rows if row)

    def _parse(self, layout: Layout, member: Member, row: list[str]) -> Row | None:
        if not all(cells.is_same(row[at], text) for at, text in layout.where.items()):
            return None
        texts = {role: [row[at] for at in columns] for role, columns in layout.roles.items()}
        has_time = bool(texts["time"]) and not any(map(cells.is_blank, texts["time"]))
        lacks_id = any(self._marks.hide_id(text) for role in ID_ROLES for text in texts[role])
        if lacks_id or (texts["time"] and not has_time):
            if max(self._levels_db(layout, row)) > -math.inf:
                self.unplaced += 1
            elif has_time and layout.sweep_ids:  # A sweep that found no cell is a step too.
                self.silent_times.add(self._time(layout, row, texts["time"]))
            return None
        time = self._time(layout, row, texts["time"]) if has_time else None
        ue, station = (self._id(role, texts[role], member) for role in _PREFIXES)
        if self._only and ue not in self._only:
            return None
        beam = tuple(_beam_part(text, "beam" not in layout.declared) for text in texts["beam"])
        rx_beam = tuple(_beam_part(text, False) for text in texts["rx_beam"])
        levels_db = self._levels_db(layout, row)
        if beam:  # Several values of one transmit beam are those of the receive beams.
            levels_db = [max(levels_db)]
        found = Row(ue, station, time or 0, beam, rx_beam, levels_db)
        return found if time is not None else found._replace(time=self._place(found, member))

    def _id(self, role: str, texts: list[str], member: Member) -> str:
        text = member.name if member.role == role else "-".join(texts) or "1"
        name, key = cells.identity(text, _PREFIXES[role])
        self.spelling[role].setdefault(key, name)
        return key

    def _time(self, layout: Layout, row: list[str], texts: list[str]) -> float:
        text = " ".join(texts)
        has_decimal_commas = "," in text and (
            layout.table.grid.separator == ";" or any("," in row[at] for at in layout.value.columns)
        )
        return self.clock.read(text, has_decimal_commas)

    def _levels_db(self, layout: Layout, row: list[str]) -> list[float]:
        names, columns, level_db = layout.table.names, layout.value.columns, self._marks.level_db
        if len(columns) > 1 or not layout.sweep_ids:
            return [level_db(row[at], names[at], layout.unit) for at in columns]
        text, name, beams = row[columns[0]], names[columns[0]], len(layout.sweep_ids)
        texts = cells.listed(text) or [text] * (beams if self._marks.hide(text) else 1)
        if len(texts) != beams:
            raise ValueError(f"{name} has {len(texts)} values, where the first list has {beams}")
        return [level_db(each, name, layout.unit) for each in texts]

    def _place(self, row: Row, member: Member) -> int:
        """With no times, the next sweep begins where something is measured again."""
        if member.role == "sweep":
            return member.place
        has_own_order = len(row.levels_db) > 1 or member.role == "station"
        order, measured = (
            (row.ue, row.station * has_own_order),
            (row.station, row.beam, row.rx_beam),
        )
        measured = self._shared.setdefault(measured, measured)  # All UEs then keep one copy.
        before = self._swept[order].get(measured)
        is_copy = before == row.levels_db[0] and row.beam and not row.rx_beam
        if before is not None and not is_copy:
            self._sweep[order] += 1
            self._swept[order] = {}
        self._swept[order][measured] = row.levels_db[0]
        return self._sweep[order]

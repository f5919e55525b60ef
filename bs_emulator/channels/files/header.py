"""Opens a table: finds its separator, its header under any title, and its row of units."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bs_emulator.channels.files import grids
from bs_emulator.channels.files.cells import is_blank
from bs_emulator.channels.files.grids import Grid
from bs_emulator.channels.files.table import Table, key_of
from bs_emulator.channels.files.text import TextFile
from bs_emulator.channels.files.units import SECONDS, UNIT_WORDS
from shared.errors import InputError

# A number, a list of them, a date or a time.
_FIGURES = re.compile(r"[\[({ +−.-]*\d[\d\s.,:;|/_+−eETZ\])}-]*(dBm?)?")
_LEADING_NAMES = {"time", "t", "timestamp", "times", "timems", "timeus", "slot", "ue", "station"}
_LEADING_NAMES |= {"ueid", "stationid", "bs", "beam", "txbeam", "angle"}


class _Merit(NamedTuple):
    """Says how likely a row is to be the header. The earlier fields weigh more."""

    has_figures_below: bool
    has_known_names: bool
    has_several_names: bool
    is_not_prose: bool
    filled: int
    known: int


def _figures(cells: list[str]) -> list[str]:
    return [cell for cell in cells if _FIGURES.fullmatch(cell)]


def _width(cells: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _could_be_names(cells: list[str]) -> bool:
    """Numbers may name beams, if they count up or stand beside the likes of `time`."""
    figures = [re.sub(" *dBm?$", "", cell) for cell in _figures(cells)]
    if len(cells) == 1 and (figures or re.search(r"[,;|\t]", cells[0])):
        return False
    if not figures:
        return not all(map(is_blank, cells))
    counts_up = any(figures == [str(first + n) for n in range(len(figures))] for first in (0, 1))
    is_led = key_of(cells[0]) in _LEADING_NAMES or key_of("".join(cells[1:2])) in _LEADING_NAMES
    return (counts_up and len(figures) > 1) or (is_led and not cells[0].endswith(":"))


def _headers(
    path: Path, grid: Grid, is_known: Callable[[str], bool]
) -> Iterator[tuple[_Merit, Table]]:
    widths = [(line, len(cells)) for line, cells in grid.top if _figures(cells)]
    widest_above = 0
    for line, cells in grid.top:
        width = _width(cells)
        if width and _could_be_names(cells):
            known = sum(map(is_known, filter(None, cells)))
            fits = any(at > line and (size > 1) == (len(cells) > 1) for at, size in widths)
            if known or width > widest_above:
                filled = sum(map(bool, cells[1:]))
                merit = _Merit(fits, known > 0, filled > 0, grid.separator != " ", filled, known)
                yield merit, Table(path, grid, line, cells)
        elif _figures(cells):
            widest_above = max(widest_above, width)


def _without_header(path: Path, ways: list[Grid]) -> Table | None:
    """The separator is the first that splits the last line seen."""
    rows = [[(line, cells) for line, cells in grid.top if _figures(cells)] for grid in ways]
    found = [(grid, lines) for grid, lines in zip(ways, rows, strict=True) if lines]
    if not found:
        return None
    grid, lines = max(found, key=lambda way: (way[1][-1][0], len(way[1][-1][1]) > 1))
    width = max(_width(cells) for _, cells in lines)
    first = next(line for line, cells in lines if len(cells) >= len(lines[-1][1]))
    return Table(path, grid, first - 1, [f"column {at + 1}" for at in range(width)], False)


def _with_units(table: Table) -> Table:
    cells = next((cells for _, cells in table.grid.below(table.header_line) if any(cells)), [])
    if _figures(cells) or not any(key_of(cell) in UNIT_WORDS | SECONDS for cell in cells):
        return table
    return replace(table, units=tuple(cells))


def open_table(path: Path, is_known: Callable[[str], bool], sheet: str | None = None) -> Table:
    """`is_known` tells the names that the caller looks for, which tell a header from a title."""
    if (suffix := path.suffix.lower()) == ".parquet":
        grid = grids.parquet_grid(path)
        if not any(names := grid.top[0][1]):
            raise InputError(f"{path} has no named column")
        return _with_units(Table(path, grid, 0, names))
    file = None if suffix == ".xlsx" else TextFile(path)
    ways = grids.text_grids(file) if file else [grids.workbook_grid(path, sheet)]
    headers = (header for grid in ways for header in _headers(path, grid, is_known))
    merit, table = max(headers, key=lambda header: header[0], default=(None, None))
    is_sure = merit and merit.has_figures_below and merit.has_known_names
    if file and not is_sure and (labelled := grids.labelled_grid(file)):
        return Table(path, labelled, 0, labelled.top[0][1])
    bare = None if is_sure else _without_header(path, ways)
    # What spans fewer columns than the numbers below it is a title.
    if bare and not (
        table and merit and merit.has_figures_below and len(table.names) >= len(bare.names)
    ):
        return bare
    if table is None:
        raise InputError(" ".join([f"{path} holds no table.", *ways[0].notes]))
    return _with_units(table)

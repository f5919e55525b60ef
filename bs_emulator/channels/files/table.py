"""A table's columns and rows, in whatever kind of file it was saved."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from bs_emulator.channels.files.grids import Grid
from shared.errors import InputError

# Any other row that starts with # is a comment.
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z][A-Z/0]*[!?])")
_SAMPLED_ROWS = 200
_Row = TypeVar("_Row")


def key_of(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub("[µμ]", "u", cell.lower()))


def words_of(cell: str) -> list[str]:
    """`snrMean_dBm` has snr, mean and dbm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB", " db", cell))
    return re.findall(r"[^\W\d_]+", spaced.lower())


@dataclass(frozen=True)
class Table:
    """With no header, its columns are named "column 1" and so on."""

    path: Path
    grid: Grid
    header_line: int
    names: list[str]
    has_header: bool = True
    units: tuple[str, ...] = ()  # the row under the header, if it holds units

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(name) for name in self.names]

    def unit_text(self, column: int) -> str:
        return "".join(self.units[column : column + 1])

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def samples(self, column: int) -> list[str]:
        """Returns the column's filled cells near the top."""
        return [row[column] for row in self._first_rows if any(row[column : column + 1])]

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        rows = self.grid.below(self.header_line)
        return [*islice((row for _, row in rows if any(row) and self._is_data(row)), _SAMPLED_ROWS)]

    def _is_data(self, cells: list[str]) -> bool:
        """The header comes again where logs were joined."""
        if cells[0].startswith("#") and not _SHEET_ERROR.fullmatch(cells[0]):
            return False
        if cells[0].lower() == self.names[0].lower() and [*map(key_of, cells)] == self.keys:
            return False
        return tuple(cells) != self.units

    def rows(
        self,
        parse: Callable[[list[str]], _Row],
        used: list[int],
        keep_blank: bool = False,
        last_line: float = math.inf,
    ) -> Iterator[tuple[int, _Row]]:
        """Yields each row's line, and what `parse` makes of its cells, the `used` ones included."""
        named, least = max(at for at, name in enumerate(self.names) if name) + 1, max(used) + 1
        for line, cells in self.grid.below(self.header_line):
            if line > last_line:
                return
            if not (any(cells) or (keep_blank and len(cells) >= least)) or not self._is_data(cells):
                continue
            if self.grid.separator == "\t":  # Programs write further tabs to line columns up.
                cells[least:] = filter(None, cells[least:])
            try:
                if any(cells[named:]):
                    raise ValueError("more cells than there are columns; quote any decimal commas")
                if len(cells) < least:
                    first = min(at for at in used if at >= len(cells))
                    raise ValueError(f"the row has no {self.names[first]}")
                row = parse(cells)
            except ValueError as error:
                raise self.fault(line, error) from error
            yield line, row

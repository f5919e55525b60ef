"""A text table, with any usual separator and perhaps a title above its header."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeVar

from bs_emulator.channels.files.text import TextFile
from shared.errors import InputError

_SEPARATORS = ",;\t| "
_TITLE_LINES = 50
# Any other row that starts with # is a comment.
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z][A-Z/0]*[!?])")
_Row = TypeVar("_Row")


def key_of(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower())


def words_of(cell: str) -> list[str]:
    """`snrMean_dBm` has snr, mean and dbm."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB", " db", cell))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _clean(cells: list[str]) -> list[str]:
    return [cell.strip().removeprefix("'") for cell in cells]


@dataclass(frozen=True)
class Table:
    file: TextFile
    header_line: int
    separator: str
    names: list[str]

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(name) for name in self.names]

    def fault(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.file.path}, line {line}: {cause}")

    def rows(
        self, parse: Callable[[list[str]], _Row], used: list[int], keep_blank: bool = False
    ) -> Iterator[tuple[int, _Row]]:
        """Yields each row's line, and what `parse` makes of its cells, the `used` ones included."""
        named, least = max(at for at, name in enumerate(self.names) if name) + 1, max(used) + 1
        with closing(self.file.lines()) as lines:
            below = islice(lines, self.header_line, None)
            reader = csv.reader(below, delimiter=self.separator, skipinitialspace=True)
            try:
                for cells in map(_clean, reader):
                    if not (any(cells) or (keep_blank and len(cells) >= least)):
                        continue
                    if cells[0].startswith("#") and not _SHEET_ERROR.fullmatch(cells[0]):
                        continue
                    if self._repeats_the_header(cells):
                        continue
                    if any(cells[named:]):
                        raise ValueError("more cells than the header has; quote any decimal commas")
                    if len(cells) < least:
                        first = min(at for at in used if at >= len(cells))
                        raise ValueError(f"the row has no {self.names[first]}")
                    yield self.header_line + reader.line_num, parse(cells)
            except InputError:
                raise
            except (ValueError, csv.Error) as error:
                raise self.fault(self.header_line + reader.line_num, error) from error

    def _repeats_the_header(self, cells: list[str]) -> bool:
        """As it does where logs were joined."""
        first = cells[0].lower() == self.names[0].lower()
        return first and list(map(key_of, cells)) == self.keys


def possible_tables(file: TextFile) -> Iterator[Table]:
    """Gives a table for each line near the top taken as the header, and each separator."""
    with closing(file.lines()) as lines:
        for number, line in enumerate(islice(lines, _TITLE_LINES), 1):
            for separator in _SEPARATORS:
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                except csv.Error:
                    continue
                if len(cells) > 1 and any(names := _clean(cells)):
                    yield Table(file, number, separator, names)

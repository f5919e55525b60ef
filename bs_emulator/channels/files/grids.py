"""Splits a text file, a workbook or a Parquet file into rows of text cells."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from bs_emulator.channels.files.sizes import MAX_TEXT_BYTES, check_file, check_size
from bs_emulator.channels.files.stored import damage_named
from bs_emulator.channels.files.text import TextFile
from shared.errors import InputError, listing
from shared.extras import import_extra

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".xlsx", ".parquet")
# A comma may be a decimal one, and a space part of a name, so they come last.
_SEPARATORS = "\t;|, "
_TOP_LINES = 60
_PAIR = re.compile(r'\b([A-Za-z][\w-]{0,60})"?[:=]\s*"?([^\s,;"\]}]+(?: dBm?\b)?)')
Line = tuple[int, list[str]]


class Grid(NamedTuple):
    """It is one way to split a file. Lines count from 1."""

    top: list[Line]
    below: Callable[[int], Iterator[Line]]  # gives the rows after that line
    notes: list[str]
    separator: str = ""


def _clean(cells: list[str]) -> list[str]:
    return [cell.strip().removeprefix("'") for cell in cells]


def _split(file: TextFile, separator: str, after: int) -> Iterator[Line]:
    with closing(file.lines()) as lines:
        reader = csv.reader(islice(lines, after, None), delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield after + reader.line_num, _clean(cells)
        except csv.Error as error:
            raise InputError(f"{file.path}, line {after + reader.line_num}: {error}") from error


def _split_alone(line: str, separator: str) -> list[str]:
    """A title's stray quote must not swallow the header, which may be marked as a comment."""
    try:
        bare = re.sub("^[#%] +", "", line)
        return _clean(next(csv.reader([bare], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def _top_lines(file: TextFile) -> list[str]:
    with closing(file.lines()) as lines:
        return list(islice(lines, _TOP_LINES))


def text_grids(file: TextFile) -> list[Grid]:
    lines = list(enumerate(_top_lines(file), 1))
    return [
        Grid(
            [(number, _split_alone(line, separator)) for number, line in lines],
            partial(_split, file, separator),
            file.notes,
            separator,
        )
        for separator in _SEPARATORS
    ]


def labelled_grid(file: TextFile) -> Grid | None:
    """Reads lines such as `beam: 3 snr: 12 dB`. Their names become a header, on line 0."""
    labels = (tuple(dict(_PAIR.findall(line))) for line in _top_lines(file) if line.strip())
    counts = Counter(labels)
    names, count = max(counts.items(), key=lambda item: len(item[0]) * item[1], default=((), 0))
    if len(names) < 2 or 3 * count < counts.total():
        return None

    def below(after: int) -> Iterator[Line]:
        with closing(file.lines()) as lines:
            for number, line in islice(enumerate(lines, 1), after, None):
                if (pairs := dict(_PAIR.findall(line))).keys() & names:
                    yield number, [pairs.get(name, "") for name in names]

    return Grid([(0, list(names))], below, file.notes)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{'; '.join(_text(each) or 'nan' for each in value)}]"
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value).strip()


def workbook_grid(path: Path, sheet: str | None) -> Grid:
    """The sheet is kept in memory, since it is slow to read."""
    import openpyxl

    check_file(path, MAX_TEXT_BYTES)
    with damage_named(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and charts.
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        check_size(f"{path}, unpacked,", unpacked, MAX_TEXT_BYTES)
        book: Any = openpyxl.load_workbook(file, read_only=True, data_only=True)
        titles = [each.title for each in book.worksheets]
        if sheet is not None and sheet not in titles:
            raise InputError(f"{path} has no sheet {sheet!r}; it has {listing(titles)}")
        chosen = book[sheet or titles[0]]
        chosen.reset_dimensions()  # Some programs write wrong ones.
        rows = [_clean([*map(_text, row)]) for row in chosen.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)

    def below(after: int) -> Iterator[Line]:
        for number, row in islice(enumerate(rows, 1), after, None):
            yield number, row + [""] * (width - len(row))

    note = f"Of the sheets {listing(titles)}, the first is read; --sheet chooses another."
    return Grid([*islice(below(0), _TOP_LINES)], below, [note] * (len(titles) > 1 and not sheet))


def parquet_grid(path: Path) -> Grid:
    """Its header is on line 0."""
    parquet = import_extra("pyarrow.parquet", f"reading {path}")
    check_file(path, MAX_TEXT_BYTES)
    with damage_named(path), parquet.ParquetFile(path) as file:
        names, about = file.schema_arrow.names, file.metadata
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_size(f"{path}, unpacked,", max(unpacked, about.num_rows * len(names)), MAX_TEXT_BYTES)

    def below(after: int) -> Iterator[Line]:
        with damage_named(path), parquet.ParquetFile(path) as file:
            batches = ([c.to_pylist() for c in batch.columns] for batch in file.iter_batches(1024))
            rows = ([*map(_text, row)] for batch in batches for row in zip(*batch, strict=True))
            yield from islice(enumerate(rows, 1), after, None)

    return Grid([(0, _clean(names))], below, [])

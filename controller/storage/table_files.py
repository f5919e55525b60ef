"""Writes a table, given in pieces, as CSV or Parquet."""

import csv
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from controller.records import Array
from controller.storage.record.tables import Columns
from shared.extras import import_extra
from shared.spreadsheet import as_text

_as_text = lru_cache(8192)(as_text)


def _cells(column: Array) -> list[Any]:
    if column.dtype == object:
        return [_as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
    cells: list[Any] = column.tolist()
    return [None if cell != cell else cell for cell in cells] if np.isnan(column).any() else cells


def write_csv(pieces: Iterable[Columns], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, piece in enumerate(pieces):
        if not number:
            writer.writerow(map(as_text, piece))
        writer.writerows(zip(*map(_cells, piece.values()), strict=True))


def write_parquet(pieces: Iterable[Columns], path: Path) -> None:
    arrow, parquet = import_extra("pyarrow", "Parquet"), import_extra("pyarrow.parquet", "Parquet")

    def converted(column: Array) -> Any:
        array = arrow.array(column, from_pandas=True)  # NaN becomes null.
        # A piece with no text at all must have the same type as the others.
        return array.cast(arrow.string()) if array.type == arrow.null() else array

    with ExitStack() as stack:
        writer = None
        for piece in pieces:
            table = arrow.table({name: converted(column) for name, column in piece.items()})
            if writer is None:  # It is opened here, lest PyArrow take the path for a URI.
                file = stack.enter_context(path.open("wb"))
                writer = stack.enter_context(parquet.ParquetWriter(file, table.schema))
            writer.write_table(table)

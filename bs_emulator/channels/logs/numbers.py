"""Tables of bare numbers, which are read as an array with named axes."""

from array import array
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.stored import Stored
from bs_emulator.channels.files.table import Table
from bs_emulator.channels.files.units import unit_of
from bs_emulator.channels.logs.folder import Member
from bs_emulator.channels.readers.axes import NamedArray, parse_axes, places_of
from bs_emulator.channels.readers.power_array import PowerArray
from bs_emulator.channels.source import TABLE_OPTIONS
from bs_emulator.settings import Channels, Unit
from shared.errors import InputError

_AXIS_OF_FILES = {"sweep": "time", "ue": "ue", "station": "station"}


def _levels_db(table: Table, unit: Unit, marks: cells.Marks) -> Array:
    """Returns [row, column]."""
    columns, numbers = list(range(len(table.names))), array("d")

    def parse(row: list[str]) -> list[float]:
        return [marks.level_db(row[at], table.names[at], unit) for at in columns]

    for _, levels_db in table.rows(parse, columns, keep_blank=len(columns) > 1):
        numbers.extend(levels_db)
    return np.reshape(numbers, (-1, len(columns)))


class Numbers(PowerArray):
    options = (*PowerArray.options, *TABLE_OPTIONS)

    def __init__(self, path: Path, tables: list[tuple[Table, Member]], channels: Channels) -> None:
        unit, marks = unit_of(path, [], channels.unit), cells.Marks(channels.no_value)
        each = [_levels_db(table, unit, marks) for table, _ in tables]
        members, axes = [member for _, member in tables], parse_axes(channels.axes or "beam")
        for member, levels_db in zip(members, each, strict=True):
            if levels_db.shape != each[0].shape and member.role != "part":
                raise InputError(
                    f"{member.path} has {levels_db.shape} rows and columns, but "
                    f"{members[0].path.name} has {each[0].shape}"
                )
            if levels_db.shape[1] != each[0].shape[1]:
                raise InputError(f"{member.path} has other columns than {members[0].path.name}")
        of_files = _AXIS_OF_FILES.get(members[0].role)
        if of_files in axes or "beam" not in axes or places_of(axes, each[0].shape) is None:
            raise InputError(
                f"{members[0].path} has {each[0].shape} rows and columns of powers. Say what they "
                f"are with --axes, as in --axes {'ue' if of_files == 'time' else 'time'},beam"
            )
        if of_files:
            shape = each[0].shape if len(axes) == 2 else (-1,)
            whole, axes = np.stack([a.reshape(shape) for a in each]), [of_files, *axes]
        else:
            whole = np.vstack(each)
        in_db = channels.model_copy(update={"unit": "dbm" if unit == "dbm" else "db"})
        super().__init__(NamedArray(Stored.holding(path, whole), axes), in_db)
        if of_files == "ue":
            self._names = [cells.identity(member.name, "ue")[0] for member in members]
        if of_files == "station":
            self.stations = [cells.identity(member.name, "bs")[0] for member in members]
        self.note(*(note for table, _ in tables for note in table.grid.notes))

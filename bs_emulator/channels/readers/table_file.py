"""A text table of beam sweeps: finds its header, and from that its layout."""

from pathlib import Path

from bs_emulator.channels.files.table import Table, possible_tables
from bs_emulator.channels.files.text import TextFile
from bs_emulator.channels.readers.beam_columns import families_in
from bs_emulator.channels.readers.long_table import REQUIRED, LongTable, power_columns
from bs_emulator.channels.readers.sweep_table import roles_of
from bs_emulator.channels.readers.wide_table import WideTable
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError

KIND = "a table of sweeps in .csv, .tsv or .txt"


def claims(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt") and not path.is_dir()


def _outdoes(table: Table, earlier: Table | None) -> bool:
    """A title may look like a header, but a narrower one, and no row of data is wider."""
    if earlier is None:
        return True
    if (table.separator == " ") != (earlier.separator == " "):
        return earlier.separator == " "
    return sum(map(bool, table.names[1:])) > sum(map(bool, earlier.names[1:]))


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    wide, long, lacking = None, None, list(REQUIRED)
    for table in possible_tables(TextFile(path)):
        if not (missing := [role for role in REQUIRED if role not in roles_of(table)]):
            return LongTable(table, channels)
        lacking = min(lacking, missing, key=len)
        if _outdoes(table, wide) and families_in(table):
            wide = table
        if long is None and table.separator != " " and power_columns(table):
            long = table
    if wide and not (long and long.header_line > wide.header_line):
        return WideTable(wide, channels)
    if long:
        return LongTable(long, channels)
    raise InputError(
        f"{path} needs a header with a numbered column for each beam, such as ssb0, ssb1; or one "
        f"with ue, station, beam and snr_db, of which it lacks {', '.join(lacking)}. For a set "
        "of sector patterns, give their folder".replace("snrdb", "snr_db")
    )

"""A table of measurements, or a folder of them."""

from pathlib import Path

from bs_emulator.channels.files.grids import TABLE_SUFFIXES
from bs_emulator.channels.files.header import open_table
from bs_emulator.channels.files.table import key_of
from bs_emulator.channels.logs import names
from bs_emulator.channels.logs.folder import Member, members_of, tables_in
from bs_emulator.channels.logs.layout import Layout
from bs_emulator.channels.logs.log import Log
from bs_emulator.channels.logs.numbers import Numbers
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel

KIND = "a table in .csv, .tsv, .txt, .xlsx or .parquet, or a folder of them"


def claims(path: Path) -> bool:
    return len(tables_in(path)) > 1 if path.is_dir() else path.suffix.lower() in TABLE_SUFFIXES


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    members, notes = members_of(path, channels.each_file) if path.is_dir() else ([Member(path)], [])
    declared = channels.columns.model_dump(exclude_none=True).values()
    wanted = {key_of(name) for name in declared if not name.isdigit()} - {""}

    def is_known(name: str) -> bool:
        return key_of(name) in wanted or names.is_known(name)

    tables = [(open_table(m.path, is_known, channels.sheet), m) for m in members]
    is_bare = not declared and not any(table.has_header for table, _ in tables)
    source: Source
    if is_bare and (channels.axes or members[0].role != "part"):
        source = Numbers(path, tables, channels)
    else:
        layouts = [(Layout(table, channels), member) for table, member in tables]
        source = Log(path, layouts, channels, radio.slot_ms)
    source.note(*notes)
    source.needs_tables_extra = any(member.path.suffix.lower() == ".parquet" for member in members)
    return source

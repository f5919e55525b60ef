"""One reader for each layout of channel files."""

from pathlib import Path
from typing import Protocol

from bs_emulator.channels.readers import (
    array_file,
    deepmimo_v3,
    deepmimo_v4,
    link_files,
    qd,
    sectors,
    table_file,
)
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel


class Reader(Protocol):
    """Each reader is a module with these members."""

    KIND: str

    def claims(self, path: Path) -> bool:
        """It judges by names alone."""

    def read(self, path: Path, channels: Channels, radio: RadioModel) -> Source: ...


# Those that know a file by its name come before those that know it by its ending.
READERS: tuple[Reader, ...] = (
    deepmimo_v4,
    deepmimo_v3,
    qd,
    link_files,
    sectors,
    array_file,
    table_file,
)

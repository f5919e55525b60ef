"""Lists a folder's tables, and settles what each one stands for."""

import re
from pathlib import Path
from typing import NamedTuple

from bs_emulator.channels.files.cells import natural
from bs_emulator.channels.files.grids import TABLE_SUFFIXES
from bs_emulator.settings import EachFile
from shared.errors import InputError, listing

_NO_DATA = re.compile(r"[.~]|readme|licen[cs]e", re.IGNORECASE)
_KNOWN_NAMES: dict[EachFile, str] = {
    "station": "bs|station|gnb|cell|pci|trp",
    "ue": "ue|user",
    "sweep": "sweep|scan|power|pwr",
}


class Member(NamedTuple):
    path: Path
    role: EachFile = "part"
    name: str = ""  # of its UE or station
    place: int = 0


def tables_in(folder: Path) -> list[Path]:
    inside = (path for path in folder.iterdir() if not _NO_DATA.match(path.name))
    found = (path for path in inside if path.suffix.lower() in TABLE_SUFFIXES and path.is_file())
    return sorted(found, key=lambda path: (natural(path.stem), path.name))


def _numbers(paths: list[Path], role: EachFile) -> list[str] | None:
    """Returns the number in each name, if they are well-known ones that tell the files apart."""
    if role not in _KNOWN_NAMES:
        return None
    pattern = re.compile(rf"(?<![a-z])(?:{_KNOWN_NAMES[role]})[ _-]?([0-9]+)", re.IGNORECASE)
    numbers = [match[1] for path in paths if (match := pattern.search(path.stem))]
    if len(numbers) < len(paths):
        return None
    if role == "sweep":  # Its number may be a whole time of day.
        return numbers if len({re.sub("[0-9]+", "", path.name) for path in paths}) == 1 else None
    return numbers if len({*map(int, numbers)}) == len(paths) else None


def members_of(folder: Path, given: EachFile | None) -> tuple[list[Member], list[str]]:
    """Returns them with a note on what was guessed."""
    paths = tables_in(folder)
    role = given or next((role for role in _KNOWN_NAMES if _numbers(paths, role)), None)
    if role is None:
        raise InputError(
            f"{folder} holds the tables {listing([path.name for path in paths], 5)}. Give one of "
            "them, or say what each stands for: --each-file station, ue, sweep, or part for the "
            "parts of one log"
        )
    ids = _numbers(paths, role) or [path.stem for path in paths]
    members = [Member(path, role, ids[at], at) for at, path in enumerate(paths)]
    note = f"Guessed from the {len(paths):,} files' names, as if you had typed --each-file {role}"
    return members, [] if given else [note]

"""Finds the user's files, and says where containers see them."""

import os
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from shared.errors import InputError


class Mount(NamedTuple):
    source: Path
    target: str

    def spelt(self, folder: Path) -> dict[str, Any]:
        """It is for a Compose file in that folder.

        Paths within the working folder stay relative, so a container that sees the folder under
        another name can write the file, and the folder can be moved.
        """
        bases = (base for base in (folder, Path.cwd()) if base != Path(base.anchor))
        is_near = any(self.source.is_relative_to(b) and folder.is_relative_to(b) for b in bases)
        source = f"./{os.path.relpath(self.source, folder)}" if is_near else str(self.source)
        return {"type": "bind", "source": source, "target": self.target, "read_only": True}

    @property
    def is_private(self) -> bool:
        """Says whether it, or anything directly in it, is closed to other users."""
        inside = self.source.iterdir() if self.source.is_dir() else ()
        paths = (self.source, *(path for path in inside if not path.name.startswith(".")))
        modes = (path.stat().st_mode for path in paths if path.exists())
        return any(not mode & stat.S_IROTH for mode in modes)


def under(root: str, path: Path) -> Mount:
    """The path is kept whole, so files that belong together still lie together."""
    # A link's own name may be what tells a file's format.
    named = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    return Mount(path.resolve(), f"{root}{named}")


def outermost(mounts: Iterable[Mount]) -> list[Mount]:
    """Leaves out those that lie within another."""
    kept: list[Mount] = []
    for mount in sorted(mounts, key=lambda each: len(each.target)):
        if not any(Path(mount.target).is_relative_to(other.target) for other in kept):
            kept.append(mount)
    return kept


class Code(NamedTuple):
    name: str  # module:Class
    folder: Path | None  # from which it is imported, unless it is installed


def find_code(given: str, folders: Sequence[Path], may_be_installed: bool = False) -> Code:
    """Takes FILE.py:Class, or a module:Class in one of the folders. It imports nothing."""
    module, _, member = given.rpartition(":")
    if not (module and member.isidentifier()):
        raise InputError(f"{given!r} is not of the form FILE.py:Class or module:Class")
    if module.endswith(".py") or "/" in module:
        if not (file := Path(module).expanduser()).is_file():
            raise InputError(f"there is no file {file}")
        if (file := file.resolve()).suffix != ".py" or "." in file.stem:
            raise InputError(f"Python cannot import {file}; its name must have one dot, before py")
        return Code(f"{file.stem}:{member}", file.parent)
    if (package := module.partition(".")[0]) != "satcts":
        for folder in folders:
            if (folder / f"{package}.py").is_file() or (folder / package).is_dir():
                return Code(given, folder.resolve())
        if not may_be_installed:
            places = " or ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))
            raise InputError(f"{given} needs {package}.py, which is not in {places}")
    return Code(given, None)

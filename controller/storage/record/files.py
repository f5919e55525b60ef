"""The record's folder. A segment's file is named by the journal row after which it begins."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic_core import from_json

from controller.storage import database, disk
from controller.storage.record.segment import FORMAT_VERSION, Segment, transcribe
from controller.storage.snapshot import archived, unarchived
from shared.errors import StorageError
from shared.sparing_log import SparingLog

FOLDER_NAME = "record"
_log = SparingLog()


def _files(folder: Path) -> list[Path]:
    return sorted((folder / FOLDER_NAME).glob("[0-9]" * 16 + ".npz"))


def write_archive(path: Path, arrays: Segment, draft_name: str) -> None:
    """Writers that may run at once have drafts of different names."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(draft_name)
    try:
        draft.write_bytes(archived(arrays))
        disk.sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_segment(folder: Path, start: int, segment: Segment, most_bytes: float) -> None:
    """It is whole on the disk when this returns. The oldest files then go, down to the bound."""
    write_archive(path := folder / FOLDER_NAME / f"{start:016}.npz", segment, "draft")
    for later in (file for file in _files(folder) if file > path):
        later.unlink()  # Its snapshot was never stored, so this one has its rows too.
    disk.sync(path.parent)
    disk.sync(folder)
    sizes = {file: file.stat().st_size for file in sorted(path.parent.glob("[0-9]*.npz"))}
    excess = sum(sizes.values()) - most_bytes
    for file, size in sizes.items():
        if excess > 0 and file < path:
            _log.warning("full", "the record is at --record-limit-mb, so its oldest slots go")
            file.unlink()
            excess -= size


def read_archive(path: Path) -> Segment:
    data = path.read_bytes()
    try:
        segment = unarchived(data)
        facts = from_json(segment["facts"].tobytes())
        # The archive's checksums do not cover its list of contents.
        if (version := facts["format"]) <= FORMAT_VERSION and len(segment) != facts["columns"] + 1:
            raise ValueError("it lacks some columns")
    except Exception as error:  # zipfile has many kinds for a damaged archive.
        cure = "restore it, or move it away to read the rest"
        raise StorageError(f"{path} is damaged ({error}); {cure}") from error
    if version > FORMAT_VERSION:
        raise StorageError(f"{path} has format {version}, newer than this satcts; upgrade satcts")
    return segment


def segments_now(folder: Path) -> Callable[[], Iterator[Segment]]:
    """Returns what yields them oldest first, the journal's last. A controller may be running."""
    stored = database.load(folder / database.FILE_NAME, locked=False)
    # A later file's rows are still in that journal, or have come since.
    paths = [path for path in _files(folder) if int(path.stem) < stored.snapshot_seq]
    latest = transcribe(*stored.history.unrecorded())

    def segments() -> Iterator[Segment]:
        for path in paths:
            with suppress(FileNotFoundError):  # It has just made room for another.
                yield read_archive(path)
        if latest:
            yield latest

    return segments

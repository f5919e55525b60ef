"""The SQLite file: its format, creating it, and reading it without changing it."""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from pydantic_core import from_json

from controller.slots.state import ControllerState
from controller.storage.disk import sync
from controller.storage.migration import decode_any, replay_format_1
from controller.storage.snapshot import restore
from shared.errors import InputError, StorageError
from shared.sparing_log import log

FILE_NAME = "state.sqlite3"
FORMAT_VERSION = 4
_APPLICATION_ID = 0x53435453  # "SCTS"
_SCHEMA = f"""
PRAGMA fullfsync = ON;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE journal (seq INTEGER PRIMARY KEY, events BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE snapshot (
    seq INTEGER, part INTEGER, parts INTEGER NOT NULL, data BLOB NOT NULL, crc INTEGER NOT NULL,
    PRIMARY KEY (seq, part)
);
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA journal_mode = WAL;
"""


class Stored(NamedTuple):
    state: ControllerState
    snapshot_seq: int  # the last journal row that the snapshot covers
    seq: int
    replayed_events: int
    version: int


def create(path: Path) -> None:
    """Built aside and then renamed, so a kill never leaves half a database."""
    for stale in path.parent.glob(path.name + ".new*"):
        stale.unlink()
    draft = path.with_name(path.name + ".new")
    with closing(sqlite3.connect(draft)) as connection:
        connection.executescript(_SCHEMA)
    draft.rename(path)
    sync(path.parent)


def _checked(data: bytes, crc: int) -> bytes:
    if zlib.crc32(data) != crc:
        raise ValueError("a checksum does not match")
    return data


def _read(connection: sqlite3.Connection, path: Path) -> Stored:
    connection.execute("BEGIN")
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise ValueError("it is not a satcts state")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format {version}, newer than this satcts reads ({FORMAT_VERSION}); "
            "upgrade satcts. The state is untouched"
        )
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(" ".join(verdict.split()))
    whole = "SELECT seq FROM snapshot GROUP BY seq HAVING count(*) = max(parts) ORDER BY seq DESC"
    (start,) = connection.execute(whole).fetchone() or (0,)
    parts = connection.execute(
        "SELECT data, crc FROM snapshot WHERE seq = ? ORDER BY part", [start]
    )
    state = restore(b"".join(_checked(*part) for part in parts)) if start else ControllerState()
    seq, replayed = start, 0
    replay = replay_format_1 if version == 1 else ControllerState.replay
    rows = connection.execute("SELECT * FROM journal WHERE seq > ? ORDER BY seq", [start])
    for number, events, crc in rows:
        if number != (seq := seq + 1):
            raise ValueError(f"journal row {seq} is missing")
        for entry in from_json(_checked(events, crc)):
            replay(state, decode_any(entry))
            replayed += 1
    return Stored(state, start, seq, replayed, version)


def load(path: Path, locked: bool) -> Stored:
    """`locked` says that no controller can be writing."""
    if not path.is_file():
        raise StorageError(f"there is no state in {path.parent}: it has no {path.name}")
    # Even a read-only connection would leave files beside a database that has no log.
    quiet = locked and not path.with_name(path.name + "-wal").exists()
    uri = path.resolve().as_uri() + ("?immutable=1" if quiet else "?mode=ro")
    was_disabled, log.disabled = log.disabled, True  # Replayed events are not news.
    try:
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection:
            return _read(connection, path)
    except InputError as error:
        raise StorageError(f"the policy stored in {path} cannot be loaded: {error}") from error
    except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
        raise StorageError(
            f"{path} is damaged or unreadable ({error}). It is untouched: restore a backup, "
            "or use another --state folder"
        ) from error
    finally:
        log.disabled = was_disabled

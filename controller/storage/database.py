"""The SQLite file: its format, creating it, and reading it without changing it."""

import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from controller.ledger.events import Event
from controller.ledger.state import ControllerState
from controller.state_arrays import Checkpoint
from controller.storage import journal
from controller.storage.disk import sync
from controller.storage.migration import upgraded_events, upgraded_snapshot
from controller.storage.record.segment import Opening
from controller.storage.snapshot import Snapshot, checkpoint_of, restore, unarchived
from shared.errors import StorageError
from shared.sparing_log import muted_log

FILE_NAME = "state.sqlite3"
FORMAT_VERSION, _UNRELEASED_VERSION = 6, 5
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


class History(NamedTuple):
    """Holds the latest snapshot, if there is one, and the journal's rows since."""

    version: int
    snapshot: Snapshot | None
    rows: list[bytes]

    def replay(self) -> tuple[ControllerState, Checkpoint, Iterator[Event]]:
        """Returns a new copy of the start. Each event must be applied before the next is taken."""
        state = restore(self.snapshot) if self.snapshot else ControllerState()
        checkpoint = checkpoint_of(self.snapshot) if self.snapshot else Checkpoint({}, {})
        return state, checkpoint, self._events(state)

    def unrecorded(self) -> tuple[Opening, list[bytes]]:
        """Returns what no segment of the record holds for good. Older formats had no record."""
        return Opening.of(self.replay()[0]), self.rows[:] if self.version == FORMAT_VERSION else []

    def _events(self, state: ControllerState) -> Iterator[Event]:
        for row in self.rows:
            is_old = self.version < FORMAT_VERSION
            yield from upgraded_events(state, row, self.version) if is_old else journal.decode(row)


class Stored(NamedTuple):
    state: ControllerState
    history: History
    snapshot_seq: int  # the last journal row that the snapshot covers
    replayed_events: int


def create(path: Path) -> None:
    """It is built aside and then renamed, so a kill never leaves half a database."""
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
    if version == _UNRELEASED_VERSION:
        raise StorageError(
            f"{path} has format {version}, which no release wrote; export it with the satcts that "
            "made it, and use another --state folder. The state is untouched"
        )
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(" ".join(verdict.split()))
    whole = "SELECT seq FROM snapshot GROUP BY seq HAVING count(*) = max(parts) ORDER BY seq DESC"
    (start,) = connection.execute(whole).fetchone() or (0,)
    parts = connection.execute(
        "SELECT data, crc FROM snapshot WHERE seq = ? ORDER BY part", [start]
    )
    snapshot = unarchived(b"".join(_checked(*part) for part in parts)) if start else None
    if snapshot and version < FORMAT_VERSION:
        snapshot = upgraded_snapshot(snapshot)
    history, replayed = History(version, snapshot, []), 0
    rows = connection.execute("SELECT * FROM journal WHERE seq > ? ORDER BY seq", [start])
    for seq, (number, data, crc) in enumerate(rows, start + 1):
        if number != seq:
            raise ValueError(f"journal row {seq} is missing")
        history.rows.append(_checked(data, crc))
    state, _, events = history.replay()
    for event in events:
        state.apply(event)
        replayed += 1
    state.settle_accounts()  # From now on it may be read on two threads.
    return Stored(state, history, start, replayed)


def load(path: Path, locked: bool) -> Stored:
    """`locked` says that no controller can be writing."""
    if not path.is_file():
        raise StorageError(f"there is no state in {path.parent}: it has no {path.name}")
    # Even a read-only connection would leave files beside a database that has no log.
    quiet = locked and not path.with_name(path.name + "-wal").exists()
    uri = path.resolve().as_uri() + ("?immutable=1" if quiet else "?mode=ro")
    try:
        with (
            muted_log(),
            closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection,
        ):
            return _read(connection, path)
    except (sqlite3.Error, struct.error, ValueError, LookupError, TypeError) as error:
        raise StorageError(
            f"{path} is damaged or unreadable ({error}). It is untouched: restore a backup, "
            "or use another --state folder"
        ) from error

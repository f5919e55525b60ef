"""Writes the journal, and slips snapshots in beside it without holding up a slot."""

import fcntl
import math
import os
import sqlite3
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from controller.ledger.events import Event, Timestamp
from controller.state_arrays import Checkpoint
from controller.storage import database, disk, journal
from controller.storage.record.ended_runs import RunHistory, write_ended_run
from controller.storage.record.files import FOLDER_NAME, write_segment
from controller.storage.record.segment import Opening, transcribe
from controller.storage.snapshot import capture
from shared.errors import StorageError
from shared.sparing_log import SparingLog, log

SNAPSHOT_EVERY_EVENTS = 16_384
_EVENT_BYTES = 1024
_PART_BYTES = 32 * 1024
_ROWS_PRUNED_AT_ONCE = 128
_SYNC_EVERY_S = 0.2
_LOG_PAGES = 4096
_ADD_ROW = "INSERT OR REPLACE INTO journal VALUES (?, ?, ?)"

_Part = tuple[int, int, int, bytes, int]


class _Stretch(NamedTuple):
    """Holds the journal's rows after row `start`, as far as they may belong to the record."""

    start: int
    opening: Opening
    rows: list[bytes]


def _split(seq: int, data: bytes) -> deque[_Part]:
    chunks = [data[start : start + _PART_BYTES] for start in range(0, len(data), _PART_BYTES)]
    return deque((seq, n, len(chunks), chunk, zlib.crc32(chunk)) for n, chunk in enumerate(chunks))


def _lock(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StorageError(
            f"another controller is using {folder}; stop it, or use another --state folder"
        ) from None
    return descriptor


class Store:
    """Owns a state folder. With `durable`, a save has reached the disk when it returns.

    With `record_bytes`, events are stored with their time. Those go into the record, up to that
    size, before any snapshot replaces them.

    It has one connection, and no second may ever write or checkpoint: SQLite up to 3.51.2 can
    corrupt a database when a checkpoint races another connection's write (its WAL-reset bug).
    """

    def __init__(self, folder: Path, durable: bool = False, record_bytes: float = 0) -> None:
        self._record_bytes, self._faults = record_bytes, SparingLog()
        self.folder, self.durable, self._path = folder, durable, folder / database.FILE_NAME
        self._folder_lock, self._log_path = -1, self._path.with_name(self._path.name + "-wal")
        self._packing: Future[deque[_Part]] | None = None
        self._parts: deque[_Part] = deque()
        try:
            if kind := disk.network_file_system(folder):
                log.warning(
                    f"{folder} is on a network file system ({kind}), where SQLite's log is not "
                    "safe and the state can be corrupted; put --state on a local disk"
                )
            self._folder_lock = _lock(folder)
            self._open()
        except BaseException as error:
            if self._folder_lock >= 0:
                os.close(self._folder_lock)
            if isinstance(error, OSError | sqlite3.Error):
                raise self._failure(error) from error
            raise
        self._pruning = self._snapshot_seq > 0
        self._checkpoint: Callable[[], Checkpoint] | None = None
        self._closing = threading.Event()
        self._helpers = ThreadPoolExecutor(1, "snapshot")
        self._syncer = threading.Thread(target=self._sync_now_and_then, daemon=True)
        self._syncer.start()

    def _open(self) -> None:
        if not self._path.exists():
            if self._log_path.exists():
                raise StorageError(f"{self._path} is missing but its log is there; restore it")
            database.create(self._path)
        stored = database.load(self._path, locked=True)
        self.state, self.history, self._snapshot_seq, self._events_since = stored
        self._seq = self._snapshot_seq + len(self.history.rows)
        self._unrecorded = _Stretch(self._snapshot_seq, *self.history.unrecorded())
        self._db = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        self._db.executescript(f"""
            PRAGMA synchronous = {"FULL" if self.durable else "NORMAL"};
            PRAGMA fullfsync = ON;
            PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = {_LOG_PAGES};
            PRAGMA journal_size_limit = {2 * _LOG_PAGES * 4096};
            DELETE FROM snapshot WHERE seq > {self._snapshot_seq};
        """)

    def begin(self, checkpoint: Callable[[], Checkpoint], is_stale: bool) -> None:
        """Call it before the first save. `is_stale` says that the stored checkpoint is useless."""
        is_old, self._checkpoint = self.history.version < database.FORMAT_VERSION, checkpoint
        del self.history
        # A run that began under --record may end in a process without it.
        self._is_run_recorded = bool(self._record_bytes) or (self.folder / FOLDER_NAME).exists()
        self.state.on_run_end = self._keep_ended_run
        try:
            if is_old or is_stale:
                self._compact()
        except (OSError, sqlite3.Error) as error:
            self._checkpoint = None
            raise self._failure(error) from error

    def _keep_ended_run(self) -> None:
        try:
            if self._is_run_recorded:
                write_ended_run(self.folder, self._seq, RunHistory.of(self.state))
        except OSError as error:
            log.warning("run %d is recorded, but not for the page: %s", self.state.run.run, error)
        self._is_run_recorded = bool(self._record_bytes)

    def _capture(self) -> Callable[[], deque[_Part]]:
        """Returns the slow work of a snapshot, for any thread. Then call `_take_snapshot`."""
        assert self._checkpoint
        pack, seq = capture(self.state, self._checkpoint()), self._seq
        start, opening, rows = self._unrecorded
        self._captured = Opening.of(self.state), len(rows := rows[:]), self._events_since

        def work() -> deque[_Part]:
            if segment := transcribe(opening, rows):
                write_segment(self.folder, start, segment, self._record_bytes or math.inf)
            return _split(seq, pack())

        return work

    def _take_snapshot(self, parts: deque[_Part]) -> None:
        opening, rows, events = self._captured
        self._parts, self._events_since = parts, self._events_since - events
        self._unrecorded = _Stretch(parts[0][0], opening, self._unrecorded.rows[rows:])

    def _failure(self, error: Exception) -> StorageError:
        return StorageError(
            f"cannot write to {self.folder} ({error}); check its free space and permissions. "
            "What was stored is untouched"
        )

    def _sync_now_and_then(self) -> None:
        """Bounds what a power cut loses, and leaves the writer's checkpoints little to wait for."""
        synced = -1
        while not self._closing.wait(_SYNC_EVERY_S):
            if synced != self._seq:
                synced = self._seq
                with suppress(OSError):  # The writer reports a failing disk.
                    disk.sync(self._log_path)

    def save(self, events: list[Event]) -> None:
        """Stores the events that led to the state as it is now, all or none."""
        data = journal.encode([Timestamp(time.time()), *events] if self._record_bytes else events)
        try:
            self._db.execute(_ADD_ROW, (self._seq + 1, data, zlib.crc32(data)))
        except sqlite3.Error as error:
            self._shrink_log()
            raise self._failure(error) from error
        self._seq += 1
        if self._record_bytes:
            self._unrecorded.rows.append(data)
        # A large network's events take longer to replay, and so do its decisions.
        self._events_since += len(events) + len(data) // _EVENT_BYTES
        if self._parts or self._pruning or self._events_since >= SNAPSHOT_EVERY_EVENTS:
            # The journal holds everything, so a step that fails can wait for the next save.
            with suppress(sqlite3.Error, MemoryError):
                self._tidy_a_little()

    def _shrink_log(self) -> None:
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _tidy_a_little(self) -> None:
        if self._parts:
            self._write_part()
        elif self._pruning:
            self._prune()
        elif self._packing is None:
            self._packing = self._helpers.submit(self._capture())
        elif self._packing.done():
            packing, self._packing = self._packing, None
            try:
                self._take_snapshot(packing.result())
            except OSError as error:
                self._events_since = 0  # It is tried again when the next snapshot is due.
                self._faults.warning("record", f"the record stays in the journal for now: {error}")

    def _write_part(self) -> None:
        self._db.execute("INSERT OR REPLACE INTO snapshot VALUES (?, ?, ?, ?, ?)", self._parts[0])
        seq = self._parts.popleft()[0]
        if not self._parts:
            self._snapshot_seq, self._pruning = seq, True

    def _prune(self) -> None:
        """The snapshot's own row stays, so that a lost snapshot shows as a gap."""
        rows = "DELETE FROM journal WHERE seq IN (SELECT seq FROM journal WHERE seq < ? LIMIT ?)"
        old = (
            "DELETE FROM snapshot WHERE rowid IN (SELECT rowid FROM snapshot WHERE seq < ? LIMIT 4)"
        )
        self._pruning = bool(
            self._db.execute(rows, (self._snapshot_seq, _ROWS_PRUNED_AT_ONCE)).rowcount
            or self._db.execute(old, (self._snapshot_seq,)).rowcount
        )

    def recall(self, key: str) -> str | None:
        row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return str(row[0]) if row else None

    def remember(self, key: str, value: str) -> None:
        try:
            self._db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, value))
        except sqlite3.Error as error:
            raise self._failure(error) from error

    def _compact(self) -> None:
        """Replaces the journal with a snapshot in the present format, all at once or not at all."""
        self._db.execute("BEGIN")
        if self.state.configured:
            self._take_snapshot(self._capture()())
            self._db.execute("DELETE FROM snapshot WHERE seq = ?", (self._seq,))
            while self._parts:
                self._write_part()
            while self._pruning:
                self._prune()
        self._db.execute(f"PRAGMA user_version = {database.FORMAT_VERSION}")
        self._db.execute("COMMIT")
        self._events_since = 0

    def close(self, snapshot: bool = True) -> None:
        """A fresh snapshot leaves the next start nothing to replay."""
        self._closing.set()
        self._syncer.join()
        self._helpers.shutdown(wait=snapshot)
        if snapshot and self._checkpoint and self._seq > self._snapshot_seq:
            with suppress(OSError, sqlite3.Error):
                self._compact()
        self._db.close()
        os.close(self._folder_lock)

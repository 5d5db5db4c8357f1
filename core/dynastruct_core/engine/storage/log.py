"""One SQLite file that holds an instance's entries in order: a checkpoint, then the journal since."""

import contextlib
import errno
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, TypeAlias

from dynastruct_core.contract.errors import Damaged, DiskFull, Unavailable
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.engine.storage.mark import Mark

Sync: TypeAlias = Literal["normal", "full"]

_PAGE_BYTES, _WAL_PAGES = 16384, 256
_BULK_BYTES = 4 * _PAGE_BYTES
_COMMIT_BYTES = 3 * _PAGE_BYTES
"""About what a commit adds to the write-ahead log, beside its entries."""
_SCHEMA = f"""
    PRAGMA page_size = {_PAGE_BYTES};
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    CREATE TABLE entries (
        number INTEGER PRIMARY KEY, name TEXT NOT NULL, checksum INTEGER NOT NULL, body BLOB NOT NULL
    );
    CREATE TABLE head (entries INTEGER NOT NULL, padding BLOB);
    INSERT INTO head VALUES (0, NULL);
"""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def writing() -> Iterator[None]:
    """Turn a failure to write into the error that a caller sees."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        # SQLite reports a quota or a limit on file size as a plain failure to write.
        full = getattr(error, "sqlite_errorname", "") in ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
        cause = getattr(error, "strerror", None) or error
        if full or getattr(error, "errno", None) in _NO_ROOM:
            raise DiskFull(f"there is no room on disk to store this ({cause}); nothing changed") from error
        raise Unavailable(f"the data folder cannot be written ({cause}); nothing changed") from error


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeError, MemoryError) as error:
        raise Damaged(f"SQLite cannot read it: {error}") from error


def flush(path: Path) -> None:
    """Force a file, or a folder's list of files, to the disk. Windows cannot open a folder, nor needs to."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Log:
    """The caller allows one thread in at a time.

    SQLite folds its write-ahead log into the main file every few megabytes. That keeps small commits from
    piling up, but it writes bulk data twice and makes the writer wait for the disk. So from the first bulk
    write on, folding waits until the file is closed, and what piles up counts towards the next checkpoint.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries = 0
        self.nbytes = 0
        self.piled_up_bytes = 0
        self._folds = True
        self._mark: Mark | None = None
        self._failed = False
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=0)

    @classmethod
    def draft(cls, path: Path) -> "Log":
        """A new file that is not crash-safe until `publish`, and so is written at full speed."""
        log = cls(path)
        with log._closing_on_error():
            log._db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -512;" + _SCHEMA)
        return log

    @classmethod
    def open(cls, path: Path, sync: Sync) -> "Log":
        with _reading():
            log = cls(path)
            with log._closing_on_error():
                # With an exclusive lock, WAL mode needs no shared memory, and so no third file.
                log._db.executescript(f"""
                    PRAGMA locking_mode = EXCLUSIVE;
                    PRAGMA cache_size = -512;
                    PRAGMA cell_size_check = ON;
                    PRAGMA synchronous = {sync};
                    PRAGMA fullfsync = {int(sync == "full")};
                    PRAGMA wal_autocheckpoint = {_WAL_PAGES};
                    PRAGMA journal_size_limit = {2 * _WAL_PAGES * _PAGE_BYTES};
                """)
                head = log._db.execute("SELECT entries FROM head").fetchall()
                if len(head) != 1 or type(head[0][0]) is not int:
                    raise Damaged("its count of entries is unreadable")
                log.entries = head[0][0]
                # Only a crash leaves a long one.
                if log._wal.exists() and log._wal.stat().st_size > 2 * _WAL_PAGES * _PAGE_BYTES:
                    log._stop_folding()
        log._mark = Mark(path, durable=sync == "full")
        return log

    @property
    def _wal(self) -> Path:
        return self.path.with_name(f"{self.path.name}-wal")

    def _stop_folding(self) -> None:
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        self._folds = False

    @contextlib.contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def read(self) -> Iterator[Entry]:
        """Every entry, verified. A missing one, even the last, raises Damaged."""
        expected = nbytes = 0
        with _reading():
            for number, name, checksum, body in self._db.execute("SELECT * FROM entries ORDER BY number"):
                entry = Entry(name, body)
                if number != expected or type(body) is not bytes or entry.checksum(number) != checksum:
                    raise Damaged(f"entry {expected} is missing or fails its checksum")
                expected, nbytes = expected + 1, nbytes + len(body)
                yield entry
        if expected != self.entries:
            raise Damaged(f"it should have {self.entries} entries and has {expected}")
        if self._mark:
            self._mark.verify(self.entries)
        self.nbytes = nbytes

    def append(self, entries: Iterable[Entry]) -> None:
        """Store all of the entries or none."""
        count, nbytes = self.entries, self.nbytes
        with self._transaction():
            for entry in entries:
                row = (count, entry.name, entry.checksum(count), entry.body)
                self._db.execute("INSERT INTO entries VALUES (?, ?, ?, ?)", row)
                count, nbytes = count + 1, nbytes + len(entry.body)
            self._db.execute("UPDATE head SET entries = ?, padding = NULL", (count,))
            if self._folds and nbytes - self.nbytes >= _BULK_BYTES:
                self._stop_folding()
        self.entries, self.nbytes = count, nbytes
        self.piled_up_bytes += 0 if self._folds else _COMMIT_BYTES
        if self._mark:
            self._mark.advance(count)

    def ensure_room(self, nbytes: int) -> None:
        """After a failure, try the disk with padding first: undoing a write in memory takes a reload."""
        if self._failed:
            with contextlib.suppress(sqlite3.Error):
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
            with self._transaction():
                self._db.execute("UPDATE head SET padding = randomblob(?)", (min(nbytes, 1 << 28) + 65536,))

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._failed = True
        with writing():
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
        self._failed = False

    def publish(self, path: Path, sync: Sync) -> "Log":
        """Make a draft durable under its real name, and return it ready for the journal."""
        self._db.execute("PRAGMA journal_mode = WAL")
        self.close()
        flush(self.path)
        self.path.rename(path)
        try:
            flush(path.parent)
            published = Log.open(path, sync)
        except BaseException:
            path.unlink()
            raise
        published.nbytes = self.nbytes
        return published

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def discarding(self) -> Iterator[None]:
        """Close once the files are removed, so that nothing is folded. Windows needs them closed first."""
        if os.name == "nt":
            self.close()
        with contextlib.closing(self):
            yield

    def delete(self) -> None:
        with self.discarding():
            for ending in ("", "-wal", "-mark"):
                self.path.with_name(self.path.name + ending).unlink(missing_ok=True)

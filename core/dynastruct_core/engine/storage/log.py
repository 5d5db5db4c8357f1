"""One SQLite file that holds an instance's entries in order: a checkpoint, then the journal since."""

import contextlib
import shutil
import time
from collections.abc import Generator, Sequence
from pathlib import Path

import apsw
import xxhash

from dynastruct_core.contract.errors import Damaged, DynastructError, InDoubt
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.engine.storage import disk
from dynastruct_core.engine.storage.disk import Sync, flush, reading, writing
from dynastruct_core.engine.storage.mark import Mark

_PAGE_BYTES = 8192
FOLD_BYTES = 1024 * _PAGE_BYTES
"""Small commits add this much to the write-ahead log before it is folded into the main file."""
_BULK_BYTES = 256 * 1024
_MOST_FOLDED_BULK = 4 * FOLD_BYTES
_HASHED_FROM_BYTES, _HASHED = 4096, 1 << 62
_INSERT = "INSERT INTO entries VALUES (?, ?, ?, ?)"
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


def _hashed(entry: Entry, number: int) -> int:
    """The checksum of a long entry: CRC-32 would take half as long as storing it."""
    return xxhash.xxh3_64_intdigest(entry.body, Entry(entry.name, b"").checksum(number)) >> 2 | _HASHED


def _row(entry: Entry, number: int) -> tuple[int, str, int, bytes | memoryview]:
    is_long = number > 0 and len(entry.body) >= _HASHED_FROM_BYTES
    return number, entry.name, _hashed(entry, number) if is_long else entry.checksum(number), entry.body


class Log:
    """The caller allows one thread in at a time. The file is opened on use, and may be closed between uses.

    Nothing changes the files but `append` and `fold`: not opening, reading or closing them. Folding copies
    the write-ahead log into the main file, which for bulk data would take time and room. So only small
    commits cause it, and after much bulk data what they pile up counts towards the next checkpoint instead.
    """

    def __init__(self, path: Path, sync: Sync | None, read_only: bool = False) -> None:
        """With no `sync` it is a new draft: written at full speed, and not crash-safe until `publish`."""
        self.path, self.sync = path, sync
        self.entries = self.nbytes = 0
        self.unfolded_bytes = 0
        """About what small commits have added to the write-ahead log."""
        self.bulk_bytes = 0
        """What the others have."""
        self.has_failed = False
        self.commit_seconds = 0.0
        self._wal = path.with_name(f"{path.name}-wal")
        self._mark, self._read_only = Mark(path, sync == "full", read_only), read_only
        self._cursor: apsw.Cursor | None = None

    @property
    def is_open(self) -> bool:
        return self._cursor is not None

    @property
    def folds(self) -> bool:
        return self.bulk_bytes <= _MOST_FOLDED_BULK

    def open(self) -> apsw.Cursor:
        if self._cursor is None:
            # SQLite would take an empty file for a new database, and delete its write-ahead log.
            if self.sync and not self.path.stat().st_size:
                raise Damaged("it is empty")
            flags = apsw.SQLITE_OPEN_READWRITE | (0 if self.sync else apsw.SQLITE_OPEN_CREATE)
            if self._read_only and not self._wal.exists():
                flags, name = (
                    apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI,
                    f"{self.path.as_uri()}?immutable=1",
                )
            else:
                name = str(self.path)
            db = apsw.Connection(name, flags)
            db.config(apsw.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1)
            # With an exclusive lock, WAL mode needs no shared memory, and so no third file.
            settings = f"""
                PRAGMA cell_size_check = ON;
                PRAGMA synchronous = {self.sync};
                PRAGMA fullfsync = ON;
                PRAGMA wal_autocheckpoint = 0;
            """
            try:
                script = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -256;"
                db.execute(script + (settings if self.sync else _SCHEMA)).fetchall()
            except BaseException:
                db.close()
                raise
            self._cursor = db.cursor()
        return self._cursor

    def _run(self, script: str, *values: int) -> None:
        self.open().execute(script, values or None).fetchall()

    def _roll_back(self) -> None:
        if self._cursor and self._cursor.connection.in_transaction:
            self._run("ROLLBACK")

    def read(self) -> Generator[Entry, None, None]:
        """Every entry, verified. A missing one, even the last, raises Damaged."""
        count = nbytes = 0
        with reading(), contextlib.closing(self.open().connection.cursor()) as rows:
            self._roll_back()
            head = rows.execute("SELECT entries FROM head").fetchall()
            if len(head) != 1 or type(head[0][0]) is not int:
                raise Damaged("its count of entries is unreadable")
            for number, name, checksum, body in rows.execute("SELECT * FROM entries ORDER BY number"):
                entry = Entry(name, body)
                is_whole = number == count and type(body) is bytes and type(checksum) is int
                if not is_whole or checksum != (_hashed if checksum & _HASHED else Entry.checksum)(
                    entry, count
                ):
                    raise Damaged(f"entry {count} is missing or fails its checksum")
                count, nbytes = count + 1, nbytes + len(entry.body)
                yield entry
            if count < head[0][0]:
                raise Damaged(f"it should have {head[0][0]} entries and has {count}")
            self._mark.verify(count)
            self.entries, self.nbytes = count, nbytes
            wal_bytes = self._wal.stat().st_size if self._wal.exists() else 0
        self.bulk_bytes = wal_bytes if wal_bytes > 2 * FOLD_BYTES else 0
        self.unfolded_bytes = wal_bytes - self.bulk_bytes

    def secure(self) -> None:
        """Force to the disk what has been read. The process that wrote it may have died before it could."""
        with writing():
            for path in (self._wal, self.path):
                if path.exists() and path.stat().st_size:
                    flush(path)

    def append(self, entries: Sequence[Entry], header: Entry | None = None) -> None:
        """Store all of the entries or none, and with them a new first entry if one is given."""
        count, started = self.entries, time.perf_counter()
        try:
            cursor = self._cursor or self.open()
            if len(entries) == 1 and header is None:
                cursor.execute(_INSERT, _row(entries[0], count))
                nbytes = len(entries[0].body)
            else:
                cursor.execute("BEGIN")
                if header:
                    cursor.execute("REPLACE" + _INSERT.removeprefix("INSERT"), _row(header, 0))
                for number, entry in enumerate(entries, count):
                    cursor.execute(_INSERT, _row(entry, number))
                cursor.execute("COMMIT")
                nbytes = sum(len(entry.body) for entry in entries)
        except (apsw.Error, OSError) as error:
            raise self._refusal(error) from error
        self.entries, self.nbytes = count + len(entries), self.nbytes + nbytes
        if nbytes >= _BULK_BYTES:
            self.bulk_bytes, nbytes = self.bulk_bytes + nbytes, 0
        self.unfolded_bytes += _PAGE_BYTES + nbytes
        if self.sync:
            self._mark.advance(self.entries)
        self.commit_seconds = time.perf_counter() - started

    def count_as_bulk(self, unfolded_before: int) -> None:
        """What small commits have added since then was one part of a large job."""
        added = max(self.unfolded_bytes - unfolded_before, 0)
        self.bulk_bytes, self.unfolded_bytes = self.bulk_bytes + added, self.unfolded_bytes - added

    def _refusal(self, error: Exception) -> DynastructError:
        """A commit whose flush failed lies whole in the write-ahead log, until another overwrites it."""
        self.has_failed, refusal = True, disk.refusal(error)
        try:
            self._roll_back()
            if self.is_open and isinstance(error, apsw.IOError) and not disk.is_full(error):
                self._note_count(padding=8)
        except apsw.Error:
            return InDoubt(
                f"the disk failed ({error}), so this write may or may not be there after a restart; "
                "send it again with the same Idempotency-Key"
            )
        return refusal

    def _note_count(self, padding: int = 0) -> None:
        """Commits leave the count behind, as updating it would double their cost."""
        self._run("UPDATE head SET entries = ?, padding = randomblob(?)", self.entries, padding)

    def ensure_room(self, nbytes: int) -> None:
        """After a failure, try the disk with padding first: undoing a write in memory takes a reload."""
        with writing():
            self._roll_back()
            self.fold()
            self._note_count(min(nbytes, 1 << 28) + 65536)
            self._note_count()
        self.has_failed = False

    def fold(self, shrink: bool = False) -> None:
        """Best effort. Unless it shrinks, the write-ahead log keeps its blocks, to be written over."""
        with contextlib.suppress(apsw.Error, OSError):
            self.unfolded_bytes = 0
            if self.folds and shutil.disk_usage(self.path).free > 2 * self._wal.stat().st_size:
                if shrink:
                    self._note_count()
                self._run(f"PRAGMA wal_checkpoint({'TRUNCATE' if shrink else 'RESTART'})")
                self.bulk_bytes = 0
                if not shrink:
                    self._note_count()  # The first commit after a fold waits for the disk.

    def publish(self, path: Path, sync: Sync) -> "Log":
        """Make a draft durable under its real name, and return it ready for the journal."""
        self._note_count()
        self._run("PRAGMA journal_mode = WAL")
        self.close()
        flush(self.path)
        published = Log(path, sync)
        published.entries, published.nbytes = self.entries, self.nbytes
        try:
            self.path.rename(path)
            flush(path.parent)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        return published

    def close(self) -> None:
        cursor, self._cursor = self._cursor, None
        self._mark.close()
        if cursor:
            cursor.connection.close(force=True)
            with contextlib.suppress(OSError):
                if not self._read_only and not self._wal.stat().st_size:  # Opening makes one.
                    self._wal.unlink()

    def rest(self) -> None:
        """Close, with the files as small as they can cheaply be made, and on the disk."""
        if self.unfolded_bytes and not self.bulk_bytes:
            self.fold(shrink=True)
        elif self.unfolded_bytes:
            with contextlib.suppress(DynastructError):
                self.secure()
        self.close()

    def delete(self) -> None:
        self.close()
        for ending in ("", "-wal", "-mark"):
            self.path.with_name(self.path.name + ending).unlink(missing_ok=True)

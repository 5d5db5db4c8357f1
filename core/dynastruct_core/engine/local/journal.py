"""Where an instance's writes go: to its file, if it has one, and to the snapshots in progress."""

import threading
from collections.abc import Iterator, Sequence
from typing import cast

from dynastruct_core.contract.limits import KIB, MIB
from dynastruct_core.contract.stored import writes
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.contract.stored.writes import Write
from dynastruct_core.engine.local.history import size_of
from dynastruct_core.engine.storage import disk
from dynastruct_core.engine.storage.folder import Files
from dynastruct_core.engine.storage.log import FOLD_BYTES, Log
from dynastruct_core.engine.timings import Timings

MAX_BACKLOG_BYTES = 512 * MIB
SLACK_BYTES, SLACK_RECORDS = 256 * KIB, 500
"""History that is too little to be worth a checkpoint, even for an idle instance."""
BUSY_SLACK = 32
"""How many times as much an instance may gather while writes keep coming."""
_BYTES_PER_RECORD = 8 * KIB
"""Loading this much takes about as long as the fixed cost of a record."""


class Backlog:
    """The writes that a snapshot has yet to take. One that falls too far behind is given up."""

    def __init__(self) -> None:
        self.writes: list[Write] = []
        self.receipts: list[bytes | Entry] = []
        self.nbytes = 0

    @property
    def overflowed(self) -> bool:
        return self.nbytes > MAX_BACKLOG_BYTES

    def add(self, made: Sequence[Write], receipts: Sequence[bytes | Entry]) -> None:
        self.nbytes += sum(map(size_of, made))
        self.nbytes += sum(len(each.body if isinstance(each, Entry) else each) for each in receipts)
        if self.overflowed:
            self.writes, self.receipts = [], []
        else:
            self.writes += made
            self.receipts += receipts

    def take(self) -> tuple[list[Write], list[bytes | Entry]]:
        taken, self.writes, self.receipts, self.nbytes = (self.writes, self.receipts), [], [], 0
        return taken


def commit_entries(made: Sequence[Write], receipts: Sequence[bytes | Entry]) -> list[Entry]:
    if Entry not in map(type, receipts):
        return writes.as_entries(made, cast("Sequence[bytes]", receipts))
    lines = [each for each in receipts if type(each) is bytes]
    return writes.as_entries(made, lines) + [each for each in receipts if type(each) is Entry]


class OpenJournals:
    """Keeps the descriptors that an engine's files take, three each, to a part of the process's limit."""

    def __init__(self) -> None:
        self.commits = Timings()
        self._open: dict[Journal, None] = {}
        """In the order of their opening."""

    def admit(self, journal: "Journal") -> None:
        self.forget(journal)
        most = min(max(disk.limit_on_open_files() // 8, 2), 1024)
        for other in list(self._open)[: max(len(self._open) + 1 - most, 0)]:
            other.close_if_unused()
        self._open[journal] = None

    def forget(self, journal: "Journal") -> None:
        self._open.pop(journal, None)


class Journal:
    """Used under the instance's lock."""

    def __init__(self, lock: threading.RLock, open_journals: OpenJournals) -> None:
        self._lock, self._open_journals = lock, open_journals
        self.files: Files | None = None
        self.log: Log | None = None
        self.backlogs: list[Backlog] = []
        self.records = 0.0
        """How many a load would hand to the structure."""
        self.newer_header: Entry | None = None
        """Replaces the header of an earlier format, together with the first write in this one."""
        self._expansion = 1.0
        """How much larger than its estimate the content turned out to be on disk."""

    @property
    def file_name(self) -> str:
        return self.files.current.name if self.files else "memory"

    def read(self) -> Iterator[Entry]:
        if self.log:
            self._open_journals.admit(self)
            yield from self.log.read()

    def is_prompt(self) -> bool:
        """Whether a small write would be stored without waiting for the disk."""
        log = self.log
        return log is None or (log.sync == "normal" and not self._needs_care(log))

    @staticmethod
    def _needs_care(log: Log) -> bool:
        return not log.is_open or log.has_failed or (log.unfolded_bytes > FOLD_BYTES and log.folds)

    def prepare(self, nbytes: int) -> None:
        """Do before a write whatever may fail or take long, so that it changes nothing if that fails."""
        log = self.log
        if log is None or not self._needs_care(log):
            return
        if not log.is_open:
            self._open_journals.admit(self)
            with disk.writing():
                log.open()
        if log.has_failed:
            log.ensure_room(nbytes)
        elif log.unfolded_bytes > FOLD_BYTES:
            log.fold()

    def append(self, made: Sequence[Write], receipts: Sequence[bytes | Entry]) -> None:
        if log := self.log:
            log.append(commit_entries(made, receipts), self.newer_header)
            self.newer_header = None
            self._open_journals.commits.add(log.commit_seconds)
        if self.backlogs:
            for backlog in tuple(self.backlogs):
                backlog.add(made, receipts)

    def has_too_much_history(self, content_bytes: int, carried_bytes: int, is_idle: bool) -> bool:
        """Whether the file is over twice what a checkpoint would take, in bytes or in time to load."""
        if (log := self.log) is None:
            return False
        expected, slack = content_bytes * self._expansion, 1 if is_idle else BUSY_SLACK
        piled_up = 0 if log.folds else log.unfolded_bytes
        return (
            log.nbytes + piled_up > 2 * (expected + carried_bytes) + slack * SLACK_BYTES
            or self.records > (expected + carried_bytes / slack) / _BYTES_PER_RECORD + slack * SLACK_RECORDS
        )

    def switch_to(self, log: Log, saved_bytes: int, content_bytes: int) -> Log | None:
        """Continue in a new checkpoint's file, and return the old one."""
        old, self.log, self.records, self.newer_header = self.log, log, 0, None
        self._expansion = max(1.0, saved_bytes / max(content_bytes, SLACK_BYTES // 8))
        return old

    def close_if_unused(self) -> None:
        """From any thread.

        A file that has failed stays open, since reopening could revive a refused write.
        """
        if self._lock.acquire(blocking=False):
            try:
                if not (self.log and self.log.has_failed):
                    self.close(tidily=self.log is not None and self.log.unfolded_bytes > FOLD_BYTES // 16)
            finally:
                self._lock.release()

    def close(self, tidily: bool = True) -> None:
        self._open_journals.forget(self)
        if self.log:
            self.log.rest() if tidily else self.log.close()

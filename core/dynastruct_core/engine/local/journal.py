"""Where an instance's effects go: to its file, if it has one, and to the snapshots in progress."""

import contextlib
from collections.abc import Iterator

from dynastruct_core.contract.limits import KIB, MIB
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.engine.receipts import Receipts
from dynastruct_core.engine.storage.folder import Files
from dynastruct_core.engine.storage.log import Log

MAX_BACKLOG_BYTES = 512 * MIB
_OVERHEAD_BYTES = 256
SLACK_BYTES, SLACK_ENTRIES = 1 * MIB, 1000
"""History that is too little to be worth a checkpoint."""
_BYTES_PER_ENTRY = 8 * KIB
"""Loading this much takes about as long as the fixed cost of an entry."""


class Backlog:
    """The effects that a snapshot has yet to take. One that falls too far behind is given up."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.nbytes = 0

    @property
    def overflowed(self) -> bool:
        return self.nbytes > MAX_BACKLOG_BYTES

    def add(self, entries: list[Entry]) -> None:
        self.nbytes += sum(len(entry.body) + _OVERHEAD_BYTES for entry in entries)
        self.entries += entries
        if self.overflowed:
            self.entries.clear()

    def take(self) -> list[Entry]:
        taken, self.entries, self.nbytes = self.entries, [], 0
        return taken


class Journal:
    """Used under the instance's lock."""

    def __init__(self) -> None:
        self.files: Files | None = None
        self.log: Log | None = None
        self.backlogs: list[Backlog] = []
        self._expansion = 1.0
        """How much larger than its estimate the content turned out to be on disk."""

    @property
    def is_on_disk(self) -> bool:
        return self.log is not None

    @property
    def is_recording(self) -> bool:
        return self.is_on_disk or bool(self.backlogs)

    @property
    def file_name(self) -> str:
        return self.files.current.name if self.files else "memory"

    def read(self) -> Iterator[Entry]:
        return self.log.read() if self.log else iter(())

    def ensure_room(self, nbytes: int) -> None:
        if self.log:
            self.log.ensure_room(nbytes)

    def append(self, entries: list[Entry]) -> None:
        if self.log and entries:
            self.log.append(entries)
        for backlog in tuple(self.backlogs):
            backlog.add(entries)

    def has_too_much_history(self, content_bytes: int, receipts: Receipts) -> bool:
        """Whether the file is over twice what a checkpoint would take, in bytes or in time to load."""
        expected = content_bytes * self._expansion
        return self.log is not None and (
            self.log.nbytes + self.log.piled_up_bytes > 2 * expected + receipts.nbytes + SLACK_BYTES
            or self.log.entries > expected / _BYTES_PER_ENTRY + 1.25 * len(receipts) + SLACK_ENTRIES
        )

    def switch_to(self, log: Log, saved_bytes: int, content_bytes: int) -> Log | None:
        """Continue in a new checkpoint's file, and return the old one."""
        old, self.log = self.log, log
        self._expansion = max(1.0, saved_bytes / max(content_bytes, SLACK_BYTES // 32))
        return old

    def remove_leftovers(self) -> None:
        if self.files:
            self.files.remove_leftovers()

    def close(self) -> None:
        if self.log:
            self.log.close()

    def remove(self) -> None:
        if self.files:
            with self.log.discarding() if self.log else contextlib.nullcontext():
                self.files.remove()

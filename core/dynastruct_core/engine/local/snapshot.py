"""Saves an instance while writes go on. Checkpoints and backups are both made this way."""

import contextlib
from collections.abc import Generator, Iterator

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.stored import entries, writes
from dynastruct_core.contract.stored.entries import CLEAR, Entry
from dynastruct_core.engine import receipts
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.journal import Backlog, commit_entries
from dynastruct_core.structures.base import Structure


class Snapshot:
    """Takes the instance's lock for one record at a time, and slots the writes that came in between.

    Loading all that it has given so far, once `steps` has ended, gives the instance as of the last step. A
    backup holds the content alone; a checkpoint also has the revisions and the idempotency keys.
    """

    def __init__(self, instance: Instance, is_backup: bool = False) -> None:
        self._instance, self._is_backup, self._backlog = instance, is_backup, Backlog()
        self._structure: Structure | None = None
        self._records: Iterator[Record] = iter(())
        self._header, self._loads = instance.header, 0
        self.saved_bytes = 0
        """Of the content itself, without the writes."""

    def steps(self) -> Iterator[list[Entry]]:
        first, remembered = self._instance.holding(self._start)
        yield first + receipts.as_entries(remembered)
        while True:
            between, record = self._instance.holding(self._next)
            saved = list(entries.encode([record] if record else []))
            self.saved_bytes += sum(len(entry.body) for entry in saved)
            yield between + saved
            if record is None:
                return

    def _start(self) -> tuple[list[Entry], list[bytes]]:
        instance = self._instance
        instance.journal.backlogs.append(self._backlog)
        self._header, self._loads, self._structure = (
            instance.header,
            instance.loads,
            instance.content.structure,
        )
        self._records = self._structure.save()
        if self._is_backup:
            return [instance.header.to_backup_entry()], []
        return [instance.header.to_entry(), *instance.history.to_entries()], instance.receipts.bodies()

    def _next(self) -> tuple[list[Entry], Record | None]:
        between, structure = self.catch_up(), self._instance.content.structure
        if structure is not self._structure:
            # Cleared or reloaded: start over, and tell the reader to forget what came before.
            self._structure, self._records = structure, structure.save()
            between.append(Entry(CLEAR, b""))
        return between, next(self._records, None)

    def catch_up(self) -> list[Entry]:
        """The writes since the last step. The caller holds the instance."""
        instance = self._instance
        if self._backlog.overflowed:
            raise Unavailable("writes came faster than the instance could be saved; try again")
        made, issued = self._backlog.take()
        if self._is_backup:
            unpacked = writes.unpack(instance.header, made)
            return [
                entry
                for each in unpacked
                for entry in ([each] if isinstance(each, Entry) else entries.encode([each]))
            ]
        if instance.loads != self._loads or instance.header is not self._header:
            raise Outdated
        return commit_entries(made, issued)

    def close(self) -> None:
        with contextlib.suppress(ValueError):
            self._instance.journal.backlogs.remove(self._backlog)


class Outdated(Exception):
    """The instance was loaded again or renamed, so its file may have what the checkpoint has missed."""


def backup_entries(instance: Instance) -> Generator[Entry, None, None]:
    with contextlib.closing(Snapshot(instance, is_backup=True)) as snapshot:
        for step in snapshot.steps():
            yield from step

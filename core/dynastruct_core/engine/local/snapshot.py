"""Saves an instance while writes go on. Checkpoints and backups are both made this way."""

import contextlib
from collections.abc import Generator, Iterator

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import CLEAR, RECEIPT, Entry
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.journal import Backlog


class Snapshot:
    """Takes the instance's lock for one record at a time, and slots the effects of writes in between.

    Loading all that it has given so far, once `steps` has ended, gives the instance as of the last step.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._backlog = instance, Backlog()
        self.saved_bytes = 0
        """Of the content itself, without the effects."""

    def steps(self) -> Iterator[list[Entry]]:
        instance = self._instance
        with instance.held():
            instance.journal.backlogs.append(self._backlog)
            structure = instance.content.structure
            first = [instance.header.to_entry(), *instance.receipts.entries()]
        yield first
        records = structure.save()
        while True:
            with instance.held():
                effects = self.catch_up()
                if instance.content.structure is not structure:
                    # Cleared or reloaded: start over, and tell the reader to forget what came before.
                    structure = instance.content.structure
                    records, effects = structure.save(), [*effects, Entry(CLEAR, b"")]
                record = next(records, None)
            saved = list(entries.encode([record] if record else []))
            self.saved_bytes += sum(len(entry.body) for entry in saved)
            yield effects + saved
            if record is None:
                return

    def catch_up(self) -> list[Entry]:
        """The effects since the last step. The caller holds the instance."""
        if self._backlog.overflowed:
            raise Unavailable("writes came faster than the instance could be saved; try again")
        return self._backlog.take()

    def close(self) -> None:
        with contextlib.suppress(ValueError):
            self._instance.journal.backlogs.remove(self._backlog)


def backup_entries(instance: Instance) -> Generator[Entry, None, None]:
    with contextlib.closing(Snapshot(instance)) as snapshot:
        for step in snapshot.steps():
            yield from (entry for entry in step if entry.name != RECEIPT)

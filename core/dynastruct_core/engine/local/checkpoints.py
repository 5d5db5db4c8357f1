"""Rewrites an instance's file as its content alone."""

import contextlib
from collections.abc import Callable

from dynastruct_core.contract.stored.entries import END, Entry
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.snapshot import Snapshot
from dynastruct_core.engine.storage.disk import flush
from dynastruct_core.engine.storage.log import Log

_CATCH_UP_ROUNDS = 5
"""Each leaves fewer writes for the last flush, which is the only one that a write can wait for."""


def _content_bytes(instance: Instance) -> int:
    """A guess at the size of a checkpoint. Packed integers take eight bytes each on disk."""
    return instance.content.nbytes + 8 * instance.content.size


def write_checkpoint(instance: Instance, stopped: Callable[[], bool] = bool) -> None:
    """Write the next generation of the instance's file. Until one rename, the old file is all that counts."""
    files = instance.journal.files
    assert files is not None
    with contextlib.closing(Snapshot(instance)) as snapshot, files.drafting() as draft:
        for step in snapshot.steps():
            if stopped():
                return
            draft.append(step)
        # The slow flush and most of the catching up happen while writes still go on.
        for _ in range(_CATCH_UP_ROUNDS if instance.journal.log else 0):
            flush(draft.path)
            if not (missed := instance.holding(snapshot.catch_up)):
                break
            draft.append(missed)

        def switch() -> Log | None:
            draft.append([*snapshot.catch_up(), Entry(END, b"")])
            return instance.journal.switch_to(
                files.publish(draft), snapshot.saved_bytes, _content_bytes(instance)
            )

        old = instance.holding(switch)
    if old:
        old.delete()


def is_due(instance: Instance, is_idle: bool) -> bool:
    carried = instance.receipts.nbytes + instance.history.nbytes
    return instance.journal.has_too_much_history(_content_bytes(instance), carried, is_idle)

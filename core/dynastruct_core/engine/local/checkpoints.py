"""Rewrites an instance's file as its content alone, in the background."""

import contextlib
import logging
import queue
import threading
from collections.abc import Callable

from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.snapshot import Snapshot
from dynastruct_core.engine.storage.log import flush

logger = logging.getLogger("dynastruct")

CHECKPOINT_THREAD = "dynastruct-checkpoints"
RETRY_SECONDS = 5.0
_CATCH_UP_ROUNDS = 5
"""Each leaves fewer writes for the last flush, which is the only one that a write can wait for."""


def _content_bytes(instance: Instance) -> int:
    """A guess at the size of a checkpoint. Packed integers take eight bytes each on disk."""
    structure = instance.content.structure
    return structure.nbytes + 8 * structure.size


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
        flush(draft.path)
        for _ in range(_CATCH_UP_ROUNDS):
            with instance.held():
                effects = snapshot.catch_up()
            if not effects:
                break
            draft.append(effects)
            flush(draft.path)
        with instance.held():
            draft.append(snapshot.catch_up())
            old = instance.journal.switch_to(
                files.publish(draft), snapshot.saved_bytes, _content_bytes(instance)
            )
    if old:
        old.delete()


def is_due(instance: Instance) -> bool:
    """The caller holds the instance."""
    return instance.journal.has_too_much_history(_content_bytes(instance), instance.receipts)


class Checkpointer:
    """One thread that takes the instances in turn."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Instance | None] = queue.SimpleQueue()
        self._waiting: set[Instance] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=CHECKPOINT_THREAD, daemon=True)
        self._thread.start()

    def request(self, instance: Instance) -> None:
        if instance not in self._waiting:
            self._waiting.add(instance)
            self._queue.put(instance)

    def _run(self) -> None:
        while (instance := self._queue.get()) and not self._stopping.is_set():
            self._waiting.discard(instance)
            try:
                with instance.held():
                    due = is_due(instance)
                if due:
                    write_checkpoint(instance, self._stopping.is_set)
            except Exception as error:
                if instance.is_closed:
                    continue
                unexpected = not isinstance(error, DynastructError)
                name = instance.header.name
                logger.error(
                    "A checkpoint of %s failed; its file is intact: %s", name, error, exc_info=unexpected
                )
                self._stopping.wait(RETRY_SECONDS)

    def close(self) -> None:
        self._stopping.set()
        self._queue.put(None)
        self._thread.join()

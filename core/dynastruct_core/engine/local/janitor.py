"""One thread that looks after the instances that have been written to: checkpoints, and tidying up."""

import logging
import threading
import time

from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.engine.interface import WouldBlock
from dynastruct_core.engine.local import checkpoints
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.snapshot import Outdated
from dynastruct_core.engine.timings import Timings

logger = logging.getLogger("dynastruct")

THREAD = "dynastruct-janitor"
TICK_SECONDS, IDLE_SECONDS, RETRY_SECONDS = 0.1, 5.0, 5.0


class Janitor:
    def __init__(self) -> None:
        self.checkpoints = Timings()
        self._changed: set[Instance] = set()
        self.note = self._changed.add
        """Called at every write, so it does no more than this."""
        self._last_changed: dict[Instance, float] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=THREAD, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._stopping.wait(TICK_SECONDS):
            changed = [self._changed.pop() for _ in range(len(self._changed))]
            self._last_changed |= dict.fromkeys(changed, now := time.monotonic())
            idle = [each for each, since in self._last_changed.items() if since < now - IDLE_SECONDS]
            for instance in changed:
                self._look_after(instance, is_idle=False)
            # With many to tidy up, those that are being written to must not wait for them all.
            for instance in idle[:64]:
                del self._last_changed[instance]
                self._look_after(instance, is_idle=True)

    def _look_after(self, instance: Instance, is_idle: bool) -> None:
        if self._stopping.is_set() or instance.is_closed:
            return
        try:
            if checkpoints.is_due(instance, is_idle):
                started = time.monotonic()
                checkpoints.write_checkpoint(instance, self._stopping.is_set)
                self.checkpoints.add(time.monotonic() - started)
            if is_idle:
                instance.holding(_rest, instance, wait=False)
        except (Outdated, WouldBlock):
            self._last_changed[instance] = time.monotonic()
        except Exception as error:
            if not instance.is_closed:
                name, is_unexpected = instance.header.name, not isinstance(error, DynastructError)
                logger.error(
                    "A checkpoint of %s failed; its file is intact: %s", name, error, exc_info=is_unexpected
                )
                self._stopping.wait(RETRY_SECONDS)

    def close(self, wait: float | None = None) -> None:
        self._stopping.set()
        self._thread.join(wait)


def _rest(instance: Instance) -> None:
    """A file with bulk data in its write-ahead log stays open, since opening it reads all of that."""
    instance.receipts.expire()
    log = instance.journal.log
    if log and not (log.bulk_bytes or log.has_failed):
        instance.journal.close()

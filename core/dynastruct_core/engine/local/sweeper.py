"""One thread that makes the writes which time calls for, such as removing expired keys.

It takes a short step at a time, so that requests get their turns in between.
"""

import contextlib
import logging
import threading
import time

from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.contract.limits import MAX_BATCH_BYTES
from dynastruct_core.engine.interface import WouldBlock
from dynastruct_core.engine.local import janitor
from dynastruct_core.engine.local.commit import Job, commit
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.interrupts import uninterrupted
from dynastruct_core.engine.local.runner import runner_of

logger = logging.getLogger("dynastruct")

TICK_SECONDS, _BREATH_SECONDS = 0.1, 0.001


def step(instance: Instance, wait: bool = True) -> bool:
    """Take one step of upkeep if any is due, and say whether it was."""
    upkeep = instance.header.kind.upkeep
    if upkeep is None or not instance.content.needs_upkeep:
        return False
    job: Job = runner_of(instance, upkeep, MAX_BATCH_BYTES), {}, True, ({}, None), None, None
    instance.holding(uninterrupted, _commit_step, instance, job, wait=wait)
    return True


def _commit_step(instance: Instance, job: Job) -> None:
    """The steps of a long sweep count as bulk data, or they would cause a fold, which requests wait for."""
    log = instance.journal.log
    unfolded = log.unfolded_bytes if log else 0
    (result,) = commit(instance, (job,), True)
    if isinstance(result, Exception):
        raise result
    if log and instance.content.needs_upkeep:
        log.count_as_bulk(unfolded)


class Sweeper:
    """Its thread starts with the first instance that has upkeep."""

    def __init__(self) -> None:
        self._resume_at: dict[Instance, float] = {}
        self.after_fork(has_instances=False)

    def after_fork(self, has_instances: bool) -> None:
        self._stopping, self._starting = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, name=janitor.THREAD, daemon=True)
        if has_instances and self._resume_at:
            self._thread.start()

    def watch(self, instance: Instance) -> None:
        if instance.header.kind.has_upkeep(instance.header.config):
            self._resume_at.setdefault(instance, 0)
            if self._starting.acquire(blocking=False) and not self._thread.ident:
                self._thread.start()

    def _run(self) -> None:
        is_behind = False
        while not self._stopping.wait(_BREATH_SECONDS if is_behind else TICK_SECONDS):
            is_behind = any([self._look_after(each) for each in list(self._resume_at)])  # noqa: C419

    def _look_after(self, instance: Instance) -> bool:
        if instance.is_closed:
            del self._resume_at[instance]
        elif self._resume_at[instance] <= time.monotonic():
            try:
                # An instance in a long call must not hold up the others, nor starve while calls are short.
                return instance.content.needs_upkeep and instance.is_free_soon() and step(instance)
            except Exception as error:
                if not instance.is_closed:
                    logger.error("Expired keys of %s stay for now: %s", instance.header.name, error)
                    self._resume_at[instance] = time.monotonic() + janitor.RETRY_SECONDS
        return False

    def close(self, wait: float | None) -> None:
        """A last step stores the time, so that what has expired stays so if the clock is then set back."""
        self._stopping.set()
        if self._thread.ident:
            self._thread.join(wait)
        for instance in list(self._resume_at):
            with contextlib.suppress(DynastructError, WouldBlock):
                step(instance, wait=False)

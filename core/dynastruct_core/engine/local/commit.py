"""Applies the writes that arrived together, and stores them in one commit before any is answered."""

import secrets
from collections.abc import Sequence
from typing import TypeAlias

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import DynastructError, RevisionChanged
from dynastruct_core.contract.kind import CLEAR, Batch
from dynastruct_core.contract.stored import writes
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.contract.stored.writes import Write
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import WouldBlock
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.local.runner import Options, Runner
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.structures.base import Outcome

Job: TypeAlias = tuple[Runner, Columns, bool, Options, Idempotency | None, Deadline | None]
"""A checked write. The flag says whether its columns are lists."""


def commit(instance: Instance, jobs: Sequence[Job], may_wait: bool) -> list[Batch | Exception]:
    """Each job's reply or error. The caller holds the instance.

    The list ends early before a job that would have to wait, and after one that failed in a way that may have
    left the structure half changed.
    """
    journal, content = instance.journal, instance.content
    if may_wait:
        journal.prepare(0 if jobs[0][2] else _size(instance, jobs[0][1]))
    elif not journal.is_prompt() or not 0 < instance.next_revision < instance.commons.revisions.ceiling:
        raise WouldBlock
    results: list[Batch | Exception] = []
    made: list[Write] = []
    receipts: list[bytes | Entry] = []
    before, is_intact = instance.history.revision, True
    instance.is_sound, content.may_wait = False, may_wait
    for job in jobs:
        count = instance.writes
        try:
            results.append(_apply(instance, job, may_wait, made, receipts))
        except WouldBlock:
            break
        except Exception as error:
            results.append(error)
            # A structure that refuses a batch has changed nothing.
            was_refused = isinstance(error, DynastructError) and not isinstance(error.__cause__, MemoryError)
            if not (is_intact := was_refused and instance.writes == count):
                break
    if made or receipts:
        journal.append(made, receipts)
    content.may_wait = True
    if is_intact:
        content.settle()
        instance.is_sound = True
    instance.commons.on_change(instance)
    if instance.watchers and instance.history.revision != before:
        instance.announce()
    return results


def _apply(
    instance: Instance, job: Job, may_wait: bool, made: list[Write], receipts: list[bytes | Entry]
) -> Batch:
    runner, columns, are_lists, (options, wanted), idempotency, deadline = job
    history, journal = instance.history, instance.journal
    if idempotency and (first := instance.receipts.replay(idempotency)):
        return runner.from_receipt(first, are_lists)
    if deadline:
        deadline.check()
    if wanted is not None and wanted != history.revision:
        raise RevisionChanged(
            f"the instance is at revision {history.revision}, not {wanted}; nothing changed"
        )
    revision = _next_revision(instance)
    if runner.operation is CLEAR:
        if not may_wait:
            raise WouldBlock
        instance.writes += 1
        outcome, write = _clear(instance, revision)
    else:
        outcome = runner.call(columns, are_lists, options, may_wait)
        instance.writes += 1
        if are_lists or journal.log or journal.backlogs or _size(instance, columns) <= history.limit:
            write = writes.encode(instance.header, revision, outcome.effects())
        elif not options.get("dry_run"):
            write = None  # Nothing would keep its effects, so they are not worked out.
            history.begin_at(revision)
        else:
            write = None
    replied = outcome.columns
    if not are_lists or (idempotency and len(set(map(type, replied.values()))) > 1):
        replied = runner.in_arrow(replied)
    reply = Batch(replied, outcome.summary, revision if write else history.revision)
    if idempotency:
        receipts.append(instance.receipts.issue(idempotency, reply))
    if write:
        made.append(write)
        history.add(write)
        journal.records += runner.load_cost
    instance.next_revision = revision + (history.revision == revision)
    return reply


def _next_revision(instance: Instance) -> int:
    revisions = instance.commons.revisions
    if not instance.next_revision:
        instance.next_revision = revisions.fresh(instance.history.revision)
    elif instance.next_revision >= revisions.ceiling:
        revisions.cover(instance.next_revision)
    return instance.next_revision


def _clear(instance: Instance, revision: int) -> tuple[Outcome, Write | None]:
    instance.content.load(within_limit=False)
    instance.scan_token = secrets.token_hex(6)
    return Outcome({}), writes.of_clear(revision)


def _size(instance: Instance, columns: Columns) -> int:
    """A guess at the size of a write's effects. One that takes no rows may touch everything."""
    return sum(array.nbytes for array in columns.values()) if columns else instance.content.nbytes

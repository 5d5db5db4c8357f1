"""The change feed: the net effect of an instance's writes after a revision."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from dynastruct_core.contract import limits
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Column, Columns
from dynastruct_core.contract.errors import ChangesExpired, DiskFull, Invalid, TooLarge
from dynastruct_core.contract.kind import Feed, Record
from dynastruct_core.contract.replies import Changes
from dynastruct_core.contract.stored import entries, writes
from dynastruct_core.contract.stored.entries import Entry, Header
from dynastruct_core.contract.stored.writes import Write
from dynastruct_core.engine.local import sweeper
from dynastruct_core.engine.local.history import History, size_of
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.receipts import Receipts

STEP_BYTES = 1 * limits.MIB
"""A reply ends with the write that takes it past this."""


def changes(instance: Instance, since: int | None) -> Changes:
    """With no `since`, nothing has changed: that gives the revision, and starts the longer history."""
    header = instance.header
    if header.kind.feed is None:
        raise Invalid(f"{header.kind.name} have no change feed; read their items")
    with contextlib.suppress(DiskFull):
        sweeper.step(instance)
    feed = header.kind.feed
    if feed.is_derived(header.config):
        return _net(header, feed, *instance.holding(_derived, instance, feed, since))
    step, revision = instance.holding(_step, instance, since, STEP_BYTES)
    return _net(header, feed, *_records(header, feed, step), revision)


def _derived(instance: Instance, feed: Feed, since: int | None) -> tuple[bool, list[Record], int]:
    """The structure knows its items only as they are now, so one step goes all the way."""
    header = instance.header
    step, revision = _step(instance, since, math.inf)
    cleared, records = _records(header, feed, step, every_name=True)
    if not records:
        return cleared, [], revision
    try:
        items = feed.as_items(header.config, instance.content.structure.changed_items(records))
    except TooLarge:
        raise ChangesExpired(
            f"the changes since revision {since} are too many for a reply; read the content afresh"
        ) from None
    finally:
        instance.content.settle()
    return (
        cleared,
        [*(each for each in records if each.name == feed.delete), Record(feed.put, items)],
        revision,
    )


def _step(instance: Instance, since: int | None, most_bytes: float) -> tuple[list[Write], int]:
    history = instance.history
    history.limit, since = limits.HISTORY_BYTES, history.revision if since is None else since
    if since > history.revision:
        raise Invalid(f"since: {since} is ahead of the instance, which is at revision {history.revision}")
    if since < history.start and instance.journal.log and not history.is_recalled:
        # The file has every write since its checkpoint, of which memory kept only the last few.
        history = History(limits.HISTORY_BYTES)
        deque(history.replay(instance.journal.read(), Receipts()), maxlen=0)
        history.is_recalled, instance.history = True, history
    if (later := history.after(since)) is None:
        raise ChangesExpired(
            f"the changes since revision {since} are no longer known; read the content afresh"
        )
    nbytes = 0
    for count, write in enumerate(later, 1):
        if (nbytes := nbytes + size_of(write)) > most_bytes:
            return later[:count], write[0]
    return later, history.revision


def _records(
    header: Header, feed: Feed, step: list[Write], every_name: bool = False
) -> tuple[bool, list[Record]]:
    """Whether the instance was cleared, and the puts and deletes since then."""
    cleared, records = False, list[Record]()
    for each in writes.unpack(header, step):
        if each.name in (entries.CLEAR, feed.clear):
            cleared, records = True, []
        elif (is_items := each.name in (feed.put, feed.delete)) or every_name:
            name, columns = entries.decode(header, each) if isinstance(each, Entry) else each
            records.append(Record(name, feed.as_items(header.config, columns) if is_items else columns))
    return cleared, records


def _net(header: Header, feed: Feed, cleared: bool, records: list[Record], revision: int) -> Changes:
    declared = check.resolve(header.kind.items, header.config)
    shown = [column for column in declared.values() if column.element != "none"]
    # For each item, its last row: counted up from 0 among the puts, and down from -1 among the deletes.
    last: dict[Any, int] = {}
    puts = deletes = 0
    for name, columns in records:
        keys = columns[shown[0].name].to_pylist()
        keys = list(map(tuple, keys)) if shown[0].shape != "single" else keys
        if name == feed.put:
            last.update(zip(keys, range(puts, puts := puts + len(keys)), strict=True))
        else:
            last.update(zip(keys, range(~deletes, ~(deletes := deletes + len(keys)), -1), strict=True))
    put = _rows(shown, records, feed.put, [row for row in last.values() if row >= 0])
    gone = [] if cleared else [~row for row in last.values() if row < 0]
    types = ",".join(str(column.element) for column in declared.values())
    return Changes(revision, cleared, put, _rows(shown[:1], records, feed.delete, gone), types)


def _rows(shown: Iterable[Column], records: list[Record], name: str, rows: list[int]) -> Columns:
    chosen, taken = [columns for each, columns in records if each == name], pa.array(rows, pa.int64())
    return {
        column.name: pa.chunked_array([each[column.name] for each in chosen], column.arrow_type)
        .combine_chunks()
        .take(taken)
        for column in shown
    }

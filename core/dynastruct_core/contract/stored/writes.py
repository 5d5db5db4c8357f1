"""How one write is stored: a line of JSON with its revision, and either its records or a count of entries.

    [1766595600000001,[["put",{"keys":["a"],"values":[1]}]]]     a short write, whole
    [1766595600000002,2]                                         a long one, whose two entries follow

The lines of the writes that commit together make one `$writes` entry.
"""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import orjson

from dynastruct_core.contract.batches import check, short
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import CLEAR, WRITES, Entry, Header

Write: TypeAlias = tuple[int, bytes, tuple[Entry, ...]]
"""The revision, the line, and the entries that follow it. A plain tuple, since each write makes one."""

_SHORT_BYTES = 2048


def is_short(columns: Columns) -> bool:
    """Whether JSON is the cheaper way to store these columns."""
    for rows in columns.values():
        if type(rows) is not list and rows.get_total_buffer_size() > _SHORT_BYTES:
            return False
    return True


def encode(header: Header, revision: int, records: Iterable[Record]) -> Write | None:
    """None if the records have no rows, so that the write changed nothing."""
    kept, are_short = [], True
    for name, columns in records:
        for rows in columns.values():
            if len(rows):
                kept.append((name, columns))
                are_short = are_short and is_short(columns)
            break
    if not kept:
        return None
    if are_short:
        return revision, short.to_line((revision, kept)), ()
    return of_entries(revision, tuple(entries.encode(_in_arrow(header, *record) for record in kept)))


def of_entries(revision: int, own: tuple[Entry, ...]) -> Write:
    return revision, b"[%d,%d]" % (revision, len(own)), own


def of_clear(revision: int) -> Write:
    return of_entries(revision, (Entry(CLEAR, b""),))


def as_entries(writes: Iterable[Write], more_lines: Iterable[bytes] = ()) -> list[Entry]:
    lines: list[bytes] = []
    following: list[Entry] = []
    for _, line, own in writes:
        lines.append(line)
        following += own
    lines += more_lines
    return [Entry(WRITES, b"\n".join(lines)), *following] if lines else []


def _in_arrow(header: Header, name: str, columns: Columns) -> Record:
    return Record(name, short.as_arrow(check.resolve(header.kind.records[name], header.config), columns))


def unpack(header: Header, writes: Iterable[Write | Entry]) -> Iterator[Entry | Record]:
    """The writes as a structure loads them. Any entries among them pass through, in order.

    A record costs a structure far more than a row does, so short ones are joined where the kind allows.
    """
    joins = header.kind.feed is not None and header.kind.feed.joins
    name, joined = "", dict[str, Any]()

    def finish() -> Iterator[Record]:
        if joined:
            expected = check.resolve(header.kind.records[name], header.config)
            yield Record(
                name, check.conform(expected, short.as_arrow(expected, short.from_json(expected, joined)))
            )
            joined.clear()

    for write in writes:
        if own := (write,) if isinstance(write, Entry) else write[2]:
            yield from finish()
            yield from own
            continue
        for next_name, columns in orjson.loads(write[1])[1]:
            if not (joins and next_name == name and columns.keys() == joined.keys()) or _is_full(joined):
                yield from finish()
            name = next_name
            for column, rows in columns.items():
                joined.setdefault(column, []).extend(rows)
    yield from finish()


def _is_full(columns: Columns) -> bool:
    return any(len(rows) >= 32 * short.MOST_ROWS for rows in columns.values())

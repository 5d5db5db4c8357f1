"""Sends a call's rows in batches, and keeps both sides busy.

Each batch is converted while the server works on the one before. A lookup's batches need no order, so its two
halves go side by side.
"""

import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

from dynastruct._transports.base import Meanwhile, Transport
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Column, Columns, row_count, slice_rows
from dynastruct_core.contract.errors import DynastructError, TooLarge
from dynastruct_core.contract.kind import Batch, Operation

Send: TypeAlias = Callable[[Columns, Meanwhile], Awaitable[Batch]]

Done: TypeAlias = list[tuple[Columns, Batch]]
"""Each batch's reply, beside the batch itself if there are summaries to merge."""


class Cutter:
    """Gives checked batches of up to `size` rows. The size falls when rows turn out to be long."""

    def __init__(self, expected: Mapping[str, Column], rows: Columns, transport: Transport, end: int) -> None:
        self._expected, self._rows, self.end = expected, rows, end
        self.size, self._most_bytes = transport.batch_rows, transport.batch_bytes
        self.is_abandoned = False
        self._ready: dict[int, Columns] = {}

    def take(self, start: int) -> tuple[Columns, int]:
        """The batch from this row, and the row after it."""
        columns = self._ready.pop(start, None) or self._cut(start)
        return columns, min(start + self.size, self.end)

    def prepare(self, start: int) -> None:
        """Cut a batch ahead of time. A bad row in it is reported when its turn comes."""
        if start not in self._ready:
            with contextlib.suppress(DynastructError):
                self._ready[start] = self._cut(start)

    def halve(self, rows: int) -> None:
        self.size = rows // 2
        self._ready.clear()

    def _cut(self, start: int) -> Columns:
        while True:
            size = min(self.size, self.end - start)
            rows = (
                self._rows if size == row_count(self._rows) else slice_rows(self._rows, start, start + size)
            )
            try:
                columns = check.conform(self._expected, rows)
            except TooLarge as error:
                if not _is_about_size(error, size):
                    raise
                self.halve(size)
                continue
            nbytes = sum(column.nbytes for column in columns.values()) if size > 1 else 0
            if nbytes <= self._most_bytes:
                return columns
            self.size = max(1, size * self._most_bytes // nbytes * 7 // 8)


def _is_about_size(error: DynastructError, rows: int) -> bool:
    return isinstance(error, TooLarge) and error.row is None and rows > 1


async def send_all(
    transport: Transport,
    operation: Operation,
    expected: Mapping[str, Column],
    given: Mapping[str, Any],
    send: Send,
) -> Done:
    rows, size = check.line_up(expected, given), transport.batch_rows
    total = row_count(rows)
    if operation.writes or not operation.quick or total <= size:
        return await _send_from(0, operation, Cutter(expected, rows, transport, total), send)
    middle = math.ceil(total / size / 2) * size
    one, two = (Cutter(expected, rows, transport, end) for end in (middle, total))
    try:
        first, second = await transport.side_by_side(
            partial(_send_from, 0, operation, one, send), partial(_send_from, middle, operation, two, send)
        )
    finally:
        two.is_abandoned = True  # If the first half has failed, the second stops at its next batch.
    return first + second


async def _send_from(start: int, operation: Operation, cutter: Cutter, send: Send) -> Done:
    done: Done = []
    while (start < cutter.end or not done) and not cutter.is_abandoned:
        stop = start
        try:
            columns, stop = cutter.take(start)
            reply = await send(columns, partial(cutter.prepare, stop) if stop < cutter.end else None)
        except DynastructError as error:
            if _is_about_size(error, stop - start):
                cutter.halve(stop - start)
                continue
            error.row = None if error.row is None else start + error.row
            error.applied = start if operation.writes else 0
            raise
        done.append((columns if operation.summary else {}, reply))
        start = stop
    return done

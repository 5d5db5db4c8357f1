"""Runs the small JSON lookups that arrive in one turn of the event loop as one batch for each instance.

A batch costs about the same for one row as for a hundred, so many clients with a key each can share it.
"""

import asyncio
from typing import Any, NamedTuple, TypeAlias

from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.kind import Kind, Operation
from dynastruct_core.contract.limits import KIB
from dynastruct_core.engine.interface import Call, Engine

MAX_BODY_BYTES = 1 * KIB
INLINE_REPLY_BYTES = 128 * KIB
"""A larger reply is written on a thread."""
_MOST_JOINED = 64

Lists: TypeAlias = dict[str, list[Any]]


class _Waiting(NamedTuple):
    rows: list[Any]
    reply: asyncio.Future[Lists | None]


class Lookups:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._waiting: dict[tuple[str, str, str, str], list[_Waiting]] = {}

    async def ask(self, kind: Kind, name: str, operation: Operation, columns: dict[str, Any]) -> Lists | None:
        """The reply to a quick read, or None if it has to take the usual way, as each that fails does."""
        if len(columns) != 1:
            return None
        [(column, rows)] = columns.items()
        if type(rows) is not list:
            return None
        loop, key = asyncio.get_running_loop(), (kind.name, name, operation.name, column)
        group = self._waiting.get(key)
        if group is None or len(group) == _MOST_JOINED:
            group = self._waiting[key] = []
            loop.call_soon(self._answer, kind, key, group)
        group.append(waiting := _Waiting(rows, loop.create_future()))
        return await waiting.reply

    def _answer(self, kind: Kind, key: tuple[str, str, str, str], group: list[_Waiting]) -> None:
        if self._waiting.get(key) is group:
            del self._waiting[key]
        _, name, operation, column = key
        joined = {column: [row for waiting in group for row in waiting.rows]}
        lists, start = self._run(Call(kind, name, kind.by_name[operation], joined, from_json=True)), 0
        for rows, reply in group:
            stop = start + len(rows)
            if not reply.cancelled():
                reply.set_result(lists and {column: values[start:stop] for column, values in lists.items()})
            start = stop

    def _run(self, call: Call) -> Lists | None:
        try:
            columns = self._engine.execute(call, wait=False).columns
            if sum(array.get_total_buffer_size() for array in columns.values()) <= INLINE_REPLY_BYTES:
                return {name: to_list(array) for name, array in columns.items()}
        except Exception:
            pass  # Alone, only the request at fault fails, and its error names its own row.
        return None

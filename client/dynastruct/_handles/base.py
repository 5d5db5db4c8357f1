"""What the handles of all kinds share: info, scans, and calling an operation."""

import functools
import logging
from collections.abc import AsyncIterator, Callable, Generator, Mapping
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from dynastruct import _backups, _changes
from dynastruct._batching import Done, send_all
from dynastruct._changes import Change
from dynastruct._modes import Awaiting, finish, generator, method
from dynastruct._reply import Reply
from dynastruct._transports.base import SHORTCUT_ROWS, Meanwhile, Shortcut, Transport, checked_options
from dynastruct_core.contract.batches import check, short
from dynastruct_core.contract.batches.containers import callers_rows
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import Column, Columns
from dynastruct_core.contract.errors import Invalid, TooLarge
from dynastruct_core.contract.kind import CLEAR, Batch, Config, Kind, Operation
from dynastruct_core.contract.limits import DEFAULT_PAGE_ROWS, check_name
from dynastruct_core.contract.replies import CheckReport, Info

Rows: TypeAlias = Any
"""One column of a request: a list or other iterable, a NumPy array, or a pandas or Arrow column."""
Merge: TypeAlias = Callable[[list[tuple[Columns, Batch]]], dict[str, Any]]
"""Makes one summary, of the net change, from several batches and their replies."""
R = TypeVar("R", bound=Reply)


class Picture(str):
    """SVG text, which a notebook shows inline."""

    def _repr_svg_(self) -> str:
        return str(self)


class _Bound(NamedTuple):
    """What the short calls of one operation share."""

    run: Shortcut
    outputs: dict[str, Column]
    defaults: dict[str, Any]

    def without_defaults(self, options: Mapping[str, Any]) -> dict[str, Any] | None:
        """What is left must be parsed. Identity keeps a wrong 1 from passing for a default of True."""
        defaults = self.defaults
        return {name: it for name, it in options.items() if it is not defaults.get(name, self)} or None


@functools.cache
def _announce_compiling(kind: str) -> None:
    logging.getLogger("dynastruct").warning(
        "The server is compiling its kernels for %s, once for its machine. Calls may wait some seconds.", kind
    )


class Handle:
    """One named instance. A handle holds no data, and is cheap to make."""

    def __init__(self, transport: Transport, kind: Kind, name: str) -> None:
        self._transport, self._kind, self.name = transport, kind, check_name(name)
        self._config: Config | None = None
        self._bound: dict[str, _Bound] = {}
        self._short_rows = min(SHORTCUT_ROWS, transport.batch_rows)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound": {}, "_kind": self._kind.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kind=KINDS[state["_kind"]])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._kind.name}/{self.name}>"

    def _learn(self, info: Info) -> Config:
        if info.compiling:
            _announce_compiling(info.kind)
        # A newer server may have config fields that this release lacks.
        config = self._kind.config.model_construct(**info.config)
        if config != self._config:
            self._bound, self._config = {}, config
        return config

    async def _info(self) -> Info:
        self._learn(info := await self._transport.info(self.name, self._kind))
        return info

    async def _fetch_config(self) -> Config:
        return self._learn(await self._transport.info(self.name, self._kind))

    @method
    async def info(self) -> Info:
        """The instance's config, size, memory and statistics."""
        return await self._info()

    @method
    async def check(self) -> CheckReport:
        """Recompute every invariant. Takes time in proportion to the instance's size."""
        return await self._transport.check(self._kind, self.name)

    @method
    async def picture(self) -> Picture:
        """A drawing of the instance, or of a summary or a neighbourhood if it is large."""
        return Picture(await self._transport.picture(self._kind, self.name))

    def _repr_svg_(self) -> str | None:
        """A notebook shows a blocking handle as its picture."""
        if isinstance(self, Awaiting):
            return None
        return finish(self._transport.picture(self._kind, self.name))

    @method
    async def clear(self, *, if_revision: int | None = None) -> None:
        """Return the instance to the state it was created in."""
        await self._transport.execute(
            self._kind, self.name, CLEAR, checked_options(CLEAR, {"if_revision": if_revision}), {}
        )

    @method
    async def drop(self) -> None:
        """Remove the instance and its data."""
        await self._transport.drop(self.name, self._kind)

    @method
    async def backup(self, file: _backups.File) -> int:
        """Save the instance as of one moment, while writes go on. Returns the file's size."""
        return await _backups.save(self._transport, self._kind, self.name, file)

    @method
    async def changes(self, since: int | None = None, wait: float = 0) -> Change:
        """The net change after revision `since`, or its first step if it is long. Waits for one, if asked.

        Its `revision` is the next `since`. Raises `ChangesExpired` if the instance no longer knows that far
        back.
        """
        return Change.of(await _changes.wait_for(self._transport, self._kind, self.name, since, wait))

    @generator
    async def follow(self, since: int | None = None) -> AsyncIterator[Change]:
        """The whole content, unless `since` is given, and then each change as it comes. It never ends.

        It waits out a restart of the server. Where the changes are no longer known, the whole content comes
        again, with `cleared`.
        """
        async for change in _changes.follow(self._transport, self._kind, self.name, since):
            yield change

    @generator
    async def pages(self, limit: int = DEFAULT_PAGE_ROWS) -> AsyncIterator[Reply]:
        """The content as columns, about `limit` rows at a time."""
        async for page in self._pages(limit):
            yield page

    @generator
    async def scan(self, limit: int = DEFAULT_PAGE_ROWS) -> AsyncIterator[tuple[Any, ...]]:
        """The content a row at a time, such as (tail, head), (key, value) or (demand, pair, path)."""
        async for row in self._rows(limit):
            yield row

    async def _rows(self, limit: int, **options: Any) -> AsyncIterator[tuple[Any, ...]]:
        names = [column.name for column in self._kind.items]
        async for page in self._pages(limit, **options):
            columns = page.to_dict()
            lists = [columns.get(name, [None] * len(page)) for name in names]
            for row in zip(*lists, strict=True) if len(lists) > 1 else map(tuple, lists[0]):
                yield row

    async def _pages(self, limit: int, **options: Any) -> AsyncIterator[Reply]:
        cursor = None
        while True:
            page = self._kind.page_options.parse({"cursor": cursor, "limit": limit, **options})
            columns, cursor = await self._transport.items(self._kind, self.name, page)
            yield Reply([columns])
            if cursor is None:
                return

    async def _bind(self, name: str) -> _Bound:
        operation, config = self._kind.operation(name), self._config or await self._fetch_config()
        bound = self._bound[name] = _Bound(
            self._transport.bind(self._kind, self.name, operation, config),
            check.resolve(operation.outputs, config),
            {option: field.default for option, field in operation.options.model_fields.items()},
        )
        return bound

    def _is_short(self, given: dict[str, Rows]) -> bool:
        """Whether the shortcut takes them. Short ones that hold what a list would become lists."""
        for name, rows in given.items():
            if type(rows) is not list:
                is_array = type(rows) is np.ndarray and rows.ndim > 0
                if is_array and rows.size <= short.MOST_ROWS and rows.dtype.kind in "iu":
                    given[name] = rows = rows.tolist()
                elif is_array and len(rows) <= self._short_rows and self._transport.shortcut_takes_arrays:
                    continue
                elif type(rows) in (tuple, range) and len(rows) <= self._short_rows:
                    given[name] = rows = list(rows)
                else:
                    return False
            if len(rows) > self._short_rows:
                return False
        return bool(given)

    async def _raise_if_final(self, error: Invalid | TooLarge, name: str, bound: _Bound) -> None:
        """A refused short call may yet succeed in smaller batches, or with the name's present config."""
        if isinstance(error, TooLarge):
            if error.row is not None:
                raise error
            return
        config = self._config
        if await self._fetch_config() == config and self._bound.get(name) is bound:
            raise error

    def _call(
        self,
        name: str,
        reply: type[R],
        given: dict[str, Rows],
        options: Mapping[str, Any] | None = None,
        merge: Merge | None = None,
        if_revision: int | None = None,
    ) -> R:
        """What an `operation` returns. A few rows in lists need neither Arrow nor cutting into batches."""
        if if_revision is not None:
            options = {**(options or {}), "if_revision": if_revision}
        if self._is_short(given):
            bound = self._bound.get(name) or finish(self._bind(name))
            try:
                if batch := bound.run(given, options and bound.without_defaults(options)):
                    return reply([batch.columns], batch.summary, batch.revision, bound.outputs)
            except (Invalid, TooLarge) as error:
                finish(self._raise_if_final(error, name, bound))
        return finish(self._send(name, reply, given, options, merge))

    def _call_one(self, name: str, given: Mapping[str, list[Any]]) -> Mapping[str, list[Any]]:
        """A blocking `_call` of one row that makes no `Reply`, for the methods of a dict or a set."""
        bound = self._bound.get(name) or finish(self._bind(name))
        try:
            if batch := bound.run(given, None):
                for rows in batch[0].values():
                    if type(rows) is not list:
                        return Reply([batch.columns]).to_dict()
                return batch[0]  # type: ignore[no-any-return]
        except (Invalid, TooLarge) as error:
            finish(self._raise_if_final(error, name, bound))
        return finish(self._send(name, Reply, given)).to_dict()

    async def _send(
        self,
        name: str,
        reply: type[R],
        given: Mapping[str, Rows],
        options: Mapping[str, Any] | None = None,
        merge: Merge | None = None,
    ) -> R:
        operation = self._kind.operation(name)
        checked = checked_options(operation, options)
        # Iterators are read here, once, since the call may be made twice.
        rows = {column: callers_rows(column, values) for column, values in given.items()}
        config = self._config or await self._fetch_config()
        try:
            done = await self._in_batches(operation, config, rows, checked)
        except Invalid as error:
            # The name may have been dropped and created again with other types.
            if error.applied or (current := await self._fetch_config()) == config:
                raise
            done = await self._in_batches(operation, current, rows, checked)
        for _, batch in done:
            if list in map(type, batch.columns.values()):
                outputs = check.resolve(operation.outputs, self._config or config)
                batch.columns.update(short.as_arrow(outputs, batch.columns))
        summary = merge(done) if merge and len(done) > 1 else done[0][1].summary
        return reply([batch.columns for _, batch in done], summary, done[-1][1].revision)

    async def _in_batches(
        self, operation: Operation, config: Config, given: Mapping[str, Rows], options: Mapping[str, Any]
    ) -> Done:
        expected = check.check_operation(operation, config, given)
        asked = dict(options)

        async def send(columns: Columns, meanwhile: Meanwhile) -> Batch:
            batch = await self._transport.execute(self._kind, self.name, operation, asked, columns, meanwhile)
            if "if_revision" in asked:
                asked["if_revision"] = batch.revision  # No other write may come between two batches.
            return batch

        return await send_all(self._transport, operation, expected, given, send)


class AwaitableHandle(Handle, Awaiting):
    """An asyncio handle works at once. Awaiting it first checks that the instance exists."""

    async def _call(  # type: ignore[override]
        self,
        name: str,
        reply: type[R],
        given: dict[str, Rows],
        options: Mapping[str, Any] | None = None,
        merge: Merge | None = None,
        if_revision: int | None = None,
    ) -> R:
        if if_revision is not None:
            options = {**(options or {}), "if_revision": if_revision}
        if self._is_short(given):
            bound = self._bound.get(name) or await self._bind(name)
            try:
                if batch := await bound.run(given, options and bound.without_defaults(options)):
                    return reply([batch.columns], batch.summary, batch.revision, bound.outputs)
            except (Invalid, TooLarge) as error:
                await self._raise_if_final(error, name, bound)
        return await self._send(name, reply, given, options, merge)

    def __await__(self) -> Generator[Any, None, Self]:
        yield from self._info().__await__()
        return self

"""What the handles of all kinds share: info, scans, and calling an operation."""

from collections.abc import AsyncIterator, Callable, Generator, Mapping
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar

from dynastruct import _backups
from dynastruct._batching import Done, send_all
from dynastruct._modes import Awaiting, finish, generator, method
from dynastruct._reply import Reply
from dynastruct._transports.base import Transport
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.batches.from_python import as_rows
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import Invalid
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


class Handle:
    """One named instance. A handle holds no data, and is cheap to make."""

    def __init__(self, transport: Transport, kind: Kind, name: str) -> None:
        self._transport, self._kind, self.name = transport, kind, check_name(name)
        self._config: Config | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._kind.name}/{self.name}>"

    def _learn(self, info: Info) -> Config:
        # A newer server may have config fields that this release lacks.
        self._config = self._kind.config.model_construct(**info.config)
        return self._config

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
    async def clear(self) -> None:
        """Return the instance to the state it was created in."""
        await self._transport.execute(self._kind, self.name, CLEAR, {}, {})

    @method
    async def drop(self) -> None:
        """Remove the instance and its data."""
        await self._transport.drop(self.name, self._kind)

    @method
    async def backup(self, file: _backups.File) -> int:
        """Save the instance as of one moment, while writes go on. Returns the file's size."""
        return await _backups.save(self._transport, self._kind, self.name, file)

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

    def _call(
        self,
        name: str,
        reply: type[R],
        given: Mapping[str, Rows],
        options: Mapping[str, Any] | None = None,
        merge: Merge | None = None,
    ) -> R:
        """What an `operation` returns."""
        return finish(self._send(name, reply, given, options, merge))

    async def _send(
        self,
        name: str,
        reply: type[R],
        given: Mapping[str, Rows],
        options: Mapping[str, Any] | None = None,
        merge: Merge | None = None,
    ) -> R:
        operation = self._kind.operation(name)
        checked = operation.options.parse(options).model_dump(exclude_defaults=True) if options else {}
        # Iterators are read here, once, since the call may be made twice.
        rows = {column: as_rows(column, values) for column, values in given.items()}
        config = self._config or await self._fetch_config()
        try:
            done = await self._in_batches(operation, config, rows, checked)
        except Invalid as error:
            # The name may have been dropped and created again with other types.
            if error.applied or (current := await self._fetch_config()) == config:
                raise
            done = await self._in_batches(operation, current, rows, checked)
        summary = merge(done) if merge and len(done) > 1 else done[0][1].summary
        return reply([batch.columns for _, batch in done], summary)

    async def _in_batches(
        self, operation: Operation, config: Config, given: Mapping[str, Rows], options: Mapping[str, Any]
    ) -> Done:
        expected = check.check_operation(operation, config, given)
        send = partial(self._transport.execute, self._kind, self.name, operation, options)
        return await send_all(self._transport, operation, expected, given, send)


class AwaitableHandle(Handle, Awaiting):
    """An asyncio handle works at once. Awaiting it first checks that the instance exists."""

    def _call(self, *arguments: Any, **named: Any) -> Any:
        return self._send(*arguments, **named)

    def __await__(self) -> Generator[Any, None, Self]:
        yield from self._info().__await__()
        return self

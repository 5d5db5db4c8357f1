"""What the SDK needs from a server or an embedded engine."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Any, BinaryIO, Protocol, TypeAlias, TypeVar

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Batch, Config, Kind, Operation, PageOptions, WriteOptions
from dynastruct_core.contract.replies import Changes, CheckReport, Info, InstanceList, Page, ServerInfo

SHORTCUT_ROWS = 1024
"""Up to here, lists are sooner spelt as JSON than turned into Arrow and back."""

T = TypeVar("T")
Job: TypeAlias = Callable[[], Awaitable[T]]
Meanwhile: TypeAlias = Callable[[], None] | None
"""Work that a transport may do, any number of times, between sending a request and reading its reply."""
Shortcut: TypeAlias = Callable[[Mapping[str, Any], Mapping[str, Any] | None], Any]
"""Runs one operation on a few unchecked lists, with unchecked options, and gives a `Batch`. Or it does
nothing and gives None, and the rows must go by `execute`. Under asyncio, its result is to be awaited."""


def checked_options(operation: Operation, options: Mapping[str, Any] | None) -> dict[str, Any]:
    own, checked = dict(options or {}), {}
    if operation.writes and "if_revision" in own:
        checked = WriteOptions.parse({"if_revision": own.pop("if_revision")}).model_dump(exclude_none=True)
    return checked | operation.options.parse(own).model_dump(exclude_defaults=True) if own else checked


class Transport(Protocol):
    """Names, configs, options and columns have been checked by the time they get here."""

    batch_rows: int
    batch_bytes: int
    shortcut_takes_arrays: bool
    """NumPy's, beside lists."""

    @property
    def is_closed(self) -> bool: ...

    async def pause(self, seconds: float) -> None: ...

    async def changes(self, kind: Kind, name: str, since: int | None, wait: float) -> Changes:
        """It may return with no change before `wait` is over."""

    async def rename(self, name: str, to: str, replace: bool) -> Info: ...

    async def server_info(self) -> ServerInfo: ...

    async def instances(self, page: PageOptions) -> InstanceList: ...

    async def create(self, kind: Kind, name: str, config: dict[str, Any]) -> Info: ...

    async def info(self, name: str, kind: Kind | None) -> Info: ...

    async def drop(self, name: str, kind: Kind | None) -> None: ...

    def bind(self, kind: Kind, name: str, operation: Operation, config: Config) -> Shortcut:
        """Resolve, once for a handle, all of a short call that does not depend on its rows."""

    async def execute(
        self,
        kind: Kind,
        name: str,
        operation: Operation,
        options: Mapping[str, Any],
        columns: Columns,
        meanwhile: Meanwhile = None,
    ) -> Batch: ...

    async def allocate(self, columns: Columns, options: Mapping[str, Any]) -> Batch: ...

    async def items(self, kind: Kind, name: str, page: PageOptions) -> Page: ...

    async def check(self, kind: Kind, name: str) -> CheckReport: ...

    async def picture(self, kind: Kind, name: str) -> str: ...

    async def backup(self, kind: Kind, name: str, output: BinaryIO) -> None:
        """Write a whole backup, or raise. `output` can be read back."""

    async def restore(self, kind: Kind, name: str, read: Callable[[], Iterator[bytes]]) -> Info:
        """`read` gives the backup from its start, again for each try."""

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        """Run both, at once if that helps. If the first fails, the second is not waited for."""

    async def close(self) -> None: ...

"""What the SDK needs from a server or an embedded engine."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Any, BinaryIO, Protocol, TypeAlias, TypeVar

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Batch, Kind, Operation, PageOptions
from dynastruct_core.contract.replies import CheckReport, Info, InstanceList, Page, ServerInfo

T = TypeVar("T")
Job: TypeAlias = Callable[[], Awaitable[T]]
Meanwhile: TypeAlias = Callable[[], None] | None
"""Work that a transport may do, any number of times, between sending a request and reading its reply."""


class Transport(Protocol):
    """Names, configs, options and columns have been checked by the time they get here."""

    batch_rows: int
    batch_bytes: int

    async def server_info(self) -> ServerInfo: ...

    async def instances(self, page: PageOptions) -> InstanceList: ...

    async def create(self, kind: Kind, name: str, config: dict[str, Any]) -> Info: ...

    async def info(self, name: str, kind: Kind | None) -> Info: ...

    async def drop(self, name: str, kind: Kind | None) -> None: ...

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

    async def backup(self, kind: Kind, name: str, output: BinaryIO) -> None: ...

    async def restore(self, kind: Kind, name: str, read: Callable[[], Iterator[bytes]]) -> Info:
        """`read` gives the backup from its start, again for each try."""

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        """Run both, at once if that helps. If the first fails, the second is not waited for."""

    async def close(self) -> None: ...

"""The transport to an engine inside this process: the same one that the server runs."""

import contextlib
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, Literal

from dynastruct._transports.base import Job, Meanwhile, Shortcut, T
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Batch, Config, Kind, Operation, PageOptions
from dynastruct_core.contract.limits import MIB
from dynastruct_core.contract.replies import Changes, CheckReport, Info, InstanceList, Page, ServerInfo
from dynastruct_core.engine.local import janitor, warm_up
from dynastruct_core.engine.local.engine import LocalEngine

LOADING = warm_up.OnFirstCall


class EmbeddedTransport:
    batch_bytes = 256 * MIB
    shortcut_takes_arrays = True

    def __init__(
        self, folder: Path | None, sync: Literal["normal", "full"], max_memory: int | None, batch_rows: int
    ) -> None:
        self.engine = LocalEngine(folder, sync=sync, max_memory=max_memory, loading=LOADING)
        self.batch_rows = batch_rows
        # A database that is dropped unclosed must stop its checkpoints before it lets go of its folder.
        self._close = weakref.finalize(self, _close_from_any_thread, self.engine)

    def __reduce__(self) -> tuple[Any, ...]:
        raise Invalid("an embedded database belongs to one process; serve it, and connect in each process")

    async def server_info(self) -> ServerInfo:
        return self.engine.server_info()

    async def instances(self, page: PageOptions) -> InstanceList:
        return self.engine.instances(page)

    async def create(self, kind: Kind, name: str, config: dict[str, Any]) -> Info:
        return self.engine.create(kind, name, config)[0]

    async def info(self, name: str, kind: Kind | None) -> Info:
        return self.engine.info(name, kind)

    async def drop(self, name: str, kind: Kind | None) -> None:
        self.engine.drop(name, kind)

    @property
    def is_closed(self) -> bool:
        return not self._close.alive

    async def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    async def rename(self, name: str, to: str, replace: bool) -> Info:
        return self.engine.rename(name, to, replace)

    async def changes(self, kind: Kind, name: str, since: int | None, wait: float) -> Changes:
        changes = self.engine.changes(kind, name, since)
        if since not in (None, changes.revision) or not wait:
            return changes
        has_changed = threading.Event()
        cancel = self.engine.watch(name, changes.revision, has_changed.set)
        try:
            has_changed.wait(wait)
        finally:
            cancel()
        return self.engine.changes(kind, name, changes.revision)

    def bind(self, kind: Kind, name: str, operation: Operation, config: Config) -> Shortcut:
        return self.engine.bind(kind, name, operation)

    async def execute(
        self,
        kind: Kind,
        name: str,
        operation: Operation,
        options: Mapping[str, Any],
        columns: Columns,
        meanwhile: Meanwhile = None,
    ) -> Batch:
        return self.engine.bind(kind, name, operation)(columns, options)

    async def allocate(self, columns: Columns, options: Mapping[str, Any]) -> Batch:
        return self.engine.allocate(columns, options)

    async def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        return self.engine.items(kind, name, page)

    async def check(self, kind: Kind, name: str) -> CheckReport:
        return self.engine.check(kind, name)

    async def picture(self, kind: Kind, name: str) -> str:
        return self.engine.picture(kind, name)

    async def backup(self, kind: Kind, name: str, output: BinaryIO) -> None:
        with contextlib.closing(self.engine.backup(kind, name)) as chunks:
            output.writelines(chunks)

    async def restore(self, kind: Kind, name: str, read: Callable[[], Iterator[bytes]]) -> Info:
        return self.engine.restore(kind, name, read())

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        return await first(), await second()

    async def close(self) -> None:
        self._close()


def _close_from_any_thread(engine: LocalEngine) -> None:
    """The garbage collector may call this on the very thread that closing waits for."""
    if threading.current_thread().name == janitor.THREAD:
        threading.Thread(target=engine.close).start()
    else:
        engine.close()

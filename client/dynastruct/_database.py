"""The database, and its collections of instances by kind."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar, Unpack

from dynastruct import _backup_sets, _backups
from dynastruct._files.options import File, Progress, ReadOptions, no_progress
from dynastruct._files.reports import AllocationReport, ExportReport, LoadReport, Preview
from dynastruct._handles.allocators import Allocated, Allocator, Allocators, AsyncAllocator
from dynastruct._handles.arrays import Array, Arrays, AsyncArray
from dynastruct._handles.base import Handle, Rows
from dynastruct._handles.collection import Collection, collection
from dynastruct._handles.forests import AsyncForest, Forest, Forests
from dynastruct._handles.graphs import AsyncGraph, Graph, Graphs
from dynastruct._handles.maps import AsyncCuckooTable, AsyncMap, CuckooTable, CuckooTables, Dictionaries, Map
from dynastruct._handles.meshes import AsyncMesh, Mesh, Meshes
from dynastruct._handles.placements import AsyncPlacement, Placement, Placements
from dynastruct._handles.routers import AsyncRouter, Router, Routers
from dynastruct._handles.sets import AsyncOrderedSet, OrderedSet, Sets
from dynastruct._handles.trees import AsyncTree, Tree, Trees
from dynastruct._modes import Awaiting, Blocking, method
from dynastruct._threads import off_the_loop
from dynastruct._transports.base import Transport
from dynastruct_core.contract.batches.containers import callers_rows
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import PageOptions
from dynastruct_core.contract.kinds.allocators import AllocateOptions, IdType, Method, conform_choices
from dynastruct_core.contract.limits import check_name
from dynastruct_core.contract.replies import Info, Renaming, ServerInfo

T = TypeVar("T")


class _Database:
    allocators = collection(Allocators[Allocator], Allocators[AsyncAllocator])
    placements = collection(Placements[Placement], Placements[AsyncPlacement])
    arrays = collection(Arrays[Array], Arrays[AsyncArray])
    cuckoo_tables = collection(CuckooTables[CuckooTable], CuckooTables[AsyncCuckooTable])
    dictionaries = collection(Dictionaries[Map], Dictionaries[AsyncMap])
    forests = collection(Forests[Forest], Forests[AsyncForest])
    graphs = collection(Graphs[Graph], Graphs[AsyncGraph])
    meshes = collection(Meshes[Mesh], Meshes[AsyncMesh])
    routers = collection(Routers[Router], Routers[AsyncRouter])
    sets = collection(Sets[OrderedSet], Sets[AsyncOrderedSet])
    trees = collection(Trees[Tree], Trees[AsyncTree])

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    @method
    async def info(self) -> ServerInfo:
        """The version, the limits, and the memory in use."""
        return await self._transport.server_info()

    @method
    async def instances(self) -> list[Info]:
        """Every instance, in order of name."""
        return await self._instances()

    async def _instances(self) -> list[Info]:
        page = await self._transport.instances(PageOptions.parse({}))
        infos = page.instances
        while page.cursor is not None:
            page = await self._transport.instances(PageOptions.parse({"cursor": page.cursor}))
            infos += page.instances
        return infos

    @method
    async def find(self, name: str) -> Any:
        """The handle of an instance of any kind."""
        info = await self._transport.info(check_name(name), None)
        of_its_kind: Collection[Handle] = getattr(self, KINDS[info.kind].module_name)
        (handle := of_its_kind._unchecked(name))._learn(info)
        return handle

    @method
    async def drop(self, name: str) -> None:
        """Remove an instance of any kind, and its data."""
        await self._transport.drop(check_name(name), None)

    @method
    async def rename(self, name: str, to: str, *, replace: bool = False) -> Info:
        """Give an instance another name. With `replace`, readers of that name never find it missing.

        A handle goes by its name, so those of `to` now reach this instance.
        """
        asked = Renaming.parse({"to": to, "replace": replace})
        return await self._transport.rename(check_name(name), asked.to, asked.replace)

    @method
    async def allocate(
        self, choices: Rows, method: Method = "optimal", *, ids: IdType | None = None, seed: int | None = None
    ) -> Allocated:
        """Place each item in one of its choices, in one request, and store nothing.

        `optimal` also returns a certificate. The type of the bins' names is that of the first, or `ids`.
        """
        options = AllocateOptions.parse({"method": method, "ids": ids, "seed": seed})
        columns, ids = conform_choices({"choices": callers_rows("choices", choices)}, options.ids)
        reply = await self._transport.allocate(columns, options.model_dump() | {"ids": ids})
        return Allocated([reply.columns], reply.summary)

    @method
    async def load(
        self,
        kind: str,
        name: str,
        file: File,
        config: Mapping[str, Any] | None = None,
        *,
        progress: Progress = no_progress,
        **options: Unpack[ReadOptions],
    ) -> LoadReport:
        """Load a file into an instance. A missing one is created, with what `config` and the file say.

        The whole file is checked first, so `InvalidFile` means that nothing changed.
        """
        from dynastruct._files.load import load

        return await load(self._transport, self._run, kind, name, file, config or {}, progress, options)

    @method
    async def preview(
        self,
        kind: str,
        name: str,
        file: File,
        config: Mapping[str, Any] | None = None,
        *,
        progress: Progress = no_progress,
        **options: Unpack[ReadOptions],
    ) -> Preview:
        """Check a file as `load` would, and say how it is read. Nothing changes."""
        from dynastruct._files.load import preview

        return await preview(self._transport, self._run, kind, name, file, config or {}, progress, options)

    @method
    async def export(
        self,
        name: str,
        file: File,
        *,
        format: str | None = None,
        spreadsheet_safe: bool = False,
        bins: bool = False,
        links: bool = False,
        progress: Progress = no_progress,
    ) -> ExportReport:
        """Write an instance's items as a table that `load` reads back. The file's name gives the format.

        `spreadsheet_safe` puts an apostrophe before any text that a spreadsheet would run as a formula.
        `bins` writes a placement's bins instead of its items, and `links` a router's links and failures.
        """
        from dynastruct._files.export import export

        return await export(
            self._transport,
            self._run,
            check_name(name),
            file,
            format,
            spreadsheet_safe,
            "bins" if bins else "links" if links else None,
            progress,
        )

    @method
    async def allocate_file(
        self,
        file: File,
        method: Method = "optimal",
        config: Mapping[str, Any] | None = None,
        *,
        output: File | None = None,
        spreadsheet_safe: bool = False,
        progress: Progress = no_progress,
        **options: Unpack[ReadOptions],
    ) -> AllocationReport:
        """`allocate` for a table of items and choices, or for a graph. `config` is as for an allocator.

        The placement is in the report, and is also written to `output` as `export` would write it.
        """
        from dynastruct._files.allocate import allocate

        return await allocate(
            self._transport,
            self._run,
            file,
            method,
            config or {},
            output,
            spreadsheet_safe,
            progress,
            options,
        )

    async def _run(self, work: Callable[[], T]) -> T:
        """Long work on a file must not hold up an event loop."""
        return await off_the_loop(work) if isinstance(self, Awaiting) else work()

    @method
    async def backup(self, name: str, file: _backups.File) -> int:
        """Save an instance of any kind as of one moment, while writes go on. Returns the file's size."""
        info = await self._transport.info(check_name(name), None)
        return await _backups.save(self._transport, KINDS[info.kind], name, file)

    @method
    async def restore(self, name: str, file: _backups.File, *, shards: int | None = None) -> Info:
        """Create an instance from a backup, under a name that is free. A map may get other `shards`."""
        return await _backups.restore(self._transport, check_name(name), file, shards)

    @method
    async def backup_all(self, folder: _backups.File) -> _backup_sets.Manifest:
        """Save every instance in a folder, and last a manifest. An earlier backup there stays until then."""
        return await _backup_sets.save_all(self._transport, self._run, await self._instances(), folder)

    @method
    async def restore_all(self, folder: _backups.File) -> list[Info]:
        """Create every instance that `backup_all` saved. A backup that was cut short is refused."""
        return await _backup_sets.restore_all(self._transport, self._run, await self._instances(), folder)

    @method
    async def close(self) -> None:
        """Release the connections or, for an embedded database, the memory and the folder."""
        await self._transport.close()


class Database(_Database, Blocking):
    """What `connect` and `open` return. Threads may share it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncDatabase(_Database, Awaiting):
    """What `connect_async` returns."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

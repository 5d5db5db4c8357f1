"""The actor that holds parts: a local engine on a folder of the shared storage.

Its methods take a part's name first. All but `read_download` and `write_upload` are safe to call twice.
"""

import contextlib
import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import DynastructError, NotFound
from dynastruct_core.contract.kind import Batch, Config, Kind, PageOptions
from dynastruct_core.contract.replies import Changes, Info, Page
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Entry, Header
from dynastruct_core.engine.cluster import shards
from dynastruct_core.engine.cluster.placement import Report
from dynastruct_core.engine.cluster.runtime import Runtime, Terms
from dynastruct_core.engine.cluster.tenure import Tenure
from dynastruct_core.engine.cluster.transfers import Download, Transfers, Upload
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import Call
from dynastruct_core.engine.local import memory, snapshot
from dynastruct_core.engine.local.engine import LISTING_SECONDS, LocalEngine
from dynastruct_core.engine.receipts import Idempotency

DEFAULT_SHARE = 0.4
"""Of a node's memory: after a failure, a node must have room for a second host."""


class Host:
    def __init__(self, runtime: Runtime, terms: Terms, number: int) -> None:
        self._node, folder = runtime.this_node(), terms.host_folder(number)
        self._tenure: Tenure[LocalEngine] = Tenure(folder, runtime.quit)
        self._downloads: Transfers[Download] = Transfers()
        self._uploads: Transfers[Upload] = Transfers()
        self._is_loaded = False
        limit = terms.max_memory or int(memory.default_limit() / memory.DEFAULT_SHARE * DEFAULT_SHARE)

        def open_engine() -> LocalEngine:
            return LocalEngine(folder, sync=terms.sync, max_memory=limit, fence=self._tenure.confirm)

        def start() -> None:
            if self._tenure.begin(open_engine):
                with contextlib.suppress(DynastructError):
                    self._engine.load_instances()
                    self._is_loaded = True

        # Ray gives up on an actor whose constructor fails, and the folder may not be free yet.
        threading.Thread(target=start, name="dynastruct-host", daemon=True).start()

    @property
    def _engine(self) -> LocalEngine:
        return self._tenure.held

    def _kind(self, part: str) -> Kind:
        return self._engine.catalog.instance(part).header.kind

    def close(self) -> None:
        self._tenure.end()

    def report(self, with_parts: bool) -> Report:
        self._downloads.expire()
        self._uploads.expire()
        if obstacle := self._tenure.obstacle:
            return Report(self._node, obstacle)
        use, parts = self._engine.server_info().memory, self._engine.usage()
        empty = sum(part.size == 0 for part in parts)
        return Report(
            self._node,
            None,
            self._is_loaded,
            use.used,
            use.limit,
            empty,
            parts if with_parts else (),
            self._engine.health(),
        )

    def create(self, part: str, kind: str, config: Config) -> Info:
        info, _ = self._engine.create(KINDS[kind], part, config.model_dump())
        self._tenure.confirm()
        return info

    def drop(self, part: str) -> None:
        self._uploads.end(part)
        with contextlib.suppress(NotFound):
            self._engine.drop(part)
        self._tenure.confirm()

    def info(self, part: str) -> Info:
        return self._engine.info(part)

    def infos(self, parts: list[str]) -> dict[str, Info | DynastructError]:
        found: dict[str, Info | DynastructError] = {}
        patience = Deadline(LISTING_SECONDS)
        for part in parts:
            try:
                found[part] = self._engine.listed(part, patience)
            except DynastructError as error:
                found[part] = error
        return found

    def rename(self, part: str, to: str) -> None:
        self._tenure.confirm()
        with contextlib.suppress(NotFound):
            self._engine.rename(part, to, replace=False)
        self._tenure.confirm()

    def changes(self, part: str, since: int | None) -> Changes:
        return self._engine.changes(self._kind(part), part, since)

    def await_change(self, revisions: dict[str, int], seconds: float) -> list[str]:
        """Those of the parts that are past these revisions, as soon as there is one."""
        changed, has_changed = set[str](), threading.Event()

        def note(part: str) -> None:
            changed.add(part)
            has_changed.set()

        cancels = [self._engine.watch(part, since, partial(note, part)) for part, since in revisions.items()]
        has_changed.wait(seconds)
        for cancel in cancels:
            cancel()
        return list(changed)

    def execute(
        self,
        part: str,
        name: str,
        columns: Columns,
        options: Mapping[str, Any],
        once: Idempotency | None,
        seconds: float | None = None,
    ) -> Batch:
        kind, deadline = self._kind(part), None if seconds is None else Deadline(seconds)
        call = Call(kind, part, kind.operation(name), columns, options, False, once, True, deadline)
        if not call.operation.writes:
            return self._engine.execute(call)
        self._tenure.confirm()
        reply = self._engine.execute(call)
        self._tenure.confirm()
        return reply

    def allocate(self, columns: Columns, options: Mapping[str, Any]) -> Batch:
        return self._engine.allocate(columns, options)

    def items(self, part: str, page: PageOptions) -> Page:
        return self._engine.items(self._kind(part), part, page)

    def check(self, part: str, shard: int, count: int) -> list[str]:
        instance = self._engine.catalog.instance(part)
        problems = instance.check().problems
        if count > 1 and not problems:
            with instance.held():
                if strays := shards.count_strays(instance.content.structure, shard, count):
                    problems.append(f"{strays} keys belong to other shards")
        return problems

    def picture(self, part: str, title: str) -> str:
        return self._engine.catalog.instance(part).picture(title)

    def start_download(self, part: str, ticket: str) -> None:
        instance = self._engine.catalog.instance(part)
        self._downloads.start(ticket, lambda: Download(snapshot.backup_entries(instance)))

    def read_download(self, _part: str, ticket: str) -> list[Entry]:
        """The next entries of the part's backup; none at the end."""
        return self._downloads[ticket].read()

    def end_download(self, _part: str, ticket: str) -> None:
        self._downloads.end(ticket)

    def start_upload(self, part: str, first: Entry) -> None:
        engine, kind = self._engine, Header.from_entry(first).kind
        self._uploads.start(
            part,
            lambda: Upload(first, lambda stored: engine.restore(kind, part, backup_format.write(stored))),
        )

    def write_upload(self, part: str, stored: list[Entry], is_last: bool) -> Info | None:
        """Load more entries. After the last, the part exists, and its info is returned."""
        upload = self._uploads[part]
        upload.write(stored)
        if not is_last:
            return None
        info = upload.finish()
        self._uploads.end(part)
        self._tenure.confirm()
        return info

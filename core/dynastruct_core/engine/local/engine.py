"""The `Engine` of one process."""

import contextlib
import hashlib
import logging
import secrets
import time
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from dynastruct_core.contract import limits
from dynastruct_core.contract.batches import check as batches
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import Damaged, DynastructError, NotFound, OutOfMemory
from dynastruct_core.contract.kind import Batch, Config, Kind, Operation, PageOptions
from dynastruct_core.contract.kinds.allocators import ALLOCATORS, AllocateOptions, conform_choices
from dynastruct_core.contract.replies import (
    CheckReport,
    Info,
    InstanceList,
    MemoryUse,
    Page,
    ServerInfo,
)
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Header
from dynastruct_core.engine import common, receipts
from dynastruct_core.engine.interface import Call, Usage
from dynastruct_core.engine.local import checkpoints, memory, snapshot, warm_up
from dynastruct_core.engine.local.catalog import Catalog, Wreck, kind_of
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.storage.folder import Folder
from dynastruct_core.engine.storage.log import Sync

logger = logging.getLogger("dynastruct")


class LocalEngine:
    def __init__(
        self,
        folder: Path | None = None,
        *,
        sync: Sync = "normal",
        max_memory: int | None = None,
        max_body: int = limits.MAX_BATCH_BYTES,
        fence: Callable[[], object] = bool,
    ) -> None:
        self.max_body = max_body
        self.is_ready = False
        self._budget = memory.Budget(memory.default_limit() if max_memory is None else max_memory)
        self.catalog = Catalog(None if folder is None else Folder(folder, sync, fence), self._budget)
        self._checkpointer = None if folder is None else checkpoints.Checkpointer()

    def prepare(self) -> None:
        """Compile every kind and load every instance, which otherwise happens on first use."""
        for number, kind in enumerate(KINDS.values(), 1):
            started = time.monotonic()
            warm_up.structure_class(kind)
            logger.info(
                "Kernels for %s ready in %.1f s (%d of %d)",
                kind.name,
                time.monotonic() - started,
                number,
                len(KINDS),
            )
        self.load_instances()
        self.is_ready = True
        logger.info("Ready, with %d instances", len(self.catalog.names()))

    def load_instances(self) -> None:
        """Load every stored instance, and the kernels of their kinds alone."""
        pa.array([0])  # On its first conversion pyarrow imports pandas, if that is installed.
        for name in self.catalog.names():
            # A damaged instance has logged its cause, and a dropped one needs no loading.
            with contextlib.suppress(DynastructError), (instance := self.catalog.instance(name)).held():
                self._consider_checkpoint(instance)

    def close(self) -> None:
        if self._checkpointer:
            self._checkpointer.close()
        self.catalog.close()

    def server_info(self) -> ServerInfo:
        return common.describe(self.max_body, MemoryUse(used=self._budget.used, limit=self._budget.limit))

    def instances(self, page: PageOptions) -> InstanceList:
        names, limit = [name for name in self.catalog.names() if name > (page.cursor or "")], page.limit
        infos = []
        for name in names[:limit]:
            with contextlib.suppress(NotFound):
                infos.append(self._info_or_damage(name))
        return InstanceList(instances=infos, cursor=names[limit - 1] if len(names) > limit else None)

    def _info_or_damage(self, name: str) -> Info:
        try:
            return self.info(name)
        except Damaged as error:
            return common.unreadable(kind_of(self.catalog.member(name)), name, error.detail)

    def create(self, kind: Kind, name: str, given: object, key: str | None = None) -> tuple[Info, bool]:
        with self.catalog.claiming(name) as existing:
            config = kind.parse_config(given)
            idempotency = (
                Idempotency(key, common.digest_of([config.model_dump_json().encode()])) if key else None
            )
            if existing:
                repeated = self._confirm(kind, name, config, idempotency)
                return self.info(name), repeated
            self.catalog.check_room()
            seed = secrets.randbits(63) if config.seed is None else config.seed
            instance = Instance(Header(kind, name, config, seed), self._budget)
            instance.content.load(within_limit=True)
            return self._add(instance, idempotency), True

    def _confirm(self, kind: Kind, name: str, config: Config, idempotency: Idempotency | None) -> bool:
        instance = self.catalog.instance(name)
        common.check_same(instance.header, kind, config)
        with instance.held():
            return instance.receipts.replay(idempotency) is not None

    def _add(self, instance: Instance, idempotency: Idempotency | None) -> Info:
        if idempotency:
            instance.receipts.add(receipts.issue(idempotency, Batch({})))
        info = instance.info()
        self.catalog.add(instance)
        return info

    def info(self, name: str, kind: Kind | None = None) -> Info:
        return self.catalog.instance(name, kind.name if kind else None).info()

    def drop(self, name: str, kind: Kind | None = None, key: str | None = None) -> None:
        self.catalog.drop(name, kind.name if kind else None, key)

    def execute(self, call: Call, wait: bool = True) -> Batch:
        instance, operation = self.catalog.instance(call.name, call.kind.name), call.operation
        options = operation.options.as_arguments(call.options)
        expected = batches.check_operation(operation, instance.header.config, call.columns)
        columns = batches.conform(expected, call.columns, from_json=call.from_json, max_bytes=self.max_body)
        with instance.held(wait):
            reply = instance.execute(operation, {**columns, **options}, call.idempotency)
            if operation.writes:
                self._consider_checkpoint(instance)
        return reply

    def bind(self, kind: Kind, name: str, operation: Operation) -> Callable[..., Batch]:
        """`execute` for one operation of whichever instance has this name at the time of each call."""

        def run(
            columns: Mapping[str, Any],
            options: Mapping[str, Any] | None = None,
            idempotency: Idempotency | None = None,
        ) -> Batch:
            return self.execute(Call(kind, name, operation, columns, options or {}, False, idempotency))

        return run

    def allocate(
        self, columns: Mapping[str, Any], options: Mapping[str, Any], from_json: bool = False
    ) -> Batch:
        """The scratch memory counts against the limit while it runs."""
        asked = AllocateOptions.parse(options)
        checked, ids = conform_choices(dict(columns), asked.ids, from_json, self.max_body)
        seed = secrets.randbits(63) if asked.seed is None else asked.seed
        account = memory.Account(self._budget)
        try:
            return warm_up.structure_class(ALLOCATORS).allocate(  # type: ignore[attr-defined,no-any-return]
                checked["choices"], ids, asked.method, seed, lambda nbytes: account.hold(nbytes, enforce=True)
            )
        except MemoryError:
            raise OutOfMemory("the machine has no memory left; set a lower memory limit") from None
        finally:
            account.hold(0)

    def _consider_checkpoint(self, instance: Instance) -> None:
        if self._checkpointer and checkpoints.is_due(instance):
            self._checkpointer.request(instance)

    def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        return self.catalog.instance(name, kind.name).items(
            page.cursor, min(page.limit, limits.MAX_PAGE_ROWS), page.model_dump(exclude={"cursor", "limit"})
        )

    def check(self, kind: Kind, name: str) -> CheckReport:
        return self.catalog.instance(name, kind.name).check()

    def picture(self, kind: Kind, name: str) -> str:
        return self.catalog.instance(name, kind.name).picture()

    def usage(self) -> list[Usage]:
        return [instance.usage() for instance in self.catalog.instances()]

    def backup(self, kind: Kind, name: str) -> Generator[bytes, None, None]:
        instance = self.catalog.instance(name, kind.name)
        with instance.held():  # A damaged instance is refused now, before any byte is sent.
            return backup_format.write(snapshot.backup_entries(instance))

    def restore(self, kind: Kind, name: str, chunks: Iterable[bytes], key: str | None = None) -> Info:
        with self.catalog.claiming(name) as existing:
            if not existing:
                self.catalog.check_room()
        if existing:
            return self._repeat_restore(existing, name, chunks, key)
        digest = hashlib.sha256()
        instance = self._read_backup(kind, name, common.hashed(chunks, digest.update))
        try:
            with self.catalog.claiming(name) as existing:
                if existing:
                    raise common.taken(name)
                return self._add(instance, Idempotency(key, digest.hexdigest()) if key else None)
        except BaseException:
            instance.content.release()
            raise

    def _repeat_restore(
        self, existing: Instance | Wreck, name: str, chunks: Iterable[bytes], key: str | None
    ) -> Info:
        if key and isinstance(existing, Instance) and existing.remembers(key):
            idempotency = Idempotency(key, common.digest_of(chunks))
            with existing.held():
                repeated = existing.receipts.replay(idempotency)
            if repeated:
                return existing.info()
        raise common.taken(name)

    def _read_backup(self, kind: Kind, name: str, chunks: Iterable[bytes]) -> Instance:
        with backup_format.refusing():
            stored = backup_format.read(chunks)
            instance = Instance(common.backup_header(stored, kind, name), self._budget)
            instance.content.load(stored, within_limit=True)
        return instance

"""The `Engine` of one process."""

import contextlib
import hashlib
import logging
import os
import secrets
import threading
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from dynastruct_core.contract import limits
from dynastruct_core.contract.errors import Damaged, DynastructError, NotFound, OutOfMemory, Timeout
from dynastruct_core.contract.kind import Batch, Config, Kind, Operation, PageOptions
from dynastruct_core.contract.kinds.allocators import ALLOCATORS, AllocateOptions, conform_choices
from dynastruct_core.contract.replies import (
    Changes,
    CheckReport,
    Info,
    InstanceList,
    MemoryUse,
    Page,
    ServerInfo,
)
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Header
from dynastruct_core.engine import common
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import Call, Health, Usage, WouldBlock
from dynastruct_core.engine.local import feed, memory, snapshot, sweeper, warm_up
from dynastruct_core.engine.local.catalog import Catalog, Member, Wreck, kind_of
from dynastruct_core.engine.local.commit import Job, commit
from dynastruct_core.engine.local.instance import Commons, Instance
from dynastruct_core.engine.local.interrupts import uninterrupted
from dynastruct_core.engine.local.janitor import Janitor
from dynastruct_core.engine.local.journal import OpenJournals
from dynastruct_core.engine.local.revisions import Revisions
from dynastruct_core.engine.local.runner import NO_MEMORY, Runner, runner_of
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.storage.disk import Sync
from dynastruct_core.engine.storage.folder import Folder
from dynastruct_core.engine.timings import Timings

logger = logging.getLogger("dynastruct")

T = TypeVar("T")

LISTING_SECONDS = 0.5
"""The longest that a page of the list waits for busy instances, all together."""
_engines: "weakref.WeakSet[LocalEngine]" = weakref.WeakSet()


class LocalEngine:
    def __init__(
        self,
        folder: Path | None = None,
        *,
        sync: Sync = "normal",
        max_memory: int | None = None,
        max_body: int = limits.MAX_BATCH_BYTES,
        fence: Callable[[], object] = bool,
        loading: type[warm_up.OnFirstCall] = warm_up.OnFirstInstance,
    ) -> None:
        self.max_body = max_body
        self.is_ready = False
        self._budget = memory.Budget(memory.default_limit() if max_memory is None else max_memory)
        opened = None if folder is None else Folder(folder, sync, fence)
        self._janitor = opened and Janitor()
        on_change = self._janitor.note if self._janitor else lambda _: None
        self._sweeper = sweeper.Sweeper()
        self._commons = Commons(
            self._budget, loading(), Revisions(opened), OpenJournals(), on_change, self._sweeper.watch
        )
        try:
            self.catalog = Catalog(opened, self._commons)
        except BaseException:
            if self._janitor:
                self._janitor.close()
            raise
        self._is_inherited = False
        _engines.add(self)

    def _after_fork(self) -> None:
        self._is_inherited, self._budget.lock = self.catalog.folder is not None, threading.RLock()
        self._commons.revisions.after_fork()
        self.catalog.after_fork()
        self._sweeper.after_fork(has_instances=not self._is_inherited)

    def prepare(self) -> None:
        self._commons.loading.start()
        self.load_instances()
        self.is_ready = True
        logger.info("Ready, with %d instances", len(self.catalog.names()))

    def load_instances(self) -> None:
        """Load every stored instance, and the kernels of their kinds alone."""
        for instance in self.catalog.instances():
            # A damaged instance has logged its cause, and a dropped one needs no loading.
            with contextlib.suppress(DynastructError):
                instance.holding(bool)

    def close(self, wait: float | None = None) -> bool:
        if self._is_inherited:
            return True
        self._sweeper.close(wait)
        if self._janitor:
            self._janitor.close(wait)
        return self.catalog.close(wait)

    def server_info(self) -> ServerInfo:
        self.catalog.check_open()
        return common.describe(self.max_body, MemoryUse(used=self._budget.used, limit=self._budget.limit))

    def health(self) -> Health:
        members, folder = list(self.catalog.members.values()), self.catalog.folder
        damaged = sum(isinstance(each, Wreck) or isinstance(each.refusal, Damaged) for each in members)
        checkpoints = self._janitor.checkpoints if self._janitor else Timings()
        return Health(
            damaged, folder.free_bytes() if folder else None, self._commons.journals.commits, checkpoints
        )

    def _using(self, name: str, kind: Kind | None, work: Callable[[Instance], T]) -> T:
        """Work on an instance, and start again if a rename has put another in its place."""
        while True:
            instance = self.catalog.instance(name, kind.name if kind else None)
            try:
                return work(instance)
            except NotFound:
                if self.catalog.members.get(name, instance) is instance:
                    raise

    def instances(self, page: PageOptions, visible: Callable[[str], bool] | None = None) -> InstanceList:
        names, limit = (
            [name for name in filter(visible, self.catalog.names()) if name > (page.cursor or "")],
            page.limit,
        )
        infos, patience = [], Deadline(LISTING_SECONDS)
        for name in names[:limit]:
            with contextlib.suppress(NotFound):
                infos.append(self.listed(name, patience))
        return InstanceList(instances=infos, cursor=names[limit - 1] if len(names) > limit else None)

    def listed(self, name: str, patience: Deadline) -> Info:
        """An instance as a list shows it, even if it is damaged or in the middle of a long call."""
        try:
            return self._using(name, None, lambda instance: instance.info(patience))
        except Timeout:
            return self.catalog.instance(name).last_info().model_copy(update={"busy": True})
        except Damaged as error:
            return common.unreadable(kind_of(self.catalog.member(name)), name, error.detail)

    def create(self, kind: Kind, name: str, given: object, key: str | None = None) -> tuple[Info, bool]:
        limits.check_name(name)
        config = kind.parse_config(given)
        idempotency = Idempotency(key, common.digest_of([config.model_dump_json().encode()])) if key else None
        self.catalog.check_open()
        self._commons.loading.kernels_of(kind, config)  # Before the claim, which holds Ctrl-C back.

        def make() -> tuple[Info, bool] | None:
            if name in self.catalog.members:
                return None
            self.catalog.check_room()
            seed = secrets.randbits(63) if config.seed is None else config.seed
            instance = Instance(Header(kind, name, config, seed), self._commons)
            instance.content.load(within_limit=True)
            return self._add(instance, idempotency, is_empty=True), True

        while not (made := self.catalog.claiming(make, name)):
            with contextlib.suppress(NotFound):
                return self._using(name, None, lambda found: self._confirm(found, kind, config, idempotency))
        return made

    def _confirm(
        self, instance: Instance, kind: Kind, config: Config, idempotency: Idempotency | None
    ) -> tuple[Info, bool]:
        common.check_same(instance.header, kind, config)
        is_repeat = instance.holding(lambda: instance.receipts.replay(idempotency)) is not None
        return instance.info(), is_repeat

    def _add(self, instance: Instance, idempotency: Idempotency | None, is_empty: bool) -> Info:
        if idempotency:
            instance.receipts.issue(idempotency, Batch({}))
        if not self.catalog.folder and instance.header.kind.feed:
            instance.history.limit = limits.UNFILED_HISTORY_BYTES
        instance.history.begin_at(self._commons.revisions.fresh(), is_empty)
        instance.next_revision, instance.is_sound = instance.history.revision + 1, True
        info = instance.info()
        self.catalog.add(instance)
        self._sweeper.watch(instance)
        return info

    def info(self, name: str, kind: Kind | None = None) -> Info:
        return self._using(name, kind, Instance.info)

    def drop(self, name: str, kind: Kind | None = None, key: str | None = None) -> None:
        self.catalog.drop(name, kind.name if kind else None, key)

    def rename(self, name: str, to: str, replace: bool, key: str | None = None) -> Info:
        return self.catalog.rename(name, to, replace, key).info()

    def _runner(self, kind: Kind, name: str, operation: Operation) -> Runner:
        instance = self.catalog.members.get(name)
        if not isinstance(instance, Instance) or instance.header.kind is not kind:
            instance = self.catalog.instance(name, kind.name)
        return instance.runners.get(operation) or runner_of(instance, operation, self.max_body)

    def _was_replaced(self, name: str, instance: Instance) -> bool:
        return instance.is_closed and self.catalog.members.get(name, instance) is not instance

    def execute(self, call: Call, wait: bool = True) -> Batch:
        kind, name, operation, given, options, from_json, _, in_arrow, deadline, types = call
        if operation.writes:
            return _only(self.execute_together([call], wait))
        runner = self._runner(kind, name, operation)
        arguments, turn = runner.options(options)[0], wait and (deadline or True)
        columns, are_lists = runner.columns(given, from_json, in_arrow, types)
        try:
            return runner.instance.holding(runner.read, columns, are_lists, arguments, turn, wait=turn)
        except NotFound:
            if self._was_replaced(name, runner.instance):
                return self.execute(call, wait)
            raise

    def execute_together(self, calls: Sequence[Call], wait: bool = True) -> list[Batch | Exception]:
        jobs: list[Job] = []
        for kind, name, operation, given, options, from_json, idempotency, in_arrow, deadline, types in calls:
            try:
                runner = self._runner(kind, name, operation)
                arguments = runner.options(options)
                columns, are_lists = runner.columns(given, from_json, in_arrow, types)
            except DynastructError as error:
                if jobs:
                    break
                return [error]
            if jobs and runner.instance is not jobs[0][0].instance:
                break
            jobs.append((runner, columns, are_lists, arguments, idempotency, deadline))
        instance = jobs[0][0].instance
        try:
            return instance.holding(commit, instance, jobs, wait, wait=wait and (calls[0].deadline or True))
        except WouldBlock:
            return []
        except DynastructError as error:
            if self._was_replaced(calls[0].name, instance):
                return self.execute_together(calls, wait)
            # The first call's deadline is its own. A failed commit is everyone's.
            return [error] * (1 if isinstance(error, Timeout) else len(jobs))

    def bind(self, kind: Kind, name: str, operation: Operation) -> Callable[..., Batch]:
        """`execute` for a program's own thread, on whichever instance has this name at each call."""
        members, writes = self.catalog.members, operation.writes
        runner: Runner | None = None

        def run(
            given: Mapping[str, Any],
            options: Mapping[str, Any] | None = None,
            idempotency: Idempotency | None = None,
        ) -> Batch:
            nonlocal runner
            if (ours := runner) is None or members.get(name) is not ours.instance:
                ours = runner = self._runner(kind, name, operation)
            instance, arguments = ours.instance, ours.options(options)
            columns, are_lists = ours.columns(given, False, False, None)
            try:
                if not writes:
                    return instance.holding(ours.read, columns, are_lists, arguments[0], True)
                job = (ours, columns, are_lists, arguments, idempotency, None)
                return _only(instance.holding(uninterrupted, commit, instance, (job,), True))
            except NotFound:
                if self._was_replaced(name, instance):
                    return run(given, options, idempotency)
                raise

        return run

    def changes(self, kind: Kind, name: str, since: int | None) -> Changes:
        return self._using(name, kind, lambda instance: feed.changes(instance, since))

    def watch(self, name: str, since: int, notify: Callable[[], None]) -> Callable[[], None]:
        instance = self.catalog.members.get(name)
        if not isinstance(instance, Instance):
            notify()
            return lambda: None
        instance.watchers.add(notify)

        def cancel() -> None:
            instance.watchers.discard(notify)

        # A write may have come just before the watcher did.
        if instance.history.revision != since or self.catalog.members.get(name) is not instance:
            cancel()
            notify()
        return cancel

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
            raise OutOfMemory(NO_MEMORY) from None
        finally:
            account.hold(0)

    def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        limit, options = min(page.limit, limits.MAX_PAGE_ROWS), page.model_dump(exclude={"cursor", "limit"})
        return self._using(name, kind, lambda instance: instance.items(page.cursor, limit, options))

    def check(self, kind: Kind, name: str) -> CheckReport:
        return self._using(name, kind, Instance.check)

    def picture(self, kind: Kind, name: str) -> str:
        return self._using(name, kind, Instance.picture)

    def usage(self) -> list[Usage]:
        return [instance.usage() for instance in self.catalog.instances()]

    def backup(self, kind: Kind, name: str) -> Generator[bytes, None, None]:
        # A damaged instance is refused now, before any byte is sent.
        instance = self._using(name, kind, lambda found: found.holding(lambda: found))
        return backup_format.write(snapshot.backup_entries(instance))

    def restore(self, kind: Kind, name: str, chunks: Iterable[bytes], key: str | None = None) -> Info:
        if existing := self.catalog.claiming(lambda: self.catalog.members.get(name), name):
            return self._repeat_restore(existing, name, chunks, key)
        self.catalog.check_room()
        digest = hashlib.sha256()
        instance = self._read_backup(kind, name, common.hashed(chunks, digest.update))

        def add() -> Info:
            if name in self.catalog.members:
                raise common.taken(name)
            return self._add(instance, Idempotency(key, digest.hexdigest()) if key else None, is_empty=False)

        try:
            return self.catalog.claiming(add, name)
        except BaseException:
            if self.catalog.members.get(name) is not instance:
                instance.content.release()
            raise

    def _repeat_restore(self, existing: Member, name: str, chunks: Iterable[bytes], key: str | None) -> Info:
        if key and isinstance(existing, Instance) and existing.holding(lambda: key in existing.receipts):
            idempotency = Idempotency(key, common.digest_of(chunks))
            if existing.holding(lambda: existing.receipts.replay(idempotency)):
                return existing.info()
        raise common.taken(name)

    def _read_backup(self, kind: Kind, name: str, chunks: Iterable[bytes]) -> Instance:
        with backup_format.refusing():
            stored = backup_format.read(chunks)
            instance = Instance(common.backup_header(stored, kind, name), self._commons)
            instance.content.load(stored, within_limit=True)
        return instance


def _only(results: list[Batch | Exception]) -> Batch:
    if not results:
        raise WouldBlock
    if isinstance(results[0], Exception):
        raise results.pop()  # type: ignore[misc]
    return results[0]


def _after_fork() -> None:
    for engine in list(_engines):
        engine._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

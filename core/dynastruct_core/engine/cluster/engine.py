"""The `Engine` of a front end. It holds no data, so any number may run, and any may die."""

import contextlib
import hashlib
import logging
import re
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from dynastruct_core.contract import limits
from dynastruct_core.contract.batches.check import check_operation, conform, types_of
from dynastruct_core.contract.columns import row_count
from dynastruct_core.contract.errors import (
    Conflict,
    CursorExpired,
    Damaged,
    DynastructError,
    Invalid,
    NotFound,
)
from dynastruct_core.contract.kind import Batch, Kind, PageOptions
from dynastruct_core.contract.kinds.allocators import AllocateOptions, conform_choices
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
from dynastruct_core.engine.cluster import backups, batches, shards
from dynastruct_core.engine.cluster.calls import PATIENCE_SECONDS, Caller, answers
from dynastruct_core.engine.cluster.directory import Directory
from dynastruct_core.engine.cluster.placement import Placement, Report, choose_hosts
from dynastruct_core.engine.cluster.runtime import DIRECTORY, Down, Request, Runtime, Terms, host_actor
from dynastruct_core.engine.cluster.watches import Watches
from dynastruct_core.engine.interface import Call, Health, Usage, WouldBlock
from dynastruct_core.engine.local import catalog
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.timings import Timings

logger = logging.getLogger("dynastruct")

T = TypeVar("T")

_CURSOR = re.compile(r"([0-9a-f]{16})\.(\d{1,3})\.(.*)", re.ASCII)
"""The placement's id, the shard, and the shard's own cursor."""
_POLL_SECONDS = 0.2


class ClusterEngine:
    def __init__(
        self,
        runtime: Runtime,
        terms: Terms,
        max_body: int = limits.MAX_BATCH_BYTES,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self.max_body = max_body
        self.is_ready = False
        self._caller = Caller(runtime, patience)
        self._known: dict[str, Placement] = {}
        self._closed = threading.Event()
        self._watches = Watches(self._caller, self._closed)
        _join(runtime, terms)

    def prepare(self) -> None:
        """Wait until every host has loaded. After a while one will do, as the others' nodes may be down."""
        shards.warm_up()
        deadline, warned = time.monotonic() + self._caller.patience, False
        while not self._closed.is_set():
            try:
                reports, count = self._caller.ask(DIRECTORY, "survey")
                causes = [report.obstacle for report in reports.values() if report.obstacle]
            except Down as error:
                reports, count, causes = {}, 0, [error.detail]
            loaded, is_late = (
                sum(report.is_loaded for report in reports.values()),
                time.monotonic() > deadline,
            )
            if is_late and not warned:
                warned = True
                logger.warning("%s", "; ".join([f"{loaded} of {count} hosts have loaded", *causes]))
            if loaded and (loaded == count or is_late):
                self.is_ready = True
                logger.info("Ready, with %d hosts", loaded)
                return
            self._closed.wait(_POLL_SECONDS)

    def close(self, wait: float | None = None) -> bool:
        """The cluster and its instances go on."""
        self._closed.set()
        return True

    def health(self) -> Health:
        found = [report.health for report in self._reports().values() if report.health]
        commits, checkpoints = Timings(), Timings()
        for each in found:
            commits.include(each.commits)
            checkpoints.include(each.checkpoints)
        free = min((each.free_disk or 0 for each in found), default=None)
        return Health(sum(each.damaged for each in found), free, commits, checkpoints)

    def _reports(self) -> dict[int, Report]:
        reports, _ = self._caller.ask(DIRECTORY, "survey")
        return {number: report for number, report in reports.items() if not report.obstacle}

    def server_info(self) -> ServerInfo:
        reports = self._reports().values()
        used, limit = sum(report.used for report in reports), sum(report.limit for report in reports)
        return common.describe(self.max_body, MemoryUse(used=used, limit=limit))

    def usage(self) -> list[Usage]:
        return list(self._caller.ask(DIRECTORY, "usage"))

    def _find(self, name: str, kind: Kind | None) -> Placement:
        self._known.pop(name, None)
        placement: Placement = self._caller.ask(DIRECTORY, "find", limits.check_name(name))
        catalog.check_kind(name, placement.kind, kind.name if kind else None)
        if len(self._known) >= limits.MAX_INSTANCES:
            self._known.clear()
        self._known[name] = placement
        return placement

    def _using(self, name: str, kind: Kind | None, work: Callable[[Placement], T]) -> T:
        """Work on an instance, and start again if its name turns out to have passed to another."""
        placement = self._known.get(name)
        if placement is None or (kind and kind.name != placement.kind):
            placement = self._find(name, kind)
        while True:
            try:
                with _rewording(placement):
                    return work(placement)
            except (NotFound, Invalid, CursorExpired) as error:
                stale, placement = placement, self._find(name, kind)
                if placement.id != stale.id:
                    continue
                if isinstance(error, NotFound):
                    raise Damaged(f"files of {name} are missing from the data folder") from None
                raise

    def instances(self, page: PageOptions, visible: Callable[[str], bool] | None = None) -> InstanceList:
        """An instance whose host is down is listed with the cause, and is not waited for."""
        known = self._caller.ask(
            DIRECTORY, "placements", page.cursor or "", None if visible else page.limit + 1
        )
        found: list[Placement] = [each for each in known if visible is None or visible(each.name)]
        listed, parts = found[: page.limit], defaultdict(list)
        for placement in listed:
            for shard, host in enumerate(placement.hosts):
                parts[host].append(placement.part(shard))
        requests = [Request(host_actor(host), "infos", (names,)) for host, names in parts.items()]
        outcomes: dict[str, Any] = {}
        for names, outcome in zip(parts.values(), self._caller.attempt(requests), strict=True):
            outcomes |= outcome if isinstance(outcome, dict) else dict.fromkeys(names, outcome)
        infos = []
        for placement in listed:
            with contextlib.suppress(NotFound):
                infos.append(self._listed(placement, outcomes))
        return InstanceList(instances=infos, cursor=listed[-1].name if len(found) > len(listed) else None)

    def _listed(self, placement: Placement, outcomes: Mapping[str, Any]) -> Info:
        try:
            with contextlib.suppress(NotFound):
                return _info(placement, [outcomes[placement.part(each)] for each in range(placement.shards)])
            return self.info(placement.name)  # It has been dropped since, or its files are missing.
        except NotFound:
            raise
        except DynastructError as error:
            return common.unreadable(placement.kind, placement.name, placement.reword(error.detail))

    def create(self, kind: Kind, name: str, given: object, key: str | None = None) -> tuple[Info, bool]:
        limits.check_name(name)
        config = kind.parse_config(given)
        receipt = Idempotency(key, common.digest_of([config.model_dump_json().encode()])) if key else None

        def make_parts(new: Placement) -> tuple[list[Info], Idempotency | None]:
            configs = enumerate(new.part_header(shard).config for shard in range(new.shards))
            return self._caller.insist(
                [new.request(at, "create", kind.name, own) for at, own in configs]
            ), receipt

        seed = secrets.randbits(63) if config.seed is None else config.seed
        holder, info = self._build(Header(kind, name, config, seed), make_parts)
        if info:
            return info, True
        common.check_same(holder.header, kind, config)
        return self.info(name), receipt is not None and receipt == holder.receipt

    def _build(
        self, header: Header, make_parts: Callable[[Placement], tuple[list[Info], Idempotency | None]]
    ) -> tuple[Placement, Info | None]:
        """What has the name in the end, and its info if that is the new instance."""
        wanted = Placement.of(secrets.token_hex(8), header)
        holder = new = self._caller.ask(DIRECTORY, "reserve", wanted)
        if holder.id != wanted.id:
            return holder, None
        is_published = False
        try:
            with _rewording(new):
                outcomes, receipt = make_parts(new)
                info = _info(new, outcomes)
            holder = self._caller.ask(DIRECTORY, "publish", new._replace(receipt=receipt))
            is_published = holder.id == new.id
        finally:
            if not is_published:
                self._caller.attempt([Request(DIRECTORY, "abandon", (new,))])
        self._known.pop(header.name, None)
        return holder, info if is_published else None

    def info(self, name: str, kind: Kind | None = None) -> Info:
        return self._using(
            name, kind, lambda found: _info(found, self._caller.insist(found.requests("info")))
        )

    def drop(self, name: str, kind: Kind | None = None, key: str | None = None) -> None:
        limits.check_name(name)
        self._caller.ask(
            DIRECTORY, "drop", name, kind.name if kind else None, key or secrets.token_urlsafe(16)
        )
        self._known.pop(name, None)

    def rename(self, name: str, to: str, replace: bool, key: str | None = None) -> Info:
        receipt = Idempotency(key or secrets.token_urlsafe(16), f"rename {name} {to} {replace}")
        self._caller.ask(
            DIRECTORY, "rename", limits.check_name(name), limits.check_name(to), replace, receipt
        )
        for each in (name, to):
            self._known.pop(each, None)
        return self.info(to)

    def execute(self, call: Call, wait: bool = True) -> Batch:
        if not wait:
            raise WouldBlock

        def work(placement: Placement) -> Batch:
            operation, options, deadline = call.operation, dict(call.options), call.deadline
            operation.options.parse({name: each for name, each in options.items() if name != "if_revision"})
            if call.types is not None and call.types != types_of(operation, placement.config).encode():
                raise common.other_types()
            expected = check_operation(operation, placement.config, call.columns)
            columns = conform(expected, call.columns, from_json=call.from_json, max_bytes=self.max_body)
            if deadline:
                deadline.check()
            seconds = deadline.seconds_left if deadline else None
            return batches.run(
                self._caller, placement, operation, columns, options, call.idempotency, seconds
            )

        return self._using(call.name, call.kind, work)

    def execute_together(self, calls: Sequence[Call], wait: bool = True) -> list[Batch | Exception]:
        """One at a time: each write is a call to a host, which commits it."""
        try:
            return [self.execute(calls[0])] if wait else []
        except Exception as error:
            return [error]

    def changes(self, kind: Kind, name: str, since: int | None) -> Changes:
        def work(placement: Placement) -> Changes:
            if placement.shards > 1:
                raise batches.no_revisions("changes")
            return answers(self._caller.insist([placement.request(0, "changes", since)]))[0]  # type: ignore[no-any-return]

        return self._using(name, kind, work)

    def watch(self, name: str, since: int, notify: Callable[[], None]) -> Callable[[], None]:
        """`changes` has just found the placement. If that is gone, the caller should ask again anyway."""
        if (placement := self._known.get(name)) is None:
            notify()
            return lambda: None
        return self._watches.add(placement, since, notify)

    def allocate(
        self, columns: Mapping[str, Any], options: Mapping[str, Any], from_json: bool = False
    ) -> Batch:
        checked, ids = conform_choices(
            dict(columns), AllocateOptions.parse(options).ids, from_json, self.max_body
        )
        if not (reports := self._reports()):
            raise Down("no host is up to solve this")
        host = host_actor(choose_hosts(reports, 1)[0])
        reply: Batch = self._caller.ask(host, "allocate", checked, {**options, "ids": ids})
        return reply

    def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        return self._using(name, kind, lambda placement: self._page(placement, page))

    def _page(self, placement: Placement, page: PageOptions) -> Page:
        """The shards are scanned one after another."""
        match = _CURSOR.fullmatch(page.cursor or f"{placement.id}.0.")
        if match and match[1] != placement.id:
            raise CursorExpired("the instance was dropped and made again; start again")
        if not match or int(match[2]) >= placement.shards:
            raise Invalid("cursor: it is not one that a page of items gave")
        shard, inner = int(match[2]), match[3]
        while True:
            request = placement.request(shard, "items", page.model_copy(update={"cursor": inner or None}))
            columns, inner = answers(self._caller.insist([request]))[0]
            shard += inner is None
            if shard == placement.shards:
                return Page(columns, None)
            if inner or row_count(columns):
                return Page(columns, f"{placement.id}.{shard}.{inner or ''}")

    def check(self, kind: Kind, name: str) -> CheckReport:
        def work(placement: Placement) -> list[str]:
            count = placement.shards
            found = self._caller.insist([placement.request(at, "check", at, count) for at in range(count)])
            return [
                problem if count == 1 else f"shard {shard}: {problem}"
                for shard, problems in enumerate(answers(found))
                for problem in problems
            ]

        problems = self._using(name, kind, work)
        return CheckReport(ok=not problems, problems=problems)

    def picture(self, kind: Kind, name: str) -> str:
        def work(placement: Placement) -> str:
            title = name if placement.shards == 1 else f"{name}, the first of {placement.shards} shards"
            return str(answers(self._caller.insist([placement.request(0, "picture", title)]))[0])

        return self._using(name, kind, work)

    def backup(self, kind: Kind, name: str) -> Generator[bytes, None, None]:
        def work(placement: Placement) -> Generator[bytes, None, None]:
            answers(self._caller.insist(placement.requests("info")))  # Refused before any byte is sent.
            return backup_format.write(backups.gather(self._caller, placement))

        return self._using(name, kind, work)

    def restore(self, kind: Kind, name: str, chunks: Iterable[bytes], key: str | None = None) -> Info:
        try:
            receipt = self._find(name, None).receipt
        except NotFound:
            return self._restore(kind, name, chunks, key)
        if receipt and receipt.key == key and receipt.digest == common.digest_of(chunks):
            return self.info(name)
        raise common.taken(name)

    def _restore(self, kind: Kind, name: str, chunks: Iterable[bytes], key: str | None) -> Info:
        digest = hashlib.sha256()
        stored = backup_format.read(common.hashed(chunks, digest.update))
        with backup_format.refusing():
            header = common.backup_header(stored, kind, name)

        def routed(new: Placement) -> Iterator[Any]:
            with backup_format.refusing():
                yield from backups.route(new, stored)

        def make_parts(new: Placement) -> tuple[list[Info], Idempotency | None]:
            infos = backups.scatter(self._caller, new, routed(new))
            return infos, Idempotency(key, digest.hexdigest()) if key else None

        if info := self._build(header, make_parts)[1]:
            return info
        raise common.taken(name)


def _join(runtime: Runtime, terms: Terms) -> None:
    """Start the directory, or make sure that the one that runs has our settings."""
    runtime.start(DIRECTORY, Directory, None, terms)
    try:
        running: Terms = Caller(runtime).ask(DIRECTORY, "terms")
    except Down:
        raise
    except DynastructError:
        runtime.stop(DIRECTORY)  # Its folder will never do, and it must not stand in the way of another.
        raise
    for field, ours, theirs in zip(Terms._fields, terms, running, strict=True):
        if ours != theirs:
            setting = field if field == "version" else f"--{field.replace('_', '-')}"
            raise Conflict(
                f"the cluster runs with {setting} {theirs or 'unset'}, and this front end has "
                f"{ours or 'none'}; to change it, restart the whole cluster"
            )


def _info(placement: Placement, outcomes: list[Any]) -> Info:
    shown = {"name": placement.name, "config": placement.config.shown()}
    return shards.total(answers(outcomes)).model_copy(update=shown)


@contextlib.contextmanager
def _rewording(placement: Placement) -> Iterator[None]:
    try:
        yield
    except DynastructError as error:
        error.detail = placement.reword(error.detail)
        raise

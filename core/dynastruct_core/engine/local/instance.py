"""One named instance: one call at a time, and memory that never shows what the disk does not have.

Whatever is about to change the instance first marks it unsound, and marks it sound when all is stored. So
after a failure or an interrupt at any point, the next call finds the mark and loads what the disk has.
"""

import contextlib
import logging
import re
import secrets
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from dynastruct_core.contract import limits
from dynastruct_core.contract.errors import (
    CursorExpired,
    Damaged,
    DiskFull,
    DynastructError,
    Invalid,
    NotFound,
    OutOfMemory,
    Unavailable,
)
from dynastruct_core.contract.replies import CheckReport, Info, Page
from dynastruct_core.contract.stored import writes
from dynastruct_core.contract.stored.entries import Header
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import Usage, WouldBlock
from dynastruct_core.engine.local import warm_up
from dynastruct_core.engine.local.content import Content
from dynastruct_core.engine.local.history import History
from dynastruct_core.engine.local.journal import Journal, OpenJournals
from dynastruct_core.engine.local.memory import Budget
from dynastruct_core.engine.local.revisions import Revisions
from dynastruct_core.engine.receipts import Receipts

logger = logging.getLogger("dynastruct")

T = TypeVar("T")

_CURSOR = re.compile(r"([0-9a-f]{12}-\d{1,18})-(\d{1,20})", re.ASCII)
_GLANCE_SECONDS = 0.05


class Commons(NamedTuple):
    """What the instances of one engine share."""

    budget: Budget
    loading: warm_up.OnFirstCall
    revisions: Revisions
    journals: OpenJournals
    on_change: Callable[["Instance"], None]
    on_load: Callable[["Instance"], None]


class Instance:
    def __init__(self, header: Header, commons: Commons) -> None:
        self.header, self.commons = header, commons
        self._lock = threading.RLock()
        self.content = Content(header, commons.budget, commons.loading)
        self.journal = Journal(self._lock, commons.journals)
        self.receipts = Receipts()
        self.history = History(limits.UNREAD_HISTORY_BYTES)
        self.runners: dict[Any, Any] = {}
        """By operation: what `runner.Runner` has worked out for it."""
        self.watchers: set[Callable[[], None]] = set()
        """Each is called once, at the next change or when the instance closes."""
        self.is_sound = False
        self.next_revision = 0
        """0 if the next write needs a fresh one."""
        self.writes = self.loads = 0
        self.scan_token = secrets.token_hex(6)
        self.refusal: DynastructError | None = None
        """Why no call can be served any more."""
        self._last_stats: dict[str, Any] = {}

    @property
    def is_closed(self) -> bool:
        return self.refusal is not None

    def holding(self, work: Callable[..., T], *arguments: Any, wait: bool | Deadline = True) -> T:
        """Do some work with the instance to oneself. A stored one is loaded on first use."""
        lock = self._lock
        if lock._is_owned():  # type: ignore[attr-defined]
            raise Unavailable(f"{self.header.name} is in the middle of another call of this thread")
        try:
            if not lock.acquire(wait is True):
                self._await_turn(wait)
            if not self.is_sound:
                self._recover(wait is not False)
            result = work(*arguments)
            lock.release()
            return result
        except BaseException:
            # Unlike `finally`, this holds for an interrupt that comes at the release itself.
            if lock._is_owned():  # type: ignore[attr-defined]
                lock.release()
            raise

    def excluding(self, work: Callable[[], T]) -> T:
        """Do some work while no call runs, without loading the instance."""
        with self._lock:
            return work()

    def is_free_soon(self) -> bool:
        """Whether the call in progress, if there is one, ends within a moment."""
        if is_free := self._lock.acquire(timeout=_GLANCE_SECONDS):
            self._lock.release()
        return is_free

    def _await_turn(self, wait: bool | Deadline) -> None:
        if not isinstance(wait, Deadline):
            raise WouldBlock
        while not self._lock.acquire(timeout=_GLANCE_SECONDS):
            wait.check()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """`holding` as a block, for threads that no signal reaches."""
        with self._lock:
            if not self.is_sound:
                self._recover(True)
            yield

    def _recover(self, may_wait: bool) -> None:
        if self.refusal is None:
            if not may_wait:
                raise WouldBlock
            self.scan_token, self.next_revision, self.loads = secrets.token_hex(6), 0, self.loads + 1
            self.commons.revisions.retire(self.history.revision)
            warm_up.structure_class(self.header.kind, self.header.config)
            try:
                self._load_from_disk() if self.journal.log else self._mend_in_memory()
            except MemoryError:
                raise OutOfMemory(f"the machine has no memory left to load {self.header.name}") from None
        if self.refusal:
            raise type(self.refusal)(self.refusal.detail)
        self.is_sound = True

    def _load_from_disk(self) -> None:
        journal = self.journal
        assert journal.log is not None
        assert journal.files is not None
        self.receipts, self.history = Receipts(), History(self.history.limit)
        stored = writes.unpack(self.header, self.history.replay(journal.read(), self.receipts))
        try:
            journal.records = self.content.load(stored, within_limit=False)
        except (Unavailable, DiskFull):
            raise
        except DynastructError as error:
            self.refusal = damage(self.header.name, journal.file_name, error)
            journal.close(tidily=False)
            return
        if journal.log.sync == "full" and not journal.log.has_failed:
            journal.log.secure()
        journal.files.remove_leftovers()
        self.commons.on_change(self)
        self.commons.on_load(self)

    def _mend_in_memory(self) -> None:
        """With no file, a write that was cut short is undone if every earlier one is still known."""
        if self.history.is_whole:
            self.content.load(writes.unpack(self.header, self.history.writes), within_limit=False)
        elif not self.content.is_loaded or self.content.structure.check():
            self.content.release()
            self.refusal = Damaged(
                f"a write to {self.header.name} was cut short, and it has no file; drop it"
            )
        else:
            self.content.settle()
            self.history.begin_at(self.commons.revisions.fresh())

    def announce(self) -> None:
        for watcher in list(self.watchers):
            self.watchers.discard(watcher)
            watcher()

    def close(self, refusal: DynastructError, drop: bool = False, wait: float = -1) -> bool:
        """Wait for the call in progress, and refuse all later ones. False if it took longer than `wait`."""
        if wait >= 0 and not self._lock.acquire(timeout=wait):
            return False
        with self._lock:
            if wait >= 0:
                self._lock.release()
            if drop and self.journal.files:
                self.journal.files.condemn()
            was_sound, self.is_sound, self.refusal = self.is_sound, False, refusal
            self.commons.revisions.retire(max(self.history.revision, self.next_revision))
            self.content.release()
            self.receipts, self.history = Receipts(), History(0)
            self.journal.close(tidily=was_sound and not drop)
            if drop and self.journal.files:
                self.journal.files.remove()
            self.announce()
        return True

    def after_fork(self, refusal: DynastructError | None) -> None:
        """In the child, which lacks the thread that may have held the lock."""
        self._lock._at_fork_reinit()  # type: ignore[attr-defined]
        if refusal:
            self.is_sound, self.refusal = False, refusal

    def info(self, wait: bool | Deadline = True) -> Info:
        return self.holding(self._fresh_info, wait=wait)

    def _fresh_info(self) -> Info:
        self.content.settle()
        self.content.size -= self.content.structure.overdue()
        self._last_stats = self.content.structure.stats().model_dump()
        return self.last_info()

    def last_info(self) -> Info:
        """Never waits: the size is that after the last call, and the stats the last that were asked for."""
        kind, name, config, _ = self.header
        return Info(
            kind=kind.name,
            name=name,
            config=config.shown(),
            size=self.content.size,
            bytes=self.content.nbytes,
            revision=self.history.revision,
            stats=self._last_stats,
            compiling=self.content.kernels.are_compiling or None,
        )

    def usage(self) -> Usage:
        """Never waits: the figures are those after the last call, and 0 before the instance is loaded."""
        log, content = self.journal.log, self.content
        return Usage(
            self.header.kind.name, self.header.name, content.size, content.nbytes, log.nbytes if log else 0
        )

    def picture(self, title: str | None = None) -> str:
        from dynastruct_core.pictures import gallery

        kind, name, _, _ = self.header
        return self.holding(lambda: gallery.draw(kind, title or name, self.content.structure))

    def check(self) -> CheckReport:
        problems = self.holding(lambda: self.content.structure.check())
        return CheckReport(ok=not problems, problems=problems)

    def items(self, cursor: str | None, limit: int, options: dict[str, Any]) -> Page:
        return self.holding(self._page, cursor, limit, options)

    def _page(self, cursor: str | None, limit: int, options: dict[str, Any]) -> Page:
        match, structure = _CURSOR.fullmatch(cursor) if cursor else None, self.content.structure
        if cursor and (not match or int(match[2]) >= structure.positions):
            raise Invalid("cursor: it is not one that a page of items gave")
        version = structure.scan_epoch if structure.scans_survive_writes else self.writes
        state = f"{self.scan_token}-{version}"
        if match and match[1] != state:
            raise CursorExpired("the instance has changed in a way that a scan cannot follow; start again")
        columns, position = structure.items(int(match[2]) if match else 0, limit, **options)
        if feed := self.header.kind.feed:
            columns = feed.as_items(self.header.config, columns)
        return Page(columns, None if position is None else f"{state}-{position}")


def damage(name: str, file_name: str, cause: DynastructError) -> Damaged:
    """Log that an instance cannot be read, and return the error that its requests get."""
    error = Damaged(f"the instance {name} cannot be loaded from {file_name}, which is left on disk: {cause}")
    logger.error("%s", error)
    return error


def gone(name: str) -> NotFound:
    return NotFound(f"there is no instance named {name}")

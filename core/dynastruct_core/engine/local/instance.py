"""One named instance: one call at a time, and no write acknowledged before it is stored."""

import contextlib
import logging
import re
import secrets
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import (
    CursorExpired,
    Damaged,
    DynastructError,
    Invalid,
    NotFound,
    OutOfMemory,
)
from dynastruct_core.contract.kind import CLEAR, Batch, Operation
from dynastruct_core.contract.replies import CheckReport, Info, Page
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import Entry, Header
from dynastruct_core.engine import receipts
from dynastruct_core.engine.interface import Busy, Usage
from dynastruct_core.engine.local.content import Content
from dynastruct_core.engine.local.journal import Journal
from dynastruct_core.engine.local.memory import Budget
from dynastruct_core.engine.receipts import Idempotency, Receipts
from dynastruct_core.pictures import gallery
from dynastruct_core.structures.base import Outcome

logger = logging.getLogger("dynastruct")

_CURSOR = re.compile(r"([0-9a-f]{12}-\d{1,18})-(\d{1,20})", re.ASCII)


class Instance:
    def __init__(self, header: Header, budget: Budget) -> None:
        self.header = header
        self.content = Content(header, budget)
        self.journal = Journal()
        self.receipts = Receipts()
        self._lock = threading.Lock()
        self._refusal: DynastructError | None = None
        """Why no call can be served any more."""
        self._scan_token = secrets.token_hex(6)
        self._writes = 0

    @property
    def is_closed(self) -> bool:
        return self._refusal is not None

    @contextlib.contextmanager
    def held(self, wait: bool = True) -> Iterator[None]:
        """Have the instance to oneself. A stored one is loaded on first use."""
        if not self._lock.acquire(blocking=wait):
            raise Busy
        try:
            if not self.content.is_loaded and self._refusal is None:
                if not wait:
                    raise Busy
                self._load_from_disk()
            if self._refusal:
                raise type(self._refusal)(self._refusal.detail)
            yield
        finally:
            self._lock.release()

    def _load_from_disk(self) -> None:
        self._scan_token, self.receipts = secrets.token_hex(6), Receipts()
        try:
            self.content.load(self._without_receipts(self.journal.read()), within_limit=False)
        except MemoryError:
            raise OutOfMemory(f"the machine has no memory left to load {self.header.name}") from None
        except DynastructError as error:
            self._refusal = damage(self.header.name, self.journal.file_name, error)
            self.journal.close()
        else:
            self.journal.remove_leftovers()

    def _without_receipts(self, stored: Iterable[Entry]) -> Iterator[Entry]:
        for entry in stored:
            if entry.name == entries.RECEIPT:
                self.receipts.add(entry)
            elif entry.name != entries.HEADER:
                yield entry

    def close(self, refusal: DynastructError, drop: bool = False) -> None:
        """Wait for the call in progress, and refuse all later ones."""
        with self._lock:
            self._refusal = refusal
            self.content.release()
            if drop:
                self.journal.remove()
            else:
                self.journal.close()

    def remembers(self, key: str) -> bool:
        with self.held():
            return key in self.receipts

    def info(self) -> Info:
        kind, name, config, _ = self.header
        with self.held():
            structure = self.content.structure
            figures: dict[str, Any] = {"size": structure.size, "bytes": structure.nbytes}
            return Info(
                kind=kind.name,
                name=name,
                config=config.shown(),
                stats=structure.stats().model_dump(),
                **figures,
            )

    def usage(self) -> Usage:
        """Never waits: the figures are those after the last call, and 0 before the instance is loaded."""
        log, content = self.journal.log, self.content
        return Usage(
            self.header.kind.name, self.header.name, content.size, content.nbytes, log.nbytes if log else 0
        )

    def picture(self) -> str:
        with self.held():
            return gallery.draw(self.header.kind, self.header.name, self.content.structure)

    def check(self) -> CheckReport:
        with self.held():
            problems = self.content.structure.check()
        return CheckReport(ok=not problems, problems=problems)

    def items(self, cursor: str | None, limit: int, options: dict[str, Any]) -> Page:
        match = _CURSOR.fullmatch(cursor) if cursor else None
        with self.held():
            structure = self.content.structure
            if cursor and (not match or int(match[2]) >= structure.positions):
                raise Invalid("cursor: it is not one that a page of items gave")
            version = structure.scan_epoch if structure.scans_survive_writes else self._writes
            state = f"{self._scan_token}-{version}"
            if match and match[1] != state:
                raise CursorExpired(
                    "the instance has changed in a way that a scan cannot follow; start again"
                )
            columns, position = structure.items(int(match[2]) if match else 0, limit, **options)
        return Page(columns, None if position is None else f"{state}-{position}")

    def execute(
        self, operation: Operation, arguments: dict[str, Any], idempotency: Idempotency | None
    ) -> Batch:
        """Run an operation on checked columns and options. The caller holds the instance."""
        try:
            if operation.writes:
                return self.receipts.replay(idempotency) or self._write(operation, arguments, idempotency)
            return Batch(*self._method(operation)(**arguments)[:2])
        except MemoryError:
            raise OutOfMemory("the machine has no memory left; set a lower memory limit") from None
        finally:
            self.content.settle()

    def _method(self, operation: Operation) -> Any:
        return getattr(self.content.structure, operation.method or operation.name.replace("-", "_"))

    def _write(self, operation: Operation, arguments: Columns, idempotency: Idempotency | None) -> Batch:
        self.journal.ensure_room(sum(getattr(value, "nbytes", 0) for value in arguments.values()))
        outcome = None
        try:
            outcome = self._clear() if operation is CLEAR else self._method(operation)(**arguments)
            self._writes += 1
            reply = Batch(outcome.columns, outcome.summary)
            receipt = [receipts.issue(idempotency, reply)] if idempotency else []
            if self.journal.is_recording:
                cleared = [Entry(entries.CLEAR, b"")] if operation is CLEAR else []
                self.journal.append([*cleared, *entries.encode(outcome.effects()), *receipt])
        except BaseException as error:
            # A structure that refuses a batch has changed nothing. After any other failure memory may be
            # ahead of the disk, so it is dropped, and the next call loads what the disk has.
            if (outcome or not isinstance(error, DynastructError)) and self.journal.is_on_disk:
                self.content.release()
            raise
        for entry in receipt:
            self.receipts.add(entry)
        return reply

    def _clear(self) -> Outcome:
        self.content.load(within_limit=False)
        self._scan_token = secrets.token_hex(6)
        return Outcome({})


def damage(name: str, file_name: str, cause: DynastructError) -> Damaged:
    """Log that an instance cannot be read, and return the error that its requests get."""
    error = Damaged(f"the instance {name} cannot be loaded from {file_name}, which is left on disk: {cause}")
    logger.error("%s", error)
    return error


def gone(name: str) -> NotFound:
    return NotFound(f"there is no instance named {name}")

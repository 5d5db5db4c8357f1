"""The instances by name, and how they enter and leave the data folder."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from dynastruct_core.contract import limits
from dynastruct_core.contract.errors import (
    Conflict,
    Damaged,
    DynastructError,
    Invalid,
    NotFound,
    TooLarge,
    Unavailable,
)
from dynastruct_core.contract.stored.entries import Header, NewerFormat
from dynastruct_core.engine.local.checkpoints import write_checkpoint
from dynastruct_core.engine.local.instance import Instance, damage, gone
from dynastruct_core.engine.local.memory import Budget
from dynastruct_core.engine.storage.folder import Files, Folder

logger = logging.getLogger("dynastruct")


class Wreck(NamedTuple):
    """An instance whose file does not even say what it is. It keeps its name until it is dropped."""

    kind: str
    files: Files
    error: Damaged


class _Drop(NamedTuple):
    time: float
    files: Files | None


class Catalog:
    def __init__(self, folder: Folder | None, budget: Budget) -> None:
        self._folder, self._budget = folder, budget
        self._members: dict[str, Instance | Wreck] = {}
        self._drops: dict[tuple[str, str], _Drop] = {}
        """By name and idempotency key, oldest first."""
        self._claimed: set[str] = set()
        self._changed = threading.Condition()
        self._closed = False
        try:
            for files in folder.scan() if folder else ():
                self._admit(files)
        except BaseException:
            self.close()
            raise
        self._drops = dict(sorted(self._drops.items(), key=lambda drop: drop[1].time))
        self._forget_old_drops()

    def names(self) -> list[str]:
        return sorted(self._members)

    def instances(self) -> list[Instance]:
        return [member for member in list(self._members.values()) if isinstance(member, Instance)]

    def member(self, name: str, kind: str | None = None) -> Instance | Wreck:
        if self._closed:
            raise _closed()
        member = self._members.get(name)
        if member is None:
            raise gone(limits.check_name(name))
        check_kind(name, kind_of(member), kind)
        return member

    def instance(self, name: str, kind: str | None = None) -> Instance:
        member = self.member(name, kind)
        if isinstance(member, Wreck):
            raise Damaged(member.error.detail)
        return member

    @contextlib.contextmanager
    def claiming(self, name: str) -> Iterator[Instance | Wreck | None]:
        """Keep others from creating or dropping this name, and give what has it now."""
        limits.check_name(name)
        with self._changed:
            self._changed.wait_for(lambda: name not in self._claimed)
            if self._closed:
                raise _closed()
            self._claimed.add(name)
        try:
            yield self._members.get(name)
        finally:
            with self._changed:
                self._claimed.remove(name)
                self._changed.notify_all()

    def check_room(self) -> None:
        check_room(len(self._members))

    def add(self, instance: Instance) -> None:
        """Store a new instance and make it visible. The caller has claimed its name."""
        kind, name, _, _ = instance.header
        if self._folder:
            files = instance.journal.files = self._folder.new_files()
            try:
                files.write_note("label", {"kind": kind.name, "name": name})
                write_checkpoint(instance)
            except BaseException:
                instance.close(gone(name), drop=True)
                raise
        self._members[name] = instance

    def drop(self, name: str, kind: str | None, key: str | None) -> None:
        with self.claiming(name):
            if key and (name, key) in self._drops:
                return
            member = self.member(name, kind)
            files = member.files if isinstance(member, Wreck) else member.journal.files
            if key and files:
                # Dropping is how a full disk gets room, so it goes ahead without the note.
                with contextlib.suppress(DynastructError):
                    files.write_note("dropped", {"name": name, "key": key, "time": time.time()})
            if isinstance(member, Wreck):
                member.files.remove()
            else:
                member.close(gone(name), drop=True)
            del self._members[name]
            with self._changed:
                if key:
                    self._drops[name, key] = _Drop(time.time(), files)
                self._forget_old_drops()

    def _forget_old_drops(self) -> None:
        while self._drops:
            key, drop = next(iter(self._drops.items()))
            if drop.time > time.time() - limits.RECEIPT_SECONDS and len(self._drops) <= limits.MAX_INSTANCES:
                return
            del self._drops[key]
            if drop.files:
                drop.files.remove_note("dropped")

    def _admit(self, files: Files) -> None:
        """Take in one id's files at the start. Only the header is read; the content loads later."""
        dropped = files.read_note("dropped")
        if dropped.keys() >= {"name", "key", "time"}:
            files.remove()
            self._drops[dropped["name"], dropped["key"]] = _Drop(dropped["time"], files)
        elif files.generation == 0:
            files.remove()
            files.remove_note("dropped")
        else:
            name, member = self._open(files)
            if name in self._members:
                if isinstance(member, Instance):
                    member.close(_closed())
                raise Conflict(f"the data folder has two instances named {name}; move {files.id}.* away")
            self._members[name] = member

    def _open(self, files: Files) -> tuple[str, Instance | Wreck]:
        with contextlib.ExitStack() as on_failure:
            try:
                log = on_failure.enter_context(contextlib.closing(files.open()))
                header = Header.from_entry(next(log.read(), None))
            except NewerFormat as error:
                raise Conflict(f"cannot open {files.current}: {error}") from None
            except (Damaged, Invalid) as error:
                label = files.read_note("label")
                try:
                    name = limits.check_name(label.get("name"))
                except Invalid:
                    name = f"damaged-{files.id}"
                kind = str(label.get("kind", UNKNOWN_KIND))
                return name, Wreck(kind, files, damage(name, files.current.name, error))
            on_failure.pop_all()
        instance = Instance(header, self._budget)
        instance.journal.files, instance.journal.log = files, log
        return header.name, instance

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._claimed)
        for member in self._members.values():
            if isinstance(member, Instance):
                member.close(_closed())
        if self._folder:
            self._folder.close()


UNKNOWN_KIND = "unknown"


def kind_of(member: Instance | Wreck) -> str:
    return member.kind if isinstance(member, Wreck) else member.header.kind.name


def check_kind(name: str, actual: str, asked: str | None) -> None:
    if asked and actual not in (asked, UNKNOWN_KIND):
        raise NotFound(f"{name} is one of the {actual}, not of the {asked}")


def check_room(instances: int) -> None:
    if instances >= limits.MAX_INSTANCES:
        raise TooLarge(f"there are already {limits.MAX_INSTANCES} instances, which is the limit")


def _closed() -> Unavailable:
    return Unavailable("the database is closed")

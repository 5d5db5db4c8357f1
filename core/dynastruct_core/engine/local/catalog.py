"""The instances by name, and how they enter and leave the data folder."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import orjson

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
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import Header, NewerFormat
from dynastruct_core.engine.local.checkpoints import write_checkpoint
from dynastruct_core.engine.local.history import revision_entry
from dynastruct_core.engine.local.instance import Commons, Instance, damage, gone
from dynastruct_core.engine.local.interrupts import uninterrupted
from dynastruct_core.engine.local.journal import commit_entries
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.storage.folder import Files, Folder

T = TypeVar("T")

logger = logging.getLogger("dynastruct")


class Wreck(NamedTuple):
    """An instance whose file does not even say what it is. It keeps its name until it is dropped."""

    kind: str
    files: Files
    error: Damaged


class _Drop(NamedTuple):
    time: float
    files: Files | None


Member = Instance | Wreck


class Catalog:
    def __init__(self, folder: Folder | None, commons: Commons) -> None:
        self.folder, self._commons = folder, commons
        self.members: dict[str, Member] = {}
        self._drops: dict[tuple[str, str], _Drop] = {}
        """By name and idempotency key, oldest first."""
        self._claims: dict[str, int] = {}
        """By name, the thread that is creating, dropping or renaming it."""
        self._changed = threading.Condition()
        self._refusal: DynastructError | None = None
        try:
            self._admit(list(folder.scan()) if folder else [])
        except BaseException:
            self.close()
            raise
        self._drops = dict(sorted(self._drops.items(), key=lambda drop: drop[1].time))
        self._forget_old_drops()

    def names(self) -> list[str]:
        self.check_open()
        return sorted(self.members)

    def check_open(self) -> None:
        if self._refusal:
            raise type(self._refusal)(self._refusal.detail)

    def instances(self) -> list[Instance]:
        return [member for member in list(self.members.values()) if isinstance(member, Instance)]

    def member(self, name: str, kind: str | None = None) -> Member:
        self.check_open()
        member = self.members.get(name)
        if member is None:
            raise gone(limits.check_name(name))
        check_kind(name, kind_of(member), kind)
        return member

    def instance(self, name: str, kind: str | None = None) -> Instance:
        member = self.member(name, kind)
        if isinstance(member, Wreck):
            raise Damaged(member.error.detail)
        return member

    def claiming(self, work: Callable[[], T], *names: str) -> T:
        """Do some work while no other thread creates, drops or renames any of these names."""
        for name in names:
            limits.check_name(name)
        self.check_open()
        return uninterrupted(lambda: self._claiming(work, names))

    def _claiming(self, work: Callable[[], T], names: tuple[str, ...]) -> T:
        thread = threading.get_ident()
        try:
            with self._changed:
                self._changed.wait_for(
                    lambda: all(self._claims.get(name, thread) == thread for name in names)
                )
                self.check_open()
                self._claims |= dict.fromkeys(names, thread)
            return work()
        finally:
            with self._changed:
                self._claims = {name: owner for name, owner in self._claims.items() if owner != thread}
                self._changed.notify_all()

    def check_room(self) -> None:
        check_room(len(self.members))

    def add(self, instance: Instance) -> None:
        """Store a new instance and make it visible. The caller has claimed its name."""
        kind, name, _, _ = instance.header
        try:
            if self.folder:
                files = instance.journal.files = self.folder.new_files()
                write_checkpoint(instance)
                files.write_note("label", {"kind": kind.name, "name": name})
            self.members[name] = instance
        except BaseException:
            self.members.pop(name, None)
            with contextlib.suppress(DynastructError):
                instance.close(gone(name), drop=True)
            instance.content.release()
            raise

    def drop(self, name: str, kind: str | None, key: str | None) -> None:
        self.claiming(lambda: self._drop(name, kind, key), name)

    def _drop(self, name: str, kind: str | None, key: str | None) -> None:
        if key and (name, key) in self._drops:
            return
        member = self.member(name, kind)
        files = _files_of(member)
        if key and files:
            # Dropping is how a full disk gets room, so it goes ahead without the note.
            with contextlib.suppress(DynastructError):
                files.write_note("dropped", {"name": name, "key": key, "time": time.time()})
        try:
            _discard(member, name)
            del self.members[name]
        except BaseException:
            if isinstance(member, Instance) and isinstance(member.refusal, NotFound):
                self.members.pop(name, None)
            raise
        with self._changed:
            if key:
                self._drops[name, key] = _Drop(time.time(), files)
            self._forget_old_drops()

    def rename(self, name: str, to: str, replace: bool, key: str | None) -> Instance:
        receipt = Idempotency(key, f"rename {name} {to} {replace}") if key else None
        return self.claiming(lambda: self._rename(name, to, replace, receipt), name, to)

    def _rename(self, name: str, to: str, replace: bool, receipt: Idempotency | None) -> Instance:
        """One commit gives the file its new name, and names the files that it replaces."""
        old = self.members.get(to)
        if receipt and isinstance(old, Instance):
            with contextlib.suppress(Damaged):
                if old.holding(lambda: old.receipts.replay(receipt)):
                    return old
        instance = self.instance(name)
        check_rename(name, to, is_free=replace or old is None)
        old_files, journal = old and _files_of(old), instance.journal

        def commit() -> None:
            header = instance.header._replace(name=to)
            above = max(instance.history.revision, old.next_revision if isinstance(old, Instance) else 0)
            revision = self._commons.revisions.fresh(above)
            journal.prepare(0)
            instance.is_sound = False
            issued = [instance.receipts.issue(receipt, Batch({}))] if receipt else []
            if journal.log and self.folder:
                self.folder.fence()
                stored = [revision_entry(revision, revision), *commit_entries((), issued)]
                journal.log.append(stored, header.to_entry(old_files.id if old_files else None))
            instance.header, journal.newer_header, instance.next_revision = header, None, 0
            instance.history.begin_at(revision)
            instance.is_sound = True
            self.members[to] = instance
            del self.members[name]
            instance.announce()
            if old:
                # The name has moved. Whatever of this fails, the next start finishes.
                with contextlib.suppress(DynastructError):
                    if journal.log:
                        journal.log.secure()
                    _discard(old, to)

        if isinstance(old, Instance) and not old.is_closed:
            # A write to the old instance must not be answered, or raise its revision, once it is replaced.
            old.excluding(lambda: instance.holding(commit))
        else:
            instance.holding(commit)
        if journal.files:
            with contextlib.suppress(DynastructError):
                journal.files.write_note("label", {"kind": instance.header.kind.name, "name": to})
        return instance

    def _forget_old_drops(self) -> None:
        while self._drops:
            key, drop = next(iter(self._drops.items()))
            if drop.time > time.time() - limits.RECEIPT_SECONDS and len(self._drops) <= limits.MAX_INSTANCES:
                return
            del self._drops[key]
            if drop.files:
                drop.files.remove_note("dropped")

    def _admit(self, found: list[Files]) -> None:
        """Take in the folder at the start. Only the headers are read; the content loads later.

        Nothing is removed until all are known to be in a format that this release reads.
        """
        notes = {files.id: files.read_note("dropped") for files in found}
        dropped = {id: note for id, note in notes.items() if note.keys() >= {"name", "key", "time"}}
        opened = {
            files.id: self._open(files)
            for files in found
            if files.id not in dropped and not files.is_abandoned
        }
        replaced = {replaces for _, _, replaces in opened.values()}
        for files in found:
            if files.id in dropped:
                note = dropped[files.id]
                self._drops[note["name"], note["key"]] = _Drop(note["time"], files)
                if len(files.found) > 1:
                    files.remove()
            elif files.id in replaced or files.id not in opened:
                files.remove()
                files.remove_note("dropped")
            else:
                name, member, _ = opened[files.id]
                if name in self.members and isinstance(member, Instance):
                    member, self.members[name] = self.members[name], member
                    if isinstance(member, Instance):
                        raise Conflict(
                            f"the data folder has two instances named {name}; move {files.id}.* away"
                        )
                # A wreck's label may be out of date, so it gives way.
                self.members[f"damaged-{_files_of(member).id}" if name in self.members else name] = member  # type: ignore[union-attr]

    def _open(self, files: Files) -> tuple[str, Member, str | None]:
        """The name, what has it, and the id of the files that it replaced."""
        try:
            with contextlib.closing(files.open()) as log, contextlib.closing(log.read()) as stored:
                first = next(stored, None)
            header = Header.from_entry(first)
        except NewerFormat as error:
            raise Conflict(f"cannot open {files.current}: {error}") from None
        except (Damaged, Invalid) as error:
            label = files.read_note("label")
            try:
                name = limits.check_name(label.get("name"))
            except Invalid:
                name = f"damaged-{files.id}"
            return (
                name,
                Wreck(str(label.get("kind", UNKNOWN_KIND)), files, damage(name, files.current.name, error)),
                None,
            )
        instance, fields = Instance(header, self._commons), orjson.loads(first.body if first else b"")
        instance.journal.files, instance.journal.log = files, log
        if fields["format"] < entries.FORMAT:
            instance.journal.newer_header = header.to_entry()
        return header.name, instance, fields.get("replaces")

    def close(self, wait: float | None = None) -> bool:
        """False if some call outlasted `wait`. The folder then stays locked until the process ends."""
        ends, thread = time.monotonic() + (wait or 0), threading.get_ident()
        with self._changed:
            self._refusal = self._refusal or _closed()
            is_done = self._changed.wait_for(lambda: set(self._claims.values()) <= {thread}, wait)
        for instance in self.instances():
            is_done &= instance.close(_closed(), wait=-1 if wait is None else max(ends - time.monotonic(), 0))
        if self.folder and is_done:
            self.folder.close()
        return is_done

    def after_fork(self) -> None:
        """In the child. Without a folder it has a copy of its own; a folder stays the parent's."""
        self._changed, self._claims = threading.Condition(), {}
        if self.folder:
            self.folder.lock.forget()
            self._refusal = self._refusal or Conflict(
                f"the data folder {self.folder.path} belongs to the process that opened it, and this one was "
                "forked from that; open it in one process only, or share it through a server"
            )
        for instance in self.instances():
            instance.after_fork(self._refusal)


def _files_of(member: Member) -> Files | None:
    return member.files if isinstance(member, Wreck) else member.journal.files


def _discard(member: Member, name: str) -> None:
    if isinstance(member, Wreck):
        member.files.remove()
    else:
        member.close(gone(name), drop=True)


UNKNOWN_KIND = "unknown"


def kind_of(member: Instance | Wreck) -> str:
    return member.kind if isinstance(member, Wreck) else member.header.kind.name


def check_kind(name: str, actual: str, asked: str | None) -> None:
    if asked and actual not in (asked, UNKNOWN_KIND):
        raise NotFound(f"{name} is one of the {actual}, not of the {asked}")


def check_rename(name: str, to: str, is_free: bool) -> None:
    if name == to:
        raise Invalid(f"to: the instance is named {name} already")
    if not is_free:
        raise Conflict(f"the name {to} is taken; drop that instance first, or ask to replace it")


def check_room(instances: int) -> None:
    if instances >= limits.MAX_INSTANCES:
        raise TooLarge(f"there are already {limits.MAX_INSTANCES} instances, which is the limit")


def _closed() -> Unavailable:
    return Unavailable("the database is closed")

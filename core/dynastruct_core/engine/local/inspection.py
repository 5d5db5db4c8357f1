"""Reads a stopped server's folder and changes nothing: to find damage, and to save what is left."""

import contextlib
import sys
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import orjson

from dynastruct_core.contract.errors import Conflict, Damaged, Invalid, NotFound
from dynastruct_core.contract.stored import backup_format, entries, writes
from dynastruct_core.contract.stored.entries import Entry, Header, NewerFormat
from dynastruct_core.contract.stored.writes import Write
from dynastruct_core.engine.local.content import Content
from dynastruct_core.engine.local.history import History
from dynastruct_core.engine.local.memory import Budget
from dynastruct_core.engine.local.warm_up import OnFirstCall
from dynastruct_core.engine.receipts import Receipts
from dynastruct_core.engine.storage.folder import Files, Folder
from dynastruct_core.engine.storage.log import Log

_STEPS_BACK = 16
"""Format 1 does not mark where a write ends, so its last few entries may have to go too."""


class Finding(NamedTuple):
    name: str
    kind: str
    file: str
    size: int | None
    problems: list[str]


class Salvaged(NamedTuple):
    kind: str
    size: int
    revision: int
    loss: str | None
    """What the backup lacks; None if the instance was sound."""
    backup: Generator[bytes, None, None]


class _Stored(NamedTuple):
    files: Files
    name: str
    kind: str
    header: Header | None


@contextlib.contextmanager
def _instances(path: Path) -> Iterator[list[_Stored]]:
    """Those of a server's folder, or the parts in a cluster's."""
    if not (path := path.expanduser()).is_dir():
        raise NotFound(f"there is no data folder {path}")
    places = {
        each.parent
        for pattern in ("", "*/", "*/*/")
        for name in ("LOCK", "*.label")
        for each in path.glob(pattern + name)
    }
    with contextlib.ExitStack() as folders:
        found, replaced = [], set()
        for place in sorted(places | {path}):
            for files in folders.enter_context(contextlib.closing(Folder(place, None))).scan():
                if not (files.is_abandoned or files.read_note("dropped")):
                    stored, replaces = _identify(files)
                    found.append(stored)
                    replaced.add(replaces)
        if not (places or found):
            raise NotFound(f"{path} is not a Dynastruct data folder")
        yield sorted((each for each in found if each.files.id not in replaced), key=lambda each: each.name)


def _read(files: Files) -> Iterator[Entry]:
    with contextlib.closing(Log(files.current, "normal", read_only=True)) as log:
        yield from log.read()


def _identify(files: Files) -> tuple[_Stored, str | None]:
    try:
        header = Header.from_entry(first := next(_read(files), None))
    except NewerFormat as error:
        raise Conflict(f"cannot open {files.current}: {error}") from None
    except (Damaged, Invalid):
        label = files.read_note("label")
        return _Stored(
            files, str(label.get("name", f"damaged-{files.id}")), str(label.get("kind", "unknown")), None
        ), None
    replaces = orjson.loads(first.body).get("replaces") if first else None
    return _Stored(files, header.name, header.kind.name, header), replaces


def _load(header: Header, parts: Iterable[Entry | Write]) -> Content:
    content = Content(header, Budget(sys.maxsize), OnFirstCall())
    content.load(writes.unpack(header, parts), within_limit=False)
    if problems := content.structure.check():
        raise Damaged("; ".join(problems))
    return content


def verify(path: Path) -> Iterator[Finding]:
    """Load each instance in turn, and recompute its invariants."""
    with _instances(path) as found:
        for files, name, kind, header in found:
            try:
                header = header or Header.from_entry(next(_read(files), None))
                size, problems = _load(header, History(0).replay(_read(files), Receipts())).size, []
            except (Damaged, Invalid) as error:
                size, problems = None, [str(error)]
            yield Finding(name, kind, files.current.name, size, problems)


def salvage(path: Path, name: str) -> Salvaged:
    """The instance as it was just before the first entry that cannot be read."""
    with _instances(path) as found:
        if not (named := [each for each in found if each.name == name]):
            raise NotFound(f"{path} has no instance named {name}")
        files, _, kind, header = named[0]
        if header is None:
            raise Damaged(
                f"the header of {files.current.name} cannot be read, so nothing of {name} can be saved"
            )
        history, parts, cause = History(0), list[Entry | Write](), None
        try:
            parts.extend(history.replay(_read(files), Receipts()))
        except (Damaged, Invalid) as error:
            cause = str(error)
    for _ in range(_STEPS_BACK):
        try:
            content = _load(header, parts)
            break
        except (Damaged, Invalid) as error:
            cause, failure = cause or str(error), error
            del parts[-1:]
    else:
        raise Damaged(f"no sound state of {name} is left: {failure}")
    written = [part[0] for part in parts if not isinstance(part, Entry)]
    revision = written[-1] if written else history.revision
    if cause and history.has_whole_checkpoint:
        cause = f"every write after revision {revision} is lost: {cause}"
    elif cause:
        cause = f"all that was stored after the damage is lost, perhaps items of any age among it: {cause}"
    saved = entries.encode(content.structure.save())
    backup = backup_format.write(entry for part in ([header.to_backup_entry()], saved) for entry in part)
    return Salvaged(kind, content.size, revision, cause, backup)

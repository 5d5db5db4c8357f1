"""The data folder: which files it holds, and what each one's presence means after a crash.

LOCK                     held by the one process that has the folder open
CEILING                  a number above every revision that has been given out
ID.GENERATION.sqlite     an instance; of several generations, the highest counts
ID.GENERATION.sqlite-*   SQLite's write-ahead log, and how far that had got (see `mark`)
ID.label                 its kind and name, to report it by if its file cannot be read
ID.condemned             it has been dropped, and its files are on their way out
ID.dropped               the idempotency key of the request that dropped it
ID.*.draft               a file being written, which counts for nothing
"""

import contextlib
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import orjson

from dynastruct_core.contract.errors import Conflict, Unavailable
from dynastruct_core.engine.storage.disk import Sync, flush, writing
from dynastruct_core.engine.storage.lock import FolderLock
from dynastruct_core.engine.storage.log import Log

_OURS = re.compile(
    r"([0-9a-f]{16})\.(?:(\d+)\.sqlite(?:-wal|-shm|-mark)?|label|condemned|dropped|\w+\.draft(?:-\w+)?)"
)


class Folder:
    def __init__(self, path: Path, sync: Sync | None, fence: Callable[[], object] = bool) -> None:
        """With no `sync` it is only to be read."""
        self.sync: Sync = sync or "normal"
        self.fence = fence
        """`fence` is called before files are made, replaced or removed, and never returns if they are lost.
        """
        try:
            self.path = path.expanduser().resolve()
            made = [each for each in (self.path, *self.path.parents) if not each.exists()]
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            for each in made if sync == "full" else ():
                flush(each.parent)
            self.lock = FolderLock(self.path / "LOCK", may_create=sync is not None)
        except BlockingIOError:
            raise Conflict(f"the data folder {path} is in use by another server or program") from None
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unavailable(f"cannot use {path} as the data folder: {cause}") from None

    def close(self) -> None:
        self.lock.release()

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    def read_ceiling(self) -> int:
        try:
            ceiling = int((self.path / "CEILING").read_bytes())
        except (OSError, ValueError):
            return 0
        return ceiling if ceiling < 1 << 52 else 0

    def write_ceiling(self, ceiling: int) -> None:
        """In place, so that it needs no room. If it fails even so, the clock alone orders the revisions."""
        path = self.path / "CEILING"
        with contextlib.suppress(OSError):
            path.touch()
            with path.open("r+b") as file:
                file.write(b"%016d\n" % ceiling)
            flush(path)

    def scan(self) -> Iterator["Files"]:
        """Every id that has a file here."""
        found: dict[str, Files] = {}
        for path in sorted(self.path.iterdir()):
            if match := _OURS.fullmatch(path.name):
                files = found.setdefault(match[1], Files(self, match[1]))
                files.found.append(path)
                if match[2]:
                    files.generation = max(files.generation, int(match[2]))
        return iter(found.values())

    def new_files(self) -> "Files":
        return Files(self, secrets.token_hex(8))


class Files:
    """The files of one instance."""

    def __init__(self, folder: Folder, identifier: str) -> None:
        self._folder, self.id = folder, identifier
        self.generation = 0
        """The highest that has left any file; 0 while none has been published."""
        self.found: list[Path] = []

    def _path(self, ending: str) -> Path:
        return self._folder.path / f"{self.id}.{ending}"

    @property
    def current(self) -> Path:
        return self._path(f"{self.generation}.sqlite")

    def open(self) -> Log:
        return Log(self.current, self._folder.sync)

    @property
    def is_abandoned(self) -> bool:
        """Whether a crash cut a drop or a create short. Otherwise a missing file is damage."""
        endings = {path.name.partition(".")[2] for path in self.found}
        is_unborn = self.generation == 0 and ("label" not in endings or "1.draft" in endings)
        return "condemned" in endings or is_unborn

    @contextlib.contextmanager
    def drafting(self) -> Iterator[Log]:
        """A draft of the next generation, which is removed unless it was published."""
        self._folder.fence()
        path = self._path(f"{self.generation + 1}.draft")
        path.unlink(missing_ok=True)
        try:
            with writing(), contextlib.closing(Log(path, None)) as draft:
                yield draft
        finally:
            for leftover in (path, *(path.with_name(path.name + end) for end in ("-wal", "-journal"))):
                leftover.unlink(missing_ok=True)

    def publish(self, draft: Log) -> Log:
        self._folder.fence()
        log = draft.publish(self._path(f"{self.generation + 1}.sqlite"), self._folder.sync)
        self.generation += 1
        return log

    def write_note(self, ending: str, note: dict[str, Any]) -> None:
        with writing():
            self._path(ending).write_bytes(orjson.dumps(note))
            if ending != "label":
                flush(self._path(ending))

    def read_note(self, ending: str) -> dict[str, Any]:
        """Empty if the note is missing or unreadable."""
        try:
            note = orjson.loads(self._path(ending).read_bytes())
        except (OSError, orjson.JSONDecodeError):
            return {}
        return note if isinstance(note, dict) else {}

    def remove_note(self, ending: str) -> None:
        self._path(ending).unlink(missing_ok=True)

    def remove_leftovers(self) -> None:
        """Remove the drafts and older generations that a crash left beside a readable current one."""
        for path in self.found:
            if not path.name.startswith(self.current.name) and path.suffix != ".label":
                path.unlink(missing_ok=True)
        self.found = []

    def condemn(self) -> None:
        """The one step that drops the instance. Renaming the label needs no room."""
        self._folder.fence()
        with writing():
            try:
                self._path("label").replace(self._path("condemned"))
            except FileNotFoundError:
                self._path("condemned").touch()

    def remove(self) -> None:
        """Remove the instance's files, and last the mark that explains why some are missing."""
        self.condemn()
        ours = [
            self._path(f"{generation}.sqlite{ending}")
            for generation in range(max(self.generation - 1, 0), self.generation + 2)
            for ending in ("", "-wal", "-mark")
        ]
        with writing():
            flush(self._folder.path)
            for path in (*self.found, *ours):
                if path.suffix not in (".dropped", ".condemned"):
                    path.unlink(missing_ok=True)
            flush(self._folder.path)
            self._path("condemned").unlink()

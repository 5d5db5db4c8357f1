"""Forcing files to the disk, and naming the ways in which a disk fails."""

import contextlib
import errno
import os
import sqlite3
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypeAlias

import apsw

from dynastruct_core.contract.errors import Damaged, DiskFull, DynastructError, Unavailable

Sync: TypeAlias = Literal["normal", "full"]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_DESCRIPTORS = (errno.EMFILE, errno.ENFILE)
_SQLITE_NO_ROOM = (apsw.SQLITE_FULL, apsw.SQLITE_IOERR_WRITE)
"""SQLite reports a quota or a limit on file size as a plain failure to write."""


def flush(path: Path) -> None:
    """Force a file, or a folder's list of files, to the disk. Windows cannot open a folder, nor needs to."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        if sys.platform == "darwin":
            import fcntl

            # There, fsync leaves the data in the drive's cache. Some file systems have nothing better.
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
            except OSError as error:
                if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                    raise
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def is_full(error: BaseException) -> bool:
    code = getattr(error, "extendedresult", None) or getattr(error, "sqlite_errorcode", None)
    return code in _SQLITE_NO_ROOM or getattr(error, "errno", None) in _NO_ROOM


def _shortage(error: BaseException) -> DynastructError | None:
    """The error for a lack of room or of descriptors, neither of which says anything about a file."""
    if is_full(error):
        return DiskFull(f"there is no room on disk to store this ({_cause(error)}); nothing changed")
    is_unexplained = isinstance(error, apsw.CantOpenError | apsw.IOError)
    if getattr(error, "errno", None) in _NO_DESCRIPTORS or (is_unexplained and _lacks_descriptors()):
        return Unavailable(
            "the process has too many open files; raise its limit (ulimit -n); nothing changed"
        )
    return None


def _lacks_descriptors() -> bool:
    """SQLite does not say why it cannot open a file. A database takes two."""
    try:
        with open(os.devnull, "rb"), open(os.devnull, "rb"):
            return False
    except OSError as error:
        return error.errno in _NO_DESCRIPTORS


def _cause(error: BaseException) -> object:
    return getattr(error, "strerror", None) or error


def refusal(error: BaseException) -> DynastructError:
    return _shortage(error) or Unavailable(
        f"the data folder cannot be written ({_cause(error)}); nothing changed"
    )


@contextlib.contextmanager
def writing() -> Iterator[None]:
    """Turn a failure to write into the error that a caller sees."""
    try:
        yield
    except (apsw.Error, sqlite3.Error, OSError) as error:
        raise refusal(error) from error


@contextlib.contextmanager
def reading() -> Iterator[None]:
    try:
        yield
    except (apsw.Error, OSError, UnicodeError) as error:
        raise _shortage(error) or Damaged(f"SQLite cannot read it: {_cause(error)}") from error


def limit_on_open_files() -> int:
    if sys.platform == "win32":
        return 8192
    import resource

    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return soft if soft > 0 else sys.maxsize

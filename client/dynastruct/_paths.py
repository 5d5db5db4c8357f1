"""Paths as people give them, and files that appear only once they are whole."""

import contextlib
import os
from pathlib import Path
from typing import IO

from dynastruct_core.contract.errors import Invalid


def given_path(given: str | os.PathLike[str]) -> Path:
    """No shell has expanded a `~` that comes from a program or a settings file."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise Invalid(f"{given!r:.80} is not a path")
    path = Path(os.path.expanduser(given))
    if os.fspath(given).startswith("~") and str(path).startswith("~") and len(path.parts) > 1:
        raise Invalid(f"{path}: the home folder {path.parts[0]} is unknown")
    return path


def make_durable(output: IO[bytes]) -> None:
    output.flush()
    os.fsync(output.fileno())


def put_in_place(draft: Path, target: Path) -> None:
    """After a crash, the target is the old file or the new one. The draft must be durable."""
    draft.replace(target)
    with contextlib.suppress(OSError):  # Not every system can flush a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

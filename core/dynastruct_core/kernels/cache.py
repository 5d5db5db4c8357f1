"""Chooses the folder in which compiled kernels are kept."""

import hashlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

logger = logging.getLogger("dynastruct")

BOUNDS_CHECKS = os.environ.get("DYNASTRUCT_BOUNDS_CHECKS") == "1"
"""Makes every array access in a kernel raise IndexError when out of range. The tests set it."""


def source_digest(package: Path) -> str:
    """A digest of every file that can shape a kernel.

    Numba looks only at a kernel's own file, and would miss a change in a callee or a constant.
    """
    sources = [*package.glob("kernels/**/*.py"), *package.glob("structures/**/*.py")]
    digest = hashlib.sha256()
    for path in sorted([*sources, package / "contract" / "limits.py"]):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """The folder for these sources, or None (with one warning) if it cannot be written."""
    root = Path(os.environ.get("DYNASTRUCT_CACHE_DIR") or platformdirs.user_cache_dir("dynastruct"))
    variant = "checked" if BOUNDS_CHECKS else "kernels"
    folder = root / f"{variant}-{source_digest(Path(__file__).parents[1])}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        logger.warning(
            "Cannot cache kernels in %s (%s), so every start compiles them. "
            "Set DYNASTRUCT_CACHE_DIR to a writable folder.",
            root,
            error.strerror,
        )
        return None
    return folder

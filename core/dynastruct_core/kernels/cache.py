"""Keeps compiled kernels on disk: a file each, named by a digest of all that went into it.

A file is never changed, only put in place whole, so any number of processes and installs can share a folder.
"""

import contextlib
import hashlib
import logging
import os
import platform
import secrets
from pathlib import Path

import platformdirs

logger = logging.getLogger("dynastruct")

BOUNDS_CHECKS = os.environ.get("DYNASTRUCT_BOUNDS_CHECKS") == "1"
"""Makes kernels check every index, and assert their invariants. The tests set it."""

PORTABLE_PROCESSOR = "x86-64-v3" if platform.machine().lower() in ("x86_64", "amd64") else "generic"
"""LLVM's name for any x86 processor with AVX2, or for any of another family."""

_SEAL_BYTES = hashlib.sha256().digest_size
_has_warned = False


def _users_cache() -> str:
    """A user with no home gets a path where nothing can be written, and so the warning."""
    with contextlib.suppress(RuntimeError, KeyError):
        if os.path.isabs(found := platformdirs.user_cache_dir("dynastruct")):
            return found
    return os.path.join(os.devnull, "no-home")


def folder() -> Path:
    root = Path(os.environ.get("DYNASTRUCT_CACHE_DIR") or _users_cache())
    return root / ("checked" if BOUNDS_CHECKS else "kernels")


def is_writable() -> bool:
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
    return os.access(folder(), os.W_OK)


def _seal(name: str, compiled: bytes) -> bytes:
    return hashlib.sha256(name.encode() + compiled).digest()


def read(name: str) -> bytes | None:
    """None if the file is missing or damaged. The next `write` then replaces it."""
    try:
        content = (folder() / name).read_bytes()
    except OSError:
        return None
    seal, compiled = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
    return compiled if seal == _seal(name, compiled) else None


def write(name: str, compiled: bytes) -> None:
    global _has_warned
    draft = folder() / f"{name}.{secrets.token_hex(4)}.draft"
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_seal(name, compiled) + compiled)
        draft.replace(folder() / name)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if not _has_warned:
            _has_warned = True
            logger.warning(
                "Cannot cache kernels in %s (%s), so every start compiles them. "
                "Set DYNASTRUCT_CACHE_DIR to a writable folder.",
                folder().parent,
                error.strerror,
            )

"""Notices acknowledged writes that have gone missing from the end of a file.

SQLite takes damage to its write-ahead log for a write that a crash cut short, and silently drops the rest.
So after each commit, the number of entries is also noted in a small file of its own.
"""

import io
import logging
import os
import struct
import sys
import zlib
from pathlib import Path

import psutil

from dynastruct_core.contract.errors import Damaged

logger = logging.getLogger("dynastruct")

BOOT = int(psutil.boot_time())
_CLOCK_DRIFT_SECONDS = 2
_FIELDS = struct.Struct("<qq")
"""The number of entries, and when the machine had started; 0 if they were forced to the disk."""


def _sealed(fields: bytes) -> bytes:
    return fields + zlib.crc32(fields).to_bytes(4, "little")


class Mark:
    def __init__(self, log: Path, durable: bool, read_only: bool) -> None:
        self._read_only = read_only
        self._path, self._boot = log.with_name(log.name + "-mark"), 0 if durable else BOOT
        self._file: io.FileIO | None = None

    def advance(self, entries: int) -> None:
        """Best effort: the write is stored already, and a mark that lags behind does no harm."""
        try:
            if (file := self._file) is None:
                self._path.touch()
                file = self._file = io.FileIO(self._path, "r+")
            content = _sealed(_FIELDS.pack(entries, self._boot))
            if sys.platform == "win32":
                file.seek(0)
                file.write(content)
            else:
                os.pwrite(file.fileno(), content, 0)
        except OSError:
            pass

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def verify(self, entries: int) -> None:
        try:
            content = self._path.read_bytes()
            marked, boot = _FIELDS.unpack_from(content)
        except (FileNotFoundError, struct.error):
            return
        if content != _sealed(content[: _FIELDS.size]) or marked <= entries:
            return
        loss = f"{marked} entries were acknowledged and {entries} are left"
        if boot == 0 or abs(boot - BOOT) <= _CLOCK_DRIFT_SECONDS:
            raise Damaged(f"{loss}; to open it without the latest writes, delete {self._path.name}")
        logger.warning("%s: %s, as after a power loss without --sync full", self._path.name, loss)
        if not self._read_only:
            self.advance(entries)

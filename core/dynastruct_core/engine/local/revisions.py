"""Numbers for an engine's writes that never repeat for a name.

An instance counts up by one from a fresh number, which it takes when it is made and after each load. A fresh
number is above all earlier ones. It is at least the clock in microseconds, which orders the hosts of a
cluster; a ceiling on disk keeps the order if the clock is set back.
"""

import threading
import time

from dynastruct_core.engine.local.interrupts import locked
from dynastruct_core.engine.storage.folder import Folder

UNNUMBERED = 1
"""The revision of an instance that was stored before there were any."""
_LEASE = 1 << 22


class Revisions:
    def __init__(self, folder: Folder | None) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._floor = folder.read_ceiling() if folder else 0
        self.ceiling = 0
        """A revision from here up needs `cover` before it is used."""

    def after_fork(self) -> None:
        self._lock = threading.RLock()

    def fresh(self, above: int = 0) -> int:
        revision = locked(self._lock, self._raise_floor, max(above, time.time_ns() // 1000), 1)
        self.cover(revision)
        return revision

    def retire(self, revision: int) -> None:
        """Whatever takes this instance's name next will start higher."""
        locked(self._lock, self._raise_floor, revision, 0)

    def _raise_floor(self, least: int, step: int) -> int:
        self._floor = max(self._floor, least) + step
        return self._floor

    def cover(self, revision: int) -> None:
        locked(self._lock, self._raise_ceiling, revision)

    def _raise_ceiling(self, revision: int) -> None:
        if revision >= self.ceiling:
            if self._folder:
                self._folder.write_ceiling(revision + _LEASE)
            self.ceiling = revision + _LEASE

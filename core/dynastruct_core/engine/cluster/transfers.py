"""A host's side of backups and restores, which stream across many calls."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.limits import MIB
from dynastruct_core.contract.replies import Info
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.engine.cluster.tenure import Closable

PARCEL_BYTES = 4 * MIB
"""About how much one call carries."""
IDLE_SECONDS = 3600.0
"""After this long without a call, the front end is taken for dead."""
_POLL_SECONDS = 0.05

T = TypeVar("T", bound=Closable)


class Download:
    def __init__(self, stored: Generator[Entry, None, None]) -> None:
        self._stored, self._lock = stored, threading.Lock()
        self._is_closed = False

    def read(self) -> list[Entry]:
        parcel, nbytes = [], 0
        with self._lock:
            if self._is_closed:
                raise _interrupted()
            while nbytes < PARCEL_BYTES and (entry := next(self._stored, None)):
                parcel.append(Entry(entry.name, bytes(entry.body)))
                nbytes += len(entry.body)
        return parcel

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._stored.close()


class Upload:
    """A restore pulls its input, so it runs on a thread of its own and is fed through a short queue."""

    def __init__(self, first: Entry, restore: Callable[[Iterator[Entry]], Info]) -> None:
        self._parcels: queue.Queue[list[Entry] | None] = queue.Queue(maxsize=1)
        self._parcels.put([first])
        self._is_closed = False
        self._thread = ThreadPoolExecutor(1, "dynastruct-restore")
        self._outcome = self._thread.submit(restore, self._stored())

    def _stored(self) -> Iterator[Entry]:
        while not self._is_closed:
            with contextlib.suppress(queue.Empty):
                if (parcel := self._parcels.get(timeout=_POLL_SECONDS)) is None:
                    return
                yield from parcel
        raise _interrupted()

    def write(self, parcel: list[Entry] | None) -> None:
        while not self._outcome.done():
            with contextlib.suppress(queue.Full):
                return self._parcels.put(parcel, timeout=_POLL_SECONDS)
        self._outcome.result()
        return None

    def finish(self) -> Info:
        self.write(None)
        return self._outcome.result()

    def close(self) -> None:
        self._is_closed = True
        self._thread.shutdown()


class Transfers(Generic[T]):
    """Those in progress, by ticket."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[T, float]] = {}
        self._lock = threading.Lock()

    def start(self, ticket: str, make: Callable[[], T]) -> None:
        with self._lock:
            if ticket not in self._open:
                self._open[ticket] = make(), time.monotonic()

    def __getitem__(self, ticket: str) -> T:
        with self._lock:
            if ticket not in self._open:
                raise _interrupted()
            self._open[ticket] = self._open[ticket][0], time.monotonic()
            return self._open[ticket][0]

    def end(self, ticket: str) -> None:
        with self._lock:
            found = self._open.pop(ticket, None)
        if found:
            found[0].close()

    def expire(self) -> None:
        for ticket, (_, used) in list(self._open.items()):
            if time.monotonic() > used + IDLE_SECONDS:
                self.end(ticket)


def _interrupted() -> Unavailable:
    return Unavailable("the transfer was interrupted by a host's restart, or stood still; try again")

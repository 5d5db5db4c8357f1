"""Keeps two incarnations of an actor from writing one folder.

Ray may start a successor while the old process lives on, cut off or frozen. The successor waits for the
folder's lock, and reads nothing until it has signed the folder. A file server can take the lock from a client
that has gone quiet, so the holder also checks the signature around each write, and quits if it has changed.
"""

import logging
import secrets
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NoReturn, Protocol, TypeVar

import filelock

from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.engine.cluster.runtime import Down
from dynastruct_core.engine.storage.disk import flush

logger = logging.getLogger("dynastruct")

_RETRY_SECONDS = 0.2


class Closable(Protocol):
    def close(self) -> object: ...


T = TypeVar("T", bound=Closable)


class Tenure(Generic[T]):
    """What an actor keeps open in a folder, from when it has the folder to itself."""

    def __init__(self, folder: Path, quit_process: Callable[[], NoReturn]) -> None:
        self._folder, self._quit = folder, quit_process
        self._lock = filelock.FileLock(folder / "OWNER.lock", timeout=0, thread_local=False)
        self._owner, self._signature = folder / "OWNER", secrets.token_hex(16).encode()
        self._held: T | None = None
        self._opening = threading.Lock()
        self.ended = threading.Event()
        self.obstacle: str | None = f"{folder} is being opened"
        """Why the folder is not held."""

    def begin(self, open_content: Callable[[], T]) -> bool:
        """Wait for the folder and open what it holds. False if the tenure was ended first."""
        while True:
            with self._opening:
                if self.ended.is_set():
                    return False
                try:
                    self._sign()
                    self._held, self.obstacle = open_content(), None
                    return True
                except filelock.Timeout:
                    obstacle = f"an earlier process still has the lock on {self._folder}"
                except (OSError, DynastructError) as error:
                    obstacle = f"{self._folder} cannot be opened: {error}"
                if obstacle != self.obstacle:
                    logger.warning("Waiting, as %s", obstacle)
                self.obstacle = obstacle
            self.ended.wait(_RETRY_SECONDS)

    def _sign(self) -> None:
        # Making the folder here would put data on a node's own disk, where no successor could find it.
        if not self._folder.is_dir():
            raise OSError("this node does not see it; mount the shared data folder there")
        self._lock.acquire()
        self._owner.write_bytes(self._signature)
        flush(self._owner)

    @property
    def held(self) -> T:
        if (held := self._held) is None:
            raise Down(f"the cluster cannot answer yet, as {self.obstacle}")
        return held

    def confirm(self) -> None:
        """If this returns after a write has been flushed, every successor will read that write."""
        try:
            # Opened afresh, since that is what makes a network file system ask its server.
            if self._owner.read_bytes() == self._signature:
                return
        except OSError as error:
            logger.error("Cannot read %s: %s", self._owner, error.strerror)
        logger.error("Quitting, as %s may have passed to another process", self._folder)
        self._quit()

    def end(self) -> None:
        self.ended.set()
        with self._opening:
            held, self._held, self.obstacle = self._held, None, f"{self._folder} is moving to another node"
            if held is not None:
                held.close()
            self._lock.release(force=True)

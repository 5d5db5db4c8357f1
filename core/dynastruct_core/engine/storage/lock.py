"""The lock that gives a data folder one owner, and that no forked child keeps."""

import io
import os
import sys
from pathlib import Path


class FolderLock:
    """Raises BlockingIOError if another holds it.

    The system holds the lock while any copy of the descriptor is open, and a fork copies it. So a child
    calls `forget`, which leaves the parent its lock and lets it end with the parent.
    """

    def __init__(self, path: Path, may_create: bool = True) -> None:
        if not (may_create or path.exists()):
            self._file = io.FileIO(os.devnull)
            return
        self._file = io.FileIO(path, "a" if may_create else "r")
        try:
            if sys.platform == "win32":
                import msvcrt

                try:
                    msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
                except PermissionError:
                    raise BlockingIOError from None
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BaseException:
            self._file.close()
            raise

    def forget(self) -> None:
        self._file.close()

    def release(self) -> None:
        if os.name != "nt" and not self._file.closed:
            import fcntl

            fcntl.flock(self._file, fcntl.LOCK_UN)  # A child of this very moment may still have its copy.
        self._file.close()

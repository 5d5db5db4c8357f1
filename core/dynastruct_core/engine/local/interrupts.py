"""Holds Ctrl-C back while a write is under way, since a structure in memory cannot be left half changed."""

import _signal  # type: ignore[import-not-found]  # `signal` wraps it in enums, at microseconds a call.
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_SIGINT = _signal.SIGINT
_noted: list[Any] = []


def _note(_number: int, frame: Any) -> None:
    _noted.append(frame)


def uninterrupted(work: Callable[..., T], *arguments: Any) -> T:
    """Do the work, and only then let the program's own handler see a Ctrl-C that came meanwhile."""
    handler = _signal.getsignal(_SIGINT)
    if handler is _note or not callable(handler) or threading.get_ident() != threading.main_thread().ident:
        return work(*arguments)
    try:
        _signal.signal(_SIGINT, _note)
        result = work(*arguments)
        _signal.signal(_SIGINT, handler)
        return result
    except BaseException:
        _signal.signal(_SIGINT, handler)
        raise
    finally:
        if _noted:
            frame, _noted[:] = _noted[0], ()
            handler(_SIGINT, frame)


def locked(lock: Any, work: Callable[..., T], *arguments: Any) -> T:
    """`with lock` for an RLock, except that no exception on any line of it leaves the lock held."""
    try:
        with lock:
            return work(*arguments)
    except BaseException:
        if lock._is_owned():
            lock.release()
        raise

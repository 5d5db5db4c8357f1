"""Scratch that each thread keeps for itself, so that no instance has to."""

import functools
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
_MOST_KEPT = 256


class PerThread(threading.local, Generic[T]):
    """`get(*arguments)` is `make(*arguments)`, kept by each thread while it is in use."""

    def __init__(self, make: Callable[..., T]) -> None:
        self.get: Callable[..., T] = functools.lru_cache(_MOST_KEPT)(make)

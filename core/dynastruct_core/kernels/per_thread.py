"""Scratch that each thread keeps for itself, so that no instance has to."""

import functools
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class PerThread(threading.local, Generic[T]):
    """`get(*arguments)` is `make(*arguments)`, made once in each thread."""

    def __init__(self, make: Callable[..., T]) -> None:
        self.get: Callable[..., T] = functools.cache(make)

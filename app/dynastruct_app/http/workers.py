"""Takes blocking work off the event loop."""

import asyncio
import weakref
from collections.abc import Callable
from typing import TypeVar

import anyio

T = TypeVar("T")

_THREADS = 64


class Workers:
    """Requests for one instance queue here, not on threads, so a busy instance cannot use them all up."""

    def __init__(self) -> None:
        self._queues: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()
        self._threads = anyio.CapacityLimiter(_THREADS)

    async def run(self, queue: str, work: Callable[[], T]) -> T:
        async with self._queues.setdefault(queue, asyncio.Lock()):
            return await anyio.to_thread.run_sync(work, limiter=self._threads)

"""Bounds the memory of the requests in flight, by what their bodies can grow into."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator

from dynastruct_app.http.bodies import JSON
from dynastruct_core.contract.errors import Busy
from dynastruct_core.contract.limits import KIB
from dynastruct_core.engine.deadline import Deadline

FREE_BYTES = 16 * KIB
"""A body this small is always let in, so that bulk work shuts no small call out."""
WAIT_SECONDS, MOST_WAITING = 20.0, 256
_JSON_GROWTH, _ARROW_GROWTH, _GZIP_GROWTH = 25, 4, 1032


class Room:
    """A request that needs more than there is gets in when it is alone."""

    def __init__(self, limit: int, max_body: int) -> None:
        self._limit, self._max_body, self.used = limit, max_body, 0
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    def _cost(self, size: int, media_type: str, gzipped: bool) -> int:
        size = min(size * _GZIP_GROWTH if gzipped else size, self._max_body)
        return size * (_JSON_GROWTH if media_type == JSON else _ARROW_GROWTH)

    def _fits(self, cost: int) -> bool:
        return not self.used or self.used + cost <= self._limit

    def take(self, size: int, media_type: str, gzipped: bool) -> int | None:
        """What to give back later, or None if there is no room now."""
        if size <= FREE_BYTES and not gzipped:
            return 0
        if self._waiting or not self._fits(cost := self._cost(size, media_type, gzipped)):
            return None
        self.used += cost
        return cost

    def give_back(self, cost: int) -> None:
        self.used -= cost
        while self._waiting and self._fits(self._waiting[0][0]):
            cost, admitted = self._waiting.popleft()
            self.used += cost
            admitted.set_result(None)

    @contextlib.asynccontextmanager
    async def holding(
        self, size: int, media_type: str, gzipped: bool, deadline: Deadline
    ) -> AsyncIterator[None]:
        """Wait a while for room, with the body still unread."""
        if (cost := self.take(size, media_type, gzipped)) is None:
            place = cost, admitted = (
                self._cost(size, media_type, gzipped),
                asyncio.get_running_loop().create_future(),
            )
            if len(self._waiting) < MOST_WAITING:
                self._waiting.append(place)
                try:
                    await asyncio.wait([admitted], timeout=min(WAIT_SECONDS, deadline.seconds_left))
                finally:
                    if not admitted.done():
                        self._waiting.remove(place)
                        self.give_back(0)
            if not admitted.done():
                deadline.check()
                raise Busy("the server holds too much work in flight; nothing changed, so try again shortly")
        try:
            yield
        finally:
            self.give_back(cost)

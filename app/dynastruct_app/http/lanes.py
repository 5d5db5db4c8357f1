"""Takes blocking work off the event loop.

Work queues by name, so a busy instance holds one thread at most.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.engine.deadline import Deadline

T = TypeVar("T")

_THREADS = 64


class Turn:
    """A place in a lane."""

    is_over = False

    def run(self, lane: "deque[Turn]") -> "Callable[[], Callable[[], None]] | None":
        """Called on the loop, at the head of its lane, from which it may take others along.

        What it returns runs on a thread, and what that returns runs on the loop again. Neither may raise.
        """
        raise NotImplementedError


class Lanes:
    def __init__(self) -> None:
        self._lanes: dict[str, deque[Turn]] = {}
        self._held_up: set[str] = set()
        self._threads = ThreadPoolExecutor(_THREADS, "dynastruct-worker")
        self._loop = asyncio.get_running_loop()

    @property
    def are_idle(self) -> bool:
        return not self._lanes

    def is_held_up(self, name: str) -> bool:
        """Whether the lane waits for a thread."""
        return name in self._held_up

    def join(self, name: str, turn: Turn) -> None:
        """It runs once the other requests of this turn of the loop have joined too."""
        if (lane := self._lanes.get(name)) is None:
            self._lanes[name] = lane = deque()
            self._loop.call_soon(self._advance, name, lane)
        lane.append(turn)

    def post(self, name: str, work: Callable[[], object]) -> None:
        """Run work whose end nobody waits for."""
        self.join(name, _Job(work, self._loop.create_future(), None))

    def _advance(self, name: str, lane: deque[Turn], finish: Callable[[], None] | None = None) -> None:
        if finish:
            self._held_up.remove(name)
            finish()
        # A reply can set off a pipelined request, which joins the lane. That waits for the next turn.
        for _ in range(len(lane)):
            if lane and not (turn := lane.popleft()).is_over and (work := turn.run(lane)):
                self._held_up.add(name)
                self._threads.submit(self._work, name, lane, work)
                return
        if lane:
            self._loop.call_soon(self._advance, name, lane)
        else:
            del self._lanes[name]

    def _work(self, name: str, lane: deque[Turn], work: Callable[[], Callable[[], None]]) -> None:
        finish = work()
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._advance, name, lane, finish)

    async def run(
        self, name: str, work: Callable[[], T], deadline: Deadline | None = None, reads: bool = True
    ) -> T:
        """At its deadline, work that has not begun never does, and nobody waits for work that `reads`."""
        job = _Job(work, self._loop.create_future(), deadline)
        self.join(name, job)
        if deadline is None:
            return await asyncio.shield(job.result)  # type: ignore[no-any-return]
        while not job.result.done():
            await asyncio.wait([job.result], timeout=0.05)
            if (reads or not job.has_begun) and not job.result.done():
                try:
                    deadline.check()
                except DynastructError:
                    job.is_over = True
                    raise
        return job.result.result()  # type: ignore[no-any-return]


class _Job(Turn):
    def __init__(
        self, work: Callable[[], Any], result: "asyncio.Future[Any]", deadline: Deadline | None
    ) -> None:
        self._work, self.result, self._deadline, self.has_begun = work, result, deadline, False

    def run(self, lane: deque[Turn]) -> Callable[[], Callable[[], None]]:
        self.has_begun = True
        return self._on_thread

    def _on_thread(self) -> Callable[[], None]:
        try:
            if self._deadline:
                self._deadline.check()
            value = self._work()
        except Exception as error:
            return lambda failure=error: None if self.is_over else self.result.set_exception(failure)  # type: ignore[misc]
        return lambda: self.result.set_result(value)

"""Long polls of the change feed. A follower that waits holds a future, and no thread."""

import asyncio
import time
from collections.abc import Callable

from dynastruct_app.http import replies
from dynastruct_app.http.lanes import Lanes
from dynastruct_app.http.replies import Format
from dynastruct_core.contract.kind import ChangesOptions, Kind
from dynastruct_core.contract.limits import MAX_WAIT_SECONDS
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import Engine

_Step = tuple[int, str, bytes]
"""A reply's revision, the types of its columns, and its JSON."""


class _Vigil:
    """The followers that wait for the same change. They share one watcher, and one reading of the feed."""

    def __init__(self) -> None:
        self.followers = 0
        self.step: asyncio.Future[_Step] = asyncio.get_running_loop().create_future()
        self.cancel: Callable[[], None] = lambda: None
        self.reading: asyncio.Task[None] | None = None


class Feed:
    def __init__(self, engine: Engine, lanes: Lanes) -> None:
        self._engine, self._lanes, self._loop = engine, lanes, asyncio.get_running_loop()
        self._vigils: dict[tuple[str, str, int, Format], _Vigil] = {}
        self._stopping: asyncio.Future[None] = self._loop.create_future()

    def stop(self) -> None:
        """Answer every poll now, so that none delays a stop."""
        self._stopping.set_result(None)

    async def poll(
        self,
        kind: Kind,
        name: str,
        form: Format,
        asked: ChangesOptions,
        deadline: Deadline,
        left: "asyncio.Future[None]",
    ) -> _Step:
        """`left` is done once the client has gone."""
        ends = time.monotonic() + min(asked.wait, MAX_WAIT_SECONDS)
        step = await self._read(kind, name, form, asked.since, deadline)
        since = step[0] if asked.since is None else asked.since
        while step[0] == since and (seconds := ends - time.monotonic()) > 0 and not self._stopping.done():
            deadline.check()
            key = kind.name, name, since, form
            vigil = self._vigils.get(key) or self._keep_vigil(kind, key)
            vigil.followers += 1
            try:
                endings: list[asyncio.Future[object]] = [vigil.step, left, self._stopping]  # type: ignore[list-item]
                await asyncio.wait(
                    endings, timeout=min(seconds, deadline.seconds_left), return_when="FIRST_COMPLETED"
                )
                step = vigil.step.result() if vigil.step.done() else step
            finally:
                vigil.followers -= 1
                if not vigil.followers and vigil.reading is None:
                    vigil.cancel()
                    del self._vigils[key]
        return step

    async def _read(
        self, kind: Kind, name: str, form: Format, since: int | None, deadline: Deadline | None
    ) -> _Step:
        def work() -> _Step:
            changes = self._engine.changes(kind, name, since)
            return changes.revision, changes.types, replies.encode_changes(form, kind.items, changes)

        # A lane of its own, so that no write queues behind a reader.
        return await self._lanes.run(f"changes/{name}", work, deadline)

    def _keep_vigil(self, kind: Kind, key: tuple[str, str, int, Format]) -> _Vigil:
        _, name, since, form = key
        vigil = self._vigils[key] = _Vigil()

        async def read() -> None:
            try:
                vigil.step.set_result(await self._read(kind, name, form, since, None))
            except Exception as error:
                vigil.step.set_exception(error)
                vigil.step.exception()  # Its followers may all have left.
            del self._vigils[key]

        def wake() -> None:
            if vigil.followers and vigil.reading is None:
                vigil.reading = asyncio.ensure_future(read())

        def notify() -> None:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(wake)

        vigil.cancel = self._engine.watch(name, since, notify)
        return vigil

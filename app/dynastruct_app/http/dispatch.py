"""The one way from a request for an operation to the engine, and back.

`Ask.call` parses, the engine checks and executes, and `Ask.encode` counts and encodes. The rest only chooses
where that runs: a small request on the event loop, unless it would have to wait, and any other on a thread.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

from dynastruct_app.http import bodies, problems, replies
from dynastruct_app.http.bodies import JSON
from dynastruct_app.http.lanes import Lanes, Turn
from dynastruct_app.http.metrics import Tally
from dynastruct_app.http.replies import Encoded
from dynastruct_core.contract.errors import DynastructError, Invalid, Timeout
from dynastruct_core.contract.kind import Batch, Kind, Operation
from dynastruct_core.contract.limits import KIB
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import Call, Engine, WouldBlock
from dynastruct_core.engine.receipts import Idempotency

Headers: TypeAlias = dict[bytes, bytes]

_INLINE_JSON_BYTES, _INLINE_ARROW_BYTES, _INLINE_REPLY_BYTES = 32 * KIB, 128 * KIB, 128 * KIB
"""Up to these sizes, handing work to a thread costs more than it saves."""
_MOST_IN_A_COMMIT = 256
_FOREVER = 1e9
_new = tuple.__new__
"""Makes a NamedTuple in a third of its constructor's time."""


class Plan(NamedTuple):
    """What follows from a request's path and the headers that stay the same from call to call."""

    kind: Kind
    name: str
    operation: Operation
    media_type: str
    gzipped: bool
    prefers_arrow: bool
    tally: Tally


def idempotency_key(headers: Headers) -> str | None:
    key = headers.get(b"idempotency-key")
    if key is not None and not 1 <= len(key) <= 255:
        raise Invalid("an Idempotency-Key has 1 to 255 characters")
    return None if key is None else key.decode("latin-1")


@lru_cache(maxsize=16)
def timeout_seconds(given: bytes | None) -> float:
    try:
        if (seconds := math.inf if given is None else float(given)) > 0:
            return seconds
    except ValueError:
        pass
    raise Invalid("Dynastruct-Timeout is a positive number of seconds")


def gone() -> Timeout:
    return Timeout("the client has gone; nothing changed")


class Ask(Turn):
    """One request for an operation. `reply` is called once, on the loop."""

    deadline: Deadline | None = None
    """Made only once the request has to wait."""
    timer: asyncio.TimerHandle | None = None
    _has_begun = False
    _call: Call | None = None
    _answer: Batch | None = None
    """Worked out on the loop, and too large to encode there."""

    def __init__(
        self,
        engine: Engine,
        plan: Plan,
        query: bytes,
        headers: Headers,
        body: bytes,
        reply: Callable[[Encoded], None],
    ) -> None:
        self._engine, self.plan, self._query, self._headers, self._body = engine, plan, query, headers, body
        self._reply = reply
        most = _INLINE_JSON_BYTES if plan.media_type == JSON else _INLINE_ARROW_BYTES
        self.is_small = len(body) <= most and not plan.gzipped

    def call(self) -> Call:
        if (call := self._call) is None:
            kind, name, operation, media_type, gzipped, prefers_arrow, _ = self.plan
            content, headers, limit, self._body = self._body, self._headers, self._engine.max_body, b""
            form, options = replies.read_query(self._query, prefers_arrow)
            key = idempotency_key(headers) if operation.writes else None
            content = bodies.gunzip(content, limit) if gzipped else content
            columns, is_json, self._form = bodies.parse(content, media_type, limit), media_type == JSON, form
            once = (
                _new(Idempotency, (key, bodies.digest(operation, options, content, is_json, columns)))
                if key
                else None
            )
            types, in_arrow = headers.get(b"dynastruct-types"), form[0] or form[1]
            fields = kind, name, operation, columns, options, is_json, once, in_arrow, self.deadline, types
            call = self._call = _new(Call, fields)
        return call if call.deadline is self.deadline else call._replace(deadline=self.deadline)

    def encode(self, result: Batch | Exception) -> Encoded:
        try:
            if isinstance(result, Exception):
                return problems.encode(result)
            self.plan.tally.count(result.columns)
            return replies.encode_batch(self._form, self.plan.operation.outputs, result)
        except Exception as error:
            return problems.encode(error)

    def finish(self, encoded: Encoded) -> None:
        if not self.is_over:
            self.is_over = True
            if self.timer:
                self.timer.cancel()
            self._reply(encoded)

    def _finish_here(self, result: Batch | Exception) -> bool:
        if isinstance(result, Batch):
            for rows in result[0].values():
                if type(rows) is not list and replies.arrow_bytes(result[0]) > _INLINE_REPLY_BYTES:
                    self._answer = result
                    return False
        self.finish(self.encode(result))
        return True

    def start(self, lanes: Lanes, is_alone: bool = False) -> None:
        """`is_alone` says that no other client seems to be at work, whose write could share the commit."""
        plan = self.plan
        try:
            self._seconds = timeout_seconds(self._headers.get(b"dynastruct-timeout"))
            if self.is_small and (not plan.operation.writes or (is_alone and lanes.are_idle)):
                result = self._engine.execute(self.call(), False)
                self._has_begun = plan.operation.writes
                if self._finish_here(result):
                    return
        except WouldBlock:
            pass
        except Exception as error:
            self.finish(self.encode(error))
            return
        lanes.join(plan.name, self)
        if not (self.is_small and plan.operation.writes) or lanes.is_held_up(plan.name):
            self._mind_the_time()

    def _mind_the_time(self) -> None:
        deadline = self.deadline = self.deadline or Deadline(self._seconds)
        if self.timer is None and self._seconds < _FOREVER:
            self.timer = asyncio.get_running_loop().call_later(
                deadline.seconds_left, self.stop, deadline.expiry()
            )

    def stop(self, cause: DynastructError) -> None:
        """Give up, unless the engine has it. That stops by itself if it has changed nothing."""
        if self.deadline:
            self.deadline.end(cause)
        if not (self._has_begun and self.plan.operation.writes):
            self.finish(self.encode(cause))

    def run(self, lane: deque[Turn]) -> Callable[[], Callable[[], None]] | None:
        group = [self]
        if self.is_small and self.plan.operation.writes and self._answer is None:
            while lane and len(group) < _MOST_IN_A_COMMIT and _is_small_write(other := lane[0]):
                group.append(other)  # type: ignore[arg-type]
                lane.popleft()
            if not (group := _commit_here(self._engine, group)):
                return None
        for ask in group:
            ask._has_begun = True
        for each in (*group, *lane):
            if isinstance(each, Ask) and not each.is_over:
                each._mind_the_time()
        return partial(_on_thread, self._engine, group)


def _is_small_write(turn: Turn) -> bool:
    return isinstance(turn, Ask) and turn.is_small and turn.plan.operation.writes


def _commit_here(engine: Engine, group: list[Ask]) -> list[Ask]:
    """Returns those that are left for a thread."""
    parsed, calls = [], []
    for ask in group:
        try:
            if not ask.is_over:
                calls.append(ask.call())
                parsed.append(ask)
        except Exception as error:
            ask.finish(ask.encode(error))
    unencoded, done = [], 0
    while done < len(calls) and (results := _together(engine, calls[done:], wait=False)):
        for result in results:
            parsed[done]._has_begun = True
            if not parsed[done]._finish_here(result):
                unencoded.append(parsed[done])
            done += 1
    return unencoded + parsed[done:]


def _together(engine: Engine, calls: list[Call], wait: bool) -> list[Batch | Exception]:
    try:
        return engine.execute_together(calls, wait)
    except Exception as error:
        return [error] * len(calls)


def _on_thread(engine: Engine, group: list[Ask]) -> Callable[[], None]:
    results: list[Batch | Exception] = [ask._answer for ask in group if ask._answer is not None]
    try:
        calls = [ask.call() for ask in group[len(results) :]]
        if calls and not calls[0].operation.writes:
            results.append(engine.execute(calls.pop()))
        while calls:
            results += (done := _together(engine, calls, wait=True))
            del calls[: len(done)]
    except Exception as error:
        results += [error] * (len(group) - len(results))
    encoded = [ask.encode(result) for ask, result in zip(group, results, strict=True)]

    def finish() -> None:
        for ask, reply in zip(group, encoded, strict=True):
            ask.finish(reply)

    return finish

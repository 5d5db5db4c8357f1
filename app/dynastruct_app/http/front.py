"""Where every request arrives: it is counted, and handed to FastAPI.

FastAPI's guards and router decide what a request for an operation means, and its endpoint leaves that here as
a plan. A later request with the same path and headers would get the same plan, so it starts from there.
"""

import asyncio
import logging
import time
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import httptools
from starlette.types import ASGIApp, Message, Scope

from dynastruct_app.http import dispatch
from dynastruct_app.http.dispatch import Ask, Plan
from dynastruct_app.http.lanes import Lanes
from dynastruct_app.http.metrics import Metrics, Route
from dynastruct_app.http.replies import REFUSAL, Encoded
from dynastruct_app.http.room import Room
from dynastruct_app.http.wire.connection import BUFFER_BYTES
from dynastruct_app.http.wire.exchange import Exchange
from dynastruct_app.settings import is_loopback
from dynastruct_core.engine.interface import Engine

logger = logging.getLogger("dynastruct")

EXCHANGE, PLAN, KEY_NAME = "dynastruct.exchange", "dynastruct.plan", "dynastruct.key"
"""In a request's scope."""
_MOST_PLANS, _LONGEST_PLANNED = 50_000, 1024


class _Known(NamedTuple):
    plan: Plan
    route: Route
    key_name: str | None


def _planned_by(exchange: Exchange, path: bytes) -> tuple[bytes | None, ...]:
    """All that the guards, the router and `Handlers.execute` read of a request to make its plan."""
    get = exchange.headers.get
    return (
        path,
        get(b"host"),
        get(b"authorization"),
        get(b"origin"),
        get(b"accept"),
        get(b"content-type"),
        get(b"content-encoding"),
    )


class Front:
    app: ASGIApp

    def __init__(self, engine: Engine, room: Room, access_log: bool) -> None:
        self.engine, self.room, self._access_log = engine, room, access_log
        self.lanes, self.metrics = Lanes(), Metrics(engine)
        self._plans: dict[tuple[bytes | None, ...], _Known] = {}
        self._most_at_once = min(BUFFER_BYTES, engine.max_body)
        self._latest: object = None
        """The connection of the latest planned request."""
        self._loop = asyncio.get_running_loop()
        self._gathered: list[Ask] = []
        self._held_replies: list[tuple[Exchange, _Known, int, Encoded]] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    def forget_plans(self) -> None:
        self._plans = {}

    def start(self, exchange: Exchange) -> bool:
        if exchange.notes:
            known, query = exchange.notes
        else:
            path, _, query = exchange.url.partition(b"?")
            known = self._plans.get(_planned_by(exchange, path)) if exchange.method == b"POST" else None
            if known and exchange.notes is not None:
                exchange.notes += known, query
        if known and not exchange.expects_continue:
            size = (
                exchange.buffered
                if exchange.is_complete
                else int(exchange.headers.get(b"content-length", 1 << 62))
            )
            if size <= self._most_at_once:
                if not exchange.is_complete:
                    return False
                plan = known[0]
                if (cost := self.room.take(size, plan.media_type, plan.gzipped)) is not None:
                    self.metrics.in_flight += 1
                    reply = partial(self._reply, exchange, known, cost)
                    ask = Ask(self.engine, plan, query, exchange.headers, b"".join(exchange.chunks), reply)
                    is_alone, self._latest = exchange.connection is self._latest, exchange.connection
                    if is_alone or plan.operation.writes:
                        ask.start(self.lanes, is_alone)
                    else:
                        if not self._gathered:
                            self._loop.call_soon(self._read_together)
                        self._gathered.append(ask)
                    if not ask.is_over:
                        exchange.on_gone = lambda: ask.stop(dispatch.gone())
                    return True
        self._tasks.add(task := asyncio.ensure_future(self._through_fastapi(exchange)))
        task.add_done_callback(self._tasks.discard)
        return True

    def _read_together(self) -> None:
        """Work out this turn's reads before sending any reply: a system call leaves the caches cold."""
        asks, self._gathered = self._gathered, []
        held = self._held_replies = []
        for ask in asks:
            if not ask.is_over:
                ask.start(self.lanes)
        self._held_replies = None
        for each in held:
            self._reply(*each)

    def _reply(self, exchange: Exchange, known: _Known, cost: int, encoded: Encoded) -> None:
        if self._held_replies is not None:
            self._held_replies.append((exchange, known, cost, encoded))
            return
        status, fields, body, code = encoded
        exchange.on_gone = None
        if cost:
            self.room.give_back(cost)
        exchange.finish(status, fields, body)
        self._record(exchange, known[1], status, known[2], code)

    async def _through_fastapi(self, exchange: Exchange) -> None:
        scope, status, plans = _scope(exchange), 500, self._plans
        self.metrics.in_flight += 1

        async def send(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await exchange.send(message)

        try:
            await self.app(scope, exchange.receive, send)
        except Exception:
            logger.exception("A request failed")
        finally:
            exchange.on_gone = None
            if not (exchange.is_answered or exchange.is_gone):
                exchange.connection.transport.abort()  # So that half a reply cannot pass for a whole one.
        route = self.metrics.route(exchange.method.decode(), getattr(scope.get("route"), "path", "other"))
        self._record(exchange, route, status, scope.get(KEY_NAME), scope.get(REFUSAL))
        planned_by = _planned_by(exchange, exchange.url.partition(b"?")[0])
        # A web page's request needs the CORS headers that FastAPI adds.
        if (
            PLAN in scope
            and b"origin" not in exchange.headers
            and sum(map(len, filter(None, planned_by))) <= _LONGEST_PLANNED
        ):
            if len(plans) >= _MOST_PLANS:
                plans.clear()
            plans[planned_by] = _Known(scope[PLAN], route, scope.get(KEY_NAME))

    def _record(
        self, exchange: Exchange, route: Route, status: int, key_name: str | None, code: str | None
    ) -> None:
        seconds = time.perf_counter() - exchange.began
        self.metrics.in_flight -= 1
        route.statuses[status] += 1
        route.timings.add(seconds)
        if code:
            self.metrics.refusals[code] += 1
        if self._access_log:
            path = unquote(exchange.url.partition(b"?")[0].decode("latin-1"))[:200]
            fields = {
                "method": exchange.method.decode(),
                "path": path,
                "status": status,
                "ms": round(1e3 * seconds, 2),
            }
            logger.info("Request", extra={"fields": fields | ({"key": key_name} if key_name else {})})


def _scope(exchange: Exchange) -> Scope:
    transport = exchange.connection.transport
    path, _, query = exchange.url.partition(b"?")
    if not path.startswith(b"/"):
        try:
            path = httptools.parse_url(path).path or b"/"  # The absolute form, as sent to a proxy.
        except httptools.HttpParserInvalidURLError:
            path = b"/*"
    client: Any = transport.get_extra_info("peername")
    scheme = "https" if transport.get_extra_info("sslcontext") else "http"
    if (
        client
        and is_loopback(client[0])
        and exchange.headers.get(b"x-forwarded-proto") in (b"http", b"https")
    ):
        scheme = exchange.headers[b"x-forwarded-proto"].decode()
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": "1.0" if exchange.connection.is_old else "1.1",
        # The exchange leaves out the body of a reply to HEAD.
        "method": "GET" if exchange.method == b"HEAD" else exchange.method.decode(),
        "scheme": scheme,
        "path": unquote(path.decode("latin-1")),
        "raw_path": path,
        "query_string": query,
        "root_path": "",
        "headers": list(exchange.headers.items()),
        "client": client and client[:2],
        "server": None,
        EXCHANGE: exchange,
    }

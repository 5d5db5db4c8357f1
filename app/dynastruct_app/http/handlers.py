"""What each route does: from a request to the engine, and back."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import anyio
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from dynastruct_app.http import access, bodies, dispatch, metrics, replies
from dynastruct_app.http.bodies import JSON, Body
from dynastruct_app.http.dispatch import Ask, Plan
from dynastruct_app.http.feed import Feed
from dynastruct_app.http.front import EXCHANGE, PLAN, Front
from dynastruct_app.http.replies import Encoded, Format, as_response, info_json, json_response
from dynastruct_app.http.wire.exchange import Exchange
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.batches.to_python import plain_summary
from dynastruct_core.contract.errors import Unavailable, UnsupportedMediaType
from dynastruct_core.contract.kind import Batch, ChangesOptions, Kind, Operation, Options, PageOptions
from dynastruct_core.contract.kinds.allocators import ALLOCATE, ALLOCATORS
from dynastruct_core.contract.limits import check_name
from dynastruct_core.contract.replies import Renaming
from dynastruct_core.engine.deadline import Deadline

T = TypeVar("T")

BACKUP_MEDIA_TYPE = "application/octet-stream"
SVG_MEDIA_TYPE = "image/svg+xml"
_BATCH_TYPES = (JSON, arrow_stream.MEDIA_TYPE)
_DEADLINE = "dynastruct.deadline"


class Handlers:
    def __init__(self, front: Front) -> None:
        self._engine, self._metrics, self._room, self.lanes = (
            front.engine,
            front.metrics,
            front.room,
            front.lanes,
        )
        self.feed = Feed(front.engine, front.lanes)

    async def _run(self, request: Request, lane: str, work: Callable[[], T]) -> T:
        return await self.lanes.run(
            lane, work, _deadline(request), reads=request.method == "GET" or lane == "/allocate"
        )

    @contextlib.asynccontextmanager
    async def _body(self, request: Request, accepted: tuple[str, ...]) -> AsyncIterator[Body]:
        """The body, and room for what it grows into."""
        limit = self._engine.max_body
        media_type, gzipped, size = bodies.describe(_exchange(request).headers, limit, accepted)
        async with self._room.holding(size, media_type, gzipped, _deadline(request)):
            yield Body(await bodies.read(request, limit), media_type, gzipped)

    def _parse(self, body: Body) -> dict[str, object]:
        limit = self._engine.max_body
        return bodies.parse(
            bodies.gunzip(body.content, limit) if body.gzipped else body.content, body.media_type, limit
        )

    async def health(self, _: Request) -> Response:
        return json_response({"status": "ok"})

    async def readiness(self, _: Request) -> Response:
        if not self._engine.is_ready:
            raise Unavailable("the stored instances are still loading")
        return json_response({"status": "ready"})

    async def scrape(self, request: Request) -> Response:
        text = await self._run(request, "/metrics", lambda: self._metrics.text(access.visible(request.scope)))
        return Response(text, media_type=metrics.MEDIA_TYPE)

    async def server_info(self, request: Request) -> Response:
        _no_options(request)

        def work() -> Response:
            info = self._engine.server_info()
            if visible := access.visible(request.scope):
                info.memory.used = sum(usage.nbytes for usage in self._engine.usage() if visible(usage.name))
            return json_response(info.model_dump())

        return await self._run(request, "/v1", work)

    async def instances(self, request: Request) -> Response:
        form, options = _query(request)
        page, visible = PageOptions.parse(options), access.visible(request.scope)
        listed = await self._run(request, "", lambda: self._engine.instances(page, visible))
        return json_response(
            {"instances": [info_json(info, form) for info in listed.instances], "cursor": listed.cursor}
        )

    async def create(self, kind: Kind, request: Request) -> Response:
        name, form, key = _name(request), _no_options(request), _idempotency_key(request)
        async with self._body(request, (JSON,)) as body:
            info, created = await self._run(
                request, name, lambda: self._engine.create(kind, name, self._parse(body), key)
            )
        return json_response(info_json(info, form), 201 if created else 200)

    async def info(self, kind: Kind | None, request: Request) -> Response:
        name, form = _name(request), _no_options(request)
        return json_response(
            info_json(await self._run(request, name, lambda: self._engine.info(name, kind)), form)
        )

    async def drop(self, kind: Kind | None, request: Request) -> Response:
        name, key = _name(request), _idempotency_key(request)
        _no_options(request)
        await self._run(request, name, lambda: self._engine.drop(name, kind, key))
        return Response(status_code=204)

    async def rename(self, request: Request) -> Response:
        name, form, key = _name(request), _no_options(request), _idempotency_key(request)

        def work(body: Body) -> Response:
            asked = Renaming.parse(self._parse(body))
            access.require_name(request.scope, asked.to)
            return json_response(info_json(self._engine.rename(name, asked.to, asked.replace, key), form))

        async with self._body(request, (JSON,)) as body:
            return await self._run(request, name, lambda: work(body))

    async def check(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        return json_response(
            (await self._run(request, name, lambda: self._engine.check(kind, name))).model_dump()
        )

    async def picture(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        svg = await self._run(request, name, lambda: self._engine.picture(kind, name))
        return Response(
            svg, headers={"Content-Security-Policy": "default-src 'none'"}, media_type=SVG_MEDIA_TYPE
        )

    async def items(self, kind: Kind, request: Request) -> Response:
        name, (form, options) = _name(request), _query(request)

        def work() -> Encoded:
            columns, cursor = self._engine.items(kind, name, kind.page_options.parse(options))
            return replies.encode_columns(form, kind.items, columns, {"cursor": cursor})

        return as_response(await self._run(request, name, work))

    async def changes(self, kind: Kind, request: Request) -> Response:
        name, (form, options), deadline = _name(request), _query(request), _deadline(request)
        left = asyncio.get_running_loop().create_future()

        def on_gone() -> None:
            deadline.end(dispatch.gone())
            left.set_result(None)

        _exchange(request).on_gone = on_gone
        revision, types, body = await self.feed.poll(
            kind, name, form, ChangesOptions.parse(options), deadline, left
        )
        return Response(
            body, headers={"Dynastruct-Revision": str(revision), "Dynastruct-Types": types}, media_type=JSON
        )

    async def execute(self, kind: Kind, operation: Operation, request: Request) -> Response:
        name, exchange = _name(request), _exchange(request)
        async with self._body(request, _BATCH_TYPES) as body:
            tally, arrow = (
                self._metrics.tallies[kind.name, operation.name],
                replies.prefers_arrow(exchange.headers),
            )
            plan = request.scope[PLAN] = Plan(
                kind, name, operation, body.media_type, body.gzipped, arrow, tally
            )
            reply: asyncio.Future[Encoded] = asyncio.get_running_loop().create_future()
            ask = Ask(
                self._engine,
                plan,
                request.scope["query_string"],
                exchange.headers,
                body.content,
                reply.set_result,
            )
            ask.deadline = _deadline(request)
            ask.deadline.check()
            exchange.on_gone = lambda: ask.stop(dispatch.gone())
            ask.start(self.lanes)
            return as_response(await asyncio.shield(reply), request.scope)

    async def allocate(self, request: Request) -> Response:
        form, options = _query(request)

        def work(body: Body) -> Encoded:
            reply = self._engine.allocate(self._parse(body), options, body.media_type == JSON)
            self._metrics.tallies[ALLOCATORS.name, ALLOCATE.name].count(reply.columns)
            return replies.encode_batch(
                form, ALLOCATE.outputs, Batch(reply.columns, plain_summary(reply.summary or {}))
            )

        # A lane under a name that no instance can have: solves take turns, and delay nothing else.
        async with self._body(request, _BATCH_TYPES) as body:
            return as_response(await self._run(request, "/allocate", lambda: work(body)))

    async def backup(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        chunks = await self._run(request, name, lambda: self._engine.backup(kind, name))
        lane = f"backup/{name}"

        async def send() -> AsyncIterator[bytes]:
            try:
                while chunk := await self.lanes.run(lane, lambda: next(chunks, b"")):
                    yield chunk
            finally:
                self.lanes.post(lane, chunks.close)

        headers = {"Content-Disposition": f'attachment; filename="{name}.dynastruct"'}
        return StreamingResponse(send(), headers=headers, media_type=BACKUP_MEDIA_TYPE)

    async def restore(self, kind: Kind, request: Request) -> Response:
        name, form, key = _name(request), _no_options(request), _idempotency_key(request)
        if request.headers.get("content-encoding", "identity") != "identity":
            raise UnsupportedMediaType("send a backup as it was downloaded, with no Content-Encoding")
        chunks = bodies.stream(request, _deadline(request))
        # A slow upload holds its thread, so it takes one from another pool than the instances do.
        info = await anyio.to_thread.run_sync(lambda: self._engine.restore(kind, name, chunks, key))
        return json_response(info_json(info, form), 201)


def _exchange(request: Request) -> Exchange:
    return request.scope[EXCHANGE]  # type: ignore[no-any-return]


def _deadline(request: Request) -> Deadline:
    """It also ends when the client goes."""
    if _DEADLINE not in request.scope:
        exchange = _exchange(request)
        deadline = Deadline(dispatch.timeout_seconds(exchange.headers.get(b"dynastruct-timeout")))
        request.scope[_DEADLINE], exchange.on_gone = deadline, lambda: deadline.end(dispatch.gone())
    return request.scope[_DEADLINE]  # type: ignore[no-any-return]


def _name(request: Request) -> str:
    return access.require_name(request.scope, check_name(request.path_params["name"]))


def _query(request: Request) -> tuple[Format, dict[str, str]]:
    return replies.read_query(
        request.scope["query_string"], replies.prefers_arrow(_exchange(request).headers)
    )


def _no_options(request: Request) -> Format:
    form, options = _query(request)
    Options.parse(options)
    return form


def _idempotency_key(request: Request) -> str | None:
    return dispatch.idempotency_key(_exchange(request).headers)

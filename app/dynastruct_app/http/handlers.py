"""What each route does: from a request to the engine, and back."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

import anyio
import xxhash
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from dynastruct_app.http import bodies, lookups, metrics
from dynastruct_app.http.bodies import JSON, Body
from dynastruct_app.http.headers import read_headers
from dynastruct_app.http.replies import Format, batch_response, info_json, json_response, read_query
from dynastruct_app.http.workers import Workers
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.batches.to_python import plain_summary
from dynastruct_core.contract.columns import row_count
from dynastruct_core.contract.errors import Invalid, Unavailable, UnsupportedMediaType
from dynastruct_core.contract.kind import Batch, Kind, Operation, Options, PageOptions
from dynastruct_core.contract.kinds.allocators import ALLOCATE, ALLOCATORS
from dynastruct_core.contract.limits import KIB, check_name
from dynastruct_core.engine.interface import Busy, Call, Engine
from dynastruct_core.engine.receipts import Idempotency

BACKUP_MEDIA_TYPE = "application/octet-stream"
SVG_MEDIA_TYPE = "image/svg+xml"
_INLINE_BODY_BYTES = 16 * KIB
"""Up to this size, handing work to a thread costs more than it saves."""
_PLAIN_JSON = Format(arrow=False, ints_as_strings=False)


class Handlers:
    def __init__(self, engine: Engine, counted: metrics.Metrics) -> None:
        self._engine, self._metrics, self._workers = engine, counted, Workers()
        self._lookups = lookups.Lookups(engine)

    async def health(self, _: Request) -> Response:
        return json_response({"status": "ok"})

    async def readiness(self, _: Request) -> Response:
        if not self._engine.is_ready:
            raise Unavailable("kernels are still compiling, or instances loading")
        return json_response({"status": "ready"})

    async def scrape(self, _: Request) -> Response:
        return Response(
            await self._workers.run("/metrics", self._metrics.text), media_type=metrics.MEDIA_TYPE
        )

    async def server_info(self, request: Request) -> Response:
        _no_options(request)
        return json_response((await self._workers.run("/v1", self._engine.server_info)).model_dump())

    async def instances(self, request: Request) -> Response:
        form, options = read_query(request)
        page = PageOptions.parse(options)
        listed = await self._workers.run("", lambda: self._engine.instances(page))
        return json_response(
            {"instances": [info_json(info, form) for info in listed.instances], "cursor": listed.cursor}
        )

    async def create(self, kind: Kind, request: Request) -> Response:
        name, form, key = _name(request), _no_options(request), _idempotency_key(request)
        body = await bodies.read(request, self._engine.max_body, (JSON,))
        info, created = await self._workers.run(
            name, lambda: self._engine.create(kind, name, bodies.parse(body, self._engine.max_body), key)
        )
        return json_response(info_json(info, form), 201 if created else 200)

    async def info(self, kind: Kind | None, request: Request) -> Response:
        name, form = _name(request), _no_options(request)
        return json_response(
            info_json(await self._workers.run(name, lambda: self._engine.info(name, kind)), form)
        )

    async def drop(self, kind: Kind | None, request: Request) -> Response:
        name, key = _name(request), _idempotency_key(request)
        _no_options(request)
        await self._workers.run(name, lambda: self._engine.drop(name, kind, key))
        return Response(status_code=204)

    async def check(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        return json_response(
            (await self._workers.run(name, lambda: self._engine.check(kind, name))).model_dump()
        )

    async def picture(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        svg = await self._workers.run(name, lambda: self._engine.picture(kind, name))
        return Response(
            svg, headers={"Content-Security-Policy": "default-src 'none'"}, media_type=SVG_MEDIA_TYPE
        )

    async def items(self, kind: Kind, request: Request) -> Response:
        name, (form, options) = _name(request), read_query(request)

        def work() -> Response:
            columns, cursor = self._engine.items(kind, name, kind.page_options.parse(options))
            return batch_response(form, kind.items, columns, {"cursor": cursor})

        return await self._workers.run(name, work)

    async def execute(self, kind: Kind, operation: Operation, request: Request) -> Response:
        name, (form, options) = _name(request), read_query(request)
        key = _idempotency_key(request) if operation.writes else None
        body = await bodies.read(request, self._engine.max_body, (JSON, arrow_stream.MEDIA_TYPE))
        is_quick = operation.quick and len(body.content) <= _INLINE_BODY_BYTES and not body.gzipped
        is_plain = body.media_type == JSON and form == _PLAIN_JSON and not options and not operation.summary
        if is_quick and is_plain and len(body.content) <= lookups.MAX_BODY_BYTES:
            columns = bodies.parse(body, self._engine.max_body)
            if lists := await self._lookups.ask(kind, name, operation, columns):
                self._metrics.rows(kind.name, operation.name).inc(row_count(lists))
                return json_response(lists)

        def run(wait: bool) -> Batch:
            columns = bodies.parse(body, self._engine.max_body)
            idempotency = Idempotency(key, _digest(operation, options, body)) if key else None
            return self._engine.execute(
                Call(kind, name, operation, columns, options, body.media_type == JSON, idempotency), wait
            )

        def respond(reply: Batch) -> Response:
            self._metrics.rows(kind.name, operation.name).inc(row_count(reply.columns))
            notes = {} if reply.summary is None else {"summary": reply.summary}
            return batch_response(form, operation.outputs, reply.columns, notes)

        if is_quick:
            with contextlib.suppress(Busy):
                reply = run(wait=False)
                if (
                    sum(column.get_total_buffer_size() for column in reply.columns.values())
                    <= lookups.INLINE_REPLY_BYTES
                ):
                    return respond(reply)
                return await self._workers.run(name, lambda: respond(reply))
        return await self._workers.run(name, lambda: respond(run(wait=True)))

    async def allocate(self, request: Request) -> Response:
        form, options = read_query(request)
        body = await bodies.read(request, self._engine.max_body, (JSON, arrow_stream.MEDIA_TYPE))

        def work() -> Response:
            columns = bodies.parse(body, self._engine.max_body)
            reply = self._engine.allocate(columns, options, body.media_type == JSON)
            self._metrics.rows(ALLOCATORS.name, ALLOCATE.name).inc(row_count(reply.columns))
            notes = {"summary": plain_summary(reply.summary or {})}
            return batch_response(form, ALLOCATE.outputs, reply.columns, notes)

        # A queue under a name that no instance can have: solves take turns, and delay nothing else.
        return await self._workers.run("/allocate", work)

    async def backup(self, kind: Kind, request: Request) -> Response:
        name = _name(request)
        _no_options(request)
        chunks = await self._workers.run(name, lambda: self._engine.backup(kind, name))

        async def send() -> AsyncIterator[bytes]:
            with contextlib.closing(chunks):
                while chunk := await self._workers.run(f"backup/{name}", lambda: next(chunks, b"")):
                    yield chunk

        headers = {"Content-Disposition": f'attachment; filename="{name}.dynastruct"'}
        return StreamingResponse(send(), headers=headers, media_type=BACKUP_MEDIA_TYPE)

    async def restore(self, kind: Kind, request: Request) -> Response:
        name, form, key = _name(request), _no_options(request), _idempotency_key(request)
        if request.headers.get("content-encoding", "identity") != "identity":
            raise UnsupportedMediaType("send a backup as it was downloaded, with no Content-Encoding")
        # A slow upload holds its thread, so it takes one from another pool than the instances do.
        info = await anyio.to_thread.run_sync(
            lambda: self._engine.restore(kind, name, bodies.stream(request), key)
        )
        return json_response(info_json(info, form), 201)


def _name(request: Request) -> str:
    return check_name(request.path_params["name"])


def _no_options(request: Request) -> Format:
    form, options = read_query(request)
    Options.parse(options)
    return form


def _idempotency_key(request: Request) -> str | None:
    key = read_headers(request.scope).get("idempotency-key")
    if key is not None and not 1 <= len(key) <= 255:
        raise Invalid("an Idempotency-Key has 1 to 255 characters")
    return key


def _digest(operation: Operation, options: dict[str, Any], body: Body) -> str:
    """Only tells a retry from a mistaken reuse of its key, so it need not be cryptographic."""
    digest = xxhash.xxh3_128(repr((operation.name, sorted(options.items()))).encode())
    digest.update(body.content)
    return digest.hexdigest()[:24]

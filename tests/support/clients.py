"""The SDK's modes behind one blocking interface, plus a client that speaks JSON."""

import asyncio
import base64
import inspect
import json

import pyarrow as pa

import dynastruct
from dynastruct._handles.base import Handle
from dynastruct._handles.collection import Collection
from dynastruct._transports.http.messages import Endpoint, Request
from dynastruct._transports.http.transport import BlockingHttp
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.replies import Page

MODES = ("embedded", "sync", "async", "json")


def connect(mode, url, batch_rows=262_144, **settings):
    if mode == "embedded":
        return dynastruct.open(batch_rows=batch_rows)
    if mode == "sync":
        return dynastruct.connect(url, batch_rows=batch_rows, **settings)
    if mode == "json":
        return dynastruct.Database(JsonTransport(Endpoint(url, None, 120, True), 0, batch_rows))
    return AwaitedDatabase(dynastruct.connect_async(url, batch_rows=batch_rows, **settings), asyncio.Runner())


class Awaited:
    """Awaits every call on a real event loop."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    def _resolve(self, value):
        if inspect.isawaitable(value):
            value = self._runner.run(_wait(value))
        if inspect.isasyncgen(value):
            return iter(lambda: self._runner.run(_wait(anext(value, None))), None)
        if isinstance(value, Handle | Collection):
            return Awaited(value, self._runner)
        return value

    def __getattr__(self, name):
        value = getattr(self._target, name)
        if callable(value):
            return lambda *args, **named: self._resolve(value(*args, **named))
        return self._resolve(value)

    def __getitem__(self, name):
        return self._resolve(self._target[name])


class AwaitedDatabase(Awaited):
    def close(self):
        self._resolve(self._target.close())
        self._runner.close()


async def _wait(awaitable):
    return await awaitable


class JsonTransport(BlockingHttp):
    """Batches of every size as JSON, spelt by the standard library as another client would."""

    def bind(self, *_):
        return lambda given, options: None

    async def _json(self, method, path, options, columns=None):
        lists = {column: array.to_pylist() for column, array in (columns or {}).items()}
        body = json.dumps(lists, default=lambda value: base64.b64encode(value).decode()).encode()
        route = self._route(method, path, {"Content-Type": "application/json"}, options)
        response = await self._request(Request(route, b"" if columns is None else body))
        revision = response.headers.get(b"dynastruct-revision")
        return json.loads(response.body), revision and int(revision)

    async def execute(self, kind, name, operation, options, columns, meanwhile=None):
        reply, revision = await self._json(
            "POST", f"v1/{kind.name}/{name}/{operation.name}", options, columns
        )
        summary = reply.pop("summary", None)
        return Batch(await self._to_arrow(kind, name, operation.outputs, reply), summary, revision)

    async def allocate(self, columns, options):
        reply, _ = await self._json("POST", "v1/allocate", options, columns)
        return Batch({"bins": pa.array(reply["bins"])}, reply["summary"])

    async def items(self, kind, name, page):
        reply, _ = await self._json("GET", f"v1/{kind.name}/{name}/items", dict(page))
        cursor = reply.pop("cursor")
        return Page(await self._to_arrow(kind, name, kind.items, reply), cursor)

    async def _to_arrow(self, kind, name, declared, lists):
        expected = check.resolve(declared, kind.parse_config((await self.info(name, kind)).config))
        for column in lists:
            if expected[column].element == "bytes":
                lists[column] = [None if each is None else base64.b64decode(each) for each in lists[column]]
        return {column: pa.array(rows, expected[column].arrow_type) for column, rows in lists.items()}

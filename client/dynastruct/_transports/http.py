"""The transports to a server. They speak Arrow, and retry with idempotency keys."""

import asyncio
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, BinaryIO, TypeAlias

import httpx
import orjson

from dynastruct._modes import finish
from dynastruct._transports.base import Job, Meanwhile, T
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import DynastructError, TooLarge, Unavailable, from_problem
from dynastruct_core.contract.kind import Batch, Kind, Operation, PageOptions
from dynastruct_core.contract.limits import KIB, MIB, RECEIPT_SECONDS
from dynastruct_core.contract.replies import CheckReport, Info, InstanceList, Page, ServerInfo

_ARROW = {"Content-Type": arrow_stream.MEDIA_TYPE, "Accept": arrow_stream.MEDIA_TYPE}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_RETRY_WINDOW = RECEIPT_SECONDS * 0.8
"""No retry starts later than this, since the server would soon have forgotten the idempotency key."""
_CHUNK_BYTES = 512 * KIB
"""httpx copies what is left of a chunk after each partial write."""


class _Body:
    """An encoded batch. With its length declared, the server has all of it before `meanwhile` runs."""

    def __init__(self, content: memoryview, meanwhile: Meanwhile) -> None:
        self.content, self._meanwhile = content, meanwhile

    def __call__(self) -> Iterator[Any]:
        for start in range(0, len(self.content), _CHUNK_BYTES):
            yield self.content[start : start + _CHUNK_BYTES]
        if self._meanwhile:
            self._meanwhile()


Content: TypeAlias = bytes | Callable[[], Iterator[bytes]] | None
Sink: TypeAlias = BinaryIO | None


class HttpTransport(ABC):
    batch_bytes = 16 * MIB
    _client: httpx.Client | httpx.AsyncClient

    def __init__(self, retries: int, batch_rows: int) -> None:
        self._retries, self.batch_rows = retries, batch_rows

    @abstractmethod
    async def _send(
        self, method: str, url: httpx.URL, content: Content, sink: Sink, **more: Any
    ) -> httpx.Response:
        """One try. With a `sink`, a successful reply's body goes there as it arrives."""

    @abstractmethod
    async def _pause(self, seconds: float) -> None: ...

    async def _request(
        self,
        method: str,
        path: str,
        content: Content = None,
        headers: Mapping[str, str] | None = None,
        params: Mapping[str, Any] | None = None,
        writes: bool = False,
        sink: Sink = None,
    ) -> bytes:
        if self._client.is_closed:
            raise Unavailable("the database is closed")
        headers = {**(headers or {}), **({"Idempotency-Key": secrets.token_urlsafe(16)} if writes else {})}
        params = {name: value for name, value in (params or {}).items() if value is not None} or None
        url = _url(self._client.base_url, path)
        tries_left, pause, deadline = self._retries, 0.0, time.monotonic() + _RETRY_WINDOW
        while True:
            if sink:
                sink.truncate(sink.seek(0))
            try:
                response = await self._send(method, url, content, sink, headers=headers, params=params)
                if response.is_success:
                    return b"" if sink else response.content
                error = _error_in(response)
            except httpx.RequestError as cause:
                place = self._client.base_url.netloc.decode()
                error = Unavailable(f"no answer from {place}: {str(cause) or type(cause).__name__}")
            if not isinstance(error, Unavailable) or tries_left == 0 or time.monotonic() > deadline:
                raise error
            await self._pause(pause)
            tries_left, pause = tries_left - 1, min(max(3 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    async def server_info(self) -> ServerInfo:
        return ServerInfo.model_validate_json(await self._request("GET", "v1"))

    async def instances(self, page: PageOptions) -> InstanceList:
        return InstanceList.model_validate_json(await self._request("GET", "v1/instances", params=dict(page)))

    async def create(self, kind: Kind, name: str, config: dict[str, Any]) -> Info:
        headers = {"Content-Type": "application/json"}
        return Info.model_validate_json(
            await self._request("PUT", _path(kind, name), orjson.dumps(config), headers)
        )

    async def info(self, name: str, kind: Kind | None) -> Info:
        return Info.model_validate_json(await self._request("GET", _path(kind, name)))

    async def drop(self, name: str, kind: Kind | None) -> None:
        await self._request("DELETE", _path(kind, name), writes=True)

    async def execute(
        self,
        kind: Kind,
        name: str,
        operation: Operation,
        options: Mapping[str, Any],
        columns: Columns,
        meanwhile: Meanwhile = None,
    ) -> Batch:
        return await self._post(
            f"{_path(kind, name)}/{operation.name}", columns, options, operation.writes, meanwhile
        )

    async def allocate(self, columns: Columns, options: Mapping[str, Any]) -> Batch:
        return await self._post("v1/allocate", columns, options, writes=False)

    async def _post(
        self,
        path: str,
        columns: Columns,
        options: Mapping[str, Any],
        writes: bool,
        meanwhile: Meanwhile = None,
    ) -> Batch:
        body = _Body(arrow_stream.write(columns), meanwhile)
        headers = _ARROW | {"Content-Length": str(len(body.content))}
        reply, notes = arrow_stream.read_trusted(
            await self._request("POST", path, body, headers, options, writes)
        )
        return Batch(reply, notes.get("summary"))

    async def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        body = await self._request("GET", f"{_path(kind, name)}/items", headers=_ARROW, params=dict(page))
        columns, notes = arrow_stream.read_trusted(body)
        return Page(columns, notes["cursor"])

    async def check(self, kind: Kind, name: str) -> CheckReport:
        return CheckReport.model_validate_json(await self._request("GET", f"{_path(kind, name)}/check"))

    async def picture(self, kind: Kind, name: str) -> str:
        return (await self._request("GET", f"{_path(kind, name)}/picture.svg")).decode()

    async def backup(self, kind: Kind, name: str, output: BinaryIO) -> None:
        await self._request("GET", f"{_path(kind, name)}/backup", sink=output)

    async def restore(self, kind: Kind, name: str, read: Callable[[], Iterator[bytes]]) -> Info:
        headers = {"Content-Type": "application/octet-stream"}
        return Info.model_validate_json(
            await self._request("PUT", f"{_path(kind, name)}/backup", read, headers, writes=True)
        )


class BlockingHttp(HttpTransport):
    _client: httpx.Client

    def __init__(self, retries: int, batch_rows: int, **settings: Any) -> None:
        super().__init__(retries, batch_rows)
        self._client = httpx.Client(**settings)

    async def _send(
        self, method: str, url: httpx.URL, content: Content, sink: Sink, **more: Any
    ) -> httpx.Response:
        with self._client.stream(
            method, url, content=content() if callable(content) else content, **more
        ) as response:
            if sink is None or not response.is_success:
                response.read()
            else:
                for chunk in response.iter_bytes():
                    sink.write(chunk)
        return response

    async def _pause(self, seconds: float) -> None:
        time.sleep(seconds)

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        thread = ThreadPoolExecutor(1)
        other = thread.submit(lambda: finish(second()))
        thread.shutdown(wait=False)
        return await first(), other.result()

    async def close(self) -> None:
        self._client.close()


class AsyncHttp(HttpTransport):
    _client: httpx.AsyncClient

    def __init__(self, retries: int, batch_rows: int, **settings: Any) -> None:
        super().__init__(retries, batch_rows)
        self._client = httpx.AsyncClient(**settings)

    async def _send(
        self, method: str, url: httpx.URL, content: Content, sink: Sink, **more: Any
    ) -> httpx.Response:
        body = _chunks(content) if callable(content) else content
        async with self._client.stream(method, url, content=body, **more) as response:
            if sink is None or not response.is_success:
                await response.aread()
            else:
                async for chunk in response.aiter_bytes():
                    await asyncio.to_thread(sink.write, chunk)
        return response

    async def _pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        other = asyncio.ensure_future(second())
        try:
            return await first(), await other
        finally:
            other.cancel()  # Also keeps asyncio from logging an error of its that nobody has read.

    async def close(self) -> None:
        await self._client.aclose()


async def _chunks(content: Callable[[], Iterator[bytes]]) -> AsyncIterator[bytes]:
    """A batch is in memory. Anything else is read from a file, which would block the event loop."""
    chunks, in_memory = content(), isinstance(content, _Body)
    while chunk := next(chunks, b"") if in_memory else await asyncio.to_thread(next, chunks, b""):
        yield chunk


@lru_cache(maxsize=256)
def _url(base: httpx.URL, path: str) -> httpx.URL:
    """httpx would parse the two again for each request, which takes longer than to send it."""
    return base.copy_with(raw_path=base.raw_path + path.encode())


def _path(kind: Kind | None, name: str) -> str:
    return f"v1/{kind.name if kind else 'instances'}/{name}"


def _error_in(response: httpx.Response) -> DynastructError:
    try:
        return from_problem(response.json())
    except (ValueError, KeyError, TypeError):
        # Not the server's own reply: perhaps a proxy's.
        error = {413: TooLarge, 502: Unavailable, 503: Unavailable, 504: Unavailable}.get(
            response.status_code, DynastructError
        )
        return error(
            f"HTTP {response.status_code} from {response.url.netloc.decode()}: {response.text[:200]}"
        )

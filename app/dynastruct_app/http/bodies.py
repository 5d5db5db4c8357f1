"""Reads request bodies, within the limits."""

import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import anyio
import orjson
from fastapi import Request
from starlette.requests import ClientDisconnect

from dynastruct_app.http.headers import read_headers
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.errors import Invalid, TooLarge, UnsupportedMediaType
from dynastruct_core.contract.limits import MAX_ROWS

JSON = "application/json"
STALL_SECONDS = 60
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


class Body(NamedTuple):
    content: bytes
    media_type: str
    gzipped: bool


async def read(request: Request, limit: int, accepted: tuple[str, ...]) -> Body:
    """The body as it was sent. Reading stops as soon as it is known to be too large."""
    headers = read_headers(request.scope)
    media_type = headers.get("content-type", JSON).partition(";")[0].strip().lower()
    encoding = headers.get("content-encoding", "identity").lower()
    if media_type not in accepted:
        raise UnsupportedMediaType(f"send the body with Content-Type: {' or '.join(accepted)}")
    if encoding not in ("identity", "gzip"):
        raise UnsupportedMediaType("the only Content-Encoding understood is gzip")
    if int(headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    chunks, size, has_more = [], 0, True
    while has_more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size, has_more = size + len(chunks[-1]), message.get("more_body", False)
        if size > limit:
            raise _too_large(limit)
    return Body(b"".join(chunks), media_type, encoding == "gzip")


def stream(request: Request) -> Iterator[bytes]:
    """A body of any size, for a worker thread to read as it arrives."""
    chunks = request.stream()

    async def next_chunk() -> bytes | None:
        with anyio.move_on_after(STALL_SECONDS):
            return await anext(chunks, None)
        raise Invalid(f"no more of the body arrived for {STALL_SECONDS} seconds")

    return iter(lambda: anyio.from_thread.run(next_chunk), None)


def parse(body: Body, limit: int) -> dict[str, Any]:
    """The columns, or the config, in a body. No body at all stands for `{}`."""
    content = _gunzip(body.content, limit) if body.gzipped else body.content
    if not content:
        return {}
    if body.media_type == arrow_stream.MEDIA_TYPE:
        return arrow_stream.read(content, limit)
    _check_json_size(content)
    try:
        parsed = orjson.loads(content.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Invalid(f"the body is not valid JSON: {error}") from None
    if not isinstance(parsed, dict):
        raise Invalid("the body must be a JSON object")
    return parsed


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than the limit of {limit} bytes; send smaller batches")


def _gunzip(content: bytes, limit: int) -> bytes:
    decompressor = zlib.decompressobj(wbits=31)
    try:
        plain = decompressor.decompress(content, limit + 1)
    except zlib.error as error:
        raise Invalid(f"the body is not valid gzip: {error}") from None
    if len(plain) > limit:
        raise _too_large(limit)
    if not decompressor.eof or decompressor.unused_data:
        raise Invalid("the body is not one whole gzip stream")
    return plain


def _check_json_size(content: bytes) -> None:
    """Two bytes of JSON can become a list of 60, so count the lists and values before building them."""

    def too_many(text: bytes) -> bool:
        return text.count(b"[") + text.count(b"{") > MAX_ROWS + 64 or text.count(b",") > 3 * MAX_ROWS + 64

    if len(content) > MAX_ROWS and too_many(content) and too_many(_JSON_STRING.sub(b"", content)):
        raise TooLarge(f"the body holds more values than a batch of {MAX_ROWS} rows, which is the limit")

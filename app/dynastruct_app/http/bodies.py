"""Reads request bodies, within the limits."""

import re
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import anyio
import orjson
import pyarrow as pa
import xxhash
from starlette.requests import ClientDisconnect

from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.errors import Invalid, TooLarge, UnsupportedMediaType
from dynastruct_core.contract.kind import Operation
from dynastruct_core.contract.limits import MAX_ROWS
from dynastruct_core.engine.deadline import Deadline

if TYPE_CHECKING:
    from starlette.requests import Request

JSON = "application/json"
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


class Body(NamedTuple):
    content: bytes
    media_type: str
    gzipped: bool


def describe(headers: Mapping[bytes, bytes], limit: int, accepted: tuple[str, ...]) -> tuple[str, bool, int]:
    """A body's media type, whether it is gzipped, and the most bytes that it can have."""
    media_type = (
        headers.get(b"content-type", JSON.encode()).decode("latin-1").partition(";")[0].strip().lower()
    )
    encoding = headers.get(b"content-encoding", b"identity").lower()
    if media_type not in accepted:
        raise UnsupportedMediaType(f"send the body with Content-Type: {' or '.join(accepted)}")
    if encoding not in (b"identity", b"gzip"):
        raise UnsupportedMediaType("the only Content-Encoding understood is gzip")
    if (size := limit if b"transfer-encoding" in headers else int(headers.get(b"content-length", 0))) > limit:
        raise _too_large(limit)
    return media_type, encoding == b"gzip", size


async def read(request: "Request", limit: int) -> bytes:
    """The body as it was sent. Reading stops as soon as it is known to be too large."""
    chunks, size, has_more = [], 0, True
    while has_more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size, has_more = size + len(chunks[-1]), message.get("more_body", False)
        if size > limit:
            raise _too_large(limit)
    return b"".join(chunks)


def stream(request: "Request", deadline: Deadline) -> Iterator[bytes]:
    """A body of any size, for a worker thread to read as it arrives."""
    chunks = request.stream()

    async def next_chunk() -> bytes | None:
        deadline.check()
        return await anext(chunks, None)

    return iter(lambda: anyio.from_thread.run(next_chunk), None)


def parse(content: bytes, media_type: str, limit: int) -> dict[str, Any]:
    """The columns, or the config, in an unpacked body. No body at all stands for `{}`."""
    if not content:
        return {}
    if media_type != JSON:
        return arrow_stream.read(content, limit)
    if len(content) > MAX_ROWS:
        _check_json_size(content)
    try:
        parsed = orjson.loads(content.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Invalid(f"the body is not valid JSON: {error}") from None
    if not isinstance(parsed, dict):
        raise Invalid("the body must be a JSON object")
    return parsed


class _Hashing:
    """A file that keeps only the hash of what is written to it."""

    closed = False

    def __init__(self, hashed: xxhash.xxh3_128) -> None:
        self.write = hashed.update


@lru_cache(maxsize=64)
def _spelt(operation: str, *options: tuple[str, str]) -> bytes:
    return repr((operation, list(options))).encode()


def digest(
    operation: Operation, options: Mapping[str, Any], content: bytes, is_json: bool, columns: dict[str, Any]
) -> str:
    """Only tells a retry from a mistaken reuse of its key, so it need not be cryptographic.

    An Arrow stream may be compressed inside, so its columns are hashed as they would be written plainly.
    """
    asked = _spelt(operation.name, *sorted(options.items()))
    if is_json or not columns:
        return xxhash.xxh3_128_hexdigest(asked + content)[:24]
    hashed, table = xxhash.xxh3_128(asked), pa.table(columns)
    with pa.ipc.new_stream(pa.PythonFile(_Hashing(hashed), "w"), table.schema) as writer:
        writer.write_table(table)
    return hashed.hexdigest()[:24]


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than the limit of {limit} bytes; send smaller batches")


def gunzip(content: bytes, limit: int) -> bytes:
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

    if too_many(content) and too_many(_JSON_STRING.sub(b"", content)):
        raise TooLarge(f"the body holds more values than a batch of {MAX_ROWS} rows, which is the limit")

"""The three ways to get a database."""

import os
import re
import ssl
from pathlib import Path
from typing import Any, Literal

import httpx

from dynastruct._database import AsyncDatabase, Database
from dynastruct._transports.http import AsyncHttp, BlockingHttp
from dynastruct_core.contract.errors import Invalid

DEFAULT_URL = "http://127.0.0.1:7450"
BATCH_ROWS = 262_144
TIMEOUT_SECONDS, RETRIES = 300.0, 5
_CONNECT_SECONDS = 10.0


def connect(
    url: str | None = None,
    api_key: str | None = None,
    *,
    timeout: float = TIMEOUT_SECONDS,
    retries: int = RETRIES,
    batch_rows: int = BATCH_ROWS,
    verify: ssl.SSLContext | bool = True,
) -> Database:
    """A database on a server. `url` and `api_key` default to DYNASTRUCT_URL and DYNASTRUCT_API_KEY.

    Input longer than `batch_rows` is sent as several batches. A request that gets no answer is tried again up
    to `retries` times, and a write still applies only once.
    """
    return Database(
        BlockingHttp(max(retries, 0), _positive(batch_rows), **_client(url, api_key, timeout, verify))
    )


def connect_async(
    url: str | None = None,
    api_key: str | None = None,
    *,
    timeout: float = TIMEOUT_SECONDS,
    retries: int = RETRIES,
    batch_rows: int = BATCH_ROWS,
    verify: ssl.SSLContext | bool = True,
) -> AsyncDatabase:
    """`connect` for asyncio: the same methods, to be awaited."""
    return AsyncDatabase(
        AsyncHttp(max(retries, 0), _positive(batch_rows), **_client(url, api_key, timeout, verify))
    )


def open(
    folder: str | os.PathLike[str] | None = None,
    *,
    sync: Literal["normal", "full"] = "normal",
    max_memory: int | None = None,
    batch_rows: int = BATCH_ROWS,
) -> Database:
    """A database inside this process, stored in `folder` as a server would, or else in memory only."""
    if sync not in ("normal", "full"):
        raise Invalid("sync is 'normal' or 'full'")
    if max_memory is not None and not isinstance(max_memory, int):
        raise Invalid("max_memory is a number of bytes")

    from dynastruct._transports.embedded import EmbeddedTransport

    return Database(
        EmbeddedTransport(None if folder is None else Path(folder), sync, max_memory, _positive(batch_rows))
    )


def _positive(batch_rows: int) -> int:
    if batch_rows < 1:
        raise Invalid("batch_rows is at least 1")
    return batch_rows


def _client(
    url: str | None, api_key: str | None, timeout: float, verify: ssl.SSLContext | bool
) -> dict[str, Any]:
    url = url or os.environ.get("DYNASTRUCT_URL") or DEFAULT_URL
    api_key = api_key or os.environ.get("DYNASTRUCT_API_KEY")
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise Invalid(f"the server's URL is malformed: {error}") from None
    if address.scheme not in ("http", "https") or not address.host:
        raise Invalid(f"the server's URL must look like {DEFAULT_URL}")
    if api_key and not re.fullmatch(r"[!-~]+", api_key):
        raise Invalid("an API key is printable ASCII with no spaces")
    return {
        "base_url": address,
        "headers": {"Authorization": f"Bearer {api_key}"} if api_key else {},
        "timeout": httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
        # Loading the certificates takes a tenth of a second, and plain HTTP has no use for them.
        "verify": verify if address.scheme == "https" else False,
    }

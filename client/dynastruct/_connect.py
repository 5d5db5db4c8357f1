"""The three ways to get a database."""

import os
from typing import TYPE_CHECKING, Literal

from dynastruct._database import AsyncDatabase, Database
from dynastruct._paths import given_path
from dynastruct._transports.http.messages import Endpoint
from dynastruct._transports.http.transport import AsyncHttp, BlockingHttp
from dynastruct_core.contract.errors import Invalid

if TYPE_CHECKING:
    import ssl

DEFAULT_URL = "http://127.0.0.1:7450"
BATCH_ROWS = 262_144
TIMEOUT_SECONDS, RETRIES = 300.0, 5


def connect(
    url: str | None = None,
    api_key: str | None = None,
    *,
    timeout: float | None = TIMEOUT_SECONDS,
    retries: int = RETRIES,
    batch_rows: int = BATCH_ROWS,
    verify: "ssl.SSLContext | bool" = True,
) -> Database:
    """A database on a server. `url` and `api_key` default to DYNASTRUCT_URL and DYNASTRUCT_API_KEY.

    Input longer than `batch_rows` is sent as several batches. A request that gets no answer is tried again up
    to `retries` times, and a write still applies only once. The server stops a request that has changed
    nothing after `timeout` seconds; None sets no limit.
    """
    return Database(
        BlockingHttp(_endpoint(url, api_key, timeout, verify), max(retries, 0), _positive(batch_rows))
    )


def connect_async(
    url: str | None = None,
    api_key: str | None = None,
    *,
    timeout: float | None = TIMEOUT_SECONDS,
    retries: int = RETRIES,
    batch_rows: int = BATCH_ROWS,
    verify: "ssl.SSLContext | bool" = True,
) -> AsyncDatabase:
    """`connect` for asyncio: the same methods, to be awaited."""
    return AsyncDatabase(
        AsyncHttp(_endpoint(url, api_key, timeout, verify), max(retries, 0), _positive(batch_rows))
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
        EmbeddedTransport(
            None if folder is None else given_path(folder).absolute(), sync, max_memory, _positive(batch_rows)
        )
    )


def _positive(batch_rows: int) -> int:
    if batch_rows < 1:
        raise Invalid("batch_rows is at least 1")
    return batch_rows


def _endpoint(
    url: str | None, api_key: str | None, timeout: float | None, verify: "ssl.SSLContext | bool"
) -> Endpoint:
    url = url or os.environ.get("DYNASTRUCT_URL") or DEFAULT_URL
    return Endpoint(url, api_key or os.environ.get("DYNASTRUCT_API_KEY"), timeout, verify)

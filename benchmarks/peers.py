"""Starts the servers that Dynastruct is measured beside, on loopback."""

import contextlib
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import redis

from tests.support.server import wait_until


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def _serving(*command: str, folder: str | None = None) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([*command, "--port", str(port)], cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: process.poll() is not None or _listens(port))
            assert process.poll() is None, f"{command[0]} did not start"
            yield port
        finally:
            process.kill()


def program(part: str) -> str:
    """Valkey's `server`, `cli` or `benchmark` if it is installed, and else Redis's."""
    return f"valkey-{part}" if shutil.which("valkey-server") else f"redis-{part}"


def name_of(store: redis.Redis) -> str:
    about = store.info("server")
    return (
        f"Valkey {about['valkey_version']}"
        if "valkey_version" in about
        else f"Redis {about['redis_version']}"
    )


def address_flags(store: redis.Redis) -> list[str]:
    return ["-h", "127.0.0.1", "-p", str(store.get_connection_kwargs()["port"])]


@contextlib.contextmanager
def redis_server() -> Iterator[redis.Redis]:
    """With its append-only file on, and flushed each second: its default, and like our `--sync normal`."""
    assert redis.utils.HIREDIS_AVAILABLE
    flags = "--bind", "127.0.0.1", "--appendonly", "yes", "--save", ""
    with (
        tempfile.TemporaryDirectory() as folder,
        _serving(program("server"), *flags, folder=folder) as port,
        redis.Redis("127.0.0.1", port, protocol=2) as client,
    ):
        yield client


@contextlib.contextmanager
def empty_fastapi() -> Iterator[str]:
    """The URL of a route that takes our query's body and does nothing, on the same HTTP server as ours."""
    command = sys.executable, "-m", "uvicorn", "benchmarks.empty_route:app", "--host", "127.0.0.1"
    with _serving(*command, "--no-access-log", "--log-level", "error") as port:
        yield f"http://127.0.0.1:{port}/query"

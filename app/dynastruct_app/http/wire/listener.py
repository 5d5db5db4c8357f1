"""Accepts connections, keeps their clock, and stops them."""

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from email.utils import formatdate

from dynastruct_app.http.wire import connection
from dynastruct_app.http.wire.connection import Connection
from dynastruct_app.http.wire.exchange import Exchange
from dynastruct_app.http.wire.heads import Heads

BACKLOG = 2048
TICK_SECONDS = 1.0


class Listener:
    def __init__(self, start: Callable[[Exchange], bool], on_tick: Callable[[], None]) -> None:
        self.start, self._on_tick = start, on_tick
        """`start` begins to answer a request, or returns False to be asked again when more of it has come."""
        self.connections: set[Connection] = set()
        self.heads = Heads()
        self.is_stopping = False
        self.now, self.date = 0, b""
        """In ticks, and as a header."""

    async def open(self, bound: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Connection(self),
            sock=bound,
            backlog=BACKLOG,
            ssl=tls,
            ssl_handshake_timeout=connection.HEAD_SECONDS if tls else None,
            ssl_shutdown_timeout=connection.STALL_SECONDS if tls else None,
        )
        self._tick()

    def _tick(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._tick)
        self.now, self.date = self.now + 1, b"date: %b\r\n" % formatdate(usegmt=True).encode()
        for each in list(self.connections):
            each.tick(self.now)
        self._on_tick()

    async def close(self, grace: float) -> None:
        """Give the requests in flight that many seconds. An idle connection is cut, with no TLS farewell."""
        self.is_stopping, ends = True, time.monotonic() + grace
        self._server.close()
        while self.connections:
            await asyncio.sleep(0.02)
            for each in list(self.connections):
                with contextlib.suppress(
                    AttributeError
                ):  # A closed TLS transport has no buffer to ask about.
                    if time.monotonic() < ends and not each.is_idle:
                        continue
                self.connections.discard(each)
                each.transport.abort()
        self._timer.cancel()

"""Connections for asyncio.

They are bare sockets, which an event loop knows of only while a call waits. So an idle one serves any loop,
and can be closed without one.
"""

import asyncio
import contextlib
import socket
import ssl
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from dynastruct._threads import off_the_loop
from dynastruct._transports.http.connection import Connection, Direct
from dynastruct._transports.http.messages import Endpoint, Request, Response
from dynastruct._transports.http.pool import MOST_CONNECTIONS, Pool
from dynastruct_core.contract.limits import KIB

T = TypeVar("T")
_PIECE_BYTES = 512 * KIB
"""Each piece of a long body has the whole timeout."""


class AwaitedConnection(Direct):
    async def _open(self) -> None:
        async with asyncio.timeout(self._endpoint.connect_seconds):
            *others, last = await self._addresses()
        for address in others:
            with contextlib.suppress(OSError):
                return await self._connect(address)
        return await self._connect(last)

    async def _addresses(self) -> list[Any]:
        look_up = partial(
            socket.getaddrinfo, self._endpoint.host, self._endpoint.port, type=socket.SOCK_STREAM
        )
        try:
            return look_up(flags=socket.AI_NUMERICHOST)
        except socket.gaierror:
            return await off_the_loop(look_up)

    async def _connect(self, address: Any) -> None:
        family, kind, protocol, _, place = address
        self.close()
        self._socket = socket.socket(family, kind, protocol)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(self._endpoint.connect_seconds):
            await asyncio.get_running_loop().sock_connect(self._socket, place)

    async def _send(self, data: bytes | memoryview) -> None:
        try:
            sent = self._socket.send(data)
        except BlockingIOError:
            sent = 0
        for start in range(sent, len(data), _PIECE_BYTES):
            piece = memoryview(data)[start : start + _PIECE_BYTES]
            async with asyncio.timeout(self._endpoint.silent_seconds):
                await asyncio.get_running_loop().sock_sendall(self._socket, piece)

    async def _receive(self, size: int) -> bytes:
        # A socket with data gives it at once, so a caller's loop would never let other tasks run.
        await asyncio.sleep(0)
        try:
            return self._socket.recv(size)
        except BlockingIOError:
            async with asyncio.timeout(self._endpoint.silent_seconds):
                return await asyncio.get_running_loop().sock_recv(self._socket, size)

    async def _use_file(self, work: Callable[[], T]) -> T:
        return await off_the_loop(work)


class AwaitedTls(AwaitedConnection):
    async def _open(self) -> None:
        await super()._open()
        assert self._endpoint.tls
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = self._endpoint.tls.wrap_bio(self._incoming, self._outgoing, False, self._endpoint.host)
        async with asyncio.timeout(self._endpoint.connect_seconds):
            await self._drive(self._tls.do_handshake)

    async def _drive(self, step: Callable[[], T]) -> T:
        """Carry the ssl module's records to and from the socket until its step is done."""
        while True:
            try:
                result = step()
            except ssl.SSLWantReadError:
                await self._flush()
                if data := await super()._receive(_PIECE_BYTES):
                    self._incoming.write(data)
                else:
                    self._incoming.write_eof()
            else:
                await self._flush()
                return result

    async def _flush(self) -> None:
        if self._outgoing.pending:
            await super()._send(self._outgoing.read())

    async def _send(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[await self._drive(partial(self._tls.write, rest[:_PIECE_BYTES])) :]

    async def _receive(self, size: int) -> bytes:
        try:
            return await self._drive(partial(self._tls.read, size))
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
            return b""


class AwaitedPool(Pool):
    """Tasks are cheap and sockets are not, so those of one event loop take turns."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._of_thread = threading.local()

    def _new(self) -> Connection:
        if self._has_proxy:
            from dynastruct._transports.http.proxied import AwaitedProxied

            return AwaitedProxied(self._endpoint)
        return (AwaitedTls if self._endpoint.tls else AwaitedConnection)(self._endpoint)

    async def exchange(self, request: Request) -> Response:
        ours, loop = self._of_thread, asyncio.get_running_loop()
        if getattr(ours, "loop", None) is not loop:
            ours.turns, ours.loop = asyncio.Semaphore(MOST_CONNECTIONS), loop
        async with ours.turns:
            return await super().exchange(request)

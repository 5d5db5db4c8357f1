"""One connection, which carries one exchange at a time. httptools reads the responses."""

import socket
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import TypeVar

import httptools

from dynastruct._transports.http.messages import Endpoint, NoAnswer, Request, Response, Silence
from dynastruct_core.contract.limits import KIB, MIB

T = TypeVar("T")
_JOINED_BYTES = 64 * KIB
"""A body up to this size is copied to go in one packet with its head."""
_FIRST_READ, _LATER_READS = 64 * KIB, MIB
_KERNEL_KEEPS_TIME = sys.platform == "linux" and struct.calcsize("l") == 8
_TIMEOUTS = (TimeoutError, BlockingIOError)
"""Python's, and the kernel's."""


class Connection(ABC):
    is_reusable = False
    """Only once a response has been read to its end, so that no call can get another's."""
    has_heard = False
    """Whether any of the latest response has come."""
    idle_since = 0.0

    @abstractmethod
    async def exchange(self, request: Request) -> Response:
        """One try. It connects first if need be."""

    @abstractmethod
    def close(self) -> None:
        """Also right in a forked child, where it must leave the parent's connection as it is."""


class _Reader:
    """Gathers a connection's responses, one after the other."""

    def __init__(self) -> None:
        self._headers: dict[bytes, bytes] = {}
        self.chunks: list[bytes] = []
        self._ends: list[bool] = []
        """False for each message that began and True for each that ended, interim responses included."""
        # No callback is Python code, in which the parser would turn a KeyboardInterrupt into its own error.
        callbacks = SimpleNamespace(
            on_message_begin=partial(self._ends.append, False),
            on_header=self._headers.__setitem__,
            on_body=self.chunks.append,
            on_message_complete=partial(self._ends.append, True),
        )
        self.parser = httptools.HttpResponseParser(callbacks)

    def feed(self, data: bytes) -> bool:
        """Whether the response is whole. No data means that the peer has closed."""
        if not data:
            lengths = {b"content-length", b"transfer-encoding"} & set(map(bytes.lower, self._headers))
            if lengths or not self.chunks:
                raise NoAnswer("the connection was closed")
            return True  # A body that declares no length ends so.
        try:
            self.parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            raise NoAnswer(f"what came is not HTTP: {data[:40]!r}") from None
        return bool(self._ends) and self._ends[-1] and self.parser.get_status_code() >= 200

    def take(self) -> tuple[Response, bool]:
        """The whole response, and whether another may follow it."""
        headers = self._headers.copy()
        if not b"".join(headers).islower():
            headers = {name.lower(): value for name, value in headers.items()}
        response = tuple.__new__(Response, (self.parser.get_status_code(), headers, b"".join(self.chunks)))
        closes = b"connection" in headers and b"close" in headers[b"connection"].lower()
        goes_on = len(self._ends) == 2 and not closes and self.parser.get_http_version() == "1.1"
        self._headers.clear()
        self.chunks.clear()
        self._ends.clear()
        return response, goes_on


class Direct(Connection):
    """HTTP/1.1 on a socket of our own. A subclass moves the bytes, and raises OSError if it cannot."""

    _socket: socket.socket

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._reader, self._is_open = endpoint, _Reader(), False

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    async def _send(self, data: bytes | memoryview) -> None: ...

    @abstractmethod
    async def _receive(self, size: int) -> bytes: ...

    @abstractmethod
    async def _use_file(self, work: Callable[[], T]) -> T: ...

    def close(self) -> None:
        if hasattr(self, "_socket"):
            self._socket.close()

    async def exchange(self, request: Request) -> Response:
        self.is_reusable = self.has_heard = False
        if not self._is_open:
            try:
                await self._open()
            except OSError as error:
                raise NoAnswer(str(error) or "timed out") from None
            self._is_open = True
        is_sent = await self._write(request)
        if request.meanwhile:
            request.meanwhile()
        reader, size, is_whole = self._reader, _FIRST_READ, False
        while not is_whole:
            try:
                data = await self._receive(size)
            except OSError as error:
                raise _lost(error) from None
            if data:
                self.has_heard, size = True, _LATER_READS if len(data) >= _FIRST_READ else _FIRST_READ
            is_whole = reader.feed(data)
            if request.sink and reader.chunks and reader.parser.get_status_code() == 200:
                await self._use_file(partial(request.sink.writelines, reader.chunks))
                reader.chunks[:] = [b""]
        response, goes_on = reader.take()
        self.is_reusable = is_sent and goes_on
        return response

    async def _write(self, request: Request) -> bool:
        """False if the peer stopped listening. It may have said why, as for a body that is too large."""
        body = request.body
        if callable(body):
            read = partial(next, filter(None, body()), b"")
            is_heard = await self._offer(_head(request, b"Transfer-Encoding: chunked"))
            while is_heard and (chunk := await self._use_file(read)):
                is_heard = await self._offer(b"%x\r\n%b\r\n" % (len(chunk), chunk))
            return is_heard and await self._offer(b"0\r\n\r\n")
        head = _head(request, b"Content-Length: %d" % len(body))
        if len(body) <= _JOINED_BYTES:
            return await self._offer(head + body)
        return await self._offer(head) and await self._offer(body)

    async def _offer(self, data: bytes | memoryview) -> bool:
        try:
            await self._send(data)
        except _TIMEOUTS as error:
            raise _lost(error) from None
        except OSError:
            return False
        return True


def _head(request: Request, length: bytes) -> bytes:
    """The key comes last, where the server can tell it from all that stays the same."""
    if request.key:
        return b"%b%b\r\nIdempotency-Key: %b\r\n\r\n" % (request.route.head, length, request.key.encode())
    return b"%b%b\r\n\r\n" % (request.route.head, length)


def _lost(error: OSError) -> NoAnswer:
    return Silence("timed out") if isinstance(error, _TIMEOUTS) else NoAnswer(str(error))


class BlockingConnection(Direct):
    async def _open(self) -> None:
        endpoint = self._endpoint
        self._socket = socket.create_connection((endpoint.host, endpoint.port), endpoint.connect_seconds)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if endpoint.tls:
            self._socket = endpoint.tls.wrap_socket(self._socket, server_hostname=endpoint.host)
        self._socket.settimeout(seconds := endpoint.silent_seconds)
        # Python's timeout costs a system call before each send and receive. Linux can keep it instead.
        if seconds and _KERNEL_KEEPS_TIME and not endpoint.tls and type(self._socket).__module__ == "socket":
            self._socket.settimeout(None)
            span = struct.pack("ll", int(seconds), max(int(seconds % 1 * 1e6), 1))
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                self._socket.setsockopt(socket.SOL_SOCKET, option, span)

    async def exchange(self, request: Request) -> Response:
        """A short request on an open connection needs none of the steps that are awaited."""
        body, reader = request.body, self._reader
        if not self._is_open or type(body) is not bytes or len(body) > _JOINED_BYTES or request.sink:
            return await super().exchange(request)
        self.is_reusable = self.has_heard = False
        try:
            self._socket.sendall(_head(request, b"Content-Length: %d" % len(body)) + body)
            data = self._socket.recv(_FIRST_READ)
            self.has_heard = bool(data)
            while not reader.feed(data):
                data = self._socket.recv(_LATER_READS)
        except OSError as error:
            raise _lost(error) from None
        response, self.is_reusable = reader.take()
        return response

    async def _send(self, data: bytes | memoryview) -> None:
        # `sendall` would apply the timeout to the whole of a long body.
        while (sent := self._socket.send(data)) < len(data):
            data = memoryview(data)[sent:]

    async def _receive(self, size: int) -> bytes:
        return self._socket.recv(size)

    async def _use_file(self, work: Callable[[], T]) -> T:
        return work()

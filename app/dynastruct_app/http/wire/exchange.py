"""One request and its reply. A reply is given whole by `finish`, or in ASGI's messages."""

import asyncio
import time
from collections.abc import Callable, MutableMapping
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynastruct_app.http.wire.connection import Connection

CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"
_STATUS_LINES = {
    each.value: b"HTTP/1.1 %d %s\r\n" % (each.value, each.phrase.encode()) for each in HTTPStatus
}
_JOINED_BYTES = 64 << 10


class Exchange:
    # The defaults stand here, since most exchanges never change them.
    is_complete = is_started = is_answered = is_gone = expects_continue = is_chunked = _has_given_all = False
    buffered = 0
    """The bytes in `chunks`."""
    on_gone: Callable[[], None] | None = None
    """Called if the client leaves before it has its answer."""
    notes: list[Any] | None = None
    """Shared by all requests with this very head, for whoever answers them."""
    waiter: "asyncio.Future[None] | None" = None

    def __init__(
        self,
        connection: "Connection",
        method: bytes,
        url: bytes,
        headers: dict[bytes, bytes],
        keeps_alive: bool,
    ) -> None:
        self.connection, self.method, self.url, self.keeps_alive = connection, method, url, keeps_alive
        self.headers = headers
        """By name in lower case. Of a header that is repeated, the first counts."""
        self.chunks: list[bytes] = []
        self.began = time.perf_counter()

    def _ending(self) -> bytes:
        """The last lines of the reply's head."""
        connection, self.is_started = self.connection, True
        # A client that was never told to go on may or may not send its body, so nothing can follow that.
        if connection.listener.is_stopping or (self.expects_continue and not self.is_complete):
            self.keeps_alive = False
        ending = connection.keep_alive_ending if self.keeps_alive else b"connection: close\r\n\r\n"
        return connection.listener.date + ending

    def finish(self, status: int, fields: bytes, body: bytes | memoryview) -> None:
        """`fields` are whole header lines."""
        if not self.is_gone:
            head = b"%b%bcontent-length: %d\r\n%b" % (
                _STATUS_LINES[status],
                fields,
                len(body),
                self._ending(),
            )
            if len(body) <= _JOINED_BYTES:
                self.connection.transport.write(head + body)
            else:
                self.connection.transport.writelines((head, body))
        self.connection.answered(self)

    def wake(self) -> None:
        if self.waiter and not self.waiter.done():
            self.waiter.set_result(None)

    async def _until(self, condition: Callable[[], object]) -> None:
        while not (condition() or self.is_gone):
            if self.waiter is None or self.waiter.done():
                self.waiter = asyncio.get_running_loop().create_future()
            await asyncio.shield(self.waiter)

    def leave(self) -> None:
        if not self.is_gone:
            self.is_gone = True
            self.wake()
            if self.on_gone and not self.is_answered:
                self.on_gone()

    async def receive(self) -> MutableMapping[str, Any]:
        if self.expects_continue and not (self.is_started or self.is_gone):
            self.expects_continue = False
            self.connection.transport.write(CONTINUE)
            self.connection.note_progress()
        await self._until(
            lambda: self.is_answered or (not self._has_given_all and (self.chunks or self.is_complete))
        )
        if self.is_gone or self.is_answered:
            return {"type": "http.disconnect"}
        body, self.chunks, self.buffered, self._has_given_all = b"".join(self.chunks), [], 0, self.is_complete
        self.connection.regulate()
        return {"type": "http.request", "body": body, "more_body": not self.is_complete}

    async def send(self, message: MutableMapping[str, Any]) -> None:
        await self._until(lambda: not self.connection.is_backed_up)
        if self.is_gone or self.is_answered:
            return
        transport = self.connection.transport
        if message["type"] == "http.response.start":
            transport.write(self._start(message["status"], message.get("headers", ())))
            if self.method == b"HEAD":
                self.connection.answered(self)
            return
        body, is_last = message.get("body", b""), not message.get("more_body", False)
        if not self.is_chunked:
            transport.write(body)
        else:
            framed = (b"%x\r\n" % len(body), body, b"\r\n") if len(body) else ()
            transport.writelines((*framed, b"0\r\n\r\n") if is_last else framed)
        if is_last:
            self.connection.answered(self)

    def _start(self, status: int, headers: list[tuple[bytes, bytes]]) -> bytes:
        if any(byte in name + value for name, value in headers for byte in b"\r\n\0"):
            raise ValueError("a header of the reply holds a line break")
        fields = b"".join(b"%b: %b\r\n" % (name, value) for name, value in headers)
        if status not in (204, 304) and not any(name.lower() == b"content-length" for name, _ in headers):
            if self.connection.is_old:
                self.keeps_alive = False
            else:
                self.is_chunked, fields = True, fields + b"transfer-encoding: chunked\r\n"
        return _STATUS_LINES[status] + fields + self._ending()

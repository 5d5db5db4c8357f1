"""One client's connection: its requests are parsed as they come, and answered one at a time, in order."""

import asyncio
import socket
from collections import deque
from typing import TYPE_CHECKING, Any, cast

import httptools
import orjson

from dynastruct_app.http.wire.exchange import CONTINUE, Exchange
from dynastruct_core.contract.limits import KIB, MIB

if TYPE_CHECKING:
    from dynastruct_app.http.wire.listener import Listener

MAX_HEAD_BYTES = 64 * KIB
IDLE_SECONDS = 75
"""Longer than clients and load balancers keep an idle connection, so that they close it first."""
HEAD_SECONDS, STALL_SECONDS, LINGER_SECONDS = 30, 60, 2
BUFFER_BYTES, _MOST_PIPELINED = 1 * MIB, 32
"""Reading pauses while more than this waits to be used."""
_PROBE_SECONDS = 0.2


class _Malformed(Exception):
    def __init__(self, status: int, code: str, detail: str) -> None:
        self.problem = {"status": status, "code": code, "detail": detail}


_LONG_HEAD = (431, "too-large", f"the request's headers are past the limit of {MAX_HEAD_BYTES} bytes")


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, listener: "Listener") -> None:
        self.listener = listener
        self.is_backed_up = self.is_old = False
        """The client reads more slowly than replies come; it speaks HTTP/1.0."""
        self.keep_alive_ending = b"\r\n"
        self._parser = httptools.HttpRequestParser(self)
        self._url, self._headers = b"", dict[bytes, bytes]()
        self._unframed = self._repeated = 0
        """Bytes since the parser last gave a whole head or some body; those in headers that it gave twice."""
        self._reading: Exchange | None = None
        self._waiting: deque[Exchange] = deque()
        self._current: Exchange | None = None
        self._refusal: dict[str, Any] | None = None
        """Sent, in its turn, for input that could not be parsed."""
        self._is_deaf = self._is_paused = self._is_advancing = self._has_ended = self._may_be_long = False
        self._progress_at = self._head_at = listener.now
        self._closes_at: int | None = None
        self._unsent = 0
        self._begun = self._ended = 0
        """The requests that the parser has seen begin, and end."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.listener.connections.add(self)

    def connection_lost(self, _error: Exception | None) -> None:
        self.listener.connections.discard(self)
        self._is_deaf, self._refusal = True, None
        del self._parser  # It refers to us.
        self._waiting.clear()
        if self._current:
            self._current.leave()

    def data_received(self, data: bytes) -> None:
        if self._is_deaf:
            return
        self._progress_at, begun = self.listener.now, self._begun
        is_at_rest = begun == self._ended and not (self._current or self._waiting or self.is_backed_up)
        if is_at_rest and (exchange := self.listener.heads.recall(self, data)):
            self._current = exchange
            self.listener.start(exchange)
            return
        self._unframed += len(data)
        self._may_be_long = self._unframed > MAX_HEAD_BYTES
        try:
            try:
                self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as offer:
                self._decline_upgrades(data[offer.args[0] :])
            if self._unframed > MAX_HEAD_BYTES:
                raise _Malformed(*_LONG_HEAD)
        except (httptools.HttpParserError, _Malformed) as error:
            self._refuse(error.__context__ if isinstance(error.__context__, _Malformed) else error)
        if is_at_rest and self._begun == self._ended == begun + 1 and self._waiting and not self.is_old:
            self.listener.heads.learn(self._waiting[0], data)
        self._advance()

    def _decline_upgrades(self, rest: bytes) -> None:
        """The parser stops after the head of a request that offers another protocol, so parse it again."""
        while True:
            offer, version = self._waiting.pop(), self._parser.get_http_version().encode()
            if offer.headers.pop(b"upgrade", None) is None or offer.method == b"CONNECT":
                raise _Malformed(400, "invalid", "this server is no proxy")
            fields = b"".join(b"%b: %b\r\n" % field for field in offer.headers.items())
            rest = b"%b %b HTTP/%b\r\n%b\r\n%b" % (offer.method, offer.url, version, fields, rest)
            self._parser, self._reading = httptools.HttpRequestParser(self), None
            try:
                return self._parser.feed_data(rest)
            except httptools.HttpParserUpgrade as again:
                rest = rest[again.args[0] :]

    def _refuse(self, error: BaseException) -> None:
        if not isinstance(error, _Malformed):
            error = _Malformed(400, "invalid", f"the request is not valid HTTP: {error}")
        self._is_deaf, self._refusal = True, error.problem
        if broken := self._reading:
            self._reading = None
            if broken in self._waiting:
                self._waiting.remove(broken)
            elif broken.is_started:
                self._refusal = None
                self.transport.close()
            else:
                self._current = None
                broken.leave()

    # The parser's callbacks.

    def on_message_begin(self) -> None:
        self._begun += 1

    def on_url(self, part: bytes) -> None:
        if not self._url:
            self._head_at = self._progress_at
        self._url += part

    def on_header(self, name: bytes, value: bytes) -> None:
        name = name.lower()
        if name not in self._headers:
            self._headers[name] = value.rstrip()
        elif name in (b"host", b"transfer-encoding"):
            raise _Malformed(400, "invalid", f"the request has two {name.decode()} headers")
        else:
            self._repeated += len(name) + len(value)

    def on_headers_complete(self) -> None:
        parser, url, headers = self._parser, self._url, self._headers
        if (
            self._may_be_long
            and sum(map(len, [url, *headers, *headers.values()])) + self._repeated > MAX_HEAD_BYTES
        ):
            raise _Malformed(*_LONG_HEAD)
        self._url, self._headers, self._unframed, self._repeated = b"", {}, 0, 0
        exchange = Exchange(self, parser.get_method(), url, headers, parser.should_keep_alive())
        if (version := parser.get_http_version()) != "1.1":
            if version != "1.0":
                raise _Malformed(505, "invalid", "this server speaks HTTP/1.1")
            self.is_old, self.keep_alive_ending = True, b"connection: keep-alive\r\n\r\n"
        elif b"host" not in headers:
            raise _Malformed(400, "invalid", "the request has no Host header")
        elif b"expect" in headers:
            exchange.expects_continue = headers[b"expect"].lower() == b"100-continue"
        if b"transfer-encoding" in headers:
            if headers[b"transfer-encoding"].lower() != b"chunked":
                raise _Malformed(400, "invalid", "the only Transfer-Encoding understood is chunked")
            exchange.keeps_alive &= version == "1.1"
        self._reading = exchange
        self._waiting.append(exchange)

    def on_body(self, part: bytes) -> None:
        self._unframed = 0
        if (exchange := self._reading) and not exchange.is_answered:
            exchange.chunks.append(part)
            exchange.buffered += len(part)

    def on_message_complete(self) -> None:
        self._ended = self._begun
        if self._headers:  # Trailers.
            self._headers = {}
        if exchange := self._reading:
            exchange.is_complete, self._reading, self._unframed = True, None, 0
            if exchange.is_answered and exchange.keeps_alive:
                self._closes_at = None

    # Taking turns.

    def _advance(self) -> None:
        if self._is_advancing:
            return
        self._is_advancing, waiting = True, self._waiting
        try:
            if self._current:
                self._current.wake()
            while waiting and not (self._current or self.is_backed_up):
                self._current = waiting.popleft()
                if not self.listener.start(self._current):
                    waiting.appendleft(self._current)
                    self._current = None
                    break
        finally:
            self._is_advancing = False
        if self._current or waiting or self._is_paused:
            self.regulate()
        if self._is_deaf and not (self._current or waiting):
            if problem := self._refusal:
                self._refusal, fields = None, b"content-type: application/problem+json\r\n"
                Exchange(self, b"", b"", {}, False).finish(problem["status"], fields, orjson.dumps(problem))
            elif self._has_ended:
                self.transport.close()

    def regulate(self) -> None:
        reading = self._reading
        is_full = len(self._waiting) > _MOST_PIPELINED or (
            reading is not None and reading.buffered > BUFFER_BYTES
        )
        if len(self._waiting) > 1:
            is_full = is_full or sum(each.buffered for each in self._waiting) > BUFFER_BYTES
        if is_full != self._is_paused and not (self._has_ended or self.transport.is_closing()):
            self._is_paused, self._progress_at = is_full, self.listener.now
            self.transport.pause_reading() if is_full else self.transport.resume_reading()

    def note_progress(self) -> None:
        self._progress_at = self.listener.now

    def answered(self, exchange: Exchange) -> None:
        exchange.is_answered, exchange.buffered = True, 0
        exchange.chunks.clear()
        if exchange.waiter:
            exchange.wake()
        if exchange.is_gone:
            return
        self._current, self._progress_at = None, self.listener.now
        if not exchange.keeps_alive:
            self._close_gently()
        elif not exchange.is_complete:
            # The rest of its body is read and thrown away, since a client may look for no reply until then.
            self._closes_at = self.listener.now + STALL_SECONDS
        if self._waiting or self._is_paused or self._is_deaf:
            self._advance()

    def _close_gently(self) -> None:
        """Closing with input unread resets the connection, which can take the reply with it."""
        has_more = self._is_deaf or self._reading or self._waiting
        self._is_deaf, self._refusal, self._reading = True, None, None
        self._waiting.clear()
        if has_more and not self._has_ended and self.transport.can_write_eof():
            self.transport.write_eof()
            self._closes_at = self.listener.now + LINGER_SECONDS
        else:
            self.transport.close()

    def pause_writing(self) -> None:
        self.is_backed_up = True

    def resume_writing(self) -> None:
        self.is_backed_up = False
        asyncio.get_running_loop().call_soon(self._advance)

    def eof_received(self) -> bool:
        """A client that has sent all its requests may close its half, and still gets their replies."""
        self._has_ended = True
        if self._reading:
            self._refuse(
                _Malformed(400, "invalid", "the connection closed before the whole body had arrived")
            )
        self._is_deaf = True
        self._advance()
        if self._current:
            asyncio.get_running_loop().call_later(_PROBE_SECONDS, self._probe, None)
        return self.transport.can_write_eof()

    def _probe(self, probed: Exchange | None) -> None:
        """A client that has gone looks the same, until it answers an interim reply with a reset."""
        if (exchange := self._current) is None or self.transport.is_closing():
            return
        if self.is_old or self.transport.get_extra_info("socket").getsockopt(
            socket.SOL_SOCKET, socket.SO_ERROR
        ):
            self.transport.abort()
            return
        if exchange is not probed and not exchange.is_started:
            self.transport.write(CONTINUE)
        asyncio.get_running_loop().call_later(_PROBE_SECONDS / 4, self._probe, exchange)

    @property
    def is_idle(self) -> bool:
        return not (self._current or self._waiting or self.transport.get_write_buffer_size())

    def tick(self, now: int) -> None:
        """Called every second. A client may take its time only while the server is the one at work."""
        unsent, self._unsent = self._unsent, self.transport.get_write_buffer_size()
        if self._unsent != unsent:
            self._progress_at = now
        silence, reading = now - self._progress_at, self._reading
        if self._unsent:
            is_late = silence > STALL_SECONDS
        elif self._closes_at is not None:
            is_late = now > self._closes_at
        elif reading:
            is_its_turn = self._current in (None, reading) and not (
                self._is_paused or reading.expects_continue
            )
            is_late = is_its_turn and silence > STALL_SECONDS
        else:
            is_late = self.is_idle and (
                silence > IDLE_SECONDS or (bool(self._url) and now - self._head_at > HEAD_SECONDS)
            )
        if is_late:
            self.transport.abort()

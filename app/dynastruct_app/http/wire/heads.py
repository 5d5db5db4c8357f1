"""Remembers what the parser made of a request's head, since a client sends the same one again and again.

Nothing is framed here that the parser has not framed before, byte for byte. Only an idempotency key may
differ."""

from typing import TYPE_CHECKING, Any

from dynastruct_app.http.wire.exchange import Exchange

if TYPE_CHECKING:
    from dynastruct_app.http.wire.connection import Connection

_END, _KEY = b"\r\n\r\n", b"\r\nIdempotency-Key: "
_MOST_HEADS, _LONGEST_HEAD, _LONGEST_KEY = 4096, 1024, 255


class Heads:
    def __init__(self) -> None:
        self._known: dict[bytes, tuple[bytes, dict[bytes, bytes], int, list[Any]]] = {}

    def forget(self) -> None:
        self._known = {}

    def learn(self, exchange: Exchange, data: bytes) -> None:
        """`data` held this whole request, and no part of another."""
        head, _, body = data.partition(_END)
        headers = exchange.headers.copy()
        head, has_key, key = head.partition(_KEY)
        is_plain = (
            exchange.method == b"POST"
            and exchange.keeps_alive
            and head.startswith(b"POST ")
            and len(head) <= _LONGEST_HEAD
            and head.count(b"\r\n") == len(headers) - bool(has_key)
            and headers.pop(b"idempotency-key", b"") == key
            and headers.keys().isdisjoint((b"expect", b"transfer-encoding", b"connection"))
            and b"".join(exchange.chunks) == body
        )
        if is_plain and b"idempotency-key" not in head.lower():
            if len(self._known) >= _MOST_HEADS:
                self.forget()
            self._known[head] = exchange.url, headers, len(body), []

    def recall(self, connection: "Connection", data: bytes) -> Exchange | None:
        """The request, if `data` is exactly one with a known head."""
        head, has_ended, body = data.partition(_END)
        head, has_key, key = head.partition(_KEY)
        if not has_ended or (known := self._known.get(head)) is None:
            return None
        url, headers, length, notes = known
        if len(body) != length or (has_key and not (key.isalnum() and len(key) <= _LONGEST_KEY)):
            return None
        exchange = Exchange(
            connection, b"POST", url, {**headers, b"idempotency-key": key} if key else headers, True
        )
        exchange.chunks, exchange.buffered, exchange.is_complete, exchange.notes = [body], length, True, notes
        return exchange

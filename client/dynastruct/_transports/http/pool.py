"""The idle connections to one server.

A call takes one out of the list, and puts it back only after its whole response. So there is no lock or count
that an interrupt, a cancelled task or a fork could leave wrong.
"""

import contextlib
import os
import time
import weakref

from dynastruct._transports.http.connection import BlockingConnection, Connection
from dynastruct._transports.http.messages import Endpoint, NoAnswer, Request, Response, Silence

MOST_CONNECTIONS = 100
_IDLE_SECONDS = 30.0
"""A gateway may forget an older connection without a word, and a call on it would wait out its timeout."""
_POOLS: "weakref.WeakSet[Pool]" = weakref.WeakSet()


class Pool:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._has_proxy = endpoint, endpoint.has_proxy()
        self._idle: list[Connection] = []
        self.is_closed = False
        _POOLS.add(self)

    def _new(self) -> Connection:
        if self._has_proxy:
            from dynastruct._transports.http.proxied import Proxied

            return Proxied(self._endpoint)
        return BlockingConnection(self._endpoint)

    async def exchange(self, request: Request) -> Response:
        """One try, not counting one on an idle connection that the other side turns out to have closed."""
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = None
        if connection is None:
            return await self._use(self._new(), request)
        if time.monotonic() - connection.idle_since < _IDLE_SECONDS:
            try:
                response = await self._use(connection, request)
                if response.status != 408:
                    return response
            except NoAnswer as error:
                if connection.has_heard or isinstance(error, Silence):
                    raise
        else:
            connection.close()
        self._close_idle()
        return await self._use(self._new(), request)

    async def _use(self, connection: Connection, request: Request) -> Response:
        try:
            response = await connection.exchange(request)
        except BaseException:
            connection.close()
            raise
        if connection.is_reusable and len(self._idle) < MOST_CONNECTIONS and not self.is_closed:
            connection.idle_since = time.monotonic()
            self._idle.append(connection)
        else:
            connection.close()
        return response

    def _close_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()

    def close(self) -> None:
        self.is_closed = True
        self._close_idle()


def _leave_connections_to_the_parent() -> None:
    for pool in _POOLS:
        pool._close_idle()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_connections_to_the_parent)

"""The HTTP service as a whole. Make it on the loop that runs it.

socket -> wire/ -> front -> FastAPI: access, routes, handlers -> engine
                     `------ a known plan ------> dispatch ----^
"""

import socket
import ssl

from dynastruct_app.http.app import create_app
from dynastruct_app.http.front import Front
from dynastruct_app.http.handlers import Handlers
from dynastruct_app.http.room import Room
from dynastruct_app.http.wire.listener import Listener
from dynastruct_app.keys import Keyring
from dynastruct_app.settings import Settings
from dynastruct_core.engine.interface import Engine
from dynastruct_core.engine.local import memory

_ROOM_SHARE = 1 / 3
"""Of the memory limit. With the default limit, that is half of what it leaves."""


class Service:
    def __init__(self, engine: Engine, keyring: Keyring, settings: Settings) -> None:
        room = Room(int((settings.max_memory or memory.default_limit()) * _ROOM_SHARE), engine.max_body)
        self.front, self._keyring = Front(engine, room, settings.access_log), keyring
        self._handlers = Handlers(self.front)
        self.front.app = create_app(self._handlers, keyring, settings)
        self._listener = Listener(self.front.start, self._on_tick)

    async def open(self, bound: socket.socket, tls: ssl.SSLContext | None) -> None:
        await self._listener.open(bound, tls)

    def _on_tick(self) -> None:
        if self._keyring.refresh():
            self.front.forget_plans()
            self._listener.heads.forget()

    async def close(self, grace: float) -> bool:
        """Give the requests in flight that many seconds. Returns whether all work has ended."""
        self._handlers.feed.stop()
        await self._listener.close(grace)
        return self.front.lanes.are_idle

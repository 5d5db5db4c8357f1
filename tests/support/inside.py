"""The real HTTP service on a thread of this process, so that a test can reach into it."""

import asyncio
import contextlib
import socket
import threading

from dynastruct_app.http.service import Service
from dynastruct_app.keys import Keyring
from dynastruct_app.server import new_loop
from dynastruct_app.settings import Settings


class Inside(contextlib.AbstractContextManager):
    def __init__(self, engine, tls=None, port=0, **flags):
        self.engine, self._loop = engine, new_loop()
        bound, settings = socket.create_server(("127.0.0.1", port)), Settings(**flags)
        self.port = bound.getsockname()[1]
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.port}"

        async def start():
            self.service = Service(engine, Keyring(settings), settings)
            await self.service.open(bound, tls)

        self._loop.run_until_complete(start())
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def stop(self, grace=5):
        if self._thread.is_alive():
            asyncio.run_coroutine_threadsafe(self.service.close(grace), self._loop).result(120)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def __exit__(self, *_):
        self.stop()

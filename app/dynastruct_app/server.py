"""Runs the server: listens at once, and compiles and loads in the background."""

import asyncio
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading

from dynastruct_app import logs
from dynastruct_app.engines import open_engine
from dynastruct_app.http.service import Service
from dynastruct_app.http.wire.listener import BACKLOG
from dynastruct_app.keys import Keyring
from dynastruct_app.settings import Settings
from dynastruct_core.contract.errors import Invalid, Unavailable
from dynastruct_core.engine import process
from dynastruct_core.engine.interface import Engine
from dynastruct_core.kernels import compilers

logger = logging.getLogger("dynastruct")

GRACE_SECONDS = 60.0
_CLOSING_SECONDS = 3.0


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests in flight."""
    logs.configure(settings.log_format)
    process.tune()
    keyring, tls, engine = Keyring(settings), _tls(settings), open_engine(settings)
    preparing = threading.Thread(target=engine.prepare, name="dynastruct-prepare", daemon=True)
    try:
        with _listen(settings) as bound, asyncio.Runner(loop_factory=new_loop) as runner:
            is_quiet = runner.run(_run(engine, keyring, settings, bound, tls, preparing))
    finally:
        is_closed = engine.close(_CLOSING_SECONDS)
    compilers.stop()
    logger.info("Stopped")
    if preparing.is_alive() or not (is_quiet and is_closed):
        # Python would wait for a call that still runs, and tearing it down under the compiler can crash it.
        os._exit(0)


async def _run(
    engine: Engine,
    keyring: Keyring,
    settings: Settings,
    bound: socket.socket,
    tls: ssl.SSLContext | None,
    preparing: threading.Thread,
) -> bool:
    """Returns whether all work has ended."""
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    service = Service(engine, keyring, settings)

    def on_signal(number: int, _frame: object) -> None:
        if stopping.is_set() and number == signal.SIGINT:
            os._exit(0)  # A second Ctrl-C waits for nothing. What was answered is stored.
        if not loop.is_closed():
            loop.call_soon_threadsafe(stopping.set)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    await service.open(bound, tls)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    logger.info("Listening on %s://%s:%d", "https" if tls else "http", host, bound.getsockname()[1])
    logger.info("Data is kept in %s", "memory only" if settings.in_memory else settings.data_dir)
    gc.freeze()  # What is here now stays, so the collector need not look at it again.
    preparing.start()
    await stopping.wait()
    return await service.close(GRACE_SECONDS)


def new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


def _tls(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key)
    except (ssl.SSLError, OSError) as error:
        raise Invalid(
            f"--tls-cert and --tls-key are not a matching PEM certificate and key: {error}"
        ) from None
    return context


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        bound = socket.create_server((settings.host, settings.port), family=family, backlog=BACKLOG)
    except OSError as error:
        raise Unavailable(
            f"cannot listen on {settings.host} port {settings.port}: {error.strerror}"
        ) from None
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound

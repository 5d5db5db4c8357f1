"""Compiles kernels in other processes, so that this one keeps its GIL and its memory free.

`order` gets the one kernel that a call waits for. A `Backlog` fills the cache with the rest, on all cores.
Neither imports Numba.
"""

import contextlib
import functools
import hashlib
import logging
import os
import platform
import queue
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from importlib import metadata
from pathlib import Path

from dynastruct_core.kernels import cache, machine

logger = logging.getLogger("dynastruct")

PORTABLE = {"NUMBA_CPU_NAME": cache.PORTABLE_PROCESSOR, "NUMBA_CPU_FEATURES": ""}
_IDLE_SECONDS = 15.0
_BYTES_FOR_EACH = 1 << 30
"""A compiler holds up to 400 MiB, and one for orders may run beside each of a backlog's."""


@functools.cache
def _most_at_once() -> int:
    return max(1, min(machine.cores(), machine.memory_bytes() // _BYTES_FOR_EACH, 8))


class _Compiler:
    """One `compiler_process`. Raises OSError if that cannot start, or ends."""

    def __init__(self, is_lowly: bool = False, settings: Mapping[str, str] | None = None) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "dynastruct_core.kernels.compiler_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Whoever needs a kernel that fails compiles it again, and sees why.
            env={**os.environ, **paths, **(settings or {})},
        )
        _running.add(self._process)
        if is_lowly and hasattr(os, "setpriority"):
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)

    def ask(self, module: str, file_name: str = "*") -> bytes:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests
        assert replies
        requests.write(f"{module} {file_name}\n".encode())
        requests.flush()
        length = replies.readline().strip()
        if not length.isdigit() or len(answer := replies.read(int(length))) < int(length):
            raise OSError(f"the process that compiled {module} has ended")
        return answer

    def close(self) -> None:
        _running.discard(self._process)
        with contextlib.suppress(OSError), self._process:
            self._process.kill()


_running: "set[subprocess.Popen[bytes]]" = set()


def stop() -> None:
    for process in list(_running):
        process.kill()


class _Desk:
    """Takes orders, and keeps a compiler at hand for a while after each."""

    def __init__(self) -> None:
        self._orders: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._promised: dict[str, Future[bytes]] = {}
        self._lock, self._staff = threading.Lock(), 0

    def hire(self) -> None:
        self._staff += 1
        threading.Thread(target=self._work, name="dynastruct-compiler", daemon=True).start()

    def order(self, module: str, file_name: str) -> bytes:
        with self._lock:
            if (promise := self._promised.get(file_name)) is None:
                logger.info("Waiting for the kernel %s to compile", file_name.rpartition("-")[0])
                promise = self._promised[file_name] = Future()
                self._orders.put((module, file_name))
                if self._staff < min(len(self._promised), _most_at_once()):
                    self.hire()
        return promise.result()

    def _next(self) -> tuple[str, str] | None:
        while True:
            with contextlib.suppress(queue.Empty):
                return self._orders.get(timeout=_IDLE_SECONDS)
            with self._lock:
                if self._orders.empty():
                    self._staff -= 1
                    return None

    def _work(self) -> None:
        compiler = None
        with contextlib.suppress(OSError):
            compiler = _Compiler()
        while order := self._next():
            try:
                compiler = compiler or _Compiler()
                built = compiler.ask(*order)
            except OSError:
                built, compiler = b"", compiler.close() if compiler else None  # type: ignore[func-returns-value]
            if built and not cache.read(order[1]):
                cache.write(order[1], built)  # The compiler could not. This says why.
            with self._lock:
                self._promised.pop(order[1]).set_result(built)
        if compiler:
            compiler.close()


_desk: _Desk | None = None


def take_orders(soon: bool) -> None:
    """From now on, this process compiles only what no other can. With `soon`, one is started already."""
    global _desk
    _desk = _desk or _Desk()
    if soon:
        _desk.hire()


def order(module: str, file_name: str) -> bytes | None:
    """A kernel's compiled code, or None if the caller must compile it."""
    return (_desk.order(module, file_name) or None) if _desk else None


class Backlog:
    """Modules whose kernels are to be in the cache."""

    def __init__(
        self, modules: Iterable[str], is_lowly: bool, settings: Mapping[str, str] | None = None
    ) -> None:
        self._modules, self._is_lowly, self._settings = list(modules), is_lowly, settings
        self._waiting: list[str] = []
        self._taken: set[str] = set()
        self._done: set[str] = set()
        self._changed, self._staff = threading.Condition(), 0
        self.failed: list[str] = []

    @functools.cached_property
    def _stamp(self) -> str:
        """Names a file that says that the cache is full, which saves importing every kernel to find out."""
        digest, core = hashlib.sha256(), Path(__file__).parents[1]
        for source in sorted(core.rglob("*.py")):
            digest.update(source.read_bytes())
        processor = platform.processor() if sys.platform != "linux" else ""
        with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
            processor = str(re.findall(r"(?m)^(?:model|flags|Features|CPU part)\s*:.*", lines.read(4096))[:2])
        overrides = [{**os.environ, **(self._settings or {})}.get(name) for name in PORTABLE]
        digest.update(
            repr((sys.implementation.cache_tag, metadata.version("numba"), processor, overrides)).encode()
        )
        return f"full-{digest.hexdigest()[:24]}"

    @property
    def was_finished(self) -> bool:
        return cache.read(self._stamp) is not None

    def add(self, modules: Iterable[str]) -> None:
        """These go before all that are waiting."""
        with self._changed:
            self._waiting = list(dict.fromkeys([*modules, *self._waiting]))
            while self._staff < min(len(self._waiting), _most_at_once()):
                self._staff += 1
                threading.Thread(target=self._work, name="dynastruct-backlog", daemon=True).start()

    def wait(self, modules: Iterable[str]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: set(self._waiting).isdisjoint(modules))

    def _take(self) -> str | None:
        with self._changed:
            module = next((each for each in self._waiting if each not in self._taken), None)
            if module:
                self._taken.add(module)
            else:
                self._staff -= 1
            return module

    def _work(self) -> None:
        """A kernel at a time, so that a module which has become urgent soon has its turn."""
        compiler, latest, began = None, None, 0.0
        while module := self._take():
            if module != latest:
                latest, began = module, time.monotonic()
            try:
                compiler = compiler or _Compiler(self._is_lowly, self._settings)
                is_done = not compiler.ask(module)
            except OSError:
                is_done, compiler = True, compiler.close() if compiler else None  # type: ignore[func-returns-value]
                self.failed.append(module)
            with self._changed:
                self._taken.remove(module)
                if is_done:
                    self._finish(module, time.monotonic() - began)
        if compiler:
            compiler.close()

    def _finish(self, module: str, seconds: float) -> None:
        if module not in self.failed:
            self._done.add(module)
            name = (
                module.removeprefix("dynastruct_core.").removeprefix("structures.").removesuffix(".structure")
            )
            logger.info(
                "Kernels for %s ready in %.1f s (%d of %d)",
                name,
                seconds,
                len(self._done),
                len(self._modules),
            )
        if self._done >= set(self._modules):
            cache.write(self._stamp, b"")
        self._waiting.remove(module)
        self._changed.notify_all()

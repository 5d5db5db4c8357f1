"""What a server loads and compiles, and what waits for that."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest

import dynastruct
from dynastruct_app import settings
from dynastruct_core.kernels import cache
from tests.support.server import Server, wait_until


@pytest.fixture
def without_queries(compiled, tmp_path):
    """A full cache, but for the kernels with which a set is read."""
    shutil.copytree(cache.folder(), tmp_path / "checked", ignore=shutil.ignore_patterns("sets.reads.*"))
    return {"DYNASTRUCT_CACHE_DIR": str(tmp_path)}


def test_an_idle_server_has_no_compiler(compiled):
    with Server("--in-memory") as server:
        process = psutil.Process(server.wait_until_ready().process.pid)
        assert not process.children()
        assert not [
            each for each in process.memory_maps() if "llvmlite" in each.path or "/scipy/" in each.path
        ]


def test_a_call_that_waits_for_its_kernel_holds_up_nothing_else(without_queries, caplog):
    with (
        Server("--in-memory", env=without_queries) as server,
        dynastruct.connect(server.url) as db,
        ThreadPoolExecutor() as threads,
    ):
        primes, process = db.sets.create("primes"), psutil.Process(server.process.pid)
        assert "compiling its kernels for sets" in caplog.text
        waiting = threads.submit(primes.query, [2])
        wait_until(lambda: "Waiting for the kernel sets.reads" in server.log())
        compilers = wait_until(lambda: len(found := process.children()) > 1 and found)
        for each in compilers:
            each.suspend()
        assert sorted(each.nice() for each in compilers) == [os.nice(0), 19]
        assert db.forests.create("other").insert([(1, 2)]).status == ["inserted"]
        assert httpx.get(f"{server.url}/healthz").is_success
        assert not waiting.done()
        for each in compilers:
            each.resume()
        assert waiting.result().found == [False]
        wait_until(lambda: not primes.info().compiling)
    assert list(Path(without_queries["DYNASTRUCT_CACHE_DIR"]).glob("*/sets.reads.*"))


def test_a_call_is_answered_even_if_its_compiler_is_killed(without_queries):
    with (
        Server("--in-memory", env=without_queries) as server,
        dynastruct.connect(server.url) as db,
        ThreadPoolExecutor() as threads,
    ):
        process, waiting = psutil.Process(server.process.pid), threads.submit(db.sets.create("s").query, [2])
        for each in wait_until(lambda: len(found := process.children()) > 1 and found):
            each.kill()
        assert waiting.result().found == [False]


def test_a_stop_leaves_no_compiler_behind(tmp_path):
    with Server("--in-memory", env={"DYNASTRUCT_CACHE_DIR": str(tmp_path)}) as server:
        compilers = wait_until(psutil.Process(server.wait_until_ready().process.pid).children)
        assert server.stop() == 0
        wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in compilers), 5)


def test_a_service_link_of_kubernetes_is_not_taken_for_the_port(monkeypatch):
    monkeypatch.setenv("DYNASTRUCT_PORT", "tcp://10.0.0.1:80")
    assert settings.load({}).port == 7450
    monkeypatch.setenv("DYNASTRUCT_PORT", "eighty")
    with pytest.raises(dynastruct.Invalid, match="DYNASTRUCT_PORT"):
        settings.load({})

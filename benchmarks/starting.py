"""Starting, beside the first release (commit 2a3ba81, taken from git) on the same interpreter. Figures are
our time over its time, so less is better. A cold start has an empty cache, and is run once; a kind has
answered when a create, an insert and a query have. Warm starts are medians of five, taking turns."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import psutil

from benchmarks.measure import Figure
from tests.support.server import Server

RELEASE, ROOT = "2a3ba81", Path(__file__).parents[1]
_PACKAGES = ("core", "app", "client")
_FIRST_KEY = "import dynastruct; t = dynastruct.open().cuckoo_tables.create('it'); t['a'] = 'b'; t['a']"
_FIRST_PLAN = """
import dynastruct
shards = dynastruct.open().placements.create("it", ids="str", item_ids="int", copies=2)
shards.set_bins(list("abc"), capacities=[1, 2, 2])
shards.insert(range(600))
"""
_FIRST_ROWS = {
    "allocators": {"items": [1], "choices": [[1, 2]]},
    "forests": {"edges": [[1, 2]]},
    "cuckoo-tables": {"keys": ["a"], "values": ["b"]},
    "routers": {"demands": [1], "pairs": [[1, 2]]},
    "dictionaries": {"keys": ["a"], "values": ["b"]},
    "graphs": {"edges": [[1, 2]]},
    "arrays": {"indices": [1], "values": ["b"]},
    "sets": {"keys": [1]},
    "trees": {"nodes": [0], "parents": [None], "slots": [None]},
    "meshes": {"simplices": [[0, 1, 2]]},
}
Environment = dict[str, str]


def _cold(environment: Environment) -> tuple[float, float]:
    """Seconds until the first kind has answered, and until all have."""
    began, times = time.perf_counter(), []
    with Server("--in-memory", env=environment) as server, httpx.Client(timeout=900) as http:
        for kind, rows in _FIRST_ROWS.items():
            url, first = f"{server.url}/v1/{kind}/{kind}", next(iter(rows))
            http.put(url, json={}).raise_for_status()
            http.post(f"{url}/insert", json=rows).raise_for_status()
            assert http.post(f"{url}/query", json={first: rows[first]}).json()["found"] == [True]
            times.append(time.perf_counter() - began)
        server.stop()
    return times[0], times[-1]


def _ready(environment: Environment) -> tuple[float, float]:
    """Seconds until ready, and MiB a second later."""
    began = time.perf_counter()
    with Server("--in-memory", env=environment) as server:
        server.wait_until_ready()
        taken, process = time.perf_counter() - began, psutil.Process(server.process.pid)
        time.sleep(1)
        return taken, sum(each.memory_info().rss for each in (process, *process.children())) / 2**20


def _python(environment: Environment, *arguments: str) -> tuple[float]:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return (time.perf_counter() - began,)


def _medians(measure: Callable[[Environment], tuple[float, ...]], *both: Environment) -> list[list[float]]:
    rounds = [[measure(each) for each in both] for _ in range(5)]
    return [list(map(statistics.median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]


def _ratio(what: str, ours: float, theirs: float, ceiling: float, aim: float) -> Figure:
    return Figure(f"{what} ({ours:.2f} s and {theirs:.2f} s)", ours / theirs, "x", at_most=ceiling, aim=aim)


def warm(ours: Environment, theirs: Environment) -> Iterator[Figure]:
    (ready, held), (their_ready, their_held) = _medians(_ready, ours, theirs)
    yield _ratio("Warm cache: until `/readyz`", ready, their_ready, 0.5, 0.3)
    yield Figure(f"Idle memory with no instance (the release: {their_held:.0f})", held, "MiB", None, 200, 100)
    (key,), (their_key,) = _medians(lambda each: _python(each, "-c", _FIRST_KEY), ours, theirs)
    yield _ratio("Warm cache: import, `open()` and a first key", key, their_key, 0.7, 0.4)


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, *_PACKAGES], cwd=ROOT)
        tarfile.TarFile(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
        ours, theirs = environments = [
            {
                "PYTHONPATH": os.pathsep.join(str(Path(root, each)) for each in _PACKAGES),
                "DYNASTRUCT_CACHE_DIR": str(Path(folder, cache)),
            }
            for root, cache in ((ROOT, "ours"), (folder, "theirs"))
        ]
        for root in (ROOT, folder):
            for package in _PACKAGES:
                compileall.compile_dir(Path(root, package), quiet=1)  # As pip does when it installs.
        (first, last), (their_first, their_last) = map(_cold, environments)
        yield _ratio("Empty cache: an allocator's first answer", first, their_first, 0.4, 0.15)
        yield _ratio("Empty cache: until ten kinds have answered", last, their_last, 0.6, 0.3)
        (slowest,) = _python(ours | {"DYNASTRUCT_CACHE_DIR": str(Path(folder, "empty"))}, "-c", _FIRST_PLAN)
        yield Figure("Empty cache: an embedded placement's first plan", slowest, "s")
        for each in environments:
            _python(each, "-m", "dynastruct_app", "compile")
        yield from warm(ours, theirs)

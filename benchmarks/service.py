"""What revisions, the feed, scoped keys and expiry cost those who do not use them. Two servers take turns: a
bare one, and one with a keys file, an expiring table and 1,000 idle followers of another instance."""

import contextlib
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import dynastruct
from benchmarks.measure import Figure, race, seconds
from dynastruct_core.engine import process
from tests.support.server import Server

_KEY = "a-long-secret"
_POLL = b"GET /v1/sets/quiet/changes?wait=60 HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %b\r\n\r\n"


def _expiry(db: dynastruct.Database) -> Iterator[Figure]:
    table = db.cuckoo_tables.create("expiring", keys="int", values="int", expiring=True)
    table.insert(np.arange(10**6), np.arange(10**6), ttl=5)
    full, waits, ends = table.info().bytes, [], time.monotonic() + 12
    while time.monotonic() < ends:
        waits.append(seconds(lambda: table.get(5)))
    yield Figure("The slowest lookup while a million keys expire at once", 1e3 * max(waits), "ms")
    yield Figure("Their memory that is still held afterwards", 100 * table.info().bytes / full, "%")


def _follower(db: dynastruct.Database) -> Figure:
    table, delays = db.cuckoo_tables.create("followed"), []
    with ThreadPoolExecutor(1) as thread:
        for number in range(50):
            heard = thread.submit(lambda: (table.changes(wait=10), time.perf_counter())[1])
            time.sleep(0.02)
            began, table["key"] = time.perf_counter(), str(number)
            delays.append(heard.result() - began)
    return Figure("From the start of a write until a follower has it", 1e3 * statistics.median(delays), "ms")


def run() -> Iterator[Figure]:
    process.tune()
    with contextlib.ExitStack() as stack:
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory()), "keys.toml")
        keys.write_text(f'[[keys]]\nname = "it"\nkey = "{_KEY}"\naccess = "write"\ninstances = ["[a-z]*"]\n')
        servers = [stack.enter_context(Server(*flags)) for flags in ((), ("--keys-file", keys))]
        bare, busy = dbs = [stack.enter_context(dynastruct.connect(each.url, _KEY)) for each in servers]
        busy.sets.create("quiet")
        busy.cuckoo_tables.create("timed", expiring=True).insert(["a"], ["b"], ttl=3600)
        for _ in range(1000):
            follower = stack.enter_context(socket.create_connection(("127.0.0.1", servers[1].port)))
            follower.sendall(_POLL % _KEY.encode())
        tables = [db.cuckoo_tables.create("it", values="int") for db in dbs]
        for name, call in (
            ("set", lambda table, n: table.insert(["a"], [n])),
            ("get", lambda table, _: table["a"]),
        ):
            without, beside = race(
                *(lambda it=it: [call(it, n) for n in range(200)] for it in tables), runs=21
            )
            yield Figure(
                f"Time of a {name} beside all that ({5e3 * beside:.0f} and {5e3 * without:.0f} µs)",
                beside / without,
                "x",
            )
        yield _follower(bare)
        yield from _expiry(bare)

"""The server process: the cost of the journal, and reopening. Inserts go over loopback in batches
of 100,000, to 2M rows (500,000 for the router). Load times are single runs."""

import contextlib
import statistics
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import dynastruct
from benchmarks.measure import Figure, millions, random_ints, seconds
from tests.support import forest_inputs
from tests.support.server import Server

MILLION = 1_000_000
BATCH_ROWS = 100_000


def run() -> Iterator[Figure]:
    yield from _journal()
    for kind in ("cuckoo_tables", "dictionaries"):
        yield from _reopen(kind)


def _loads() -> dict[str, tuple[str, dict[str, str], tuple[Any, ...]]]:
    rng, count = np.random.default_rng(1), 2 * MILLION
    ints, texts = (
        (random_ints(count), np.arange(count)),
        ([f"{n:016}" for n in range(count)], list(range(count))),
    )
    return {
        "Cuckoo table, int keys": ("cuckoo_tables", {"keys": "int", "values": "int"}, ints),
        "Cuckoo table, 16-byte str keys from lists": ("cuckoo_tables", {"values": "int"}, texts),
        "Dictionary, int keys": ("dictionaries", {"keys": "int", "values": "int"}, ints),
        "Forest, random tree": ("forests", {}, (forest_inputs.random_tree(count + 1, rng),)),
        "Router, (32,3) cube": (
            "routers",
            {"k": 32, "d": 3},
            (np.arange(count // 4), rng.integers(32**3, size=(count // 4, 2))),
        ),
    }


def _journal() -> Iterator[Figure]:
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(Server(*flags)).wait_until_ready()
            for flags in (("--in-memory",), (), ("--sync", "full"))
        ]
        dbs = [
            stack.enter_context(dynastruct.connect(server.url, batch_rows=BATCH_ROWS)) for server in servers
        ]
        for name, (kind, config, columns) in _loads().items():
            times: list[list[float]] = [[] for _ in dbs]
            for _ in range(5):
                for db, taken in zip(dbs, times, strict=True):
                    handle = getattr(db, kind).create("it", **config)
                    taken.append(seconds(lambda: handle.insert(*columns)))
                    handle.drop()
            in_memory, normal, full = map(statistics.median, times)
            yield Figure(f"{name}: inserts with the journal", len(columns[0]) / normal / 1e6, "M/s")
            yield Figure(f"{name}: share of the `--in-memory` rate", 100 * in_memory / normal, "%", 60)
            yield Figure(f"{name}: that share with `--sync full`", 100 * in_memory / full, "%")


def _reopen(kind: str) -> Iterator[Figure]:
    keys = random_ints(10 * MILLION)
    with tempfile.TemporaryDirectory() as folder:
        with (
            Server("--data-dir", folder) as server,
            dynastruct.connect(server.url, batch_rows=BATCH_ROWS) as db,
        ):
            server.wait_until_ready()
            table = getattr(db, kind).create("it", keys="int", values="int")
            inserting = seconds(lambda: table.insert(keys, keys))
        with dynastruct.open(folder) as db:
            getattr(db, kind).create("kernels")
            reopening = seconds(lambda: getattr(db, kind)["it"])
            assert len(getattr(db, kind)["it"]) == len(keys)
    name = f"{millions(len(keys))} keys in {kind.replace('_', ' ')}"
    yield Figure(f"{name}: load after `kill -9`", reopening, "s")
    yield Figure(f"{name}: beside the time to insert them", reopening / inserting, "x", at_most=1)

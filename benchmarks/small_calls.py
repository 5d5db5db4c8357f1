"""Calls of one key to a thousand, on a cuckoo table of 100,000 16-byte str keys with int values. Both
journals are on and neither is flushed for each write. The clients share the machine with the servers. The
peer is Valkey where that is installed, by redis-py with hiredis. Every write changes a value.

Embedded figures are our time over SQLite's, so less is better. SQLite has the same keys in a table without
row ids, in WAL mode with `synchronous=NORMAL`, and commits each write. The other kinds hold 20,000 rows, and
each write adds one.

`python -m benchmarks.small_calls PART...` runs some of `sdk`, `asyncio`, `load`, `embedded`, `kinds` and
`numpy`."""

import asyncio
import contextlib
import itertools
import re
import sqlite3
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import redis
import redis.asyncio

import dynastruct
from benchmarks import peers
from benchmarks.measure import QUICK, RUNS, Figure, race, random_ints
from tests.support.server import Server

COUNT, KIND_ROWS = 100_000, 20_000
KEYS = [f"key:{number:012}" for number in range(COUNT)]
"""As `redis-benchmark` spells them."""
SHUFFLED = np.random.default_rng(1).permutation(KEYS).tolist()
TURNS = 9 if QUICK else 21
Work = Callable[[Any], object]


def _in_turns(calls: int, *contestants: tuple[Work, Iterator[Any]]) -> list[float]:
    """Median microseconds for one call of each, on arguments that are made beforehand."""

    def turns(work: Work, arguments: Iterator[Any]) -> Callable[[], object]:
        ready = [list(itertools.islice(arguments, calls)) for _ in range(TURNS)]
        work(next(arguments))
        return lambda: deque(map(work, ready.pop(0)), 0)

    return [each / calls * 1e6 for each in race(*itertools.starmap(turns, contestants), runs=TURNS)]


def _keys() -> Iterator[str]:
    return itertools.cycle(SHUFFLED)


def _pairs() -> Iterator[tuple[str, int]]:
    return zip(_keys(), itertools.count(COUNT), strict=False)


def _groups(rows: Iterator[Any], size: int) -> Iterator[list[Any]]:
    return iter(lambda: list(itertools.islice(rows, size)), [])


def _faster(
    what: str, times: Sequence[float], floor: float | None = None, aim: float | None = None
) -> Figure:
    return Figure(
        f"{what} ({times[0]:,.0f} and {times[1]:,.0f} µs)", times[1] / times[0], "x", floor, aim=aim
    )


def _slower(what: str, times: Sequence[float], ceiling: float, aim: float) -> Figure:
    text = f"Embedded, time of {what} ({times[0]:.1f} and {times[1]:.1f} µs)"
    return Figure(text, times[0] / times[1], "x", at_most=ceiling, aim=aim)


@contextlib.contextmanager
def _servers() -> Iterator[tuple[dynastruct.CuckooTable, redis.Redis, str]]:
    with peers.redis_server() as store, Server() as server, dynastruct.connect(server.url) as db:
        server.wait_until_ready()
        table = db.cuckoo_tables.create("it", values="int")
        table.insert(KEYS, range(COUNT))
        store.mset(dict(zip(KEYS, range(COUNT), strict=True)))
        assert table[KEYS[7]] == int(store.get(KEYS[7])) == 7
        yield table, store, server.url


def _sdk() -> Iterator[Figure]:
    with _servers() as (table, store, _):
        peer = peers.name_of(store)
        times = _in_turns(200, (table.get, _keys()), (store.get, _keys()))
        yield _faster(f"One key: get beside GET on {peer}", times, 0.5, 1.2)
        times = _in_turns(
            200, (lambda pair: table.__setitem__(*pair), _pairs()), (lambda pair: store.set(*pair), _pairs())
        )
        yield _faster("One key: set beside SET", times, 0.4, 1)
        for size, calls, targets in ((10, 100, ()), (100, 50, (1.5, 3)), (1000, 10, (4, 8))):
            times = _in_turns(
                calls,
                (lambda keys: table.query(keys).values, _groups(_keys(), size)),
                (store.mget, _groups(_keys(), size)),
            )
            yield _faster(f"{size:,} keys: query beside MGET", times, *targets)
            columns = (list(map(list, zip(*rows, strict=True))) for rows in _groups(_pairs(), size))
            times = _in_turns(
                calls,
                (lambda both: table.insert(*both), columns),
                (store.mset, map(dict, _groups(_pairs(), size))),
            )
            yield _faster(f"{size:,} keys: insert beside MSET", times, *targets)


def _asyncio() -> Iterator[Figure]:
    async def each(call: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> None:
        for one in arguments:
            await call(*one)

    with _servers() as (_, blocking, url), asyncio.Runner() as loop:
        db, port = dynastruct.connect_async(url), blocking.get_connection_kwargs()["port"]
        table, store = db.cuckoo_tables["it"], redis.asyncio.Redis(host="127.0.0.1", port=port, protocol=2)
        contests = {
            "query beside GET": (lambda key, _: table.query([key]), lambda key, _: store.get(key)),
            "insert beside SET": (lambda key, value: table.insert([key], [value]), store.set),
        }
        for what, calls in contests.items():
            runs = [
                (lambda rows, call=call: loop.run(each(call, rows)), _groups(_pairs(), 200)) for call in calls
            ]
            yield _faster(f"One key under asyncio: {what}", [time / 200 for time in _in_turns(1, *runs)])
        loop.run(db.close())
        loop.run(store.aclose())


_WRK_SCRIPT = """
wrk.method, wrk.headers["Content-Type"] = "POST", "application/json"
local ready, turn = {}, 0
function init()
  for at = 1, 100000 do
    ready[at] = wrk.format(nil, nil, nil, string.format('BODY', math.random(0, 19999), math.random(1e9)))
  end
end
function request()
  turn = turn % #ready + 1
  return ready[turn]
end
"""


def _wrk(url: str, body: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "post.lua")).write_text(_WRK_SCRIPT.replace("BODY", body))
        report = subprocess.check_output(["wrk", "-t1", "-c32", "-d2s", "-s", script, url], text=True)
    assert "Non-2xx" not in report
    assert "Socket errors" not in report
    return float(re.search(r"Requests/sec: +(\S+)", report)[1])


def _load() -> Iterator[Figure]:
    contests = [
        ("query", '{"keys":["key:%012d"]}', "get", 0.35, 0.8),
        ("insert", '{"keys":["key:%012d"],"values":[%d]}', "set", 0.2, 0.6),
    ]
    with _servers() as (_, store, url):
        command = [peers.program("benchmark"), *peers.address_flags(store), "--csv"]
        command += ["-c", "32", "-n", "100000", "-r", "20000"]
        for operation, body, test, floor, aim in contests:
            rounds = []
            for _ in range(1 if QUICK else 3):
                last = subprocess.check_output([*command, "-t", test], text=True).splitlines()[-1]
                rounds.append(
                    (_wrk(f"{url}/v1/cuckoo-tables/it/{operation}", body), float(last.split('"')[3]))
                )
            ours, theirs = np.median(rounds, axis=0)
            what = f"One key in JSON on 32 connections: {operation} by wrk beside `{command[0]}`"
            yield Figure(
                f"{what} ({ours:,.0f} and {theirs:,.0f} a second)", ours / theirs, "x", floor, aim=aim
            )


@contextlib.contextmanager
def _beside_sqlite() -> Iterator[tuple[dynastruct.Database, Work, Work]]:
    """Our database, SQLite's read of a key, and its write of a pair."""
    with (
        tempfile.TemporaryDirectory() as folder,
        dynastruct.open(Path(folder, "ours")) as db,
        contextlib.closing(sqlite3.connect(Path(folder, "theirs"), isolation_level=None)) as connection,
    ):
        run = connection.cursor().execute
        connection.executescript("""
            PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            CREATE TABLE it (key TEXT PRIMARY KEY, value INTEGER) WITHOUT ROWID; BEGIN""")
        connection.executemany("INSERT INTO it VALUES (?, ?)", zip(KEYS, range(COUNT), strict=True))
        connection.commit()
        yield (
            db,
            lambda key: run("SELECT value FROM it WHERE key = ?", (key,)).fetchone()[0],
            lambda pair: run("INSERT OR REPLACE INTO it VALUES (?, ?)", pair),
        )


def _embedded() -> Iterator[Figure]:
    with _beside_sqlite() as (db, select, write):
        table = db.cuckoo_tables.create("it", values="int")
        table.insert(KEYS, range(COUNT))
        assert table[KEYS[7]] == select(KEYS[7]) == 7
        times = _in_turns(1000, (lambda key: table[key], _keys()), (select, _keys()))
        yield _slower("a get beside a select", times, 2, 0.5)
        times = _in_turns(1000, (lambda pair: table.__setitem__(*pair), _pairs()), (write, _pairs()))
        yield _slower("a set beside a committed write", times, 3, 1)


_KINDS: dict[str, tuple[str, dict[str, Any], Callable[[int], tuple[Any, ...]]]] = {
    "a dictionary": ("dictionaries", {"values": "int"}, lambda n: (KEYS[n], n)),
    "an array": ("arrays", {"values": "int"}, lambda n: (n, n)),
    "a set": ("sets", {}, lambda n: (n * 7919 % 1_000_003,)),
    "a forest": ("forests", {}, lambda n: ((n + 1, n // 3),)),
    "a graph": ("graphs", {}, lambda n: ((n % 5003, n * 7919 % 4999),)),
    "a compact graph": ("graphs", {"layout": "compact"}, lambda n: ((n % 5003, n * 7919 % 4999),)),
    "a tree": ("trees", {}, lambda n: (n, (n - 1) // 4, (n - 1) % 4) if n else (0, None, None)),
    "a mesh": ("meshes", {}, lambda n: ((n, n + 1, n + 2),)),
    "an allocator": ("allocators", {}, lambda n: (n, (n * 7919 % 9973, n * 104_729 % 9967))),
    "a router": ("routers", {}, lambda n: (n, (n % 256, n * 7919 % 251))),
}
"""For each: its collection, its config, and the nth row to insert, whose first cell is what a query takes."""


def _kinds() -> Iterator[Figure]:
    order = np.random.default_rng(2).permutation(KIND_ROWS).tolist()
    with _beside_sqlite() as (db, select, write):
        for name, (collection, config, row) in _KINDS.items():
            handle = getattr(db, collection).create("it", **config)
            handle.insert(*map(list, zip(*map(row, range(KIND_ROWS)), strict=True)))
            known = ([row(number)[0]] for number in itertools.cycle(order))
            assert handle.query(next(known)).found == [True]
            times = _in_turns(200, (lambda rows: handle.query(rows).found, known), (select, _keys()))
            yield _slower(f"one row's query in {name}", times, 6, 2)
            fresh = ([[cell] for cell in row(number)] for number in itertools.count(KIND_ROWS))
            times = _in_turns(200, (lambda columns: handle.insert(*columns), fresh), (write, _pairs()))
            yield _slower(f"one row's insert in {name}", times, 5, 2)
            assert handle.info().size == KIND_ROWS + 200 * TURNS + 1
            handle.drop()


def _numpy() -> Iterator[Figure]:
    keys = random_ints(10_000_000)
    asked, index = np.random.default_rng(2).permutation(keys), pd.Index(keys)
    with dynastruct.open() as db:
        table = db.cuckoo_tables.create("it", keys="int", values="int")
        values = np.arange(len(keys))
        ours, theirs = race(
            lambda: (table.clear(), table.insert(keys, values)),
            lambda: pd.Index(keys).get_indexer(keys[:1]),
            runs=3,
        )
        yield Figure(
            f"Embedded, building 10M int keys beside a pandas index ({ours:.2f} s and {theirs:.2f} s)",
            theirs / ours,
            "x",
        )
        calls = (lambda: table.query(asked).to_numpy("values", fill=-1), lambda: index.get_indexer(asked))
        assert np.array_equal(calls[0](), calls[1]())
        ours, theirs = race(*calls, runs=RUNS)
    what = (
        f"Embedded, 10M int lookups into NumPy beside pandas' `get_indexer` ({ours:.2f} s and {theirs:.2f} s)"
    )
    yield Figure(what, theirs / ours, "x", 4, aim=6)


PARTS = {part.__name__[1:]: part for part in (_sdk, _asyncio, _load, _embedded, _kinds, _numpy)}


def run(parts: Sequence[str] = ()) -> Iterator[Figure]:
    for part in parts or PARTS:
        yield from PARTS[part]()


if __name__ == "__main__":
    for figure in run(sys.argv[1:]):
        print(figure.row(), flush=True)

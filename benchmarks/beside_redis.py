"""1M 16-byte str keys with values 0 to 999,999, from and to Python lists, over loopback with both journals
on. Redis is driven by redis-py with hiredis. Each side gets the best of several batch sizes, and Redis the
better of single commands and pipelines. Its answers stay as bytes, and ours become ints.

Much of that is redis-py's own time. So the last rows give Redis commands that were encoded beforehand, by
`redis-cli --pipe`, which discards the answers; ours start from Arrow and end in NumPy. The peer is Valkey
where that is installed."""

import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import redis

import dynastruct
from benchmarks import peers
from benchmarks.measure import QUICK, Figure, batches, seconds
from tests.support.server import Server

COUNT = 1_000_000
ROUNDS = 1 if QUICK else 5
REDIS_IDIOMS = [(1000, 1), (10_000, 1), (100_000, 1), (1000, 100)]
"""Keys in a command, and commands in a pipeline."""
PIPED_KEYS = 1000
OUR_BATCHES = (65_536, 131_072, 262_144)
TARGETS = {"cuckoo_tables": ((7, 12), (5, 10), (2, 2.5)), "dictionaries": ((4, 6), (4, 8), (4, 5))}
NAMES = {"cuckoo_tables": "Cuckoo table", "dictionaries": "Dictionary"}


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    keys, values = (
        [f"{number:016x}" for number in rng.integers(2**63, size=COUNT).tolist()],
        list(range(COUNT)),
    )
    order = rng.permutation(COUNT).tolist()
    asked = [keys[at] for at in order]
    with peers.redis_server() as store, Server() as server:
        server.wait_until_ready()
        idle = store.info("memory")
        process = psutil.Process(server.process.pid)
        yield Figure("An idle server's resident memory: ours", process.memory_info().rss / 2**20, "MiB")
        yield Figure("An idle server's resident memory: Redis", idle["used_memory_rss"] / 2**20, "MiB")
        rounds: dict[tuple[str, Any], list[tuple[float, float]]] = {}
        memory = {}
        for _ in range(ROUNDS):
            for idiom in REDIS_IDIOMS:
                store.flushall()
                answers: list[Any] = []
                writing = seconds(partial(_mset, store, keys, values, *idiom))
                reading = seconds(lambda: answers.extend(_mget(store, asked, *idiom)))
                assert list(map(int, answers)) == order
                rounds.setdefault(("redis", idiom), []).append((writing, reading))
                memory["redis"] = store.info("memory")["used_memory"] - idle["used_memory"]
            for kind, size in ((kind, size) for kind in TARGETS for size in OUR_BATCHES):
                with dynastruct.connect(server.url, batch_rows=size) as db:
                    table, answers = getattr(db, kind).create("it", values="int"), []
                    writing = seconds(lambda: table.insert(keys, values))
                    reading = seconds(lambda: answers.extend(table.query(asked).values))
                    assert answers == order
                    rounds.setdefault((kind, size), []).append((writing, reading))
                    memory[kind] = max(memory.get(kind, 0), table.info().bytes)
                    table.drop()
        yield from _ratios(rounds, memory)
        yield from _beside_the_pipe(store, server.url, keys, order)


def _commands(store: redis.Redis, size: int, depth: int, send: Callable[[Any, slice], Any]) -> list[Any]:
    parts = list(batches(COUNT, size))
    if depth == 1:
        return [send(store, rows) for rows in parts]
    replies, pipeline = [], store.pipeline(transaction=False)
    for group in batches(len(parts), depth):
        for rows in parts[group]:
            send(pipeline, rows)
        replies += pipeline.execute()
    return replies


def _mset(store: redis.Redis, keys: list[str], values: list[int], size: int, depth: int) -> None:
    def send(target: Any, rows: slice) -> Any:
        # Interleaving the lists is quicker than the dict that `mset` wants.
        flat = keys[rows] * 2
        flat[::2], flat[1::2] = keys[rows], values[rows]
        return target.execute_command("MSET", *flat)

    _commands(store, size, depth, send)


def _mget(store: redis.Redis, keys: list[str], size: int, depth: int) -> Iterator[bytes]:
    return chain.from_iterable(_commands(store, size, depth, lambda target, rows: target.mget(keys[rows])))


def _ratios(
    rounds: dict[tuple[str, Any], list[tuple[float, float]]], memory: dict[str, int]
) -> Iterator[Figure]:
    def best(contestant: str, column: int) -> float:
        runs = (times for (name, _), times in rounds.items() if name == contestant)
        return min(statistics.median(each[column] for each in times) for times in runs)

    for kind, targets in TARGETS.items():
        for column, (ours, theirs) in enumerate((("insert", "MSET"), ("query", "MGET"))):
            mine, peer = best(kind, column), best("redis", column)
            what = f"{NAMES[kind]}: {ours} beside {theirs} ({mine:.2f} s and {peer:.2f} s)"
            yield Figure(what, peer / mine, "x", targets[column][0], aim=targets[column][1])
        sizes = f"{memory[kind] / COUNT:.1f} and {memory['redis'] / COUNT:.1f} bytes a key"
        what = f"{NAMES[kind]}: smaller than Redis's `used_memory` ({sizes})"
        yield Figure(what, memory["redis"] / memory[kind], "x", targets[2][0], aim=targets[2][1])


def _command(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


def _beside_the_pipe(store: redis.Redis, url: str, keys: list[str], order: list[int]) -> Iterator[Figure]:
    """Neither side's time includes making its input, and no Python object is made for a row."""
    names, asked = pa.array(keys), pa.array(keys).take(order)
    words = [key.encode() for key in keys]
    pairs = [word for value, key in enumerate(words) for word in (key, b"%d" % value)]
    msets = b"".join(_command(b"MSET", *pairs[rows]) for rows in batches(2 * COUNT, 2 * PIPED_KEYS))
    mgets = b"".join(
        _command(b"MGET", *(words[at] for at in order[rows])) for rows in batches(COUNT, PIPED_KEYS)
    )
    cli = [peers.program("cli"), *peers.address_flags(store), "--pipe"]

    def pipe(file: Path) -> None:
        with file.open("rb") as commands:
            assert b"errors: 0," in subprocess.check_output(cli, stdin=commands)

    with tempfile.TemporaryDirectory() as folder, dynastruct.connect(url) as db:
        files = Path(folder, "mset"), Path(folder, "mget")
        for file, commands in zip(files, (msets, mgets), strict=True):
            file.write_bytes(commands)
        rounds: dict[str, list[list[float]]] = {name: [] for name in ("redis", *TARGETS)}
        for _ in range(max(ROUNDS, 3)):
            store.flushall()
            rounds["redis"].append([seconds(partial(pipe, file)) for file in files])
            assert store.dbsize() == COUNT
            for kind in TARGETS:
                table, answers = getattr(db, kind).create("it", values="int"), []
                writing = seconds(lambda: table.insert(names, np.arange(COUNT)))
                reading = seconds(lambda: answers.append(table.query(asked).to_numpy("values")))
                assert np.array_equal(answers[0], order)
                rounds[kind].append([writing, reading])
                table.drop()
    medians = {name: np.median(times, axis=0) for name, times in rounds.items()}
    for kind in TARGETS:
        for work, mine, peer in zip(("insert", "query"), medians[kind], medians["redis"], strict=True):
            what = f"{NAMES[kind]}: {work} from Arrow beside `--pipe` into {peers.name_of(store)}"
            yield Figure(f"{what} ({mine:.2f} s and {peer:.2f} s)", peer / mine, "x")

"""Which shard a key belongs to. Stored shards depend on this, so its results must never change."""

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array
from dynastruct_core.kernels.hashing import derive_seed, mix, siphash
from dynastruct_core.kernels.intrinsics import shift_right, widen
from dynastruct_core.kernels.jit import Int32s, Int64s, ReadInt64s, inline, kernel
from dynastruct_core.structures.shared.columns import Blobs, as_blobs, as_ints


def shards_of(keys: Array, seed: int, count: int) -> Int32s:
    """The hash is keyed apart from a table's own, so that each shard's keys still spread over its table."""
    shards, secret = np.empty(len(keys), np.int32), derive_seed(seed, "shards")
    if keys.type == pa.int64():
        _shards_of_ints(as_ints(keys), secret, count, shards)
    else:
        _shards_of_blobs(as_blobs(keys), secret, derive_seed(seed, "shards-2"), count, shards)
    return shards


def group(shards: Int32s, count: int) -> tuple[Int32s, Int32s, list[int]]:
    """The rows in order of shard, each row's place in that order, and where each shard's rows end."""
    rows, places, ends = np.empty_like(shards), np.empty_like(shards), np.zeros(count, np.int64)
    _counting_sort(shards, rows, places, ends)
    return rows, places, ends.tolist()


@inline
def _scale(word: int, count: int) -> int:
    return (shift_right(word, 32) * count) >> 32


@kernel
def _shards_of_ints(keys: ReadInt64s, secret: int, count: int, shards: Int32s) -> None:
    for row in range(len(keys)):
        shards[row] = _scale(mix(keys[row] ^ secret), count)


@kernel
def _shards_of_blobs(keys: Blobs, key0: int, key1: int, count: int, shards: Int32s) -> None:
    for row in range(len(shards)):
        start, stop = widen(keys.offsets[row]), widen(keys.offsets[row + 1])
        shards[row] = _scale(siphash(key0, key1, keys.data, start, stop - start), count)


@kernel
def _counting_sort(shards: Int32s, rows: Int32s, places: Int32s, ends: Int64s) -> None:
    """Stable, so that rows with one key keep their order."""
    for row in range(len(shards)):
        ends[shards[row]] += 1
    start = 0
    for shard in range(len(ends)):
        ends[shard], start = start, start + ends[shard]
    for row in range(len(shards)):
        place = ends[shards[row]]
        rows[place], places[row] = row, place
        ends[shards[row]] = place + 1

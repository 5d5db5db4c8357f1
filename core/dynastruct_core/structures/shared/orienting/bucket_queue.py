"""The bucket priority queue of Cain, Sanders and Wormald's section 3, for keys that change by one.

All buckets share one array, sorted by key. A vertex changes bucket by trading places with the vertex at its
bucket's edge, and the edge then moves past it. Bucket 0 holds the vertices that are finished.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.jit import (
    Int32s,
    Int64s,
    Records,
    inline,
    jit,
    record_type,
    rows_of,
)

ENTRY = record_type(key=np.int32, position=np.int32)
BYTES_PER_VERTEX = 32
"""At the peak of `new_queue`."""


class Queue(NamedTuple):
    vertices: Annotated[Records, rows_of(ENTRY)]
    order: Int32s
    starts: Int32s
    """Bucket `key` is `order[starts[key] : starts[key + 1]]`."""


def new_queue(keys: NDArray[Any], largest_key: int = 0) -> Queue:
    """`largest_key` is the most that `raise_key` will bring a key to."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    vertices = np.empty(len(keys), ENTRY)
    vertices["key"], vertices["position"][order] = keys, np.arange(len(keys), dtype=np.int32)
    starts = np.concatenate([[0], np.bincount(keys, minlength=largest_key + 1).cumsum()])
    return Queue(vertices, order, starts.astype(np.int32))


@inline
def _trade(queue: Queue, vertex: int, position: int) -> None:
    other, vacated = queue.order[position], queue.vertices[vertex].position
    queue.order[vacated], queue.vertices[other].position = other, vacated
    queue.order[position], queue.vertices[vertex].position = vertex, position


@jit
def lower_key(queue: Queue, vertex: int) -> None:
    """Does nothing to a finished vertex."""
    key = queue.vertices[vertex].key
    if key > 0:
        _trade(queue, vertex, queue.starts[key])
        queue.starts[key] += 1
        queue.vertices[vertex].key = key - 1


@jit
def raise_key(queue: Queue, vertex: int) -> None:
    key = queue.vertices[vertex].key + 1
    queue.starts[key] -= 1
    _trade(queue, vertex, queue.starts[key])
    queue.vertices[vertex].key = key


@jit
def finish(queue: Queue, vertex: int) -> None:
    """Takes a step for each unit of the key, which the vertex's edges pay for."""
    while queue.vertices[vertex].key > 0:
        lower_key(queue, vertex)


@jit
def random_minimum(queue: Queue, random: Int64s) -> int:
    """An unfinished vertex of least key, chosen uniformly, or -1 if there is none."""
    first = queue.starts[1]
    if first == len(queue.order):
        return -1
    end = queue.starts[queue.vertices[queue.order[first]].key + 1]
    return int(queue.order[first + random_below(random, end - first)])

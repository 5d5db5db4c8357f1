"""A path under construction, built from a stack of segments in place of recursion."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32s, Int64Rows, Int64s, inline


class Trail(NamedTuple):
    vertices: Int32s
    positions: Int32s
    """By vertex: where it stands in `vertices`, if it does. Stale entries are told apart by looking."""
    stack: Int64Rows
    """Segments still to route, the next on top: two ends, and two numbers for the algorithm's own use."""


def new_trail(n: int, d: int) -> Trail:
    return Trail(np.zeros(n, np.int32), np.zeros(n, np.int32), np.empty((2 * d + 2, 4), np.int64))


@inline
def extend(trail: Trail, length: int, vertex: int) -> int:
    """Append a vertex, erasing the loop if it is on the path already. Returns the new length."""
    position = widen(trail.positions[vertex])
    if position < length and trail.vertices[position] == vertex:
        return position + 1
    trail.vertices[length], trail.positions[vertex] = vertex, length
    return length + 1


@inline
def push(trail: Trail, depth: int, source: int, target: int, first: int, second: int) -> int:
    stack = trail.stack
    stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = source, target, first, second
    return depth + 1


@inline
def peek(trail: Trail, depth: int) -> tuple[int, int, int, int]:
    return trail.stack[depth, 0], trail.stack[depth, 1], trail.stack[depth, 2], trail.stack[depth, 3]


@inline
def emit(trail: Trail, length: int, paths: Int64s, filled: int) -> bool:
    """Copy the trail to `paths[filled:]`, if there is room."""
    if filled + length > len(paths):
        return False
    for at in range(length):
        paths[filled + at] = trail.vertices[at]
    return True

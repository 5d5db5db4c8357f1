"""The Dancing-Walk algorithm (section 2 of the paper), with a search in place of declaring failure.

A vertex's row is `head, head, head, count`. The first two heads are its primary out-edges, and the third is
the secondary edge that it takes when it volunteers. A path from a vertex is written as a number whose digits
are the slots that it follows, lowest digit first.
"""

import math

from dynastruct_core.kernels.hashing import random_word
from dynastruct_core.kernels.intrinsics import shift_right, widen
from dynastruct_core.kernels.jit import Int32Rows, Int32s, Int64s, inline, jit

PRIMARY, MAX_OUT_DEGREE = 2, 3
COUNT, ROW_WIDTH = 3, 4
MAX_STEPS = 62


def walk_length(vertices: int, walk_factor: float) -> int:
    return math.ceil(walk_factor * math.log2(math.log2(max(vertices, 4))))


def walk_attempts(vertices: int, attempt_factor: float) -> int:
    return math.ceil(attempt_factor * math.log2(max(vertices, 4)))


def flip_bound(vertices: int, walk_factor: float) -> int:
    """A walk, or a search through a complete ternary tree that holds at most half the vertices."""
    depth = 0
    while 3 ** (depth + 2) <= vertices + 1:
        depth += 1
    return max(walk_length(vertices, walk_factor), depth)


@inline
def walk(rows: Int32Rows, source: int, length: int, attempts: int, random: Int64s) -> tuple[int, int]:
    """A binary path to a vertex with a free primary slot or to a volunteer, and its steps (-1: none found).

    Nothing is changed: one random word is one walk, and `flip_path` replays it.
    """
    for _ in range(attempts):
        path, vertex, steps = shift_right(random_word(random), 1), source, 0
        while steps < length and rows[vertex, COUNT] >= PRIMARY:
            vertex = widen(rows[vertex, path >> steps & 1])
            steps += 1
        if rows[vertex, COUNT] < MAX_OUT_DEGREE:
            return path, steps
    return 0, -1


@jit
def search(rows: Int32Rows, source: int) -> tuple[int, int]:
    """The ternary path to the nearest vertex with any free slot, and its steps. A forest always has one."""
    steps, paths = 0, 1
    while True:
        for path in range(paths):
            vertex, digits = source, path
            for _ in range(steps):
                vertex, digits = widen(rows[vertex, digits % MAX_OUT_DEGREE]), digits // MAX_OUT_DEGREE
            if rows[vertex, COUNT] < MAX_OUT_DEGREE:
                return path, steps
        steps, paths = steps + 1, paths * MAX_OUT_DEGREE


@inline
def flip_path(
    rows: Int32Rows, source: int, head: int, path: int, steps: int, base: int, visited: Int32s
) -> int:
    """Add the edge from `source` to `head` and reverse the path. Returns the vertex that gained an edge."""
    vertex = source
    for step in range(steps):
        slot, path = path % base, path // base
        following = widen(rows[vertex, slot])
        rows[vertex, slot], visited[step] = head, vertex
        vertex, head = following, vertex
    add_edge(rows, vertex, head)
    visited[steps] = vertex
    return vertex


@jit
def dance(
    rows: Int32Rows, source: int, head: int, length: int, attempts: int, random: Int64s, visited: Int32s
) -> tuple[int, int, bool]:
    """Add an edge at a full source. Returns who gained an edge, the flips, and whether all walks failed."""
    path, steps = walk(rows, source, length, attempts, random)
    if steps >= 0:
        return flip_path(rows, source, head, path, steps, PRIMARY, visited), steps, False
    path, steps = search(rows, source)
    return flip_path(rows, source, head, path, steps, MAX_OUT_DEGREE, visited), steps, True


@inline
def add_edge(rows: Int32Rows, tail: int, head: int) -> None:
    rows[tail, rows[tail, COUNT]] = head
    rows[tail, COUNT] += 1


@inline
def slot_of(rows: Int32Rows, tail: int, head: int) -> int:
    """Where `tail` keeps its edge to `head`, or -1."""
    for slot in range(rows[tail, COUNT]):
        if rows[tail, slot] == head:
            return slot
    return -1


@inline
def remove_edge(rows: Int32Rows, tail: int, slot: int) -> None:
    rows[tail, COUNT] -= 1
    rows[tail, slot] = rows[tail, rows[tail, COUNT]]

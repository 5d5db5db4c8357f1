"""Worst-case self-pruning: Algorithm 7, which is Algorithm 2 made efficient, or Algorithm 1 without marks.

Each cluster drains one target child, by rho vertices for each vertex that it loses. In place of the shadow
mark sets there is each vertex's degree at each level, from which RETARGET counts the marks that it needs.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Bools,
    Int32Rows,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    record_type,
    rows_of,
)
from dynastruct_core.structures.routers.cube.self_pruning.remaining import Remaining, remove
from dynastruct_core.structures.routers.space.geometry import Cube, cluster_of, digit, port

# A cluster's row: its target child t, and that child's minfo. A vertex of the child is marked if it has fewer
# than mark_degree links at mark_level, so a degree of 0 is the paper's bottom. No other child has marks.
CLUSTER = record_type(target=np.int32, mark_level=np.int32, mark_degree=np.int32)


class Trimming(NamedTuple):
    rho: int
    marks: bool
    clusters: Annotated[Records, rows_of(CLUSTER)]
    waiting: Bools
    """By `cluster * k + digit`: the set S of children that have not been the target."""
    degrees: Int32Rows
    """By vertex and level: its links to remaining vertices in sibling children."""


@inline
def _process_removal(cube: Cube, remaining: Remaining, state: Trimming, vertex: int) -> None:
    for level in range(cube.d):
        for far_digit in range(cube.k):
            partner = cube.neighbors[port(cube, vertex, level, far_digit)]
            state.degrees[partner, level] -= partner != vertex
    remove(cube, remaining, vertex)


@inline
def _minfo(cube: Cube, state: Trimming, cluster: int) -> tuple[int, int]:
    parent = (cluster - 1) // cube.k
    if cluster == 0 or state.clusters[parent].target != (cluster - 1) % cube.k:
        return 0, 0
    return widen(state.clusters[parent].mark_level), widen(state.clusters[parent].mark_degree)


@jit
def _retarget(cube: Cube, remaining: Remaining, state: Trimming, inside: int, level: int) -> None:
    """RETARGET, for the cluster at this level around the vertex `inside`."""
    cluster, span = cluster_of(cube, inside, level), cube.spans[level + 1]
    row, first = state.clusters[cluster], cluster * cube.k
    while remaining.sizes[first + 1 + row.target] == 0:
        count = 0
        for child in range(cube.k):
            count += state.waiting[first + child]
        if count == 0:
            return
        mark_level, mark_degree = _minfo(cube, state, cluster)
        by_size = not state.marks or count % (2 * cube.d + 1) == 1
        best = -cube.n - 1
        for child in range(cube.k):
            if state.waiting[first + child]:
                score = -widen(remaining.sizes[first + 1 + child]) if by_size else 0
                if mark_degree and not by_size:
                    lowest = inside - inside % cube.spans[level] + child * span
                    for vertex in range(lowest, lowest + span):
                        score += remaining.present[vertex] and state.degrees[vertex, mark_level] < mark_degree
                if score > best:
                    row.target, best = child, score
        if count > 1:
            mark_level, mark_degree = level, (19 * (count - 1) + 19) // 20
        row.mark_level, row.mark_degree = mark_level, mark_degree
        state.waiting[first + row.target] = False


@inline
def _trim(cube: Cube, remaining: Remaining, state: Trimming, inside: int, level: int) -> None:
    """TRIM: follow the targets down to a vertex, remove it, and retarget on the way back."""
    vertex = inside - inside % cube.spans[level]
    for lower in range(level, cube.d):
        vertex += state.clusters[cluster_of(cube, vertex, lower)].target * cube.spans[lower + 1]
    _process_removal(cube, remaining, state, vertex)
    for lower in range(cube.d - 1, level - 1, -1):
        _retarget(cube, remaining, state, vertex, lower)


@kernel
def delete(cube: Cube, remaining: Remaining, state: Trimming, vertices: ReadInt64s) -> None:
    """DELETE each vertex that an earlier one has not had pruned."""
    for vertex in vertices:
        if not remaining.present[vertex]:
            continue
        before = remaining.removed_count[0]
        _process_removal(cube, remaining, state, vertex)
        for level in range(cube.d - 1, -1, -1):
            cluster = cluster_of(cube, vertex, level)
            was_in_target = state.clusters[cluster].target == digit(cube, vertex, level)
            _retarget(cube, remaining, state, vertex, level)
            if state.marks or not was_in_target:  # Line 20 of Algorithm 1.
                removed = remaining.removed_count[0] - before
                for _ in range(min(state.rho * removed, remaining.sizes[cluster])):
                    _trim(cube, remaining, state, vertex, level)

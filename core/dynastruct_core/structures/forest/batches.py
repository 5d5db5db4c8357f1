"""A forest's batch kernels. Edges come as one array of indices, two for each row; -1 is an unknown vertex."""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import choose, load_word, prefetch, widen
from dynastruct_core.kernels.jit import Bools, Int8s, Int32Rows, Int32s, Int64s, ReadInt64s, inline, kernel
from dynastruct_core.structures.forest import link_cut, union_find
from dynastruct_core.structures.forest.walk import (
    COUNT,
    MAX_OUT_DEGREE,
    MAX_STEPS,
    PRIMARY,
    ROW_WIDTH,
    add_edge,
    dance,
    remove_edge,
    slot_of,
)

INSERTED, EXISTS, CYCLE = range(3)

# Entries of `Trees.counters`. `counters[AT_LEAST + i]` is the number of vertices with more than i out-edges.
IN_USE, INSERTS, FLIPS, MAX_FLIPS, FALLBACKS, AT_LEAST = range(6)
COUNTERS = AT_LEAST + MAX_OUT_DEGREE
_LOOK_AHEAD = 32


class Trees(NamedTuple):
    """A forest as kernels see it. It has link-cut `nodes` or, while nothing was deleted, `parents`."""

    rows: Int32Rows
    parents: Int32s
    nodes: Int32Rows
    counters: Int64s
    random: Int64s


@inline
def _prefetch_ahead(trees: Trees, ends: ReadInt64s, row: int) -> None:
    ahead = min(2 * row + _LOOK_AHEAD, len(ends) - 2)
    one, two = load_word(ends, ahead), load_word(ends, ahead + 1)
    prefetch(trees.rows, one * ROW_WIDTH)
    prefetch(trees.rows, two * ROW_WIDTH)
    if len(trees.nodes):
        prefetch(trees.nodes, (one + 1) * link_cut.NODE_WIDTH)
        prefetch(trees.nodes, (two + 1) * link_cut.NODE_WIDTH)
    else:
        prefetch(trees.parents, one)
        prefetch(trees.parents, two)


@inline
def _owner(rows: Int32Rows, one: int, two: int) -> int:
    if one < 0 or two < 0:
        return -1
    return one if slot_of(rows, one, two) >= 0 else two if slot_of(rows, two, one) >= 0 else -1


@inline
def _join(trees: Trees, one: int, two: int) -> tuple[int, int]:
    """Merge two vertices' trees and return the sizes that they had, or zeros if they were one tree."""
    if one == two:
        return 0, 0
    if len(trees.nodes):
        return link_cut.join(trees.nodes, one, two)
    one, two = union_find.find(trees.parents, one), union_find.find(trees.parents, two)
    if one == two:
        return 0, 0
    sizes = union_find.size_of(trees.parents, one), union_find.size_of(trees.parents, two)
    union_find.unite(trees.parents, one, two)
    return sizes


@kernel
def insert(
    trees: Trees,
    ends: ReadInt64s,
    start: int,
    length: int,
    attempts: int,
    statuses: Int8s,
    flips: Int64s,
    changed: Int32s,
) -> tuple[int, int]:
    """Insert rows from `start` while `changed` has room for the vertices whose out-edges change.

    Returns the next row, and how much of `changed` is filled.
    """
    rows, counters, filled = trees.rows, trees.counters, 0
    for row in range(start, len(statuses)):
        if filled + MAX_STEPS >= len(changed):
            return row, filled
        _prefetch_ahead(trees, ends, row)
        if len(trees.parents):
            # These vertices were fetched a while ago, so their parents can be now.
            soon = min(2 * row + _LOOK_AHEAD // 2, len(ends) - 2)
            prefetch(trees.parents, widen(trees.parents[ends[soon]]))
            prefetch(trees.parents, widen(trees.parents[ends[soon + 1]]))
        one, two = load_word(ends, 2 * row), load_word(ends, 2 * row + 1)
        size_one, size_two = _join(trees, one, two)
        if size_one == 0:
            statuses[row], flips[row] = CYCLE if _owner(rows, one, two) < 0 else EXISTS, 0
            continue
        source = choose(size_one <= size_two, one, two)
        head = one + two - source
        last, steps = source, 0
        if rows[source, COUNT] < PRIMARY:
            add_edge(rows, source, head)
            changed[filled] = source
        else:
            last, steps, searched = dance(
                rows, source, head, length, attempts, trees.random, changed[filled:]
            )
            counters[FALLBACKS] += searched
            counters[FLIPS] += steps
            counters[MAX_FLIPS] = max(counters[MAX_FLIPS], steps)
        statuses[row], flips[row] = INSERTED, steps
        filled += steps + 1
        counters[AT_LEAST + rows[last, COUNT] - 1] += 1
        counters[IN_USE] += (size_one == 1) + (size_two == 1)
        counters[INSERTS] += 1
    return len(statuses), filled


@kernel
def delete(trees: Trees, ends: ReadInt64s, tails: Int64s) -> None:
    """Needs the link-cut tree. `tails` gets the vertex that lost each edge, or -1."""
    for row in range(len(tails)):
        _prefetch_ahead(trees, ends, row)
        tail = tails[row] = _owner(trees.rows, ends[2 * row], ends[2 * row + 1])
        if tail >= 0:
            head = ends[2 * row] + ends[2 * row + 1] - tail
            remove_edge(trees.rows, tail, slot_of(trees.rows, tail, head))
            trees.counters[AT_LEAST + trees.rows[tail, COUNT]] -= 1
            link_cut.cut(trees.nodes, tail, head)
            for vertex in (tail, head):
                trees.counters[IN_USE] -= link_cut.tree_size(trees.nodes, vertex) == 1


@kernel
def out_edges(rows: Int32Rows, vertices: ReadInt64s, degrees: Int64s, heads: Int64s) -> int:
    """Write each vertex's out-degree (0 for -1) and all their heads. Returns the number of heads."""
    filled = 0
    for at in range(len(vertices)):
        prefetch(rows, vertices[min(at + _LOOK_AHEAD, len(vertices) - 1)] * ROW_WIDTH)
        degrees[at] = 0
        if vertices[at] >= 0:
            for slot in range(MAX_OUT_DEGREE):
                heads[filled + slot] = rows[vertices[at], slot]
            degrees[at] = rows[vertices[at], COUNT]
            filled += degrees[at]
    return filled


@kernel
def owners(trees: Trees, ends: ReadInt64s, tails: Int64s) -> None:
    for row in range(len(tails)):
        _prefetch_ahead(trees, ends, row)
        tails[row] = _owner(trees.rows, ends[2 * row], ends[2 * row + 1])


@kernel
def connected(trees: Trees, ends: ReadInt64s, answers: Bools) -> None:
    """Fill in the answers for pairs of different, known vertices, and leave the others alone."""
    for row in range(len(answers)):
        _prefetch_ahead(trees, ends, row)
        one, two = ends[2 * row], ends[2 * row + 1]
        if one < 0 or two < 0 or one == two:
            continue
        if len(trees.nodes):
            answers[row] = link_cut.expose(trees.nodes, one, two)
        else:
            answers[row] = union_find.find(trees.parents, one) == union_find.find(trees.parents, two)

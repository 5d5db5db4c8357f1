"""A forest's batch kernels. Edges come as one array of indices, two for each row; -1 is an unknown vertex."""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import load_word, prefetch, unlikely, widen
from dynastruct_core.kernels.jit import Bools, Int8s, Int32s, Int64s, ReadInt64s, inline, kernel
from dynastruct_core.structures.forests import (
    dancing_walk,
    flip_path,
    link_cut,
    never_flip,
    pseudoforest,
    two_out,
)
from dynastruct_core.structures.forests.out_rows import add_edge, degree, head_at, remove_edge
from dynastruct_core.structures.forests.strategy import DANCE, NEVER_FLIP, TWO_OUT, Plan
from dynastruct_core.structures.forests.trees import INSERTED, Trees, admit, join, out_degree, owner
from dynastruct_core.structures.shared.orienting import union_find

LOG_MARGIN = 2
"""Beyond a vertex for each flip, an insert logs the one that gains an edge, or both ends of a spare."""
_LOOK_AHEAD = 32


class Inserted(NamedTuple):
    """What `insert` writes."""

    statuses: Int8s
    flips: Int64s
    changed: Int32s
    """The vertices whose out-edges change, some perhaps twice."""


@inline
def _prefetch_ahead(trees: Trees, ends: ReadInt64s, row: int) -> None:
    ahead = min(2 * row + _LOOK_AHEAD, len(ends) - 2)
    one, two = load_word(ends, ahead), load_word(ends, ahead + 1)
    prefetch(trees.rows, one * trees.rows.shape[1])
    prefetch(trees.rows, two * trees.rows.shape[1])
    if len(trees.nodes):
        prefetch(trees.nodes, one + 1)
        prefetch(trees.nodes, two + 1)
    else:
        prefetch(trees.parents, one)
        prefetch(trees.parents, two)


@inline
def _add_at_full_source(trees: Trees, plan: Plan, source: int, head: int, trail: Int32s) -> tuple[int, bool]:
    """Returns the flips, and whether it was a fallback. The trail ends at the vertex that gained an edge."""
    if plan.rule == DANCE:
        return dancing_walk.add(trees.rows, plan, source, head, trees.random, trail)
    if plan.rule == TWO_OUT:
        return two_out.add(trees.rows, plan, source, head, trail)
    if plan.rule == NEVER_FLIP:
        return never_flip.add(trees.rows, plan, source, head, trail)
    return flip_path.add(trees.rows, source, head, trail)


@kernel
def insert(trees: Trees, plan: Plan, ends: ReadInt64s, start: int, out: Inserted) -> tuple[int, int]:
    """Insert rows from `start` by the plan's rule: by default Dancing-Walk, with O(log log n) flips each.

    Stops between two rows once `out.changed` may be too short. Returns the next row, and its filled length.
    """
    statuses, flips, changed = out
    rows, counters, filled = trees.rows, trees.counters, 0
    for row in range(start, len(statuses)):
        if filled + plan.longest + LOG_MARGIN > len(changed):
            return row, filled
        _prefetch_ahead(trees, ends, row)
        if len(trees.parents):
            # These vertices were fetched a while ago, so their parents can be now.
            soon = min(2 * row + _LOOK_AHEAD // 2, len(ends) - 2)
            prefetch(trees.parents, widen(trees.parents[ends[soon]]))
            prefetch(trees.parents, widen(trees.parents[ends[soon + 1]]))
        one, two = load_word(ends, 2 * row), load_word(ends, 2 * row + 1)
        if unlikely(len(trees.spares) > 0):
            status, source, head = pseudoforest.admit(trees, one, two)
            if status == INSERTED and source < 0:
                changed[filled], changed[filled + 1], filled = one, two, filled + 2
        else:
            status, source, head = admit(trees, one, two)
        statuses[row], flips[row] = status, 0
        counters.inserts += status == INSERTED
        if source < 0:
            continue
        last, steps = source, 0
        if degree(rows, source) < plan.room:
            add_edge(rows, source, head)
            changed[filled] = source
        else:
            steps, searched = _add_at_full_source(trees, plan, source, head, changed[filled:])
            last, flips[row] = widen(changed[filled + steps]), steps
            counters.fallbacks += searched
            counters.flips += steps
            counters.max_flips = max(counters.max_flips, steps)
        filled += steps + 1
        trees.more_than[out_degree(trees, last) - 1] += 1
    return len(statuses), filled


@kernel
def delete(trees: Trees, ends: ReadInt64s, tails: Int64s) -> bool:
    """`tails` gets the vertex that lost each edge, or -1.

    Returns False, with nothing deleted, if there is an edge to delete and no link-cut tree yet.
    """
    for row in range(len(tails)):
        _prefetch_ahead(trees, ends, row)
        tail, slot = owner(trees, ends[2 * row], ends[2 * row + 1])
        tails[row] = tail
        if tail < 0:
            continue
        if len(trees.nodes) == 0:
            return False
        if slot >= 0:
            remove_edge(trees.rows, tail, slot)
        else:
            trees.spares[tail] = 0
        trees.more_than[out_degree(trees, tail)] -= 1
        head = ends[2 * row] + ends[2 * row + 1] - tail
        if len(trees.spares):
            pseudoforest.cut(trees, tail, head)
            continue
        link_cut.cut(trees.nodes, tail, head)
        for vertex in (tail, head):
            trees.counters.in_use -= link_cut.tree_size(trees.nodes, vertex) == 1
    return True


@kernel
def join_rows(trees: Trees) -> bool:
    """Add the rows' edges to trees of single vertices. False if they hold a cycle."""
    for tail in range(len(trees.rows)):
        for slot in range(degree(trees.rows, tail)):
            if join(trees, tail, head_at(trees.rows, tail, slot))[0] == 0:
                return False
    return True


@kernel
def out_edges(trees: Trees, vertices: ReadInt64s, degrees: Int64s, heads: Int64s) -> int:
    """Write each vertex's out-degree (0 for -1) and, if they fit, all their heads. Returns their number."""
    rows, filled = trees.rows, 0
    for at in range(len(vertices)):
        prefetch(rows, vertices[min(at + _LOOK_AHEAD, len(vertices) - 1)] * rows.shape[1])
        vertex, degrees[at] = vertices[at], 0
        if vertex < 0:
            continue
        degrees[at] = out_degree(trees, vertex)
        if filled + rows.shape[1] <= len(heads):
            # Copying the unused slots too costs less than a branch on the degree.
            for slot in range(rows.shape[1] - 1):
                heads[filled + slot] = head_at(rows, vertex, slot)
            if len(trees.spares):
                heads[filled + degree(rows, vertex)] = trees.spares[vertex] - 1
        filled += degrees[at]
    return filled


@kernel
def owners(trees: Trees, ends: ReadInt64s, tails: Int64s) -> None:
    """Write the end that owns each edge, or -1. It reads two rows."""
    for row in range(len(tails)):
        _prefetch_ahead(trees, ends, row)
        tails[row] = owner(trees, ends[2 * row], ends[2 * row + 1])[0]


@kernel
def connected(trees: Trees, ends: ReadInt64s, answers: Bools) -> None:
    """Answer for pairs of different, known vertices, in amortised O(log n), and leave the others alone."""
    for row in range(len(answers)):
        _prefetch_ahead(trees, ends, row)
        one, two = ends[2 * row], ends[2 * row + 1]
        if one < 0 or two < 0 or one == two:
            continue
        if len(trees.nodes) == 0:
            answers[row] = union_find.find(trees.parents, one) == union_find.find(trees.parents, two)
        elif len(trees.spares):
            answers[row] = pseudoforest.connected(trees, one, two)
        else:
            answers[row] = link_cut.expose(trees.nodes, one, two)

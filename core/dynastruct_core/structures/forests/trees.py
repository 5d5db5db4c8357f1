"""A forest as kernels see it, and the questions that all its kernels ask."""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import choose
from dynastruct_core.kernels.jit import (
    Int8s,
    Int32Rows,
    Int32s,
    Int64s,
    OneRecord,
    inline,
    one_of,
    record_type,
)
from dynastruct_core.structures.forests import link_cut
from dynastruct_core.structures.forests.out_rows import degree, slot_of
from dynastruct_core.structures.shared.orienting import rank_tree, union_find

INSERTED, EXISTS, CYCLE = range(3)

COUNTERS = record_type(
    in_use=np.int64,  # The vertices with an edge. The rest are running statistics.
    inserts=np.int64,
    flips=np.int64,
    max_flips=np.int64,
    fallbacks=np.int64,
)


class Trees(NamedTuple):
    """It has link-cut `nodes` or, while nothing was deleted, `parents` and perhaps `ranks`.

    Only a pseudoforest has `spares` and `closers`.
    """

    rows: Int32Rows
    parents: Int32s
    ranks: Int8s
    nodes: link_cut.Nodes
    spares: Int32s
    closers: Int32s
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    more_than: Int64s
    """For each out-degree, the number of vertices that have more."""
    random: Int64s


@inline
def out_degree(trees: Trees, vertex: int) -> int:
    return degree(trees.rows, vertex) + (1 if len(trees.spares) and trees.spares[vertex] else 0)


@inline
def owner(trees: Trees, one: int, two: int) -> tuple[int, int]:
    """The end that owns an edge, or -1, and the edge's slot in its row, or -1 for a spare edge."""
    if one < 0 or two < 0:
        return -1, -1
    slot = slot_of(trees.rows, one, two)
    if slot >= 0:
        return one, slot
    slot = slot_of(trees.rows, two, one)
    if slot >= 0:
        return two, slot
    if len(trees.spares):
        return one if trees.spares[one] == two + 1 else two if trees.spares[two] == one + 1 else -1, -1
    return -1, -1


@inline
def join(trees: Trees, one: int, two: int) -> tuple[int, int]:
    """Merge two vertices' trees and return the weights that they had, or zeros if they were one tree.

    Weights are sizes or ranks, and 1 for a single vertex.
    """
    if one == two:
        return 0, 0
    if len(trees.nodes):
        return link_cut.join(trees.nodes, one, two)
    if len(trees.ranks):
        return rank_tree.join(trees.parents, trees.ranks, one, two)
    one, two = union_find.find(trees.parents, one), union_find.find(trees.parents, two)
    if one == two:
        return 0, 0
    sizes = union_find.size_of(trees.parents, one), union_find.size_of(trees.parents, two)
    union_find.unite(trees.parents, one, two)
    return sizes


@inline
def admit(trees: Trees, one: int, two: int) -> tuple[int, int, int]:
    """Decide on a new edge: its status, and the source and head of the edge that needs a slot, or -1."""
    weight_one, weight_two = join(trees, one, two)
    if weight_one == 0:
        return CYCLE if owner(trees, one, two)[0] < 0 else EXISTS, -1, -1
    trees.counters.in_use += (weight_one == 1) + (weight_two == 1)
    source = choose(weight_one <= weight_two, one, two)
    return INSERTED, source, one + two - source

"""Recomputes what a forest keeps up to date, from its edges alone."""

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.forests import link_cut
from dynastruct_core.structures.forests.out_rows import COUNT, HEADS
from dynastruct_core.structures.forests.trees import Trees
from dynastruct_core.structures.shared.orienting import union_find


def _edges(trees: Trees, spare_tails: Int64s) -> tuple[Int64s, Int64s]:
    """The tails and heads of the rows' edges, and of these vertices' spare edges."""
    degrees = trees.rows[:, COUNT]
    tails, slots = np.nonzero(np.arange(degrees.max(initial=0)) < degrees[:, None])
    heads = np.concatenate([trees.rows[tails, HEADS + slots], trees.spares[spare_tails] - 1], dtype=np.int64)
    return np.concatenate([tails, spare_tails], dtype=np.int64), heads


def vertices_in_use(trees: Trees) -> Int64s:
    used = np.zeros(len(trees.rows), np.bool_)
    for ends in _edges(trees, np.flatnonzero(trees.spares)):
        used[ends] = True
    return np.flatnonzero(used)


def degree_counts(trees: Trees) -> Int64s:
    degrees = trees.rows[:, COUNT].copy()
    degrees[: len(trees.spares)] += trees.spares != 0
    exactly = np.bincount(degrees, minlength=len(trees.more_than) + 1)
    return np.cumsum(exactly[::-1])[::-1][1:]


def repeats_spare(trees: Trees) -> bool:
    """Whether a spare edge is there twice, which would otherwise pass for a cycle."""
    if not trees.spares.any():
        return False
    tails, heads = _edges(trees, np.flatnonzero(trees.spares))
    codes = np.sort(np.minimum(tails, heads) << 32 | np.maximum(tails, heads))
    return bool((codes[1:] == codes[:-1]).any())


def problems(trees: Trees) -> list[str]:
    degrees, slots = trees.rows[:, COUNT], trees.rows.shape[1] - HEADS
    if ((degrees < 0) | (degrees > slots)).any():
        return [f"a vertex has an out-degree outside 0 to {slots}"]
    closers = trees.closers[trees.closers != 0] - 1
    tree_edges = _edges(trees, np.setdiff1d(np.flatnonzero(trees.spares), closers))
    labels = union_find.components(len(degrees), *tree_edges)
    if labels is None or ((trees.spares < 0) | (trees.spares > len(degrees))).any() or repeats_spare(trees):
        return ["the edges hold a cycle too many, a repeat or an unknown vertex"]
    found = []
    if not np.array_equal(trees.more_than, degree_counts(trees)):
        found.append("the counts of out-degrees differ from a recount")
    if trees.counters["in_use"] != len(vertices_in_use(trees)):
        found.append("the count of vertices differs from a recount")
    parents = (trees.nodes["parent"][1:] if len(trees.nodes) else trees.parents).astype(np.int64) - 1
    if not _trees_match(trees, parents, labels, len(tree_edges[0])):
        found.append("the record of which vertices are connected differs from the edges")
    if not _closers_match(trees, parents, labels):
        found.append("the record of which components hold a cycle differs from the edges")
    return found


def _trees_match(trees: Trees, parents: Int64s, labels: Int64s, edges: int) -> bool:
    """Parent pointers that form a forest, stay within the trees and have one root each span them."""
    children, roots = np.flatnonzero(parents >= 0), np.flatnonzero(parents < 0)
    if (
        union_find.components(len(labels), children, parents[children]) is None
        or not np.array_equal(labels[children], labels[parents[children]])
        or len(children) != edges
    ):
        return False
    if len(trees.nodes):
        return link_cut.is_consistent(trees.nodes)
    sizes = np.bincount(labels)[labels[roots]]
    if len(trees.ranks):
        rising = (trees.ranks[children] < trees.ranks[parents[children]]).all()
        return bool(rising and (trees.ranks[roots] <= np.log2(sizes)).all())
    return np.array_equal(-parents[roots], sizes)


def _closers_match(trees: Trees, parents: Int64s, labels: Int64s) -> bool:
    """Each entry is at a top, and names a spare edge with both ends in that top's tree."""
    tops = np.flatnonzero(trees.closers)
    tails = trees.closers[tops] - 1
    if not np.isin(tails, np.flatnonzero(trees.spares)).all():
        return False
    ends = labels[tails], labels[trees.spares[tails] - 1]
    return bool((parents[tops] < 0).all() and (labels[tops] == ends).all())

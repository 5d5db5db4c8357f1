"""Checks a graph's components against its edges. Each test relies on those before it."""

from collections.abc import Callable, Iterator

import numpy as np

from dynastruct_core.kernels.jit import Int64s, ReadInt64s, kernel
from dynastruct_core.structures.graphs.components.state import Forest, Lists, has_arc, mark_of, name_of
from dynastruct_core.structures.graphs.components.tracker import Tracker, components_of
from dynastruct_core.structures.graphs.components.trees import tree_parent


def first_problem(tracker: Tracker, lists: Lists, pages: Callable[[], Iterator[Int64s]]) -> str | None:
    counters, slots = tracker.counters, tracker.slots
    parents = tracker.view().trees.parents.astype(np.int64)
    if len(parents) != len(lists.out.rows) or ((parents >= len(parents)) | (~parents >= len(slots))).any():
        return "a vertex's parent is neither a vertex nor a component"
    tops = np.where(parents < 0, np.arange(len(parents)), parents)
    for _ in range(len(parents).bit_length()):
        tops = tops[tops]
    if (parents[tops] >= 0).any():
        return "the parents of some vertices form a cycle"
    homes, live = ~parents[tops], np.flatnonzero(slots["size"])
    sizes, anchors = np.bincount(homes[homes > 0], minlength=len(slots)), slots["anchor"][live]
    if (
        not np.array_equal(sizes, slots["size"])
        or not np.count_nonzero(parents < -1) == len(live) == counters.live
    ):
        return "a component's size is wrong, or the count of components"
    if (np.diff(np.append(slots["id"], counters.next_id)) <= 0).any():
        return "the components' ids are out of order"
    if ((anchors < 0) | (anchors >= len(parents))).any() or not np.array_equal(homes[anchors], live):
        return "a component's anchor lies outside it"
    fresh = components_of(len(parents), pages())
    true_homes = fresh.slots_at(np.arange(len(parents)))
    matching = np.zeros(len(slots), np.int64)
    matching[live] = true_homes[anchors]
    is_one_to_one = fresh.counters.live == len(live) and matching[live].all()
    if not is_one_to_one or not np.array_equal(matching[homes], true_homes):
        return "the components are not those of the edges"
    return _problem_of_forest(tracker.view(), lists, pages()) if counters.is_planted else None


def _problem_of_forest(forest: Forest, lists: Lists, pages: Iterator[Int64s]) -> str | None:
    parents, nodes = forest.trees
    present, below = np.flatnonzero(parents != -1), np.flatnonzero(parents >= 0)
    for side in ("left", "right"):
        owners = present[nodes[side][present] != -1]
        children = nodes[side][owners]
        if ((children < 0) | (children >= len(parents))).any() or (parents[children] != owners).any():
            return "a splay tree's child does not point back"
        if (nodes["left"][owners] == nodes["right"][owners]).any() or nodes["is_seen"].any():
            return "a node of the spanning forest is malformed"
    sizes = 1 + np.bincount(parents[below], nodes["size"][below], len(parents))
    cuts = np.zeros(len(parents), np.int64)
    np.bitwise_xor.at(cuts, parents[below], nodes["cut"][below])
    for edges in pages:
        _add_marks(forest, edges.ravel(), cuts)
    if (sizes != nodes["size"])[present].any() or (cuts != nodes["cut"])[present].any():
        return "a subtree's size or XOR of marks is wrong"
    return (
        None
        if _has_only_real_edges(forest, lists)
        else "the spanning forest has an edge that the graph lacks"
    )


@kernel
def _add_marks(forest: Forest, ends: ReadInt64s, cuts: Int64s) -> None:
    for end in range(len(ends)):
        cuts[ends[end]] ^= mark_of(forest, name_of(forest, ends[end & ~1], ends[end | 1]))


@kernel
def _has_only_real_edges(forest: Forest, lists: Lists) -> bool:
    for vertex in range(len(forest.trees.parents)):
        if forest.trees.parents[vertex] != -1:
            parent = tree_parent(forest.trees, vertex)
            if (
                parent >= 0
                and not has_arc(lists.out, vertex, parent)
                and not has_arc(lists.out, parent, vertex)
            ):
                return False
    return True

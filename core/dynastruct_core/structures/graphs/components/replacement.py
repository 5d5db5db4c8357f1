"""Finds an edge between the two trees that a cut has left, given that there is one.

A lone edge is read from the cut's XOR. Of several, one is mostly close to the edge that went. What remains is
a thin cut between large parts. Once searches have cost as much as reading the smaller part, a *survey* reads
it and remembers each edge that leaves it. Later inserts across that cut are remembered too.
"""

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.graphs.components.state import (
    NONE,
    Forest,
    Lists,
    ends_of,
    has_arc,
    name_of,
    name_with_mark,
    neighbour_at,
    places_of,
)
from dynastruct_core.structures.graphs.components.trees import top_of

_FIRST_STEPS, _GROWTH = 128, 4
_STEPS_PER_TRY = 8
"""A try of a remembered edge counts as this many steps of a search."""
_SURVEY = -1


@inline
def remember(forest: Forest, name: int) -> None:
    forest.remembered[forest.counters.remembered % len(forest.remembered)] = name
    forest.counters.remembered += 1


@jit
def find_replacement(forest: Forest, lists: Lists, start: int, size: int, cut: int) -> tuple[int, int]:
    """Its end in the smaller tree, which has `start` and `size` vertices, and its other end.

    Searching and trying remembered edges take turns, with growing allowances.
    """
    counters, steps = forest.counters, _FIRST_STEPS
    near, far = _if_crossing(forest, lists, start, name_with_mark(forest, cut))
    if near >= 0:
        return near, far
    survey_steps = size * (1 + (1 + counters.is_directed) * lists.out.counters.arcs // len(forest.queue))
    while True:
        is_survey = steps > _FIRST_STEPS and counters.unsurveyed >= survey_steps
        near, far = _search(forest, lists, start, _SURVEY if is_survey else steps)
        if is_survey:
            counters.unsurveyed = 0
        if is_survey or near >= 0:
            return near, far
        counters.unsurveyed += steps
        for age in range(min(steps // _STEPS_PER_TRY, counters.remembered, len(forest.remembered))):
            name = forest.remembered[(counters.remembered - 1 - age) % len(forest.remembered)]
            near, far = _if_crossing(forest, lists, start, name)
            if near >= 0:
                return near, far
        steps *= _GROWTH


@inline
def _is_cut_off(forest: Forest, vertex: int) -> bool:
    """The subtree has no slot yet, while the rest of the tree has kept its own."""
    return bool(forest.trees.parents[top_of(forest.trees, vertex)] == NONE)


@jit
def _if_crossing(forest: Forest, lists: Lists, start: int, name: int) -> tuple[int, int]:
    """The ends of this edge, if it exists and joins the two trees. Any word will do as a name."""
    tail, head = ends_of(name)
    if not has_arc(lists.out, tail, head):
        return NONE, NONE
    is_tail_cut_off = _is_cut_off(forest, tail)
    if is_tail_cut_off == _is_cut_off(forest, head):
        return NONE, NONE
    return (tail, head) if is_tail_cut_off == _is_cut_off(forest, start) else (head, tail)


@jit
def _search(forest: Forest, lists: Lists, start: int, most_steps: int) -> tuple[int, int]:
    """Breadth first within the tree of `start`, up to the first edge that leaves it. A survey goes on."""
    nodes, queue, counters = forest.trees.nodes, forest.queue, forest.counters
    home, is_survey = _is_cut_off(forest, start), most_steps == _SURVEY
    queue[0], nodes[start].is_seen = start, True
    near, far, done, seen, steps, is_over = NONE, NONE, 0, 1, 0, False
    while done < seen and not is_over:
        vertex, done = widen(queue[done]), done + 1
        for side in range(1 + counters.is_directed):
            for place in places_of(lists, vertex, side):
                is_over = not is_survey and (steps == most_steps or near >= 0)
                if is_over:
                    break
                other, steps = neighbour_at(lists, side, place), steps + 1
                if nodes[other].is_seen:
                    continue
                if _is_cut_off(forest, other) == home:
                    queue[seen], nodes[other].is_seen, seen = other, True, seen + 1
                    continue
                near, far = vertex, other
                if steps > _FIRST_STEPS or is_survey:
                    remember(forest, name_of(forest, far, near) if side else name_of(forest, near, far))
    counters.searched += steps
    counters.surveys += is_survey
    zone = mix(counters.surveys) & 0x7FFF if is_survey else 0
    for at in range(seen):
        nodes[queue[at]].is_seen = False
        nodes[queue[at]].zone ^= zone
    return near, far

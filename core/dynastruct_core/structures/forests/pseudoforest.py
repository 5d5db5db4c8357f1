"""One cycle for each component (the "bad edges" of the paper's section 4).

An edge that closes a cycle goes in a vertex's spare slot, which walks ignore: `spares[tail]` is 1 + its head.
It stays there if a delete opens the cycle, so that deletes flip nothing, and is then a tree edge like others.

`closers[top]` is 1 + the tail of the edge that closes a component's cycle, where `top` is the root of the
component's union-find or link-cut pointers. The top moves, so an operation takes the entry and puts it back.
"""

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import inline, jit, kernel
from dynastruct_core.structures.forests import link_cut
from dynastruct_core.structures.forests.trees import CYCLE, EXISTS, INSERTED, Trees, join, out_degree, owner
from dynastruct_core.structures.shared.orienting import union_find


@inline
def _top(trees: Trees, vertex: int) -> int:
    return link_cut.top(trees.nodes, vertex) if len(trees.nodes) else union_find.find(trees.parents, vertex)


@jit
def _take(trees: Trees, vertex: int) -> int:
    """Remove the entry of the vertex's component, and return its tail, or -1."""
    top = _top(trees, vertex)
    closer, trees.closers[top] = widen(trees.closers[top]) - 1, 0
    if len(trees.nodes):
        link_cut.raise_to_top(trees.nodes, vertex)  # The splays pay for the climb.
    return closer


@jit
def _put_back(trees: Trees, vertex: int, closer: int) -> None:
    if closer >= 0:
        trees.closers[_top(trees, vertex)] = closer + 1


@jit
def _join(trees: Trees, tail: int, head: int) -> tuple[int, int]:
    """Like `join`, but -1 if a component would have two cycles. After zeros, the edge is the closer."""
    ours, theirs = _take(trees, tail), _take(trees, head)
    if ours >= 0 and theirs >= 0:
        _put_back(trees, tail, ours)
        _put_back(trees, head, theirs)
        return -1, -1
    weights = join(trees, tail, head)
    if weights[0] == 0:
        _put_back(trees, tail, ours if ours >= 0 else tail)
        return (-1, -1) if ours >= 0 else weights
    _put_back(trees, tail, max(ours, theirs))
    return weights


@inline
def _is_alone(trees: Trees, vertex: int) -> bool:
    """Whether the vertex, just raised to the top, is a whole tree."""
    if len(trees.nodes):
        return link_cut.tree_size(trees.nodes, vertex) == 1
    return bool(trees.parents[vertex] == 0 and (len(trees.ranks) == 0 or trees.ranks[vertex] == 0))


@jit
def admit(trees: Trees, one: int, two: int) -> tuple[int, int, int]:
    """Like `trees.admit`. It may also change the spare slot of either end."""
    if owner(trees, one, two)[0] >= 0:
        return EXISTS, -1, -1
    spares = trees.spares
    tail, head = (two, one) if spares[one] and not spares[two] else (one, two)
    weight_tail, weight_head = _join(trees, tail, head)
    if weight_tail < 0:
        return CYCLE, -1, -1
    if weight_tail > 0:
        # A single vertex with a spare edge has a loop, and is in use already.
        trees.counters.in_use += widen(weight_tail == 1 and not spares[tail])
        trees.counters.in_use += widen(weight_head == 1 and not spares[head])
        if weight_tail == weight_head:
            return INSERTED, one, two
        return (INSERTED, tail, head) if weight_tail < weight_head else (INSERTED, head, tail)
    displaced, spares[tail] = widen(spares[tail]) - 1, head + 1
    if displaced >= 0:
        return INSERTED, tail, displaced
    trees.counters.in_use += widen(tail == head and _is_alone(trees, tail))
    trees.more_than[out_degree(trees, tail) - 1] += 1
    return INSERTED, -1, -1


@jit
def cut(trees: Trees, tail: int, head: int) -> None:
    """Follow the removal of an edge from its slot. Needs the link-cut tree."""
    closer = _take(trees, tail)
    closed = widen(trees.spares[closer]) - 1 if closer >= 0 else -1
    if closer >= 0 and closed < 0:  # The edge was the closer.
        trees.counters.in_use -= widen(_is_alone(trees, tail))
        return
    link_cut.cut(trees.nodes, tail, head)
    for end in (tail, head):
        trees.counters.in_use -= widen(_is_alone(trees, end) and end != closer and end != closed)
    if closer >= 0:
        _join(trees, closer, closed)


@jit
def connected(trees: Trees, one: int, two: int) -> bool:
    """Needs the link-cut tree."""
    first, second = _take(trees, one), _take(trees, two)
    answer = link_cut.expose(trees.nodes, one, two)
    _put_back(trees, one, first)
    _put_back(trees, two, second)
    return answer


@kernel
def join_spares(trees: Trees) -> bool:
    """Add the spare edges to trees that have the rows' edges and no closers. False for a second cycle."""
    for tail in range(len(trees.spares)):
        if trees.spares[tail] and _join(trees, tail, widen(trees.spares[tail]) - 1)[0] < 0:
            return False
    return True

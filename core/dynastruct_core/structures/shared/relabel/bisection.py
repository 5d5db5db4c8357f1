"""Orders a graph's vertices so that neighbours get close numbers, whose differences have short codes.

METIS cuts the graph in two, again and again, down to parts of a few vertices. That leaves open which way
round each piece lies, so pieces are then reversed, from the halves down to a few adjacent vertices, wherever
that lowers the sum over the edges of log2 |difference|.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.kernels.intrinsics import leading_zeros, shift_right
from dynastruct_core.kernels.jit import Int64s, inline, jit, kernel
from dynastruct_core.structures.shared.relabel import metis_process

_PART_VERTICES = 8
"""A part has this many vertices, or up to twice as many."""
_FEWEST_LEVELS = 3
"""A graph too small for this many levels of cuts is not worth a process."""
_PASSES = 3
_WINDOW_VERTICES, _WINDOW_EDGES = 8, 1024
"""The longest run of adjacent vertices that is reversed on its own, and the most edges that it may have."""


class _Layout(NamedTuple):
    starts: Int64s
    neighbors: Int64s
    order: Int64s
    """The vertex at each place."""
    places: Int64s
    """The place of each vertex."""


def scratch_bytes(vertices: int, edges: int) -> int:
    """The most memory that `order_by_bisection` takes, its result and the METIS process's data included."""
    return 256 * vertices + 320 * edges + (64 << 10)


def order_by_bisection(vertices: int, edges: NDArray[Any], seed: int) -> Int64s:
    """The vertices 0 to `vertices` - 1 in their new order: `result[new] = old`.

    `edges` has shape (m, 2). Direction, loops and repeats are ignored, and vertices with no edge come last.
    The same graph and seed give the same order. Raises Unavailable if METIS cannot be run.
    """
    linked, starts, neighbors = _symmetric_csr(vertices, np.asarray(edges, np.int64).reshape(-1, 2))
    count = len(starts) - 1
    levels = (count // _PART_VERTICES).bit_length() - 1
    if levels < _FEWEST_LEVELS:
        levels, parts = 0, np.zeros(count, np.int64)
    else:
        parts = np.frombuffer(
            metis_process.partition(starts.data, neighbors.data, 1 << levels, seed), np.int64
        )
    order, places = np.argsort(parts, kind="stable"), np.empty(count, np.int64)
    places[order] = np.arange(count)
    layout, parts = _Layout(starts, neighbors, order, places), parts[order]
    for _ in range(_PASSES):
        _improve(layout, parts, levels)
    return np.concatenate([np.flatnonzero(linked)[order], np.flatnonzero(~linked)])


def _symmetric_csr(vertices: int, edges: NDArray[Any]) -> tuple[NDArray[np.bool_], Int64s, Int64s]:
    """Which vertices have a neighbour, and the simple graph on those, numbered in order."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    linked = np.zeros(vertices, np.bool_)
    linked[edges] = True
    count = int(linked.sum())
    tails, heads = (np.cumsum(linked) - 1)[edges].T
    arcs = np.concatenate([tails << 32 | heads, heads << 32 | tails])
    arcs.sort()
    arcs = arcs[np.diff(arcs, prepend=-1) != 0]
    return linked, np.searchsorted(arcs, np.arange(count + 1) << 32), arcs & 0xFFFFFFFF


@inline
def _log2(distance: int) -> int:
    """In 256ths, and linear between powers of two."""
    zeros = leading_zeros(distance)
    return ((63 - zeros) << 8) + shift_right(distance << zeros, 55)


@inline
def _reverse(array: Int64s, first: int, last: int) -> None:
    while first < last:
        array[first], array[last] = array[last], array[first]
        first, last = first + 1, last - 1


@jit
def _reverse_if_better(layout: _Layout, first: int, last: int) -> bool:
    """Only the edges that leave the places from `first` to `last` change their length."""
    starts, neighbors, order, places = layout
    gain = 0
    for place in range(first, last + 1):
        vertex, mirror = order[place], first + last - place
        for arc in range(starts[vertex], starts[vertex + 1]):
            other = places[neighbors[arc]]
            if other < first or other > last:
                gain += _log2(abs(other - place)) - _log2(abs(other - mirror))
    if gain > 0:
        _reverse(order, first, last)
        for place in range(first, last + 1):
            places[order[place]] = place
    return gain > 0


@kernel
def _improve(layout: _Layout, parts: Int64s, levels: int) -> None:
    """One pass. `parts` gives the part at each place, and a piece is a run that agrees in its high bits."""
    order, count = layout.order, len(layout.order)
    for level in range(levels - 1, -1, -1):
        first = 0
        for place in range(1, count + 1):
            if place == count or parts[place] >> level != parts[first] >> level:
                if _reverse_if_better(layout, first, place - 1):
                    _reverse(parts, first, place - 1)
                first = place
    for first in range(count):
        edges = 0
        for last in range(first, min(first + _WINDOW_VERTICES, count)):
            edges += layout.starts[order[last] + 1] - layout.starts[order[last]]
            if edges > _WINDOW_EDGES:
                break
            _reverse_if_better(layout, first, last)

"""The least utilization if copies could be split: a bound on items of several sizes.

An item must put into a set of bins its copies, less the zones that it can use outside the set. The bound is
the greatest such load over the set's capacity. All free items together are like one item of their total size.
"""

import math
from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Floats, Int64s

_UNITS = 1 << 30
"""SciPy's flows are of 32-bit integers, so the load is counted in this many parts."""


class Bins(NamedTuple):
    """The working ones."""

    capacities: Floats
    zones: Int64s


class Choices(NamedTuple):
    """Pairs of an item and a place in `Bins`."""

    items: Int64s
    bins: Int64s


def of_free_items(bins: Bins, copies: int, size: float) -> tuple[float, Bools]:
    """The bound and its set, which is all but some of the largest zones."""
    capacities = np.bincount(bins.zones, bins.capacities)
    copies, members = min(copies, int(np.count_nonzero(capacities))), np.ones(len(bins.zones), np.bool_)
    while True:
        bound = copies * size / math.fsum(bins.capacities[members].tolist())
        largest = capacities.argmax()
        if copies == 1 or bound * capacities[largest] <= size * (1 + 1e-12):
            return bound, members
        members &= bins.zones != largest
        capacities[largest], copies = 0, copies - 1


def of_any_items(bins: Bins, copies: int, sizes: Floats, choices: Choices) -> tuple[float, Bools]:
    """The bound and its set, by Dinkelbach's method: each maximum flow's cut is a fuller set, or none is."""
    count = len(bins.zones)
    keys, pair_of = np.unique(choices.items * count + bins.zones[choices.bins], return_inverse=True)
    owners = keys // count  # For each pair of an item and a zone.
    wanted = np.minimum(np.bincount(owners, minlength=len(sizes)), copies)
    best, best_members, members = 0.0, np.zeros(count, np.bool_), np.ones(count, np.bool_)
    while members.any():
        is_outside = np.bincount(pair_of, ~members[choices.bins], len(keys)) > 0
        forced = np.maximum(wanted - np.bincount(owners[is_outside], minlength=len(sizes)), 0)
        load = math.fsum((forced * sizes).tolist())
        bound = load / math.fsum(bins.capacities[members].tolist())
        if bound <= best * (1 + 1e-12):
            break
        best, best_members = bound, members
        units = np.floor(np.where(forced > 0, sizes, 0) / load * _UNITS)
        first_pair, first_bin = 2 + len(sizes), 2 + len(sizes) + len(keys)
        arcs = (
            (0, 2 + np.arange(len(sizes)), units * forced),
            (2 + owners, first_pair + np.arange(len(keys)), units[owners] * ~is_outside),
            (first_pair + pair_of, first_bin + choices.bins, _UNITS),
            (first_bin + np.arange(count), 1, np.ceil(bins.capacities * members * bound / load * _UNITS)),
        )
        tails, heads, rooms = np.hstack([np.broadcast_arrays(*each) for each in arcs]).astype(np.int32)
        members = _source_side(tails, heads, rooms, first_bin + count)[first_bin:]
    return best, best_members


def _source_side(tails: Int64s, heads: Int64s, rooms: Int64s, nodes: int) -> Bools:
    """The nodes that node 0 still reaches after a maximum flow to node 1."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    graph, reached = csr_array((rooms, (tails, heads)), (nodes, nodes)), np.zeros(nodes, np.bool_)
    reached[breadth_first_order(graph - maximum_flow(graph, 0, 1).flow > 0, 0, return_predecessors=False)] = (
        True
    )
    return reached

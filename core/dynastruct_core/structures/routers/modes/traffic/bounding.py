"""A lower bound on the busiest link's utilization, with lengths that prove it.

Under any lengths, the demands take at least the sum of volume times distance, and the links offer the sum of
length times capacity. The ratio bounds every routing, even one that splits flows. The best lengths are the
potential's slopes where split flows are in balance, so this looks for that balance by gradient projection:
each pair of nodes keeps a few paths, and shifts volume from them to its shortest one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Floats, Int32s, OneRecord, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.routers.modes.traffic.arcs import Net, peak_of, remember, sharpen
from dynastruct_core.structures.routers.modes.traffic.flows import (
    FLOW,
    Flows,
    give_path,
    has_room,
    mark_sides,
    new_flows,
    recount,
    settle_side,
    side_length,
    sweep,
)
from dynastruct_core.structures.routers.modes.traffic.placing import place
from dynastruct_core.structures.routers.modes.traffic.trees import (
    SHORTEST,
    Search,
    distance_to,
    fell,
    find_path,
    new_search,
    regrowths_for,
)


class _Schedule(NamedTuple):
    sharpness: float
    memory: float
    inertia: float
    rounds: int
    patience: int


_SCHEDULES = (_Schedule(18.0, 0.8, 0.6, 150, 10), _Schedule(8.0, 0.1, 0.8, 400, 40))
"""A few demands that are large beside the links make the first swing. The second is milder, and slow."""
_FAR = 0.01
"""The second runs only if the first leaves more than this gap."""
_CLOSE_ENOUGH = 0.003
"""It stops once the split flows' peak is within this share of the bound, and so the optimum is too."""
_THRIFT, _LEAST_BIAS = 1e-5, -10.0
_COLD = 1e-4
"""A path with no arc of this weight is left alone."""
_SLIGHT = 0.005
"""So is one that is longer than the shortest by less than this share."""


class Certificate(NamedTuple):
    bound: float
    lengths: Floats
    """By arc. Their products with the capacities add up to 1."""


@inline
def _slopes(net: Net, path: Int32s) -> tuple[float, float]:
    """The length of a path's marked arcs, and how fast its logarithm grows with their load."""
    length, growth = 0.0, 0.0
    for at in range(len(path)):
        arc = net.arcs[path[at]]
        if arc.side:
            length, growth = length + arc.length, growth + arc.length / arc.capacity
    return length, net.dials.steepness * growth / length


@jit
def _shift(net: Net, old: Int32s, new: Int32s, volume: float) -> float:
    """Move about as much of this volume as makes the two paths equally long. Returns how much."""
    mark_sides(net, old, new)
    (longer, falls), (shorter, rises) = _slopes(net, old), _slopes(net, new)
    amount = 0.0
    if longer == 0:
        amount = volume  # It is the same path.
    elif longer > shorter * (1 + _SLIGHT):
        amount = min(math.log(longer / shorter) / (falls + rises), volume)
        for _ in range(200):
            if side_length(net, new, amount) < side_length(net, old, -amount):
                break
            amount /= 2
    settle_side(net, old, -amount)
    settle_side(net, new, amount)
    return amount


@inline
def _copy(flow: OneRecord, to: OneRecord, volume: float) -> None:
    to.source, to.target, to.start, to.hops = flow.source, flow.target, flow.start, flow.hops
    to.volume, to.budget = volume, math.inf


@kernel
def _spread(net: Net, search: Search, flows: Flows, start: int, out: Flows) -> int:
    """One round, from row `start` while there is room. Returns the next row.

    A pair's flows are side by side. They go to `out`, with one more for the pair at most.
    """
    rows, row, count = flows.rows, start, out.counters.filled
    while row < len(rows) and has_room(net, flows):
        first, stop, hottest = rows[row], row, 0.0
        while stop < len(rows) and rows[stop].target == first.target and rows[stop].source == first.source:
            for arc in flows.arcs[rows[stop].start : rows[stop].start + rows[stop].hops]:
                hottest = max(hottest, net.arcs[arc].weight)
            stop += 1
        is_warm, gathered, twin = hottest > _COLD, 0.0, -1
        new = search.path[: find_path(net, search, first, 0.0) if is_warm else 0]
        for at in range(row, stop):
            old, amount = flows.arcs[rows[at].start : rows[at].start + rows[at].hops], 0.0
            is_same = len(old) == len(new)
            for hop in range(len(old) if is_same else 0):
                is_same &= old[hop] == new[hop]
            if is_same:
                amount, twin = rows[at].volume, at
            elif is_warm:
                amount = _shift(net, old, new, rows[at].volume)
            gathered += amount
            if amount < rows[at].volume:
                _copy(rows[at], out.rows[count], rows[at].volume - amount)
                count += 1
        if gathered:
            _copy(rows[max(twin, row)], out.rows[count], gathered)
            if twin < 0:
                give_path(flows, out.rows[count], new)
            count += 1
        row = stop
    out.counters.filled = count
    return row


@kernel
def _total_distance(net: Net, search: Search, flows: Flows) -> float:
    """The sum of volume times distance. One search for each source."""
    total = 0.0
    fell(search)
    for row in range(len(flows.rows)):
        flow = flows.rows[row]
        ends = widen(flow.source), widen(flow.target)
        total += flow.volume * distance_to(net, search, widen(SHORTEST), ends, 0.0)
    fell(search)
    return total


def _prove(net: Net, search: Search, flows: Flows, weights: Floats) -> Certificate:
    """The bound that these weights give. The arcs need new prices afterwards."""
    weights = np.where(net.arcs["is_open"], weights, 0)
    net.arcs["length"] = lengths = weights / weights.sum() / net.arcs["capacity"]
    net.dials["toll"] = 0
    return Certificate(_total_distance(net, search, flows), lengths)


def _by_pair(net: Net, ends: ReadInt64s, volumes: Floats) -> Flows:
    """One flow for each pair of different nodes that has any volume."""
    keys = ends[::2] << 32 | ends[1::2]
    rows = np.flatnonzero((volumes > 0) & (ends[::2] != ends[1::2]))
    rows = rows[np.argsort(keys[rows], kind="stable")]
    firsts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
    totals = np.add.reduceat(volumes[rows], firsts)
    return new_flows(ends.reshape(-1, 2)[rows[firsts]].ravel(), totals, 8 * len(totals) + len(net.offsets))


def _one_round(net: Net, search: Search, flows: Flows, pairs: int) -> Flows:
    out = Flows(np.empty(len(flows.rows) + pairs, FLOW), flows.arcs[:0], flows.counters.copy())
    out.counters["filled"], net.dials["regrowths"] = 0, regrowths_for(net, pairs)
    flows = sweep(flows, lambda flows, row: _spread(net, search, flows, row, out))
    return flows._replace(rows=out.rows[: out.counters["filled"]])


def certify(net: Net, ends: ReadInt64s, volumes: Floats) -> Certificate:
    """For demands that can all be routed. Their paths play no part, so moving them changes no bound."""
    arcs, search, pairs = net.arcs, new_search(net), _by_pair(net, ends, volumes)
    if not arcs["is_open"].any():
        return Certificate(0.0, np.zeros(len(arcs)))
    if len(pairs.rows) == 0:
        return _prove(net, search, pairs, np.ones(len(arcs)))
    arcs["load"], net.dials["stretch"] = 0, math.inf
    flows, net.dials["thrift"] = place(net, pairs), _THRIFT
    best, least_peak = Certificate(-1.0, np.zeros(0)), math.inf
    for schedule in _SCHEDULES:
        arcs["bias"], idle = 0, 0
        mean = np.zeros(len(arcs))  # Of the last rounds' weights, which swing around the best ones.
        for number in range(schedule.rounds):
            sharpen(net, schedule.sharpness)
            flows = _one_round(net, search, flows, len(pairs.rows))
            recount(net, flows)
            sharpen(net, schedule.sharpness)
            peak, weights = peak_of(arcs), arcs["weight"] * arcs["is_open"]
            weights /= weights.sum()
            least_peak = min(least_peak, peak)
            mean = schedule.inertia * mean + (1 - schedule.inertia) * weights
            remember(net, schedule.memory, _LEAST_BIAS)
            # A proof takes as long as a round, and never shows more than the weighted mean utilization.
            is_promising = (weights * arcs["load"] / arcs["capacity"]).sum() > 0.97 * peak or number > 10
            if number % 2 == 0 or not is_promising:
                continue
            before = best.bound
            for candidate in _candidates(arcs["capacity"], mean, is_stuck=idle > 0):
                best = max(best, _prove(net, search, pairs, candidate), key=lambda each: each.bound)
                if least_peak <= best.bound * (1 + _CLOSE_ENOUGH):
                    return best
            idle = idle + 1 if best.bound <= before * (1 + _CLOSE_ENOUGH / 20) else 0
            if idle > schedule.patience:
                break
        if least_peak <= best.bound * (1 + _FAR):
            break
    return best


def _candidates(capacities: Floats, weights: Floats, is_stuck: bool) -> Iterator[Floats]:
    """The bottleneck is often a cut, for which equal lengths are exact long before the weights settle."""
    lengths = weights / capacities
    yield np.where(lengths > 0.1 * lengths.max(), capacities, 0)
    yield np.where(weights > 0.002 * weights.max(), weights, 0)
    if is_stuck:
        yield weights

"""Moves flows off the busiest links, one at a time and each to a single path.

A round offers each flow a shortest path, and moves it if that lowers the potential, which gets sharper from
round to round. With a limit on moves, a flow's first move must also gain more than a price, which falls from
round to round, so that the moves go to the flows that help most.
"""

import math
from typing import Annotated

import numpy as np

from dynastruct_core.kernels.jit import (
    Floats,
    Int64s,
    OneRecord,
    kernel,
    new_record,
    one_of,
    record_type,
)
from dynastruct_core.structures.routers.modes.traffic.arcs import Net, peak_of, remember, sharpen
from dynastruct_core.structures.routers.modes.traffic.flows import (
    Flows,
    copy_of,
    give_path,
    has_room,
    load_path,
    mark_sides,
    recount,
    settle_side,
    side_length,
    sweep,
)
from dynastruct_core.structures.routers.modes.traffic.trees import (
    Search,
    fell,
    find_path,
    new_search,
    regrowths_for,
)

_MARKET = record_type(
    large=np.int64,  # So many flows come first, and each gets a search of its own.
    moves_left=np.int64,
    price=np.float64,
    best_refused=np.float64,  # The most that a move would have gained, of those under the price.
)
_CLOSE_ENOUGH = 0.001
"""It stops once the peak is within this share of the bound."""
_MOST_SHARPNESS = 3000.0
_FIRST_SHARPNESSES, _SHARPENING, _SLOW_SHARPENING = (15.0, 5.0, 30.0), 1.3, 1.06
_SHARPNESS_BY_GAP, _PRICE_FALL = 3.0, 0.6
_MEMORY, _LEAST_BIAS = 0.5, -3.0
_WORK, _MOST_ATTEMPTS = 20_000, 6
_THRIFT = 1e-3
_COLD = 0.01
"""A path with no arc of this weight is left alone."""
_SLIGHT = 0.01
"""So is one that a move would shorten by less than this share."""
_WORTHWHILE = 1e-5
"""The share by which the peak must fall for a result to replace an earlier one, which has fewer moves."""


def largest_first(net: Net, volumes: Floats) -> Int64s:
    """The order that `improve` wants, for flows that are by source: the largest, and then the others."""
    ranked, count = -volumes, _large_count(net)
    candidates = np.flatnonzero(ranked <= (np.partition(ranked, count)[count] if count < len(ranked) else 0))
    large = candidates[np.argsort(ranked[candidates], kind="stable")[:count]]
    return np.concatenate([large, np.delete(np.arange(len(ranked)), large)])


def _large_count(net: Net) -> int:
    return min(len(net.offsets), 2000) + 40_000 // (len(net.arcs) + 1)


@kernel
def _offer_paths(
    net: Net, search: Search, flows: Flows, start: int, market: Annotated[OneRecord, one_of(_MARKET)]
) -> int:
    """One round, from row `start` while there is room. Returns the next row."""
    for row in range(start, len(flows.rows)):
        if not has_room(net, flows):
            return row
        flow = flows.rows[row]
        if not (flow.has_moved or market.moves_left):
            continue
        old = flows.arcs[flow.start : flow.start + flow.hops]
        volume, hottest, length = flow.volume, 0.0, 0.0
        for arc in old:
            hottest, length = max(hottest, net.arcs[arc].weight), length + net.arcs[arc].length
        price = 0.0 if flow.has_moved else market.price
        if hottest < _COLD or volume * length <= min(price, market.best_refused):
            continue
        if row < market.large:
            load_path(net, old, -volume)
            fell(search)
        new = search.path[: find_path(net, search, flow, volume if row < market.large else 0.0)]
        if row < market.large:
            load_path(net, old, volume)
            fell(search)
        mark_sides(net, old, new)
        saved, spent = side_length(net, old, -volume), side_length(net, new, volume)
        gain = volume * (saved - spent) if spent < saved * (1 - _SLIGHT) else 0.0
        moved = volume if gain > price else 0.0
        settle_side(net, old, -moved)
        settle_side(net, new, moved)
        if moved:
            give_path(flows, flow, new)
            market.moves_left -= not flow.has_moved
            flow.has_moved = True
        else:
            market.best_refused = max(market.best_refused, gain)
    return len(flows.rows)


class _Descent:
    """Runs rounds, and keeps the best paths that any has ended with."""

    def __init__(self, net: Net, flows: Flows, bound: float) -> None:
        self.net, self.flows, self.bound = net, flows, bound
        self._search, self.market = new_search(net), new_record(_MARKET)
        self.market["large"], net.dials["thrift"] = _large_count(net), _THRIFT
        recount(net, flows)
        self.best, self.least_peak = copy_of(flows.rows), peak_of(net.arcs)

    @property
    def is_done(self) -> bool:
        return self.least_peak <= self.bound * (1 + _CLOSE_ENOUGH)

    def round(self, sharpness: float) -> None:
        net, market = self.net, self.market
        sharpen(net, sharpness)
        market["best_refused"], net.dials["regrowths"] = 0, regrowths_for(net, len(self.best))
        self.flows = sweep(self.flows, lambda flows, row: _offer_paths(net, self._search, flows, row, market))
        recount(net, self.flows)
        if (peak := peak_of(net.arcs)) < self.least_peak * (1 - _WORTHWHILE):
            self.best, self.least_peak = copy_of(self.flows.rows), peak

    def anneal(self, sharpness: float) -> None:
        """With no limit on moves. A mild potential lets flows make room, and a sharp one levels the peaks."""
        self.market["moves_left"] = len(self.best)
        while sharpness < _MOST_SHARPNESS and not self.is_done:
            self.round(sharpness)
            remember(self.net, _MEMORY, _LEAST_BIAS)
            sharpness *= _SHARPENING

    def spend(self, moves: int, sharpness: float) -> None:
        """Make so many moves at most. The sharpness follows the gap that is left to close."""
        market = self.market
        market["moves_left"], market["price"] = moves, math.inf
        while sharpness < _MOST_SHARPNESS and not self.is_done:
            self.round(sharpness)
            is_buying = market["moves_left"] and market["best_refused"]
            market["price"] = _PRICE_FALL * market["best_refused"]
            gap = max(1 - self.bound / peak_of(self.net.arcs), _CLOSE_ENOUGH)
            sharpness = max(
                sharpness * (_SLOW_SHARPENING if is_buying else 1.5),
                min(_SHARPNESS_BY_GAP / gap, 2 * sharpness),
            )


def improve(net: Net, flows: Flows, bound: float, max_moves: int | None) -> Flows:
    """The best paths that were seen, which are the given ones unless others have a lower peak.

    The flows all have paths, and are in the order of `largest_first`. No peak is under `bound`.
    """
    descent = _Descent(net, flows, bound)
    if descent.is_done or max_moves == 0:
        return flows
    if max_moves is None or max_moves >= len(flows.rows):
        # Few flows are the hard case for single paths, and the cheap one to try again.
        for attempt in range(min(1 + _WORK // (len(flows.rows) + len(net.arcs)), _MOST_ATTEMPTS)):
            descent.anneal(_FIRST_SHARPNESSES[attempt % len(_FIRST_SHARPNESSES)])
    else:
        # How far these moves can bring the peak down is not known, and so neither is the best sharpness.
        given, gap = copy_of(flows.rows), 1 - bound / descent.least_peak
        for factor in (1, 4, 16):
            descent.spend(
                max_moves, min(max(factor * _SHARPNESS_BY_GAP / gap, 10 * factor), _MOST_SHARPNESS / 4)
            )
            descent.flows = descent.flows._replace(rows=copy_of(given))
            recount(net, descent.flows)
    return descent.flows._replace(rows=descent.best)

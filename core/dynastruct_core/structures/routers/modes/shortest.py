"""`shortest` routing, which is not in the paper: a search for each demand, around the loaded links."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Int8s, Int64s, ReadInt64s, direct, inline, kernel
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.paths.pool import (
    SAME,
    Store,
    has_room,
    lay,
    lift,
    outcome,
    still_serves,
)
from dynastruct_core.structures.routers.paths.search import (
    BYTES_PER_VERTEX,
    EVERYWHERE,
    HOP,
    Search,
    explore,
    fewest_hops,
    new_search,
    trace,
)
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.paths.trail import emit
from dynastruct_core.structures.routers.space.base import Space, Update
from dynastruct_core.structures.routers.space.graph import (
    Flood,
    Graph,
    flood_components,
    new_flood,
)
from dynastruct_core.structures.routers.space.records import PathList, both, gather

_ROWS_WORTH_A_TREE = 24


class Searcher(NamedTuple):
    search: Search
    flood: Flood
    least_mean: float
    share_trees: bool


@inline
def _may_be_joined(graph: Graph, flood: Flood, is_flooded: bool, source: int, target: int) -> bool:
    """A search that finds nothing costs as much as finding all components, so it happens once in a call."""
    if min(source, target) < 0 or not graph.usable[source] or not graph.usable[target]:
        return False
    return bool(not is_flooded or flood.origins[source] == flood.origins[target])


@kernel
def place(
    store: Store, searcher: Searcher, demands: ReadInt64s, ends: ReadInt64s, start: int, outcomes: Int8s
) -> int:
    """Route or park demands from row `start`, while the pool has room. Returns the next row.

    A link costs 1 + (load / mean load)^2 / 2 hops. With `share_trees`, a long run of rows with one source
    takes its paths from one search.
    """
    graph, paths, trail, old, longest = store
    search, flood, least_mean, share_trees = searcher
    is_flooded, tree_root = False, -1
    for row in range(start, len(demands)):
        if not has_room(paths, longest):
            return row
        demand, source, target = demands[row], ends[2 * row], ends[2 * row + 1]
        if still_serves(graph, paths, demand, (source, target)):
            outcomes[row] = SAME
            continue
        old_length, length = lift(graph, paths, demand, old), 0
        if _may_be_joined(graph, flood, is_flooded, source, target):
            meeting, ahead = target, 2 * (row + _ROWS_WORTH_A_TREE)
            if source != tree_root:
                tree_root = source if share_trees and ahead < len(ends) and ends[ahead] == source else -1
                mean = max(least_mean, 2 * paths.counters.hops / max(len(graph.neighbors), 1))
                goal = target if tree_root < 0 else EVERYWHERE
                found = explore(graph, paths.loads, HOP / 2 / mean**2, search, source, goal)
                meeting = found if tree_root < 0 else target
            length = trace(search, trail, meeting)
            if length == 0 and not is_flooded:
                flood_components(graph, flood)
                is_flooded = True
        lay(graph, paths, demand, (source, target), trail.vertices, length)
        outcomes[row] = outcome(old, old_length, trail.vertices, length)
    return len(demands)


@kernel
def find_paths(
    store: Store, searcher: Searcher, ends: ReadInt64s, start: int, out: PathList
) -> tuple[int, int]:
    """Shortest paths, from row `start` while `out` has room. Returns the next row and the fill."""
    graph, trail, flood, (lengths, paths) = store.graph, store.trail, searcher.flood, out
    is_flooded, filled = False, 0
    for row in range(start, len(lengths)):
        source, target, lengths[row] = ends[2 * row], ends[2 * row + 1], 0
        if _may_be_joined(graph, flood, is_flooded, source, target):
            lengths[row] = fewest_hops(graph, store.paths.loads, searcher.search, trail, (source, target))
            if lengths[row] == 0:
                flood_components(graph, flood)
                is_flooded = True
        if not emit(trail, lengths[row], paths, filled):
            return row, filled
        filled += lengths[row]
    return len(lengths), filled


class ShortestRouting(Routing):
    def __init__(self, space: Space, least_mean: float = 1.0, share_trees: bool = False) -> None:
        """Loads are weighed against the mean load, or `least_mean` if that is more."""
        super().__init__(space)
        self.least_mean, self._share_trees = least_mean, share_trees
        self._search = new_search(len(space.healthy))

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + BYTES_PER_VERTEX * len(self.store.graph.usable)

    def usual_length(self) -> int:
        return self.space.reach + 2

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        super().grow_into(graph, new_ports)
        self._search = new_search(len(graph.usable))

    def _searcher(self) -> Searcher:
        return Searcher(self._search, new_flood(self.store.graph), self.least_mean, self._share_trees)

    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        step = partial(direct(find_paths), self.store.whole(), self._searcher(), ends)
        return gather(len(ends) // 2, 8, step, check_reply_size)

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        store, searcher = self.store, self._searcher()
        return store.fill(
            demands,
            lambda row, outcomes: direct(place)(store.whole(), searcher, demands, ends, row, outcomes),
        )

    def repair(self, update: Update) -> tuple[Update, Moves]:
        demands = self._affected(update)
        return update, self.place(demands, self.store.ends(demands))

    def _affected(self, update: Update) -> Int64s:
        demands = self.store.demands_at(update.stopped, update.lost_links)
        if len(update.restored) or len(update.gained_links):
            # What comes back may join two parts of a network, far from the ends of the demands that waited.
            parked = self.store.parked()
            parked = parked[both(self.space.active[self.store.ends(parked)])]
            if len(parked):
                demands = np.union1d(demands, parked[self.space.routable(self.store.ends(parked))])
        return demands

"""`shortest` routing, which is not in the paper: a search for each demand, around the loaded links."""

import numpy as np

from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int8s, Int32s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.paths.pool import (
    HOPS,
    SAME,
    SOURCE,
    TARGET,
    Paths,
    has_room,
    lay,
    lift,
    outcome,
    unpack,
)
from dynastruct_core.structures.routers.paths.search import (
    EVERYWHERE,
    HOP,
    Search,
    explore,
    new_search,
    trace,
)
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.paths.trail import Trail, emit
from dynastruct_core.structures.routers.space.base import Space, Update
from dynastruct_core.structures.routers.space.graph import (
    Flood,
    Graph,
    find_port,
    flood_components,
    new_flood,
)
from dynastruct_core.structures.routers.space.records import PathList, both, gather

_ROWS_WORTH_A_TREE = 24


@inline
def _may_be_joined(graph: Graph, flood: Flood, is_flooded: bool, source: int, target: int) -> bool:
    """A search that finds nothing costs as much as finding all components, so it happens once in a call."""
    if min(source, target) < 0 or not graph.usable[source] or not graph.usable[target]:
        return False
    return bool(not is_flooded or flood.origins[source] == flood.origins[target])


@jit
def _still_works(graph: Graph, path: Int32s, length: int) -> bool:
    for at in range(length):
        if not graph.usable[path[at]]:
            return False
        if at and graph.link_down[find_port(graph, widen(path[at - 1]), widen(path[at]))]:
            return False
    return length > 0


@kernel
def place(
    graph: Graph,
    paths: Paths,
    trail: Trail,
    search: Search,
    flood: Flood,
    demands: ReadInt64s,
    ends: ReadInt64s,
    start: int,
    least_mean: float,
    share_trees: bool,
    old: Int32s,
    outcomes: Int8s,
) -> int:
    """Route or park demands from row `start`, while the pool has room. Returns the next row.

    A link costs 1 + (load / mean load)^2 / 2 hops. With `share_trees`, a long run of rows with one source
    takes its paths from one search.
    """
    is_flooded, tree_root = False, -1
    for row in range(start, len(demands)):
        if not has_room(paths, len(old)):
            return row
        demand, source, target = demands[row], ends[2 * row], ends[2 * row + 1]
        same_pair = paths.demands[demand, SOURCE] == source and paths.demands[demand, TARGET] == target
        if same_pair and _still_works(graph, old, unpack(paths, demand, old)):
            outcomes[row] = SAME
            continue
        old_length, length = lift(graph, paths, demand, old), 0
        if _may_be_joined(graph, flood, is_flooded, source, target):
            meeting, ahead = target, 2 * (row + _ROWS_WORTH_A_TREE)
            if source != tree_root:
                tree_root = source if share_trees and ahead < len(ends) and ends[ahead] == source else -1
                mean = max(least_mean, 2 * paths.counters[HOPS] / max(len(graph.neighbors), 1))
                goal = target if tree_root < 0 else EVERYWHERE
                found = explore(graph, paths.loads, HOP / 2 / mean**2, search, source, goal)
                meeting = found if tree_root < 0 else target
            length = trace(search, trail, meeting)
            if length == 0 and not is_flooded:
                flood_components(graph, flood)
                is_flooded = True
        lay(graph, paths, demand, source, target, trail.vertices, length)
        outcomes[row] = outcome(old, old_length, trail.vertices, length)
    return len(demands)


@kernel
def find_paths(
    graph: Graph,
    loads: Int32s,
    trail: Trail,
    search: Search,
    flood: Flood,
    ends: ReadInt64s,
    start: int,
    lengths: Int64s,
    paths: Int64s,
) -> tuple[int, int]:
    """Shortest paths, from row `start` while `paths` has room. Returns the next row and the fill."""
    is_flooded, filled = False, 0
    for row in range(start, len(lengths)):
        source, target, lengths[row] = ends[2 * row], ends[2 * row + 1], 0
        if _may_be_joined(graph, flood, is_flooded, source, target):
            lengths[row] = trace(search, trail, explore(graph, loads, 0.0, search, source, target))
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
        return self.store.nbytes + sum(part.nbytes for part in self._search)

    def usual_length(self) -> int:
        return self.space.reach + 2

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        super().grow_into(graph, new_ports)
        self._search = new_search(len(graph.usable))

    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        store, flood = self.store, new_flood(self.store.graph)

        def step(row: int, lengths: Int64s, paths: Int64s) -> tuple[int, int]:
            loads = store.view().loads
            return find_paths(store.graph, loads, store.trail, self._search, flood, ends, row, lengths, paths)

        return gather(len(ends) // 2, 8, step, check_reply_size)

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        store, flood = self.store, new_flood(self.store.graph)

        def step(row: int, outcomes: Int8s) -> int:
            scratch, policy = (store.trail, self._search, flood), (self.least_mean, self._share_trees)
            return place(
                store.graph, store.view(), *scratch, demands, ends, row, *policy, store.old_path, outcomes
            )

        return store.fill(demands, step)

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

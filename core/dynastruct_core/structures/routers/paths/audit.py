"""Recomputes the invariants of a router's paths, in NumPy and apart from the kernels that keep them."""

from collections.abc import Callable, Iterator

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int64s
from dynastruct_core.structures.routers.paths.pool import Paths
from dynastruct_core.structures.routers.paths.store import PathStore
from dynastruct_core.structures.routers.space.graph import Graph


def check_use(store: PathStore, routable: Callable[[Int64s], Bools]) -> Iterator[str]:
    """What can be wrong with well-formed paths, which is all that loading has left to check."""
    graph, paths, demands = store.graph, store.view(), store.in_use()
    if not np.array_equal(store.lengths(demands) > 0, routable(store.ends(demands))):
        yield "a demand is parked although it can have a path, or routed although it cannot"
    if paths.transit[~graph.usable].any():
        yield "a path uses a vertex that is not active"
    if paths.loads[graph.link_down].any():
        yield "a path uses a link that is down"


def check_paths(store: PathStore, routable: Callable[[Int64s], Bools] | None) -> Iterator[str]:
    """With no `routable`, the paths need not work."""
    paths, demands, n = store.view(), store.in_use(), len(store.graph.usable)
    if len(demands) != store.size:
        yield f"the router counts {store.size} demands and holds {len(demands)}"
    if not _pointers_are_in_range(max(n, 1), paths) or not _lists_agree(paths, demands):
        yield "the lists of stops are broken"
        return
    lengths, vertices = store.read(demands)
    ends, routed = store.ends(demands).reshape(-1, 2), lengths > 0
    if paths.counters["parked"] != np.count_nonzero(~routed):
        yield "the count of parked demands differs from a recount"
    lasts = np.cumsum(lengths[routed]) - 1
    firsts = lasts - lengths[routed] + 1
    if not np.array_equal(np.column_stack([vertices[firsts], vertices[lasts]]), ends[routed]):
        yield "a path does not join its demand's ends"
    visits = np.sort(np.repeat(demands, lengths) * n + vertices)
    if (visits[1:] == visits[:-1]).any():
        yield "a path visits a vertex twice"
    if not np.array_equal(paths.transit, np.bincount(np.delete(vertices, np.r_[firsts, lasts]), minlength=n)):
        yield "the vertices' loads differ from a recount"
    yield from _check_hops(store.graph, paths, np.delete(vertices, lasts), np.delete(vertices, firsts))
    yield from check_use(store, routable) if routable else ()


def _check_hops(graph: Graph, paths: Paths, froms: Int64s, tos: Int64s) -> Iterator[str]:
    near, far = np.concatenate([froms, tos]), np.concatenate([tos, froms])
    if graph.k:
        levels = np.zeros(len(near), np.int64)
        for span in graph.spans[1:-1]:
            levels += near // span == far // span
        spans = graph.spans[levels + 1]
        ports = (near * graph.d + levels) * graph.k + far // spans % graph.k
        matchings = (graph.first_cluster[levels] * graph.k + near // spans) * graph.k + far // spans % graph.k
    else:
        owners = np.repeat(np.arange(len(graph.usable)), np.diff(graph.offsets))
        ports, matchings = np.searchsorted(owners << 32 | graph.neighbors, near << 32 | far), near[:0]
    if (ports >= graph.offsets[near + 1]).any() or (graph.neighbors[ports] != far).any():
        yield "a path uses a link that does not exist"
        return
    for recorded, used in ((paths.loads, ports), (paths.clients, matchings)):
        positions, counts = np.unique(used, return_counts=True)
        if np.count_nonzero(recorded) != len(positions) or (recorded[positions] != counts).any():
            yield "the links' loads differ from a recount"
            return
    if paths.counters["hops"] != len(froms):
        yield "the total of hops differs from a recount"


def _pointers_are_in_range(n: int, paths: Paths) -> bool:
    stops, demands = paths.stops, paths.demands
    ranges = (
        *((stops[pointer], len(stops)) for pointer in ("next", "before_here", "after_here")),
        (paths.first_here, len(stops)),
        (demands["first"], len(stops)),
        (stops["vertex"], n),
        (demands["source"], n),
        (demands["target"], n),
        (demands["length"], n + 1),
    )
    return all(((values >= 0) & (values < bound)).all() for values, bound in ranges)


def _lists_agree(paths: Paths, demands: Int64s) -> bool:
    """Each demand has the stops that its length calls for, and each stop is on its vertex's list."""
    stops, lengths = paths.stops, paths.demands["length"][demands]
    current, left, live = paths.demands["first"][demands], np.where(lengths == 0, 2, lengths), []
    while len(current):
        if (stops["demand"][current] != demands).any() or (
            (stops["next"][current] == 0) != (left == 1)
        ).any():
            return False
        live.append(current)
        current, demands, left = stops["next"][current][left > 1], demands[left > 1], left[left > 1] - 1
    own = np.concatenate([current, *live])
    before, after, vertices = stops["before_here"][own], stops["after_here"][own], stops["vertex"][own]
    reached_from = np.where(before == 0, paths.first_here[vertices], stops["after_here"][before])
    return bool(
        len(own) == paths.counters["stops"]
        and np.array_equal(reached_from, own)
        and ((after == 0) | (stops["vertex"][after] == vertices)).all()
        and np.count_nonzero(paths.first_here) == np.count_nonzero(before == 0)
    )

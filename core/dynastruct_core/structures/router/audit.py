"""Recomputes the invariants of a router's paths, in NumPy and apart from the kernels that keep them."""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.router.cube import Cube
from dynastruct_core.structures.router.paths import (
    AFTER_HERE,
    BEFORE_HERE,
    DEMAND,
    FIRST,
    LENGTH,
    NEXT,
    STOPS,
    TARGET,
    VERTEX,
    Paths,
)
from dynastruct_core.structures.router.routing import Routing


def check_paths(routing: Routing) -> Iterator[str]:
    cube, paths, demands = routing.cube, routing.view(), routing.in_use()
    if len(demands) != routing.size:
        yield f"the router counts {routing.size} demands and holds {len(demands)}"
    if not _pointers_are_in_range(cube, paths) or not _lists_agree(paths, demands):
        yield "the lists of stops are broken"
        return
    lengths, vertices = routing.read(demands)
    ends, routed = routing.ends(demands).reshape(-1, 2), lengths > 0
    if not np.array_equal(routed, cube.alive[ends].all(axis=1)):
        yield "a demand is parked although its ends are active, or routed although one is not"
    lasts = np.cumsum(lengths[routed]) - 1
    firsts = lasts - lengths[routed] + 1
    if not np.array_equal(np.column_stack([vertices[firsts], vertices[lasts]]), ends[routed]):
        yield "a path does not join its demand's ends"
    visits = np.sort(np.repeat(demands, lengths) * cube.n + vertices)
    if (visits[1:] == visits[:-1]).any():
        yield "a path visits a vertex twice"
    if not cube.alive[vertices].all():
        yield "a path uses a vertex that is not active"
    if not np.array_equal(
        paths.transit, np.bincount(np.delete(vertices, np.r_[firsts, lasts]), minlength=cube.n)
    ):
        yield "the vertices' loads differ from a recount"
    yield from _check_hops(cube, paths, np.delete(vertices, lasts), np.delete(vertices, firsts))


def _check_hops(cube: Cube, paths: Paths, froms: Int64s, tos: Int64s) -> Iterator[str]:
    near, far = np.concatenate([froms, tos]), np.concatenate([tos, froms])
    levels = np.zeros(len(near), np.int64)
    for span in cube.spans[1:-1]:
        levels += near // span == far // span
    spans = cube.spans[levels + 1]
    ports = (near * cube.d + levels) * cube.k + far // spans % cube.k
    if (cube.neighbors[ports] != far).any() or cube.link_down[ports].any():
        yield "a path uses a link that is down or does not exist"
    matchings = (cube.first_cluster[levels] * cube.k + near // spans) * cube.k + far // spans % cube.k
    for recorded, used in ((paths.loads, ports), (paths.clients, matchings)):
        positions, counts = np.unique(used, return_counts=True)
        if np.count_nonzero(recorded) != len(positions) or (recorded[positions] != counts).any():
            yield "the links' loads differ from a recount"
            return


def _pointers_are_in_range(cube: Cube, paths: Paths) -> bool:
    stops, demands = paths.stops, paths.demands
    ranges = (
        (stops[:, NEXT:], len(stops)),
        (paths.first_here, len(stops)),
        (demands[:, FIRST], len(stops)),
        (stops[:, VERTEX], cube.n),
        (demands[:, : TARGET + 1], cube.n),
        (demands[:, LENGTH], cube.n + 1),
    )
    return all(((values >= 0) & (values < bound)).all() for values, bound in ranges)


def _lists_agree(paths: Paths, demands: Int64s) -> bool:
    """Each demand has the stops that its length calls for, and each stop is on its vertex's list."""
    stops, lengths = paths.stops, paths.demands[demands, LENGTH]
    current, left, live = paths.demands[demands, FIRST], np.where(lengths == 0, 2, lengths), []
    while len(current):
        if (stops[current, DEMAND] != demands).any() or ((stops[current, NEXT] == 0) != (left == 1)).any():
            return False
        live.append(current)
        current, demands, left = stops[current, NEXT][left > 1], demands[left > 1], left[left > 1] - 1
    own = np.concatenate([current, *live])
    before, after, vertices = stops[own, BEFORE_HERE], stops[own, AFTER_HERE], stops[own, VERTEX]
    reached_from = np.where(before == 0, paths.first_here[vertices], stops[before, AFTER_HERE])
    return bool(
        len(own) == paths.counters[STOPS]
        and np.array_equal(reached_from, own)
        and ((after == 0) | (stops[after, VERTEX] == vertices)).all()
        and np.count_nonzero(paths.first_here) == np.count_nonzero(before == 0)
    )

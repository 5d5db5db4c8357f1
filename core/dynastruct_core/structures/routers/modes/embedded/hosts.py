"""Where a cube goes in a network: the node for each vertex, and the matchings. The paper leaves both open.

No table of distances is kept. Each step runs the breadth-first searches that it needs.
"""

import numpy as np

from dynastruct_core.contract.kinds.router_config import MAX_K, whole_root
from dynastruct_core.contract.limits import MAX_CUBE_PORTS
from dynastruct_core.kernels.jit import Int32s, Int64s, kernel
from dynastruct_core.structures.routers.space.geometry import Cube, digit, first_in_child, port
from dynastruct_core.structures.routers.space.graph import Graph, components, flood_from

MAX_SEARCH_WORK = 1 << 30
"""For the cube's vertices times the network's ports: each vertex takes two searches."""
MAX_EMBEDDED_STOPS = 1 << 24
"""For the cube's links times the expected nodes on the path of each."""


def largest_component(graph: Graph) -> Int64s:
    origins = components(graph).origins
    return np.flatnonzero(origins == np.bincount(origins[origins >= 0], minlength=1).argmax())


def usual_hops(graph: Graph, members: Int64s) -> float:
    """The mean distance to the members from a few of them."""
    return float(
        np.mean([_distances(graph, node, members).mean() for node in members[:: len(members) // 4 + 1]])
    )


def cube_links(k: int, d: int) -> int:
    return int(k**d * d * (k - 1) // 2)


def choose_k(graph: Graph, members: Int64s, d: int, wanted: int | None) -> int:
    """The largest k, up to the wanted one, that the members and the limits allow. Under 2 means no cube."""
    k = min(whole_root(len(members), d), wanted or MAX_K)
    stops = usual_hops(graph, members) + 1 if k >= 2 else 0
    while k >= 2 and (
        k**d * len(graph.neighbors) > MAX_SEARCH_WORK
        or cube_links(k, d) * stops > MAX_EMBEDDED_STOPS
        or d * k ** (d + 1) > MAX_CUBE_PORTS
    ):
        k -= 1
    return k


def _distances(graph: Graph, source: int, members: Int64s) -> Int32s:
    return flood_from(graph, np.array([source], np.int64)).depths[members]


def choose_hosts(graph: Graph, members: Int64s, k: int, d: int) -> Int64s:
    """Split the members into k equal groups of nearby nodes, d times over. Each last group gives one host."""
    groups = [members]
    for level in range(d):
        groups = [part for group in groups for part in _split(graph, group, k, level == d - 1)]
    degrees = np.diff(graph.offsets)
    return np.array([group[degrees[group].argmax()] for group in groups], np.int64)


def _split(graph: Graph, members: Int64s, parts: int, is_last_level: bool) -> list[Int64s]:
    """Bisect by which of two far members a node is nearer to."""
    if parts == 1 or (is_last_level and len(members) < 2 * parts):  # Then nearly every node is a host anyway.
        return np.array_split(members, parts)
    from_one = _distances(graph, members[_distances(graph, members[0], members).argmax()], members)
    from_other = _distances(graph, members[from_one.argmax()], members)
    members, half = members[np.lexsort((from_one, from_one - from_other))], parts // 2
    cut = len(members) * half // parts
    return _split(graph, members[:cut], half, is_last_level) + _split(
        graph, members[cut:], parts - half, is_last_level
    )


def match_nearest(cube: Cube, graph: Graph, hosts: Int64s) -> None:
    """Fill in the matchings: each vertex in turn takes its nearest free partner in each later sibling."""
    cube.neighbors[:] = -1
    for vertex, host in enumerate(hosts):
        _match_vertex(cube, vertex, _distances(graph, host, hosts))


@kernel
def _match_vertex(cube: Cube, vertex: int, distances: Int32s) -> None:
    """Give a vertex its nearest free partner in each later sibling, at every level."""
    for level in range(cube.d):
        own = digit(cube, vertex, level)
        cube.neighbors[port(cube, vertex, level, own)] = vertex
        for far_digit in range(own + 1, cube.k):
            lowest, nearest = first_in_child(cube, vertex, level, far_digit), -1
            for other in range(lowest, lowest + cube.spans[level + 1]):
                is_nearer = nearest < 0 or distances[other] < distances[nearest]
                if is_nearer and cube.neighbors[port(cube, other, level, own)] < 0:
                    nearest = other
            cube.neighbors[port(cube, vertex, level, far_digit)] = nearest
            cube.neighbors[port(cube, nearest, level, own)] = vertex

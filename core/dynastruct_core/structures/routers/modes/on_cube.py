"""The routing on a cube that a config names, and the memory that the two take."""

from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.structures.routers.cube import topology
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.balanced.routing import BalancedRouting
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.modes.shortest import ShortestRouting
from dynastruct_core.structures.routers.modes.sticky import StickyRouting
from dynastruct_core.structures.routers.paths import search
from dynastruct_core.structures.routers.paths.store import PathStore


def estimate_bytes(k: int, d: int, config: RouterConfig) -> int:
    """At least what a new cube and its routing take."""
    n, ports, matchings = k**d, d * k ** (d + 1), topology.cluster_count(k, d) * k * k
    shared = topology.estimate_bytes(k, d) + PathStore.estimate_bytes(n, ports, matchings)
    balancers = BalancedRouting.estimate_bytes(ports, matchings) if config.routing == "balanced" else 0
    return int(shared + search.BYTES_PER_VERTEX * n + balancers)


def routing_on(cube: Topology, config: RouterConfig) -> Routing:
    if config.routing == "shortest":
        return ShortestRouting(cube)
    return (BalancedRouting if config.routing == "balanced" else StickyRouting)(cube, config)

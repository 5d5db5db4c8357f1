"""Which of the paper's conditions a cube meets now, and so which guarantees hold."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.structures.routers.cube.self_pruning.pruners import least_sizes
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.balanced.routing import BalancedRouting
from dynastruct_core.structures.routers.modes.base import CubeRouting, Routing

NEITHER, SEMI_HYPERCUBE, NONCRITICAL = range(3)
_LARGEST_STAT = (1 << 53) - 1
"""JSON readers keep this exactly, and no router holds so many demands."""


def grade(topology: Topology, tau: Fraction) -> int:
    """Whether the active vertices meet Definition 5.6, or even 5.3. Both need all their links to work."""
    cube, active = topology.cube, topology.active
    if topology.failed_links and topology.routable(topology.link_ends(np.flatnonzero(cube.link_down))).any():
        return NEITHER
    least, k = least_sizes(cube, tau), cube.k
    result = NONCRITICAL if np.count_nonzero(active) >= least[0] else SEMI_HYPERCUBE
    for level in range(cube.d - 1):
        sizes = active.reshape(-1, k, cube.spans[level + 1]).sum(axis=2)
        sound = sizes >= least[level + 1]
        clusters, children = np.nonzero(~sound & (sizes > 0))
        if len(clusters):
            links = (
                cube.links.reshape(-1, k, k)[cube.first_cluster[level] + clusters, children] * sound[clusters]
            )
            too_few = 10 * links.sum(axis=1) < 9 * sound[clusters].sum(axis=1) * sizes[clusters, children]
            if too_few.any() or len(np.unique(clusters)) < len(clusters):
                return NEITHER
            result = SEMI_HYPERCUBE
    return result if active.any() else NEITHER


def of_pruning(topology: Topology) -> Iterator[str]:
    if topology.pruner:
        yield from topology.pruner.guarantees()
    else:
        yield "The cube's active vertices depend only on what has failed now, and not on the order."


def of_sampler(topology: Topology, config: RouterConfig) -> Iterator[str]:
    """Algorithm 3 is on its own terms only if it was told a tau that the theorems allow."""
    k, d, tau = topology.cube.k, topology.cube.d, config.threshold
    if config.sampler == "escape" and 27 * d * tau <= 1 and k >= 27 * d:
        quality = grade(topology, tau)
        if quality == NONCRITICAL:
            yield f"Lemma 6.2: samples take at most {2 * d} hops; unit demand has expected congestion O(d)."
        elif quality == SEMI_HYPERCUBE and k >= 27 * 2**d:
            yield "Theorem 6.7: samples take O(d^3) hops; unit demand has expected congestion O(k d 10^d)."


class Bounds(NamedTuple):
    """On the maintained paths in a cube. None where there is no bound."""

    hops: int | None = None
    edge_load: int | None = None


def bounds(topology: Topology, routing: Routing) -> Bounds:
    """Theorem 7.1's while its conditions are met, and else what on-demand pruning ensures."""
    if not isinstance(routing, CubeRouting):
        return Bounds()
    store, d = routing.store, topology.cube.d
    if not isinstance(routing, BalancedRouting):
        return Bounds(store.longest - 1)
    demands = store.in_use()
    load = np.bincount(store.ends(demands[store.lengths(demands) > 0]), minlength=1).max()
    most = min(routing.load_bound * 20**d, _LARGEST_STAT)
    # The theorem does not count the paths that stand in for detours, so their loads are looked at.
    is_within = load <= routing.load_bound and store.view().loads.max() <= most
    if is_within and not routing.relays and grade(topology, Fraction(1, 4)):
        return Bounds(min(4**d, store.longest - 1), most)
    return Bounds(store.longest - 1)


def of_balancing(limits: Bounds) -> Iterator[str]:
    yield "Lemma 7.2: the loads within each load balancer differ by at most 1."
    if limits.edge_load:
        yield (
            f"Theorem 7.1: in the cube, paths take at most {limits.hops} hops, links carry at most "
            f"{limits.edge_load}, and updates move few paths."
        )


def of_cube(topology: Topology, limits: Bounds, config: RouterConfig) -> Iterator[str]:
    """What holds in a cube, whether or not it is embedded."""
    quality = grade(topology, tau := config.threshold or Fraction(1, 4))
    if quality and (topology.pruner or config.sampler == "escape" or config.routing == "balanced"):
        name = (
            "Definition 5.3: the cube is a noncritical"
            if quality == NONCRITICAL
            else "Definition 5.6: the cube is a"
        )
        yield f"{name} ({topology.cube.k},{topology.cube.d},{float(tau)})-semi-hypercube."
    yield from of_pruning(topology)
    yield from of_sampler(topology, config)
    if config.routing == "balanced":
        yield from of_balancing(limits)

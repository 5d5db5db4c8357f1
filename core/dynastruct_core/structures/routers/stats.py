"""What info says about a router: its figures, its guarantees and its warnings."""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.contract.kinds.router_config import Links, RouterConfig, whole_root
from dynastruct_core.contract.kinds.routers import EmbeddingStats, RouterStats
from dynastruct_core.structures.routers import guarantees
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.modes.embedded.overlay import Overlay
from dynastruct_core.structures.routers.modes.embedded.routing import EmbeddedRouting
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.space.graph import components

BOTTLENECK_RATIO = 5
"""A link is a bottleneck if it carries this many times the mean number of embedded paths."""
_KEPT = "A path changes only when something on it fails or is pruned, or on a rebuild."


def describe(routing: Routing, config: RouterConfig) -> RouterStats:
    space, store, paths = routing.space, routing.store, routing.store.view()
    active, healthy = int(np.count_nonzero(space.active)), int(np.count_nonzero(space.healthy))
    lengths = paths.demands["length"]
    routed = int(np.count_nonzero(lengths))
    overlay = routing.overlay if isinstance(routing, EmbeddedRouting) else None
    cube = overlay.embedding.topology if overlay else space if isinstance(space, Topology) else None
    embedding = overlay.embedding.stats() if overlay else None
    holding = list(_own_guarantees(routing, config))
    bounds = guarantees.Bounds()
    if cube:
        in_cube = guarantees.bounds(cube, overlay.routing if overlay else routing)
        holding += guarantees.of_cube(cube, in_cube, config)
        bounds = bounds if overlay else in_cube
    if embedding and config.on_link_failure == "prune":
        holding += _pruning_bound(embedding, config)
    warnings = list(_cube_warnings(cube, config)) if cube else []
    if embedding and config.on_link_failure == "prune":
        warnings += _fragility(embedding, config)
    if isinstance(space, Network):
        warnings += _network_warnings(space, overlay, config)
    return RouterStats(
        nodes=len(space.healthy),
        links=space.link_count,
        active=active,
        failed=len(space.healthy) - healthy,
        pruned=healthy - active,
        pruned_on_demand=cube.pruned_on_demand if cube else 0,
        parked=store.size - routed,
        failed_links=space.failed_links,
        mean_hops=store.hops / max(routed, 1),
        max_hops=int(lengths.max(initial=1)) - 1,
        hop_bound=bounds.hops,
        max_edge_load=int(paths.loads.max(initial=0)),
        edge_load_bound=bounds.edge_load,
        max_vertex_load=int(paths.transit.max(initial=0)),
        fallbacks=routing.fallbacks,
        embedding=embedding,
        guarantees=holding,
        warnings=warnings,
    )


def _own_guarantees(routing: Routing, config: RouterConfig) -> Iterator[str]:
    if isinstance(routing.space, Network):
        yield "Any two active nodes that are connected get a path."
    elif config.routing == "shortest":
        yield "Any two active vertices get a path."
    else:
        yield f"Any two active vertices get a maintained path of at most {routing.store.longest - 1} hops."
    if config.routing == "traffic":
        yield "A path that works changes only on `optimize` or `rebuild`."
        if config.max_stretch:
            yield f"When chosen, a path costs at most {config.max_stretch:g} times the cheapest that works."
        return
    if config.routing == "shortest":
        yield "`route` gives a path with the fewest hops."
    if config.network is not None and config.on_link_failure != "prune":
        yield "No node is pruned."
    if config.routing != "balanced" and config.on_link_failure != "prune":
        yield _KEPT


def _pruning_bound(embedding: EmbeddingStats, config: RouterConfig) -> Iterator[str]:
    """Theorem 8.1's bound on V^-, with this embedding's kappa and this rho.

    The bound on pruned nodes that follows is above the number of nodes in any network that fits.
    """
    if config.rho and config.d:
        removed, vertices = 2 * embedding.max_edge_load * (config.rho + 1) ** config.d, embedding.k**config.d
        if removed < vertices:
            yield (
                f"Algorithm 5: before the guard, one failed link removes at most {removed} of the cube's "
                f"{vertices} vertices."
            )


def _fragility(embedding: EmbeddingStats, config: RouterConfig) -> Iterator[str]:
    """A failed link deletes both ends of each embedded path on it, and the pruning multiplies that."""
    ratio = config.rho + 1 if config.rho else 1.0
    if config.pruning in ("amortized", "batched"):
        ratio = (config.batches or 1) / float(config.threshold)
    lost = int(min(2 * embedding.max_edge_load * ratio ** (config.d or 2), embedding.active))
    if 2 * lost > embedding.active:
        yield (
            f"The network is too sparse for on_link_failure prune: one failed link can take up to {lost} "
            f"of the cube's {embedding.active} vertices out of use, and most nodes with them. Use re-embed."
        )


def _cube_warnings(topology: Topology, config: RouterConfig) -> Iterator[str]:
    if topology.cube.k == 2:
        yield "With k = 2, failures prune many vertices and lengthen paths."
    if reason := config.collapse(topology.cube.k):
        yield f"With this config, {reason}."
    if topology.healthy.any() and not topology.active.any():
        yield "Pruning has emptied the cube. Recover what has failed."


def _network_warnings(network: Network, overlay: Overlay | None, config: RouterConfig) -> Iterator[str]:
    if isinstance(links := config.network, Links) and (links.loops or links.repeats):
        yield f"The config's {links.loops} loops were dropped, and its {links.repeats} repeats count once."
    origins = components(network.graph).origins
    sizes = np.bincount(origins[origins >= 0], minlength=1)
    if (count := np.count_nonzero(sizes)) > 1:
        yield f"The working nodes are in {count} components, and demands between them are parked."
    if config.d is None:
        return
    k = overlay.embedding.cube.k if overlay else 1
    if not overlay:
        yield "No cube is embedded, so every path is searched. A rebuild embeds one if it fits."
    elif k < (wanted := config.k or whole_root(int(sizes.max()), config.d)):
        yield f"The cube has k = {k} and not {wanted}, because of the network's size when it was embedded."
    if overlay and network.link_count:
        store = overlay.embedding.store
        loads, mean = store.view().loads, store.hops / network.link_count
        busiest = np.flatnonzero(loads > BOTTLENECK_RATIO * max(mean, 1))
        ends = network.link_ends(busiest[np.argsort(-loads[busiest], kind="stable")])
        if len(ends):
            names = network.names(ends[:10]).to_pylist()
            listed = ", ".join(
                f"({one!r:.40}, {two!r:.40})" for one, two in zip(names[::2], names[1::2], strict=True)
            )
            yield (
                f"The network is a poor expander: {len(ends) // 2} links carry over {BOTTLENECK_RATIO} times "
                f"the mean of {mean:.1f} embedded paths, up to {loads.max()}. The busiest are {listed}."
            )

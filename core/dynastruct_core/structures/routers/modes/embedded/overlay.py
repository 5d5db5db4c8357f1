"""An embedded cube with the routing in it: how the two are made, and how they are stored."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import MAX_K, RouterConfig, whole_root
from dynastruct_core.contract.limits import MAX_CUBE_PORTS
from dynastruct_core.kernels.jit import Int64s, ReadInt64s
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.cube.topology import PRUNER_RECORDS
from dynastruct_core.structures.routers.modes import on_cube
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.modes.embedded import hosts as placement
from dynastruct_core.structures.routers.modes.embedded.embedding import Embedding
from dynastruct_core.structures.routers.modes.embedded.prune import PrunedEmbedding
from dynastruct_core.structures.routers.modes.embedded.re_embed import ReEmbedding
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.paths import search
from dynastruct_core.structures.routers.paths.store import PathStore
from dynastruct_core.structures.routers.space.records import below, path_columns, read_numbered_paths
from dynastruct_core.structures.shared.columns import Rows, as_ints, flags_like, kept

CUBE_RECORDS = ("hosts", "embedding", "cube-vertices", *PRUNER_RECORDS)
DEMAND_RECORDS = ("cube-paths", "cube-delete")


class Overlay(NamedTuple):
    embedding: Embedding
    routing: Routing

    @property
    def nbytes(self) -> int:
        return self.embedding.nbytes + self.routing.nbytes

    def demand_record(self, name: str, names: Rows, demands: ReadInt64s) -> Record:
        store = self.routing.store
        held = store.holds(demands)
        columns = kept({"demands": names}, flags_like(~held if name == "cube-delete" else held, names))
        if name == "cube-delete":
            return Record(name, columns)
        if name != "cube-paths":
            return self.routing.demand_record(name, columns["demands"], demands[held])
        ends, paths = store.ends(demands[held]), store.read(demands[held])
        if type(names) is list:
            rows = [path or None for path in paths.rows()]
            return Record(name, columns | {"pairs": ends.reshape(-1, 2).tolist(), "paths": rows})
        return Record(name, columns | path_columns(ends, paths))

    def restore(self, record: Record, demands: ReadInt64s, reserve: Reserve) -> None:
        if record.name == "cube-delete":
            self.routing.forget(demands)
        elif record.name == "cube-paths":
            ends, paths = read_numbered_paths(record.columns, self.embedding.cube.n)
            reserve(self.routing.store.bytes_to_hold(0, len(paths.vertices) + len(ends)))
            self.routing.store.write(demands, ends, paths)
        else:
            self.routing.restore(record, demands)


def _allocate(network: Network, config: RouterConfig, hosts: Int64s, reserve: Reserve) -> Overlay:
    d, nodes = config.d or 2, len(network.healthy)
    by_network = (
        PathStore.estimate_bytes(nodes, 2 * network.link_count) + (search.BYTES_PER_VERTEX + 32) * nodes
    )
    reserve(on_cube.estimate_bytes(whole_root(len(hosts), d), d, config) + by_network)
    embedding = (PrunedEmbedding if config.on_link_failure == "prune" else ReEmbedding)(
        network, config, hosts
    )
    return Overlay(embedding, on_cube.routing_on(embedding.topology, config))


def embed(network: Network, config: RouterConfig, reserve: Reserve) -> Overlay | None:
    """Put a cube in the largest component that works, if one fits."""
    graph, d = network.graph, config.d or 2
    members = placement.largest_component(graph)
    if (k := placement.choose_k(graph, members, d, config.k)) < 2:
        return None
    overlay = _allocate(network, config, placement.choose_hosts(graph, members, k, d), reserve)
    overlay.embedding.embed(members, lambda nbytes: reserve(overlay.routing.nbytes + nbytes))
    list(overlay.routing.finish_loading())  # With no content, nothing can be wrong.
    return overlay


def restore(
    network: Network, config: RouterConfig, records: list[Record], reserve: Reserve
) -> Overlay | None:
    """The cube that a `hosts` record and those after it describe, without its demands."""
    hosts = np.array(below(as_ints(records[0].columns["hosts"][-1].values), len(network.healthy), "a host"))
    if len(hosts) == 0:
        return None
    d = config.d or 2
    k = whole_root(len(hosts), d)
    if (
        len(np.unique(hosts)) != len(hosts)
        or k**d != len(hosts)
        or not 2 <= k <= MAX_K
        or d * k ** (d + 1) > MAX_CUBE_PORTS
    ):
        raise Invalid("the hosts are not one node for each vertex of a cube")
    overlay = _allocate(network, config, hosts, reserve)
    for record in records[1:]:
        if record.name in CUBE_RECORDS:
            overlay.embedding.restore(record, lambda nbytes: reserve(overlay.nbytes + nbytes))
    return overlay

"""A cube in a network: a node for each of its vertices, and a path for each of its links."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig, whole_root
from dynastruct_core.contract.kinds.routers import EmbeddingStats
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Int64s, ReadInt64s, direct
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.embedded import hosts as placement
from dynastruct_core.structures.routers.modes.embedded import projection
from dynastruct_core.structures.routers.modes.embedded.projection import Access
from dynastruct_core.structures.routers.modes.shortest import ShortestRouting
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.space.base import Update
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import (
    PathList,
    gather,
    path_columns,
    read_numbered_paths,
)
from dynastruct_core.structures.shared.columns import int_column, list_column, offsets_for

_ROWS_AT_ONCE = 1 << 16
_ACCESS_BYTES = 16


class Embedding(ABC):
    """The paths are kept as the demands of a `ShortestRouting`. A subclass says what a failure does."""

    def __init__(self, network: Network, config: RouterConfig, hosts: Int64s) -> None:
        """Either `embed` follows, or `restore` and `finish_loading`."""
        d = config.d or 2
        self.network, self.hosts = network, hosts
        self.topology = Topology(whole_root(len(hosts), d), d, config)
        self.cube = self.topology.cube
        self.cube.neighbors[:] = -1
        self.vertex_at = np.full(len(network.healthy), -1)
        """By node: the vertex of the cube that it hosts, or -1."""
        self.vertex_at[hosts] = np.arange(len(hosts))
        # Against the mean so far, the first few paths would look like a jam and send the next far around.
        least_mean = max(1.0, 2 * self.topology.link_count / max(network.link_count, 1))
        self._embedder = ShortestRouting(network, least_mean, share_trees=True)
        self.store = self._embedder.store

    @property
    def nbytes(self) -> int:
        by_node = self.vertex_at.nbytes + _ACCESS_BYTES * len(self.vertex_at)
        return self.topology.nbytes + self._embedder.nbytes + self.hosts.nbytes + by_node

    @abstractmethod
    def follow(self, update: Update) -> tuple[Update, Update, Int64s]:
        """Follow an update of the network.

        Returns that update with any pruning of nodes, the cube's update, and the nodes whose demands must
        move because their way to the cube has changed.
        """

    @abstractmethod
    def _find_access(self) -> Access: ...

    @abstractmethod
    def finish_loading(self) -> Iterator[str]:
        """Yields what is wrong with the content."""

    @abstractmethod
    def check(self) -> list[str]: ...

    @cached_property
    def access(self) -> Access:
        """It follows from the rest of the state, so it is the same after a restart."""
        return self._find_access()

    def _forget_access(self) -> None:
        vars(self).pop("access", None)

    def representatives(self, ends: ReadInt64s) -> Int64s:
        return self.access.representatives[ends].astype(np.int64)

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        self._embedder.grow_into(graph, new_ports)
        self.vertex_at = np.pad(
            self.vertex_at, (0, len(graph.usable) - len(self.vertex_at)), constant_values=-1
        )
        self._forget_access()

    def embed(self, members: Int64s, reserve: Reserve) -> None:
        """Choose the matchings and the paths, within the component that has these members."""
        placement.match_nearest(self.cube, self.network.graph, self.hosts)
        ends = self.topology.link_ends(np.arange(len(self.cube.neighbors)))
        self._place(self._link_rows(ends), self.hosts[ends], members, reserve)

    def _place(self, rows: Int64s, ends: Int64s, members: Int64s, reserve: Reserve) -> None:
        span, stops = (
            int(rows.max(initial=0)) + 1,
            int(2 * placement.usual_hops(self.network.graph, members)) + 2,
        )
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[start : start + _ROWS_AT_ONCE]
            reserve(self.nbytes + self.store.bytes_to_hold(span, stops * len(part)))
            self.store.hold(span)
            self._embedder.place(part, ends[2 * start : 2 * (start + len(part))])

    def _link_rows(self, ends: Int64s) -> Int64s:
        """The port at the first of each two vertices of the cube, towards the child that holds the second."""
        cube, (near, far) = self.cube, ends.reshape(-1, 2).T
        levels = sum(
            (near // span == far // span for span in cube.spans[1:-1]), np.zeros(len(near), np.int64)
        )
        return (near * cube.d + levels) * cube.k + far // cube.spans[levels + 1] % cube.k  # type: ignore[no-any-return]

    def _cube_ends(self, rows: ReadInt64s) -> Int64s:
        return self.vertex_at[self.store.ends(rows)]

    def project(self, ends: ReadInt64s, paths: PathList, is_reply: bool) -> PathList:
        """The network's paths between these ends, from the cube's paths between their representatives."""
        given = projection.CubePaths(
            self.cube, np.concatenate([[0], np.cumsum(paths.lengths)]), paths.vertices
        )
        step = partial(direct(projection.project), self.store.whole(), self.access, given, ends)
        return gather(len(paths.lengths), 16, step, check_reply_size if is_reply else None)

    def stats(self) -> EmbeddingStats:
        paths = self.store.view()
        lengths = paths.demands["length"]
        return EmbeddingStats(
            k=self.cube.k,
            active=int(np.count_nonzero(self.topology.active)),
            mean_hops=self.store.hops / max(int(np.count_nonzero(lengths)), 1),
            max_hops=int(lengths.max(initial=1)) - 1,
            mean_edge_load=self.store.hops / max(self.network.link_count, 1),
            max_edge_load=int(paths.loads.max(initial=0)),
        )

    def _path_records(self, rows: ReadInt64s) -> Iterator[Record]:
        for page in self.store.pages(rows):
            yield Record("embedding", path_columns(self.store.ends(page), self.store.read(page)))

    def save(self) -> Iterator[Record]:
        """All but the hosts, whose record comes first."""
        for start in range(0, len(self.store.demands), _ROWS_AT_ONCE):
            yield from self._path_records(self.store.in_use(start, start + _ROWS_AT_ONCE))
        yield from self.topology.pruner.save() if self.topology.pruner else ()

    def restore(self, record: Record, reserve: Reserve) -> None:
        if record.name != "embedding":
            self.topology.restore(record)
            return
        ends, paths = read_numbered_paths(record.columns, len(self.vertex_at))
        rows = self._restore_rows(ends)
        span = int(rows.max(initial=0)) + 1
        reserve(self.store.bytes_to_hold(span, len(paths.vertices) + 2 * len(rows)))
        self.store.hold(span)
        self.store.write(rows, ends, paths)

    def _restore_rows(self, ends: ReadInt64s) -> Int64s:
        """The rows of stored paths. Their ends say what the matchings are."""
        vertices = self.vertex_at[ends]
        near, far = vertices[::2], vertices[1::2]
        if (near < 0).any() or (near >= far).any():
            raise Invalid("an embedded path does not lead from one of the cube's vertices to a later one")
        rows = self._link_rows(vertices)
        self.cube.neighbors[rows] = far
        self.cube.neighbors[self._link_rows(np.column_stack([far, near]))] = near
        return rows

    def _finish_matchings(self) -> Iterator[str]:
        cube, vertices = self.cube, np.arange(self.cube.n)
        for level, span in enumerate(cube.spans[1:]):
            cube.neighbors[(vertices * cube.d + level) * cube.k + vertices // span % cube.k] = vertices
        if not self.topology.has_perfect_matchings:
            yield "the embedded paths do not make perfect matchings"


def hosts_record(hosts: Int64s) -> Record:
    return Record("hosts", {"hosts": list_column(offsets_for(np.array([len(hosts)])), int_column(hosts))})

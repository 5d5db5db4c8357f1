"""A user's network: its nodes and links, and which of them are down."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid, TooLarge
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import Links, RouterConfig
from dynastruct_core.contract.limits import FEW_IDS, MAX_BATCH_BYTES
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.network.nodes import Nodes
from dynastruct_core.structures.routers.paths import search, store
from dynastruct_core.structures.routers.space.base import Space, Update, flat, unknown_vertex
from dynastruct_core.structures.routers.space.graph import Graph, components, find_ports
from dynastruct_core.structures.routers.space.records import NONE, below, both, last_of_each, pairs_at
from dynastruct_core.structures.routers.space.status import set_flags
from dynastruct_core.structures.shared.columns import as_ints, int_column, pair_column

# With the arrays of the two routings that a network can have: the demands' and the embedded cube's.
_BYTES_PER_NODE = 32 + 2 * (store.BYTES_PER_VERTEX + search.BYTES_PER_VERTEX)
_BYTES_PER_LINK = 48


class Network(Space):
    def __init__(self, config: RouterConfig, seed: int, reserve: Reserve) -> None:
        if not isinstance(config.network, Links):
            raise Invalid("invalid config: network must list the links, of which info shows only the numbers")
        self._reserve, self._nodes = reserve, Nodes(config.vertex_ids, seed)
        self.healthy, self.active = np.ones(0, np.bool_), np.ones(0, np.bool_)
        self.trimmed = np.zeros(0, np.bool_)
        """By node: pruned, unless it has failed. Only Algorithm 5 trims."""
        no_ports = np.zeros(0, np.int32), np.zeros(0, np.bool_)
        self.graph = Graph(np.zeros(1, np.int64), *no_ports, self.healthy, 0, 0, NONE, NONE)
        self._reach, self._added = 0, NONE
        self.link(config.network.pairs)
        self._given_nodes = len(self._nodes)
        self._added = NONE
        """The ends of the links that the config does not have."""

    @property
    def nbytes(self) -> int:
        return self._graph_bytes + self._added.nbytes

    @property
    def link_count(self) -> int:
        return len(self.graph.neighbors) // 2

    @property
    def reach(self) -> int:
        return self._reach

    def find(self, column: Array, name: str) -> ReadInt64s:
        return self._nodes.find(flat(column))

    def require(self, column: Array, name: str) -> ReadInt64s:
        nodes = self.find(column, name)
        if (unknown := nodes < 0).any():
            raise unknown_vertex(column, name, unknown, "a node of this network; add it with link")
        return nodes

    def names(self, vertices: Int64s) -> Array:
        return self._nodes.names(vertices)

    def find_few(self, names: list[Any]) -> list[int] | None:
        nodes = self._nodes.find_few(names)
        return None if -1 in nodes else nodes

    def few_names(self, vertices: list[int]) -> list[Any]:
        return self._nodes.few_names(vertices)

    def reply_bytes(self, vertices: Int64s) -> int:
        return self._nodes.reply_bytes(vertices)

    def name_list(self, vertices: Int64s) -> list[int | str]:
        if len(vertices) <= FEW_IDS:
            return sorted(self.few_names(vertices.tolist())) if len(vertices) else []
        pages = (
            vertices[start : start + self.page_rows] for start in range(0, len(vertices), self.page_rows)
        )
        return sorted(name for page in pages for name in self.names(page).to_pylist())

    def routable(self, ends: ReadInt64s) -> Bools:
        origins = components(self.graph).origins[ends]
        return both(self.active[ends]) & (origins[::2] == origins[1::2])  # type: ignore[no-any-return]

    def ports(self, ends: ReadInt64s) -> Int64s:
        """For each end of each pair, its port to the other, or -1."""
        find_ports(self.graph, ends, ports := np.empty(len(ends), np.int64))
        return ports

    def set_vertices(self, vertices: ReadInt64s, up: bool) -> Update:
        set_flags(self.healthy, vertices, up, changed := np.empty(len(vertices), np.bool_))
        nodes = vertices[changed]
        self.active[nodes] = up & ~self.trimmed[nodes]
        return Update(changed, restored=nodes) if up else Update(changed, stopped=nodes)

    def set_links(self, ends: ReadInt64s, up: bool) -> Update:
        ports = np.sort(self.ports(ends).reshape(-1, 2), axis=1)
        set_flags(self.graph.link_down, ports[:, 0].copy(), not up, changed := np.empty(len(ports), np.bool_))
        self.graph.link_down[ports[changed, 1]] = not up
        links = pairs_at(ends, changed)
        self.failed_links += len(links) // 2 * (-1 if up else 1)
        return Update(changed, gained_links=links) if up else Update(changed, lost_links=links)

    def trim(self, trimmed: Bools) -> None:
        self.trimmed = trimmed
        self.active[:] = self.healthy & ~trimmed

    def link(self, edges: Array, more_bytes: int = 0) -> tuple[Update, Int64s]:
        """Add links and nodes. Also returns the old ports that new ones have come before.

        `more_bytes` is reserved with the rest, for what the caller keeps about links.
        """
        names, known = edges.flatten(), len(self._nodes)
        fresh = self._nodes.unknown(names)
        # One path can name every node, and it must fit a column whenever it is stored.
        if self.reply_bytes(np.arange(known)) + fresh.nbytes > MAX_BATCH_BYTES and len(fresh):
            raise TooLarge(f"the names of a network's nodes take at most {MAX_BATCH_BYTES} bytes")
        # The arrays are replaced, so for a moment there are two of each.
        nodes, links = known + len(fresh), self.link_count + len(edges)
        self._reserve(
            self._nodes.bytes_to_add(fresh)
            + _BYTES_PER_NODE * nodes
            + _BYTES_PER_LINK * links
            + 4096
            + more_bytes
        )
        self._nodes.add(fresh)
        ends = self._nodes.find(names)
        created, new_ports = self._add_links(ends)
        gained = pairs_at(ends, created)

        def effects() -> list[Record]:
            return [self._nodes_record(known, len(self._nodes)), _links_record(gained)]

        return Update(created, gained_links=gained, effects=effects), new_ports

    def _add_links(self, ends: ReadInt64s) -> tuple[Bools, Int64s]:
        graph, n = self.graph, len(self._nodes)
        self.name_bytes, grown = self._nodes.name_bytes, (0, n - len(self.healthy))
        self.healthy, self.active = (
            np.pad(flags, grown, constant_values=True) for flags in (self.healthy, self.active)
        )
        self.trimmed = np.pad(self.trimmed, grown)
        # A port's key is its node and its neighbour, so the ports in order have their keys in order.
        keys = np.repeat(np.arange(len(graph.usable)), np.diff(graph.offsets)) << 32 | graph.neighbors
        low, high = np.sort(ends.reshape(-1, 2), axis=1).T
        distinct, rows = np.unique(low << 32 | high, return_index=True)
        created = np.zeros(len(low), np.bool_)
        created[rows] = np.append(keys, -1)[np.searchsorted(keys, distinct)] != distinct
        created &= low != high
        low, high = low[created], high[created]
        new_keys = np.sort(np.concatenate([low << 32 | high, high << 32 | low]))
        new_ports = np.searchsorted(keys, new_keys)
        keys = np.insert(keys, new_ports, new_keys)
        self.graph = graph._replace(
            offsets=np.searchsorted(keys, np.arange(n + 1) << 32),
            neighbors=(keys & 0xFFFFFFFF).astype(np.int32),
            link_down=np.insert(graph.link_down, new_ports, False),
            usable=self.healthy,
        )
        self._added = np.concatenate([self._added, pairs_at(ends, created)])
        self._reach = 2 * int(components(self.graph).depths.max(initial=0))
        arrays = (*self.graph[:4], self.active, self.trimmed)
        self._graph_bytes: int = self._nodes.nbytes + sum(part.nbytes for part in arrays)
        return created, new_ports

    def _nodes_record(self, start: int, stop: int) -> Record:
        numbers = np.arange(start, min(stop, len(self._nodes)))
        return Record("nodes", {"numbers": int_column(numbers), "vertices": self.names(numbers)})

    def save(self) -> Iterator[Record]:
        # What is added meanwhile is in the effects.
        rows, added = self.page_rows, self._added
        for start in range(self._given_nodes, len(self._nodes), rows):
            yield self._nodes_record(start, start + rows)
        for start in range(0, len(added), 2 * rows):
            yield _links_record(added[start : start + 2 * rows])
        yield from super().save()

    def start_loading(self, records: Iterable[Record]) -> list[Record]:
        """A checkpoint may name a node or a link before it adds it, so all records are read first."""
        held, nbytes = [], 0
        for record in records:
            self._reserve(nbytes := nbytes + sum(column.nbytes for column in record.columns.values()))
            held.append(record)
        nodes = [columns for name, columns in held if name == "nodes"]
        ends = np.concatenate(
            [NONE, *(as_ints(each["pairs"].flatten()) for name, each in held if name == "network")]
        )
        self._reserve(
            nbytes
            + _BYTES_PER_LINK * len(ends)
            + 2 * _BYTES_PER_NODE * sum(len(each["numbers"]) for each in nodes)
        )
        if nodes:
            self._restore_nodes(
                np.concatenate([as_ints(each["numbers"]) for each in nodes]),
                pa.concat_arrays([each["vertices"] for each in nodes]),
            )
        if nodes or len(ends):
            self._add_links(below(ends, len(self._nodes), "the end of a link"))
        return [record for record in held if record.name not in ("nodes", "network")]

    def _restore_nodes(self, numbers: Int64s, names: Array) -> None:
        rows = last_of_each(numbers)
        self._nodes.add(self._nodes.unknown(names.take(rows[np.argsort(numbers[rows])])))
        if not np.array_equal(self._nodes.find(names), numbers):
            raise Invalid("the nodes are not numbered in order, once each")

    def finish_loading(self) -> None:
        self.trim(self.trimmed)

    def check(self) -> list[str]:
        graph, problems = self.graph, self._nodes.check()
        owners = np.repeat(np.arange(len(self._nodes)), np.diff(graph.offsets).clip(0, len(graph.neighbors)))
        if len(owners) != len(graph.neighbors):
            return [*problems, "the nodes' ports overlap"]
        keys, twins = owners << 32 | graph.neighbors, graph.neighbors.astype(np.int64) << 32 | owners
        order = np.argsort(twins)
        if (
            (np.diff(keys) <= 0).any()
            or (twins[order] != keys).any()
            or (graph.link_down[order] != graph.link_down).any()
        ):
            problems.append("the links are out of order, or a link's two ends disagree")
        if 2 * self.failed_links != np.count_nonzero(graph.link_down):
            problems.append("the count of failed links differs from a recount")
        if not np.array_equal(self.active, self.healthy & ~self.trimmed):
            problems.append("the active nodes are not those that are neither failed nor pruned")
        return problems


def _links_record(ends: Int64s) -> Record:
    return Record("network", {"pairs": pair_column(int_column(ends))})

"""Handles for graphs."""

from collections.abc import AsyncIterator
from typing import Any, Literal, Unpack

import pyarrow as pa

from dynastruct._handles import graphs_convert as convert
from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, generator, method, operation
from dynastruct._reply import Deleted, Reply
from dynastruct_core.contract.limits import DEFAULT_PAGE_ROWS

Direction = Literal["out", "in"]
_EXPORT_ROWS = 262_144


class Inserted(Reply):
    created: list[bool]
    components: list[int]
    absorbed: list[int | None]


class EdgesDeleted(Deleted):
    split: list[int | None]


class VerticesDeleted(Reply):
    edges_deleted: list[int]


class Found(Reply):
    found: list[bool]
    weights: list[float | None]


class Neighbors(Reply):
    neighbors: list[list[Any]]
    weights: list[list[float]]


class Degrees(Reply):
    degrees: list[int]


class Routes(Reply):
    paths: list[list[Any] | None]
    distances: list[float | None]


class Connected(Reply):
    connected: list[bool]


class Components(Reply):
    components: list[int | None]
    sizes: list[int | None]


class Members(Reply):
    members: list[list[Any]]


class Relabelled(Reply):
    old: list[int]
    new: list[int]


class _Graph(Handle):
    @operation
    def insert(self, edges: Rows, weights: Rows | None = None, *, if_revision: int | None = None) -> Inserted:
        """Add edges, in amortised constant time each. A known edge gets the new weight."""
        return self._call("insert", Inserted, _weighted(edges, weights), if_revision=if_revision)

    @operation
    def delete(self, edges: Rows, *, if_revision: int | None = None) -> EdgesDeleted:
        """Remove edges, in amortised constant time each, also at hubs."""
        return self._call("delete", EdgesDeleted, {"edges": edges}, if_revision=if_revision)

    @operation
    def delete_vertices(self, vertices: Rows, *, if_revision: int | None = None) -> VerticesDeleted:
        """Remove every edge at these vertices. A directed graph without `reverse` reads all of its edges."""
        return self._call("delete-vertices", VerticesDeleted, {"vertices": vertices}, if_revision=if_revision)

    @operation
    def query(self, edges: Rows) -> Found:
        """Say whether each edge is there, and its weight if the graph has weights, in constant time."""
        return self._call("query", Found, {"edges": edges})

    @operation
    def neighbors(self, vertices: Rows, direction: Direction = "out") -> Neighbors:
        """List each vertex's neighbours in ascending order."""
        return self._call("neighbors", Neighbors, {"vertices": vertices}, {"direction": direction})

    @operation
    def degree(self, vertices: Rows, direction: Direction = "out") -> Degrees:
        """Count each vertex's neighbours. A loop counts once."""
        return self._call("degree", Degrees, {"vertices": vertices}, {"direction": direction})

    @operation
    def route(self, pairs: Rows) -> Routes:
        """Find paths of fewest hops, or of least weight. Pairs with the same source share one search."""
        return self._call("route", Routes, {"pairs": pairs})

    @operation
    def connected(self, pairs: Rows) -> Connected:
        """Say whether a path joins each pair, ignoring direction. Needs `components`."""
        return self._call("connected", Connected, {"pairs": pairs})

    @operation
    def component(self, vertices: Rows) -> Components:
        """Find each vertex's component and its size, in O(log n) amortised time. Needs `components`."""
        return self._call("component", Components, {"vertices": vertices})

    @operation
    def members(self, components: Rows) -> Members:
        """List each component's vertices in ascending order. Needs `components`."""
        return self._call("members", Members, {"components": components})

    @operation
    def reserve(self, vertices: Rows, shares: Rows, *, if_revision: int | None = None) -> Reply:
        """Forecast each vertex's share of the inserts to come, and rebuild with the gaps spread by that."""
        return self._call("reserve", Reply, {"vertices": vertices, "shares": shares}, if_revision=if_revision)

    @operation
    def relabel(self, *, if_revision: int | None = None) -> Relabelled:
        """Renumber a compact graph's vertices from 0 so that it gets smaller, if that can be done."""
        return self._call("relabel", Relabelled, {}, if_revision=if_revision)

    @generator
    async def scan(self, limit: int = DEFAULT_PAGE_ROWS) -> AsyncIterator[tuple[Any, ...]]:
        """Each edge as (tail, head), followed by its weight and its component if the graph has those."""
        async for edge, weight, component in self._rows(limit):
            row = tuple(edge) if weight is None else (*edge, weight)
            yield row if component is None else (*row, component)

    async def _table(self) -> Any:
        return pa.concat_tables([page.to_arrow() async for page in self._pages(_EXPORT_ROWS)])

    @method
    async def vertices(self) -> list[Any]:
        """Every vertex, in ascending order. This reads all the edges."""
        return convert.vertices_of(await self._table())

    @method
    async def from_scipy(self, matrix: Any, vertices: Rows | None = None) -> Inserted:
        """Add an edge for each entry that a sparse array stores. `vertices` names its rows and columns."""
        edges, weights = convert.from_scipy(await self._fetch_config(), matrix, vertices)
        return await self._send("insert", Inserted, _weighted(edges, weights))

    @method
    async def to_scipy(self, vertices: Rows | None = None) -> Any:
        """A `csr_array` of the weights, or of ones. Row i is vertex i, or else `vertices[i]`."""
        return convert.to_scipy(await self._fetch_config(), await self._table(), vertices)

    @method
    async def from_networkx(self, graph: Any, weight: convert.Weight = "weight") -> Inserted:
        """Add the edges of a networkx graph. `weight` is a function, or an attribute that is 1 by default."""
        edges, weights = convert.from_networkx(await self._fetch_config(), graph, weight)
        return await self._send("insert", Inserted, _weighted(edges, weights))

    @method
    async def to_networkx(self) -> Any:
        """A `networkx.Graph` or `DiGraph`, with any weights in the attribute `weight`."""
        return convert.to_networkx(await self._fetch_config(), await self._table())


def _weighted(edges: Rows, weights: Rows | None) -> dict[str, Rows]:
    return {"edges": edges} if weights is None else {"edges": edges, "weights": weights}


class Graph(_Graph, Blocking):
    """A graph that takes updates in place."""


class AsyncGraph(_Graph, AwaitableHandle):
    """`Graph`, for asyncio."""


class GraphFields(Fields, total=False):
    layout: Literal["hopscotch", "compact"]
    directed: bool
    reverse: bool
    ids: Literal["int", "str"]
    weighted: bool
    components: bool
    hops: Literal["bounded", "unbounded"]
    gaps: Literal["by-degree", "even"]
    slack: float
    rebuild_at: float


class Graphs(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[GraphFields]) -> H:
        """Create a graph, or find it if it exists with the same config."""
        return await self._create(name, config)

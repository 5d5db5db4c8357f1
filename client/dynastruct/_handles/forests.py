"""Handles for forests."""

from typing import Any, Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, method, operation
from dynastruct._reply import Deleted, Reply


class Inserted(Reply):
    status: list[Literal["inserted", "exists", "cycle"]]
    flips: list[int]


class Found(Reply):
    found: list[bool]
    tails: list[Any]


class Connected(Reply):
    connected: list[bool]


class OutEdges(Reply):
    heads: list[list[Any]]


class _Forest(Handle):
    @operation
    def insert(self, edges: Rows, *, if_revision: int | None = None) -> Inserted:
        """Add edges, except those that would make a cycle too many. Each flips at most `flip_bound`."""
        return self._call("insert", Inserted, {"edges": edges}, if_revision=if_revision)

    @operation
    def delete(self, edges: Rows, *, if_revision: int | None = None) -> Deleted:
        """Remove edges, in amortised O(log n) each. The first delete also takes O(n)."""
        return self._call("delete", Deleted, {"edges": edges}, if_revision=if_revision)

    @operation
    def query(self, edges: Rows) -> Found:
        """Say whether each edge is there, and which end owns it, by reading the two ends' out-edges."""
        return self._call("query", Found, {"edges": edges})

    @operation
    def connected(self, pairs: Rows) -> Connected:
        """Say whether each pair is in one tree, in amortised O(log n) each."""
        return self._call("connected", Connected, {"pairs": pairs})

    @operation
    def out_edges(self, vertices: Rows) -> OutEdges:
        """List the other ends of the edges that each vertex owns: by default, three at most."""
        return self._call("out-edges", OutEdges, {"vertices": vertices})


class Forest(_Forest, Blocking):
    """A forest whose edges are oriented with a low out-degree: by default, 3 at most."""


class AsyncForest(_Forest, AwaitableHandle):
    """`Forest`, for asyncio."""


class ForestFields(Fields, total=False):
    ids: Literal["int", "str"]
    strategy: Literal["dancing-walk", "dancing-rank", "two-out", "never-flip", "flip-path"]
    max_out_degree: int
    walk_factor: float
    attempt_factor: float
    pseudoforest: bool


class Forests(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[ForestFields]) -> H:
        """Create a forest, or find it if it exists with the same config."""
        return await self._create(name, config)

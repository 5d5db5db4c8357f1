"""Handles for routers."""

from collections.abc import AsyncIterator
from typing import Any, Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, method, operation
from dynastruct._reply import Deleted, Reply
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Batch


class Paths(Reply):
    paths: list[list[Any] | None]


class Found(Paths):
    found: list[bool]


class Rebuilt(Reply):
    rerouted: list[Any]


class Routed(Paths, Rebuilt):
    """`rerouted` has the other demands whose path changed."""


class Removed(Deleted, Rebuilt):
    """`rerouted` has the other demands whose path changed."""


class Reported(Rebuilt):
    changed: list[bool]
    pruned: list[Any]
    restored: list[Any]
    parked: list[Any]


class Linked(Rebuilt):
    created: list[bool]


class Statuses(Reply):
    status: list[Literal["active", "pruned", "failed"] | None]


class Neighbors(Reply):
    neighbors: list[list[Any]]


class LinkLoads(Reply):
    loads: list[float | None]
    utilizations: list[float | None]


class Links(Reply):
    edges: list[list[Any]]
    capacities: list[float]
    costs: list[float]
    failed: list[bool]
    utilizations: list[float]
    failed_vertices: list[Any]


class Bounded(Reply):
    max_utilization: float
    lower_bound: float


class Optimized(Paths, Bounded):
    """The demands that moved, and their new paths."""

    demands: list[Any]


class LinkLengths(Bounded):
    edges: list[list[Any]]
    lengths: list[float]


class Foreseen(Reply):
    max_utilizations: list[float]
    parked_volumes: list[float]


class _Router(Handle):
    @operation
    def route(self, pairs: Rows, *, seed: int | None = None) -> Paths:
        """Sample an oblivious path for each pair, or find a shortest one, or under `traffic` a cheapest one.

        Nothing is stored; `seed` repeats a draw.
        """
        return self._call("route", Paths, {"pairs": pairs}, {"seed": seed})

    @operation
    def insert(
        self, demands: Rows, pairs: Rows, volumes: Rows = None, *, if_revision: int | None = None
    ) -> Routed:
        """Route demands and maintain their paths from now on. A known id gets the new pair.

        Under `traffic`, a known demand with the same pair keeps its path. Without `volumes` it keeps its
        volume too, and a new demand has 1.
        """
        given = {"demands": demands, "pairs": pairs}
        if volumes is not None:
            given["volumes"] = volumes
        return self._call("insert", Routed, given, merge=_all_rerouted, if_revision=if_revision)

    @operation
    def delete(self, demands: Rows, *, if_revision: int | None = None) -> Removed:
        """Remove demands. No other demand moves, except under `balanced`."""
        return self._call(
            "delete", Removed, {"demands": demands}, merge=_all_rerouted, if_revision=if_revision
        )

    @operation
    def query(self, demands: Rows) -> Found:
        """Look up the demands' paths. A parked demand is found, and its path is None."""
        return self._call("query", Found, {"demands": demands})

    @operation
    def fail(self, vertices: Rows = None, *, edges: Rows = None, if_revision: int | None = None) -> Reported:
        """Report vertices or links as down, and move the paths that used them."""
        return self._report("fail", vertices, edges, if_revision=if_revision)

    @operation
    def recover(
        self, vertices: Rows = None, *, edges: Rows = None, if_revision: int | None = None
    ) -> Reported:
        """Report vertices or links as up again, and route the demands that waited."""
        return self._report("recover", vertices, edges, if_revision=if_revision)

    @operation
    def status(self, vertices: Rows) -> Statuses:
        """Say whether each vertex is active, pruned or failed; None for an unknown node."""
        return self._call("status", Statuses, {"vertices": vertices})

    @operation
    def neighbors(self, vertices: Rows) -> Neighbors:
        """List each vertex's active neighbours over working links."""
        return self._call("neighbors", Neighbors, {"vertices": vertices})

    @operation
    def link(
        self, edges: Rows, capacities: Rows = None, costs: Rows = None, *, if_revision: int | None = None
    ) -> Linked:
        """Add links, and any new nodes, to a network. They are usable at once.

        Under `traffic`, a known link gets the numbers that are given, and a new one has 1 for the others.
        """
        given = {"edges": edges} | _given(capacities=capacities, costs=costs)
        return self._call("link", Linked, given, merge=_all_rerouted, if_revision=if_revision)

    @operation
    def rebuild(self, *, if_revision: int | None = None) -> Rebuilt:
        """Embed a network's cube afresh, and route every demand afresh."""
        return self._call("rebuild", Rebuilt, {}, if_revision=if_revision)

    @operation
    def loads(self, edges: Rows) -> LinkLoads:
        """Under `traffic`: what links carry in the direction given; None for an unknown link."""
        return self._call("loads", LinkLoads, {"edges": edges})

    @operation
    def links(self) -> Links:
        """A network's links, or a cube's failed ones. Under `traffic`, with their numbers and utilization."""
        return self._call("links", Links, {})

    @operation
    def optimize(
        self, *, max_moves: int | None = None, dry_run: bool = False, if_revision: int | None = None
    ) -> Optimized:
        """Under `traffic`: move demands so that the busiest link gets less busy. It never gets busier."""
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("optimize", Optimized, {}, options, if_revision=if_revision)

    @operation
    def what_if(self, vertices: Rows = None, *, edges: Rows = None) -> Foreseen:
        """Under `traffic`: what `fail` would leave, for each vertex or link alone. Nothing changes."""
        return self._call("what-if", Foreseen, _given(vertices=vertices, edges=edges))

    @operation
    def certificate(self) -> LinkLengths:
        """Under `traffic`: lengths for the working links, from which anyone can work out `lower_bound`."""
        return self._call("certificate", LinkLengths, {})

    def _report(self, name: str, vertices: Rows, edges: Rows, if_revision: int | None) -> Reported:
        given = _given(vertices=vertices, edges=edges)
        return self._call(name, Reported, given, merge=_net_change, if_revision=if_revision)

    async def _rows(self, limit: int, **options: Any) -> AsyncIterator[tuple[Any, ...]]:
        """A row ends with its volume only where there are volumes."""
        async for row in super()._rows(limit, **options):
            yield row[:-1] if row[-1] is None else row


def _given(**columns: Rows) -> dict[str, Rows]:
    return {name: rows for name, rows in columns.items() if rows is not None}


def _all_rerouted(done: list[tuple[Columns, Batch]]) -> dict[str, Any]:
    return {
        "rerouted": list(
            dict.fromkeys(each for _, reply in done for each in (reply.summary or {})["rerouted"])
        )
    }


def _net_change(done: list[tuple[Columns, Batch]]) -> dict[str, Any]:
    """A vertex's first appearance tells what it was before the call, and its last what it is now."""
    before: dict[Any, str] = {}
    now: dict[Any, str] = {}
    demands: dict[Any, str] = {}
    for request, (reply, summary, _) in done:
        assert summary is not None
        for vertex in (
            request["vertices"].filter(reply["changed"]).to_pylist() if "vertices" in request else ()
        ):
            before.setdefault(vertex, "failed")
            now[vertex] = "failed"
        for field, otherwise in (("pruned", "restored"), ("restored", "pruned")):
            for vertex in summary[field]:
                before.setdefault(vertex, otherwise)
                now[vertex] = field
        for field in ("rerouted", "parked"):
            demands.update(dict.fromkeys(summary[field], field))
    changed = {vertex: field for vertex, field in sorted(now.items()) if field != before[vertex]}
    fields = {"pruned": changed, "restored": changed, "rerouted": demands, "parked": demands}
    return {
        field: [each for each, last in latest.items() if last == field] for field, latest in fields.items()
    }


class Router(_Router, Blocking):
    """A semi-hypercube or your own network, which keeps a path for each demand through failures."""


class AsyncRouter(_Router, AwaitableHandle):
    """`Router`, for asyncio."""


class RouterFields(Fields, total=False):
    network: Rows
    ids: Literal["int", "str"] | None
    demand_ids: Literal["int", "str"] | None
    k: int | None
    d: int | None
    matchings: Literal["random", "identity"] | None
    routing: Literal["sticky", "balanced", "shortest", "traffic"] | None
    max_stretch: float | None
    load_bound: int | None
    sampler: Literal["fallback", "escape"] | None
    pruning: Literal["on-demand", "amortized", "batched", "worst-case"] | None
    tau: float | None
    batches: int | None
    rho: int | None
    marks: bool | None
    allow_collapse: bool | None
    on_link_failure: Literal["re-embed", "prune"] | None


class Routers(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[RouterFields]) -> H:
        """Create a router, or find it if it exists with the same config."""
        return await self._create(name, config)

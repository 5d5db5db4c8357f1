"""Components and routes of an undirected graph, embedded, beside networkit. A window takes 1,000 edges in and
then its 1,000 oldest out; it holds 2,000 of a real stream. networkit gets each batch by `updateBatch` or edge
by edge, whichever is quicker. Routes are 200 random connected pairs in one call, on all cores. networkit's
two-sided searches take them one by one and give only distances, since its `getPath` may not return. Streams
and roads are from `REAL_DATA`, and the roads' weights are random."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkit as nk
import numpy as np
import pandas as pd
from scipy import sparse

import dynastruct
from benchmarks.measure import Figure, race, seconds

BATCH = 1000
_names = map(str, itertools.count())


def _graph(db: dynastruct.Database, edges: Any, components: bool = True) -> dynastruct.Graph:
    graph = db.graphs.create(next(_names), directed=False, components=components)
    graph.insert(edges).to_arrow()
    return graph


def _distinct(edges: Any) -> Any:
    edges = np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1)
    return edges[np.sort(np.unique(edges, axis=0, return_index=True)[1])]


def _random_edges(count: int) -> Any:
    return _distinct(np.random.default_rng(1).integers(count // 2, size=(count, 2)))


def _theirs(edges: Any, vertices: int, weights: Any = None) -> nk.Graph:
    graph = nk.Graph(vertices, weighted=weights is not None)
    for (one, two), weight in zip(
        edges.tolist(), itertools.repeat(1) if weights is None else weights, strict=False
    ):
        graph.addEdge(one, two, weight)
    return graph


def _window(db: dynastruct.Database, name: str, edges: Any, width: int, floor: float, aim: float) -> Figure:
    steps = [
        (edges[at : at + BATCH], edges[at - width : min(at + BATCH, len(edges)) - width])
        for at in range(width, len(edges), BATCH)
    ]
    kinds = nk.dynamics.GraphEventType.EDGE_ADDITION, nk.dynamics.GraphEventType.EDGE_REMOVAL

    def ours() -> tuple[float, int]:
        graph = _graph(db, edges[:width])
        graph.delete(edges[:1]), graph.insert(edges[:1])  # The first delete builds the forest.
        taken = seconds(
            lambda: [(graph.insert(new).components, graph.delete(old).split) for new, old in steps]
        )
        return taken, graph.info().stats["components"]

    def theirs(together: bool) -> tuple[float, int]:
        graph = _theirs(edges[:width], int(edges.max()) + 1)
        kept = nk.components.DynConnectedComponents(graph).run()

        def slide() -> None:
            for step in steps:
                for kind, change, rows in zip(kinds, (graph.addEdge, graph.removeEdge), step, strict=True):
                    events = []
                    for one, two in rows.tolist():
                        change(one, two)
                        (events.append if together else kept.update)(
                            nk.dynamics.GraphEvent(kind, one, two, 1)
                        )
                    kept.updateBatch(events)

        return seconds(slide), kept.numberOfComponents() - sum(map(graph.isIsolated, graph.iterNodes()))

    taken, count = sorted(ours() for _ in range(3))[1]
    their_time = min(each for each, found in map(theirs, (False, True)) if found == count)
    return Figure(
        f"A window over {name} ({1e3 * taken:.1f} and {1e3 * their_time:,.0f} ms)",
        their_time / taken,
        "x",
        floor,
        aim=aim,
    )


def _inserts(db: dynastruct.Database) -> Iterator[Figure]:
    edges = _random_edges(10**6)
    kept, plain = race(lambda: _graph(db, edges).drop(), lambda: _graph(db, edges, False).drop())
    yield Figure("10^6 inserts, beside a graph without components", plain / kept, "x", 0.5, aim=0.8)
    graph, bare = _graph(db, edges), _graph(db, edges, False).info().bytes
    yield Figure(
        "Memory that they add, before any delete", (graph.info().bytes - bare) / 5e5, "bytes a vertex"
    )
    yield Figure(
        "The first delete, which builds the forest", 1e3 * seconds(lambda: graph.delete(edges[:1])), "ms"
    )
    yield Figure(
        "Memory that they add then; an edge adds none", (graph.info().bytes - bare) / 5e5, "bytes a vertex"
    )
    slowest = max(seconds(lambda: graph.delete([edge])) for edge in edges[1:20_000].tolist())
    yield Figure("The slowest of 20,000 later deletes", 1e3 * slowest, "ms")


def _hard_cases(db: dynastruct.Database) -> Iterator[Figure]:
    def halves(size: int) -> tuple[Any, list[Any]]:
        half = _distinct(np.random.default_rng(1).integers(size // 10, size=(size, 2)))
        return np.concatenate([half, half + size, [[0, size]]]), [[0, size]] * 10_000

    def ring(size: int) -> tuple[Any, list[Any]]:
        edges = np.column_stack([np.arange(size), (np.arange(size) + 1) % size])
        return edges, edges[np.random.default_rng(1).integers(size, size=10_000)].tolist()

    for name, shape in (("A bridge between dense halves", halves), ("A ring cut at random", ring)):
        calls = []
        for edges, cuts in map(shape, (500_000, 50_000)):
            graph = _graph(db, edges)
            calls.append(lambda it=graph, cuts=cuts: [(it.delete([cut]), it.insert([cut])) for cut in cuts])
        large, small = (each / 20_000 * 1e6 for each in race(*calls, runs=3))
        yield Figure(
            f"{name}: an update at ten times the size ({large:.0f} and {small:.0f} µs)",
            large / small,
            "x",
            None,
            3,
            1.5,
        )


def _routes(db: dynastruct.Database, name: str, edges: Any, weights: Any = None) -> Figure:
    graph = db.graphs.create(next(_names), directed=False, weighted=weights is not None)
    graph.insert(edges, weights)
    theirs = _theirs(edges, int(edges.max()) + 1, weights)
    largest = max(nk.components.ConnectedComponents(theirs).run().getComponents(), key=len)
    pairs = np.random.default_rng(1).choice(largest, (200, 2), replace=False).tolist()
    reused = nk.distance.BidirectionalDijkstra(theirs, *pairs[0])

    def by_networkit() -> None:
        for source, target in pairs:
            # Its breadth-first search never ends if it is used a second time.
            search = nk.distance.BidirectionalBFS(theirs, source, target) if weights is None else reused
            search.setSource(source), search.setTarget(target), search.run(), search.getDistance()

    matrix = sparse.coo_array(
        (np.ones(len(edges)) if weights is None else weights, edges.T), (theirs.numberOfNodes(),) * 2
    )
    sources, targets = np.array(pairs[:5]).T
    exact = sparse.csgraph.dijkstra(matrix.tocsr(), directed=False, indices=sources)[np.arange(5), targets]
    assert graph.route(pairs).distances[:5] == exact.tolist()
    ours, peer, alone = race(
        lambda: graph.route(pairs).paths,
        by_networkit,
        lambda: [graph.route([pair]).paths for pair in pairs],
        runs=3,
    )
    return Figure(
        f"`route` on {name} ({5 * ours:.3f} and {5 * peer:.3f} ms a pair; {5 * alone:.3f} one by one)",
        peer / ours,
        "x",
        3,
        aim=10,
    )


def run() -> Iterator[Figure]:
    real = Path(os.environ["REAL_DATA"]) if os.environ.get("REAL_DATA") else None
    with dynastruct.open() as db:
        for name in ("bitcoinotc", "collegemsg", "cora-pairs") if real else ():
            stream = _distinct(pd.read_csv(real / f"components/{name}.csv").to_numpy()[:, :2])
            yield _window(db, name, stream, 2000, 5, 20)
        yield _window(db, "10^5 random edges", _random_edges(102_000), 100_000, 50, 500)
        yield from _inserts(db)
        yield from _hard_cases(db)
        if real:
            db.load("graphs", "roads", real / "graphs/NY.gr.xz", {"directed": False})
            rows = np.array(list(db.graphs["roads"].scan()), float)
            weights = (
                rows[:, 2]
                if rows.shape[1] > 2
                else np.random.default_rng(1).integers(1, 1000, len(rows)) * 1.0
            )
            yield _routes(db, "New York's roads, weighted", rows[:, :2].astype(np.int64), weights)
        yield _routes(
            db,
            "a random graph of 10^6 edges",
            _distinct(np.random.default_rng(1).integers(200_000, size=(10**6, 2))),
        )

"""Routers, embedded, beside networkx's bidirectional search."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

import dynastruct
from benchmarks.measure import Figure, race, seconds
from tests.support import cubes, structure_of

VERTICES = 32**3


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    failing = rng.permutation(VERTICES)[: VERTICES // 5]
    with dynastruct.open() as db:
        router = db.routers.create("router", k=32, d=3, seed=1)
        topology = structure_of(router).topology
        time = seconds(lambda: [topology.set_vertices(vertex, up=False) for vertex in failing.reshape(-1, 1)])
        yield Figure(
            "(32,3) cube: the pruning update for one failure", time / len(failing) * 1e6, "µs", at_most=50
        )

        graph = cubes.graph_of(router)
        pairs = rng.choice(np.array(graph), (200_000, 2))
        few = pairs[:1000].tolist()
        ours, theirs = race(
            lambda: router.route(pairs), lambda: [nx.shortest_path(graph, *pair) for pair in few]
        )
        yield Figure("At 20% failed: sample a path", ours / len(pairs) * 1e6, "µs", at_most=10)
        yield Figure("The same: speed beside networkx's search", theirs / len(few) / (ours / len(pairs)), "x")

        router.clear()
        permutation = np.array(cubes.permutation(VERTICES, rng))
        time = seconds(lambda: router.insert(np.arange(VERTICES), permutation))
        yield Figure("Route a permutation: one demand", time / VERTICES * 1e6, "µs")
        time = seconds(lambda: [router.fail([vertex]) for vertex in failing.tolist()])
        yield Figure("Under that load: one `fail` call, repairs included", time / len(failing) * 1e6, "µs")
        yield Figure("Mean path after 20% have failed", router.info().stats["mean_hops"], "hops")
        assert router.check().ok

"""Forests, embedded, beside SciPy's union-find."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

import dynastruct
from benchmarks.measure import QUICK, Figure, race, seconds
from dynastruct_core.structures.shared.orienting.walk import walk_length
from tests.support import forest_inputs

VERTICES = 1 << 20
INPUTS = {
    "random tree": forest_inputs.random_tree,
    "shuffled path": forest_inputs.shuffled_path,
    "star": forest_inputs.star,
    "binomial merges": forest_inputs.binomial_merges,
    "adversary": lambda vertices, _: forest_inputs.volunteers(vertices, walk_length(vertices, 2)),
}
OTHERS = {name: {"strategy": name} for name in ("dancing-rank", "two-out", "never-flip", "flip-path")}
OTHERS["pseudoforest"] = {"pseudoforest": True}


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    with dynastruct.open(batch_rows=VERTICES) as db:
        forest = db.forests.create("forest", seed=1)

        def fill(edges: np.ndarray) -> None:
            forest.clear()
            forest.insert(edges)

        for name, make in INPUTS.items():
            edges = make(VERTICES, rng)
            (time,) = race(lambda: fill(edges))
            yield Figure(f"2^20 vertices, {name}: insert", time / len(edges) * 1e9, "ns", at_most=60)

        edges = forest_inputs.random_tree(VERTICES, rng)
        for name, config in () if QUICK else OTHERS.items():
            other = db.forests.create(name, seed=1, **config)
            theirs, ours = race(lambda: (other.clear(), other.insert(edges)), lambda: fill(edges), runs=3)
            yield Figure(f"Random tree, `{name}`: insert time beside the default", theirs / ours, "x")
            other.drop()
        sparse, listed = edges * 1_000_003, edges.tolist()

        def find_cycles() -> None:
            sets = DisjointSet(range(VERTICES))
            for one, two in listed:
                sets.merge(one, two)

        mapped, theirs, ours = race(
            lambda: fill(sparse), find_cycles, lambda: fill(edges), runs=1 if QUICK else 3
        )
        yield Figure("Random tree: speed beside SciPy's `DisjointSet`", theirs / ours, "x", 100, aim=200)
        yield Figure("Random tree with sparse ids: insert", mapped / len(edges) * 1e9, "ns")

        yield Figure(
            "The first delete, which builds the link-cut tree",
            seconds(lambda: forest.delete(edges[:1])) * 1e3,
            "ms",
        )
        some, pairs = edges[1:200_001], rng.integers(VERTICES, size=(200_000, 2))
        times = race(
            lambda: forest.delete(some), lambda: forest.insert(some), lambda: forest.connected(pairs)
        )
        for name, time in zip(("delete", "insert", "`connected`"), times, strict=True):
            yield Figure(f"After that: {name}", time / len(some) * 1e6, "µs", at_most=5)
        assert forest.check().ok

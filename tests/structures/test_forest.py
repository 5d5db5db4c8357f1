import random

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.forest import batches, link_cut, walk
from tests.support import forest_inputs, structure_of

N = 1 << 16


def out_degrees(forest):
    return np.unique([tail for tail, _ in forest.scan()], return_counts=True)[1]


@pytest.mark.parametrize(
    ("ids", "name"),
    [("int", int), ("int", lambda v: (v - 40) * 2**56), ("str", lambda v: "\0" * (v % 3) + str(v // 3))],
    ids=["dense", "sparse", "text"],
)
def test_matches_networkx_under_link_and_cut(local, ids, name):
    rng, graph, forest = random.Random(1), nx.Graph(), local.forests.create("f", ids=ids, seed=1)
    for step in range(300):
        pairs = [(name(rng.randrange(150)), name(rng.randrange(150))) for _ in range(rng.randrange(40))]
        graph.add_nodes_from(vertex for pair in pairs for vertex in pair)
        assert forest.connected(pairs).connected == [nx.has_path(graph, *pair) for pair in pairs]
        before = set(forest.scan())
        if step > 10 and rng.random() < (0.9 if step % 100 > 70 else 0.3):
            pairs += rng.sample(list(graph.edges), min(graph.number_of_edges(), 30))
            for pair, deleted in zip(pairs, forest.delete(pairs).deleted, strict=True):
                assert deleted == graph.has_edge(*pair)
                graph.remove_edges_from([pair])
            assert set(forest.scan()) <= before, "a delete flips nothing"
        else:
            for pair, status in zip(pairs, forest.insert(pairs).status, strict=True):
                closes = "cycle" if nx.has_path(graph, *pair) else "inserted"
                assert status == ("exists" if graph.has_edge(*pair) else closes)
                graph.add_edges_from([pair] * (status == "inserted"))
        oriented = list(forest.scan(limit=40))
        assert sorted(map(sorted, oriented)) == sorted(map(sorted, graph.edges))
        assert forest.query([edge[::-1] for edge in oriented]).tails == [tail for tail, _ in oriented]
        assert forest.check().problems == []


def test_flips_count_the_edges_that_turned(local):
    forest, total = local.forests.create("f", seed=1), 0
    for edge in forest_inputs.binomial_merges(256, None).tolist():
        before = set(forest.scan())
        (flips,) = forest.insert([edge]).flips
        assert flips == len(before - set(forest.scan()))
        total += flips
    assert total > 50


@pytest.mark.parametrize(
    ("edges", "mean_flips"),
    [
        (forest_inputs.random_tree, 0.01),
        (forest_inputs.path, 0),
        (forest_inputs.shuffled_path, 0),
        (forest_inputs.star, 0),
        (forest_inputs.binomial_merges, 0.4),
        (lambda n, _: forest_inputs.volunteers(n, walk.walk_length(n, 2)), 0.01),
    ],
)
def test_no_walk_fails_on_fixed_sequences(local, edges, mean_flips):
    forest = local.forests.create("f", seed=2)
    reply = forest.insert(edges(N, np.random.default_rng(2)))
    stats = forest.info().stats
    assert set(reply.status) == {"inserted"}
    assert stats["max_flips"] == max(reply.flips) <= 8  # 2 log2 log2 N
    assert stats["mean_flips"] == pytest.approx(np.mean(reply.flips))
    assert stats["mean_flips"] <= mean_flips
    assert stats["fallbacks"] == 0
    assert stats["max_out_degree"] == out_degrees(forest).max() <= 3


def test_the_adversary_forces_full_walks_and_volunteers(local):
    forest = local.forests.create("f", seed=2)
    assert max(forest.insert(forest_inputs.volunteers(N, 8)).flips) == 8
    assert forest.info().stats["max_out_degree"] == 3


@pytest.mark.parametrize("after_a_delete", [False, True])
def test_the_fallback_keeps_the_bounds_when_walks_fail(local, after_a_delete):
    """A client that reads the orientation points each root at a vertex that has volunteered already."""
    forest = local.forests.create("f", seed=3, walk_factor=0.2, attempt_factor=0.01)
    forest.insert([(0, 1)])
    forest.delete([(0, 1)] * after_a_delete)
    for size in 2 ** np.arange(16):
        degrees = np.array(list(map(len, forest.out_edges(range(N)).heads))).reshape(-1, 2, size)
        roots = np.arange(0, N, 2 * size)
        forest.insert(np.column_stack([roots, roots + size + degrees[:, 1].argmax(axis=1)]))
    stats = forest.info().stats
    assert stats["fallbacks"] > 100
    assert 1 < stats["max_flips"] <= stats["flip_bound"]
    assert (forest.info().size, out_degrees(forest).max()) == (N - 1, 3)
    assert forest.check().ok


def test_the_fallback_reaches_a_leaf_of_a_full_ternary_tree(local):
    """The worst case: every vertex within five steps has volunteered."""
    forest, inner, total = local.forests.create("f", walk_factor=0.5), (3**6 - 1) // 2, (3**7 - 1) // 2
    heads = [[3 * vertex + 1, 3 * vertex + 2, 3 * vertex + 3] for vertex in range(inner)]
    structure_of(forest).load(
        [Record("out-edges", {"vertices": pa.array(range(inner)), "heads": pa.array(heads)})]
    )
    forest.insert(forest_inputs.path(total, None) + total)
    assert forest.insert([(0, total)]).flips == [6]
    stats = forest.info().stats
    assert (stats["fallbacks"], stats["flip_bound"], stats["max_out_degree"]) == (1, 6, 3)
    assert forest.check().ok


@pytest.mark.parametrize(("vertices", "bound"), [(0, 2), (2**10, 7), (2**16, 9), (2**22, 12)])
def test_flip_bound(vertices, bound):
    assert walk.flip_bound(vertices, 2) == bound


@pytest.mark.parametrize("scale", [1, 10**9])
def test_memory_comes_back_after_deletes(local, scale):
    forest = local.forests.create("f")
    edges = forest_inputs.random_tree(N, np.random.default_rng(4)) * scale
    forest.insert(edges)
    full = forest.info().bytes
    for part in np.array_split(edges[N // 50 :], 20):
        forest.delete(part)
    assert forest.info().bytes < full / 3
    assert all(forest.query(edges[: N // 50]).found)
    assert forest.check().ok
    forest.delete(edges)
    assert forest.info().bytes < 16_000


def test_memory_follows_the_number_of_vertices_and_not_the_largest(local):
    forest = local.forests.create("f")
    forest.insert([(0, 4_000_000_000)])
    assert forest.info().bytes < 4000


def test_dense_ids_that_arrive_shuffled_end_up_without_an_id_map(local):
    forest = local.forests.create("f")
    for part in np.array_split(forest_inputs.random_tree(N, np.random.default_rng(5)), 100):
        forest.insert(part)
    assert forest.info().bytes < 22 * N
    assert forest.check().ok


def test_long_ids_come_in_short_pages(local):
    forest, names = local.forests.create("f", ids="str"), [f"{number:065536}" for number in range(700)]
    forest.insert([(name, names[0]) for name in names[1:]])
    pages = [len(page) for page in forest.pages()]
    assert sum(pages) == 699
    assert max(pages) <= 256


CORRUPTIONS = {
    "out-degree": lambda trees: trees.rows[5].__setitem__(walk.COUNT, 4),
    "unknown vertex": lambda trees: trees.rows[5].__setitem__(0, 10**9),
    "cycle": lambda trees: trees.rows[5].__setitem__(0, 5),
    "counts of out-degrees": lambda trees: trees.counters.__setitem__(batches.AT_LEAST, 0),
    "past the bound": lambda trees: trees.counters.__setitem__(batches.MAX_FLIPS, 99),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corrupt_rows(local, problem):
    forest = local.forests.create("f")
    forest.insert(forest_inputs.path(20, None))
    CORRUPTIONS[problem](structure_of(forest).orientation.view())
    assert problem in " ".join(forest.check().problems)


@pytest.mark.parametrize("field", [None, link_cut.PARENT, link_cut.TOTAL, link_cut.HANGING, link_cut.LEFT])
def test_check_notices_corrupt_connectivity(local, field):
    forest = local.forests.create("f")
    forest.insert(forest_inputs.path(20, None))
    if field is None:
        structure_of(forest).orientation.view().parents[5] = 0
    else:
        forest.delete([(10, 11)])
        structure_of(forest).orientation.view().nodes[5, field] = 17
    assert "connected" in " ".join(forest.check().problems)

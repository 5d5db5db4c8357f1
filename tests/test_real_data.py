"""Real files through a real server process and the SDK."""

import lzma
from collections import Counter

import numpy as np
import pytest

import dynastruct
from tests.support.cubes import graph_of, measure, permutation


@pytest.fixture
def remote(server):
    with dynastruct.connect(server.url) as db:
        yield db


def test_the_roads_of_new_york_go_into_a_forest(real_data, remote):
    with lzma.open(real_data / "graphs/NY.gr.xz", "rt") as lines:
        edges = np.loadtxt(lines, np.int64, comments=("c", "p"))
    forest = remote.forests.create("roads")
    assert Counter(forest.insert(edges).status) == {"inserted": 264_345, "cycle": 365_050 - 264_345}
    assert max(Counter(tail for tail, _ in forest.scan()).values()) <= 3
    assert forest.check().ok


@pytest.mark.parametrize(
    ("file", "tree_edges"), [("ca-CondMat.txt", 22_566), ("wiki-Vote.txt", 7091), ("as20000102.txt", 6473)]
)
def test_graphs_with_sparse_ids_loops_and_repeats_give_their_spanning_forests(
    real_data, remote, file, tree_edges
):
    forest = remote.forests.create("graph")
    forest.insert(np.loadtxt(real_data / "graphs" / file, np.int64))
    assert (forest.info().size, forest.check().ok) == (tree_edges, True)


@pytest.mark.parametrize(("kind", "bytes_per_word"), [("cuckoo_tables", 40), ("dictionaries", 11.5)])
def test_every_english_word_comes_back(real_data, remote, kind, bytes_per_word):
    words = (real_data / "keys/enable1.txt").read_text().split()
    values = np.random.default_rng(1).integers(0, 256, len(words)).tolist()
    table = getattr(remote, kind).create("words", values="int")
    assert sum(table.insert(words, values).created) == 172_823
    assert table.query(words).values == values
    assert dict(table.items()) == dict(zip(words, values, strict=True))
    assert table.info().bytes <= bytes_per_word * len(words)


def test_a_permutation_survives_the_loss_of_a_fifth_of_a_cube(remote):
    rng, router = np.random.default_rng(1), remote.routers.create("cube", k=16, d=3)
    pairs = permutation(4096, rng)
    router.insert(range(4096), pairs)
    router.fail(rng.permutation(4096)[:819])
    graph = graph_of(router)
    assert len(graph) == 4096 - 819
    assert measure(graph, pairs, router.query(range(4096)).paths)[0] <= 3.2

"""The SDK's conversions between graphs, SciPy and networkx."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import dynastruct


@pytest.mark.parametrize("directed", [True, False])
def test_a_sparse_array_comes_back_the_same(db, directed):
    matrix = sparse.random_array((60, 60), density=0.1, random_state=1, format="csr") + sparse.eye_array(60)
    matrix = matrix if directed else matrix + matrix.T
    graph = db.graphs.create("g", weighted=True, directed=directed)
    assert all(graph.from_scipy(matrix).created)
    assert np.array_equal(graph.to_scipy().toarray(), matrix.toarray())
    assert graph.info().size == (matrix if directed else sparse.triu(matrix)).nnz


@pytest.mark.parametrize("layout", ["hopscotch", "compact"])
def test_without_weights_a_stored_entry_is_an_edge(local, layout):
    graph = local.graphs.create("g", layout=layout, directed=False)
    assert graph.to_scipy().shape == (0, 0)
    assert graph.to_networkx().order() == len(graph.from_scipy(sparse.csr_array((3, 3)))) == 0
    graph.from_scipy(sparse.coo_array(([0, 5, 7], ([0, 2, 1], [1, 1, 2])), shape=(9, 9)))
    assert graph.to_scipy().toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def test_names_stand_for_rows_and_columns(local):
    graph = local.graphs.create("g", ids="str", weighted=True)
    graph.from_scipy(sparse.coo_array(([1, 2, 4], ([0, 0, 1], [1, 1, 2])), shape=(3, 3)), ["c", "a", "b"])
    assert sorted(graph.scan()) == [("a", "b", 4), ("c", "a", 3)]
    assert graph.to_scipy(graph.vertices()).toarray().tolist() == [[0, 4, 0], [0, 0, 0], [3, 0, 0]]
    assert graph.to_scipy(["a", "c", "other"]).toarray().tolist() == [[0, 0, 0], [3, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("directed", [True, False])
def test_a_networkx_graph_comes_back_the_same(db, directed):
    given = nx.les_miserables_graph()
    graph = db.graphs.create("g", ids="str", weighted=True, directed=directed)
    graph.from_networkx(given)
    assert nx.utils.graphs_equal(graph.to_networkx(), given.to_directed() if directed else given)


def test_a_missing_weight_is_1(local):
    graph = local.graphs.create("g", weighted=True)
    graph.from_networkx(nx.DiGraph([(1, 2, {"km": 7}), (2, 3)]), weight="km")
    assert sorted(graph.scan()) == [(1, 2, 7), (2, 3, 1)]


REFUSALS = {
    "is square": lambda graph: graph.from_scipy(sparse.eye_array(2, 3)),
    "two different weights": lambda graph: graph.from_scipy(sparse.csr_array([[0, 1], [2, 0]])),
    r"edge \(1, 2\) has two different": lambda graph: graph.from_networkx(
        nx.DiGraph([(1, 2, {"weight": 5}), (2, 1)])
    ),
    "has 2 rows": lambda graph: graph.from_scipy(sparse.eye_array(2), [5]),
    "named twice": lambda graph: graph.to_scipy([5, 5]),
    "pass vertices": lambda graph: graph.to_scipy(),
    "parallel edges": lambda graph: graph.from_networkx(nx.MultiGraph([(1, 2)])),
    "expected an int": lambda graph: graph.from_networkx(nx.Graph([(1, "a")])),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(local, cause):
    graph = local.graphs.create("g", weighted=True, directed=False)
    graph.insert([(0, 4_000_000_000)], [1])
    with pytest.raises(dynastruct.Invalid, match=cause):
        REFUSALS[cause](graph)
    assert graph.info().size == 1


def test_the_sdk_imports_neither_library_until_it_converts():
    code = "import sys, dynastruct; assert not {'scipy', 'networkx'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("layout", ["bsr", "dia", "csc", "lil", "dok"])
def test_no_format_of_a_matrix_adds_edges(local, layout):
    matrix = sparse.csr_array(([5.0, 7.0], ([0, 2], [1, 3])), shape=(4, 4))
    graph = local.graphs.create("g", weighted=True)
    graph.from_scipy(matrix.tobsr((2, 2)) if layout == "bsr" else matrix.asformat(layout))
    with pytest.raises(dynastruct.Invalid, match="masked"):
        graph.from_scipy(np.ma.array(np.ones((2, 2)), mask=np.eye(2)))
    assert sorted(graph.scan()) == [(0, 1, 5), (2, 3, 7)]


def test_networkx_weights_may_be_a_function_and_nodes_stay_apart(local):
    graph = local.graphs.create("g", weighted=True)
    for twins in (("007", "7"), (7, "7")):
        with pytest.raises(dynastruct.Invalid, match="one int"):
            graph.from_networkx(nx.DiGraph([twins]))
    graph.from_networkx(nx.DiGraph([(0, 1, {"km": 5}), (1, 2, {})]), lambda tail, head, data: data.get("km"))
    assert list(graph.scan()) == [(0, 1, 5)]


def test_files_that_networkx_wrote_are_read_rightly_or_refused(local, tmp_path):
    edges, graph = [(1, 2, 4), (2, 3, 2.5)], nx.DiGraph(edge_default={"weight": 1})
    graph.add_weighted_edges_from(edges)
    nx.write_graphml(graph, tmp_path / "mixed.graphml")
    local.load("graphs", "mixed", tmp_path / "mixed.graphml")
    assert sorted(local.graphs["mixed"].scan()) == edges
    for with_blanks in (nx.grid_2d_graph(2, 2), nx.Graph([("New York", "Boston")])):
        nx.write_edgelist(with_blanks, tmp_path / "names.edgelist")
        with pytest.raises(dynastruct.InvalidFile, match="no blanks"):
            local.load("graphs", "names", tmp_path / "names.edgelist")

"""What only the hopscotch layout has: gaps, hops, weights and users' ids."""

import networkx as nx
import numpy as np
import pytest

import dynastruct
from dynastruct_core.structures.graphs.hopscotch import reads, rows
from dynastruct_core.structures.graphs.hopscotch.graph import HopscotchGraph
from tests.support import graph_inputs, structure_of


def gaps_of(graph):
    table = structure_of(graph).out.rows
    return (table["capacity"] - table["degree"]).tolist()


def with_degrees(db, degrees, **config):
    """A graph whose vertex i has that many out-edges, just rebuilt."""
    graph = db.graphs.create("g", **config)
    graph.insert([(tail, head) for tail, degree in enumerate(degrees) for head in range(degree)])
    graph.reserve([], [])
    return graph


@pytest.mark.parametrize("order", graph_inputs.ARRIVALS)
@pytest.mark.parametrize("batch", [500, 100_000])
def test_an_insert_takes_at_most_8_steps_in_any_order(local, order, batch):
    graph = local.graphs.create("g")
    edges = graph_inputs.arrival(order, 10_000, 100_000, np.random.default_rng(1))
    for start in range(0, len(edges), batch):
        graph.insert(edges[start : start + batch])
    stats = graph.info().stats
    assert 1 <= stats["mean_steps"] <= 8
    assert stats["max_probes"] <= 5
    assert stats["slots_per_edge"] <= 3
    assert graph.check().ok


def test_gaps_go_by_degree_evenly_or_by_the_forecast(tmp_path):
    degrees = [8, 0, 4, 4, 0, 0, 0, 0]
    with dynastruct.open(tmp_path) as db:
        assert gaps_of(with_degrees(db, degrees, slack=0.5)) == [4, 0, 2, 2, 0, 0, 0, 0]
        db.drop("g")
        graph = with_degrees(db, degrees, slack=0.5, gaps="even")
        assert gaps_of(graph) == [1] * 8
        graph.reserve([1, 3, 1], [5, 0.5e308, 1.5e308])
        assert gaps_of(graph) == [0, 6, 0, 2, 0, 0, 0, 0]
        graph.backup(tmp_path / "backup")
    with dynastruct.open(tmp_path) as db:
        db.restore("copy", tmp_path / "backup")
        for graph in (db.graphs["g"], db.graphs["copy"]):
            graph.reserve([3], [0])
            assert gaps_of(graph) == [0, 8, 0, 0, 0, 0, 0, 0]
            graph.reserve([1], [0])
            assert gaps_of(graph) == [1] * 8


@pytest.mark.parametrize(("distance", "relocations"), [(1, 0), (4, 0), (5, 1)])
def test_a_near_gap_is_hopped_over_and_a_far_one_is_not(local, distance, relocations):
    graph = with_degrees(local, [3] * 8)
    graph.reserve([distance], [1])
    before, starts = graph.info().stats["relocations"], structure_of(graph).out.rows["start"].copy()
    graph.insert([(0, 7)])
    moved = structure_of(graph).out.rows["start"] - starts
    assert graph.info().stats["relocations"] - before == relocations
    assert moved[1:].tolist() == [row <= distance and not relocations for row in range(1, 8)]
    assert graph.neighbors(range(8)).neighbors == [[0, 1, 2, 7]] + [[0, 1, 2]] * 7


def test_unbounded_hops_pass_hubs_and_rebuild_when_the_gaps_run_low(local):
    graph = with_degrees(local, [200] * 10, hops="unbounded", rebuild_at=0.5, slack=0.1)
    graph.reserve([199], [1])
    before, gaps = graph.info().stats["rebuilds"], sum(gaps_of(graph))
    graph.delete([(0, 0)])
    graph.insert([(0, 0)] + [(head % 3 + 10, head // 3) for head in range(gaps // 2 - 20)])
    graph.insert([(0, head) for head in range(200, 210)])
    stats = graph.info().stats
    assert (stats["rebuilds"], stats["relocations"]) == (before, 0)
    assert stats["max_probes"] > 150
    assert graph.check().ok
    graph.insert([(1, head) for head in range(200, 230)])
    assert graph.info().stats["rebuilds"] == before + 1


def test_unbounded_hops_cost_no_more_than_the_formula_on_the_paper_s_input(local):
    rng, vertices = np.random.default_rng(1), 20_000
    graph = local.graphs.create("g", hops="unbounded", slack=0.2, rebuild_at=1)
    tails = np.tile(np.arange(vertices), 10)
    graph.insert(np.column_stack([tails, np.arange(len(tails)) // vertices]))
    graph.reserve([], [])
    counters = structure_of(graph).out.counters.record
    graph.insert(rng.integers(10, vertices, size=(19_000, 2)))
    for name in rows.STATISTICS:
        counters[name] = 0
    graph.insert(rng.integers(10, vertices, size=(1000, 2)))
    assert graph.info().stats["gaps_used"] == pytest.approx(0.5, abs=0.01)
    assert 1.4 < graph.info().stats["mean_probes"] < 2.5


def test_weights_are_replaced_and_a_negative_one_stops_routes(db):
    graph = db.graphs.create("g", ids="str", weighted=True, directed=False)
    assert (
        graph.insert([("a", "b"), ("b", "c"), ("c", "a"), ("b", "a")], [9, 0.25, 2, -1]).created[3] is False
    )
    assert graph.query([("a", "b"), ("a", "a")]).weights == [-1, None]
    assert graph.neighbors(["c", "z"]).to_dict() == {
        "neighbors": [["a", "b"], []],
        "weights": [[2, 0.25], []],
    }
    with pytest.raises(dynastruct.Invalid, match="negative weight"):
        graph.route([("a", "c")])
    graph.insert([("a", "b")], [1])
    assert graph.route([("a", "c")]).to_dict() == {"paths": [["a", "b", "c"]], "distances": [1.25]}
    graph.insert([("c", "d")], [-2])
    graph.delete_vertices(["d"])
    assert graph.route([("c", "d")]).distances == [None]
    graph.insert([("c", "d"), ("d", "e")], [1e308, 1e308])
    with pytest.raises(dynastruct.Invalid, match=r"row 1: .* too large"):
        graph.route([("a", "d"), ("a", "e")])


def test_least_weights_agree_with_networkx(local):
    rng, graph = np.random.default_rng(1), local.graphs.create("g", weighted=True)
    graph.insert(rng.integers(2000, size=(8000, 2)), rng.random(8000))
    oracle = graph.to_networkx()
    expected = nx.single_source_dijkstra_path_length(oracle, 0)
    reply = graph.route([(0, target) for target in range(2000)])
    assert reply.distances == [expected.get(target) for target in range(2000)]
    assert [path and nx.path_weight(oracle, path, "weight") for path in reply.paths] == reply.distances


@pytest.mark.parametrize(
    "ids",
    [[2**53, 2**53 + 1, -(2**63), 2**63 - 1, 0, -1], ["a", "a\0", "a\0b", "", "\xff", "007", "7", "😀"]],
)
def test_awkward_ids_stay_exact_and_come_in_order(db, ids):
    graph = db.graphs.create("g", ids=type(ids[0]).__name__, directed=False)
    graph.insert([(ids[0], each) for each in ids])
    assert graph.neighbors(ids[:1]).neighbors == [sorted(ids)] == [graph.vertices()]


@pytest.mark.parametrize(
    "name", [int, lambda number: 5000 - 977 * number, str], ids=["dense", "sparse", "text"]
)
def test_lists_of_any_length_come_in_order_with_their_weights(local, name):
    graph = local.graphs.create("g", ids=type(name(0)).__name__, weighted=True)
    degrees, rng = [300, 2, 40, 0, 256, 255], np.random.default_rng(1)
    arcs = [(tail, head) for tail, degree in enumerate(degrees) for head in rng.permutation(degree).tolist()]
    graph.insert([(name(tail), name(head)) for tail, head in arcs], [head for _, head in arcs])
    reply = graph.neighbors([name(tail) for tail in range(len(degrees))])
    assert reply.weights == [sorted(range(degree), key=name) for degree in degrees]
    assert reply.neighbors == [sorted(map(name, range(degree))) for degree in degrees]


def test_vertices_that_come_and_go_are_forgotten_but_not_their_shares(local):
    graph, sizes = local.graphs.create("g", ids="str"), []
    graph.reserve(["kept"], [1])
    for round_ in range(60):
        clique = [f"{round_}-{each}" for each in range(40)]
        graph.insert([(one, two) for one in clique for two in clique])
        graph.delete_vertices([f"{round_ - 1}-{each}" for each in range(40)])
        sizes.append(structure_of(graph).ids.span)
    assert max(sizes) < 400
    (shares,) = [record.columns for record in structure_of(graph).save() if record.name == "shares"]
    assert shares["vertices"].to_pylist() == ["kept"]


def test_small_writes_do_not_each_count_the_vertices(local, monkeypatch):
    """The ids that were ever used are dense, which suggests dropping their map. Those in use are not."""
    graph, ring = local.graphs.create("g"), np.arange(1000)[:, None] + [0, 1]
    graph.insert([(2999, 2999)])
    graph.insert(np.vstack([ring, ring[:, ::-1]]))
    for start in range(1002, 2400, 2):
        graph.insert([(start, start + 1)])
        graph.delete([(start, start + 1)])
    passes, edges_from = [], HopscotchGraph._edges_from
    monkeypatch.setattr(HopscotchGraph, "_edges_from", lambda *given: passes.append(1) or edges_from(*given))
    for head in range(10, 110):
        graph.insert([(0, head)])
    assert structure_of(graph).ids.nbytes > 0
    assert len(passes) <= 1


def test_a_search_of_a_row_sees_neither_its_gaps_nor_the_next_row(local):
    """Rows are compared 16 slots at a time, and a deleted head stays behind in its slot."""
    graph = with_degrees(local, range(50), slack=0.01, hops="unbounded")
    graph.delete([(tail, tail - 1) for tail in range(1, 50)])
    pairs = [(tail, head) for tail in range(50) for head in range(-1, 51)]
    assert graph.query(pairs).found == [0 <= head < tail - 1 for tail, head in pairs]


@pytest.mark.parametrize(("start", "stop"), [(0, 0), (0, 16), (3, 20), (4, 20), (5, 19), (19, 20), (20, 20)])
def test_a_row_at_the_very_end_of_the_array_is_searched(local, start, stop):
    graph = local.graphs.create("g")
    graph.insert([(0, head) for head in range(20)])
    csr = structure_of(graph).out.view()._replace(heads=np.arange(20, dtype=np.int32))
    csr.rows["start"][0], csr.rows["degree"][0] = start, stop - start
    found = np.empty(20, np.bool_)
    reads.find(csr, np.column_stack([np.zeros(20, np.int64), np.arange(20)]).ravel(), found, np.zeros(0))
    assert np.flatnonzero(found).tolist() == list(range(start, stop))


def _set(array, index, value):
    array[index] = value


CORRUPTIONS = {
    "outside its capacity": lambda csr: _set(csr.rows["degree"], 1, 1000),
    "rows overlap": lambda csr: _set(csr.rows["start"], 1, 5),
    "pass the top": lambda csr: _set(csr.rows["start"], 1, 10**9),
    "do not add up": lambda csr: _set(csr.rows["degree"], 1, 1),
    "no vertex": lambda csr: _set(csr.heads, 0, 10**6),
    "stored twice": lambda csr: _set(csr.heads, 0, csr.heads[1]),
    "negative ones": lambda csr: _set(csr.weights, 0, -1),
    "is missing": lambda csr: _set(csr.rows["table"], 0, 0),
    "malformed": lambda csr: _set(csr.tables, csr.rows["table"][0] + 1, 10**9),
    "does not lead": lambda csr: _set(csr.heads, [0, 1], csr.heads[[1, 0]]),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_names_a_corruption(local, problem):
    graph = local.graphs.create("g", weighted=True)
    graph.insert([(0, head) for head in range(200)] + [(1, 2), (1, 3)], [1] * 202)
    graph.reserve([], [])
    assert graph.check().ok
    CORRUPTIONS[problem](structure_of(graph).out.view())
    assert problem in graph.check().problems[0]

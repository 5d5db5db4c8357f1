"""One body of tests for both layouts of a graph."""

import itertools
import random

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.structures.graphs import edges as edge_store
from dynastruct_core.structures.graphs import graph as operations
from dynastruct_core.structures.shared import id_map
from tests.support import effort, graph_inputs, real_graphs, structure_of
from tests.support.kinds.graphs import GraphModel

LAYOUTS = ("hopscotch", "compact")
both_layouts = pytest.mark.parametrize("layout", LAYOUTS)
SHAPES = {"directed": {}, "reverse": {"reverse": True}, "undirected": {"directed": False}}
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=list(SHAPES))
VARIANTS = {
    "dense": ({}, lambda number: number),
    "sparse weighted": ({"weighted": True}, lambda number: (number * 0x9E3779B97F4A7C15) % 2**64 - 2**63),
    "text": ({"ids": "str", "gaps": "even"}, lambda number: f"{number:b}é"[1:-1] + "é" * (number == 1)),
    "unbounded": ({"hops": "unbounded", "weighted": True, "rebuild_at": 1}, lambda number: number * 7 % 500),
    "compact": ({"layout": "compact"}, lambda number: number),
    "compact shuffled": ({"layout": "compact"}, lambda number: number * 193 % 503),
    "compact large": ({"layout": "compact"}, lambda number: (number * 2654435761 - 1) % 2**32),
}


def assert_same(graph, model, vertices, rng):
    assert graph.check().problems == []
    assert sorted(graph.scan(limit=100)) == model.items()
    assert graph.info().size == len(model.items())
    has_in_edges = graph.info().config["reverse"] or not model.directed
    for direction, lists in [("out", model.out), ("in", model.into)][: 1 + has_in_edges]:
        reply = graph.neighbors(vertices, direction)
        assert reply.neighbors == [sorted(lists[each]) for each in vertices]
        assert graph.degree(vertices, direction).degrees == [len(lists[each]) for each in vertices]
        if model.weighted:
            assert reply.weights == [
                [weight for _, weight in sorted(lists[each].items())] for each in vertices
            ]
    sources = [vertices[0], *rng.sample(vertices, 3)]
    pairs = [(source, target) for target in vertices for source in sources]
    found = graph.query(pairs)
    assert found.found == [head in model.out[tail] for tail, head in pairs]
    if model.weighted:
        assert found.weights == [model.out[tail].get(head) for tail, head in pairs]
    best, routes = {source: model.routes_from(source) for source in sources}, graph.route(pairs)
    assert list(zip(routes.distances, routes.paths, strict=True)) == [
        best[source].get(target, (None, None)) for source, target in pairs
    ]


@every_shape
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.soak
def test_growth_churn_and_draining_match_a_model(local, variant, shape):
    (config, name), rng = VARIANTS[variant], random.Random(1)
    graph, model = local.graphs.create("g", seed=1, **config, **shape), GraphModel({**config, **shape})
    vertices, empty, most_hubs = [name(number) for number in range(500)], graph.info().bytes, 0

    def end():
        return vertices[rng.randrange(3) if rng.random() < 0.3 else rng.randrange(500)]

    for inserts in (0.95, 0.5, 0.1):
        for step in range(effort(20, 400)):
            edges = [(end(), end()) for _ in range(rng.choice([1, 20, 700]))]
            if rng.random() < inserts:
                weights = [rng.randrange(4) / 10 for _ in edges] if model.weighted else None
                assert graph.insert(edges, weights).created == model.insert(edges, weights)
            elif rng.random() < 0.3:
                doomed = [end() for _ in range(rng.randrange(4))]
                assert graph.delete_vertices(doomed).edges_deleted == model.delete_vertices(doomed)
            else:
                edges += [row[:2] for row in model.items() if rng.random() < 0.1]
                assert graph.delete(edges).deleted == model.delete(edges)
            most_hubs = max(most_hubs, graph.info().stats["hubs"])
            if step % 20 == 19:
                assert_same(graph, model, vertices, rng)
    assert graph.delete_vertices(vertices).edges_deleted == model.delete_vertices(vertices)
    assert_same(graph, model, vertices, rng)
    assert most_hubs >= 3
    assert (graph.info().size, graph.info().stats["hubs"]) == (0, 0)
    assert graph.info().bytes <= empty + 8192


@both_layouts
def test_the_example_in_every_mode(db, layout):
    graph = db.graphs.create("g", layout=layout, reverse=True)
    assert graph.insert([(1, 3), (1, 2), (2, 4), (3, 4), (1, 2), (4, 4)]).created == [True] * 4 + [
        False,
        True,
    ]
    assert graph.query([(1, 2), (2, 1), (9, 1)]).to_dict() == {"found": [True, False, False]}
    assert graph.neighbors([1, 9]).to_dict() == {"neighbors": [[2, 3], []]}
    assert graph.neighbors([4], "in").neighbors == [[2, 3, 4]]
    assert graph.degree([1, 4, 9], direction="in").degrees == [0, 3, 0]
    assert graph.route([(1, 4), (4, 1), (2, 2), (9, 9)]).to_dict() == {
        "paths": [[1, 2, 4], None, [2], None],
        "distances": [2, None, 0, None],
    }
    assert graph.delete([(1, 2), (1, 2), (9, 9)]).deleted == [True, False, False]
    assert graph.delete_vertices([4, 3, 4, 9]).edges_deleted == [3, 1, 0, 0]
    assert list(graph.scan()) == []


@both_layouts
@every_shape
def test_empty_batches_and_an_empty_graph(local, layout, shape):
    graph = local.graphs.create("g", layout=layout, **shape)
    calls = (graph.insert, graph.delete, graph.delete_vertices, graph.query, graph.neighbors, graph.route)
    assert [len(call([])) for call in calls] == [0] * 6
    assert graph.route([(0, 0), (0, 1)]).paths == [None, None]
    assert (graph.degree([0]).degrees, graph.delete_vertices([0]).edges_deleted) == ([0], [0])


@both_layouts
def test_a_vertex_exists_while_it_has_an_edge(local, layout):
    graph = local.graphs.create("g", layout=layout)
    graph.insert([(0, 2), (5, 5)])
    assert graph.route([(each, each) for each in range(6)]).paths == [[0], None, [2], None, None, [5]]
    graph.delete([(0, 2)])
    assert graph.route([(0, 0), (2, 2)]).paths == [None, None]


@both_layouts
def test_memory_follows_the_vertices_and_not_the_largest_id(local, layout):
    graph = local.graphs.create("g", layout=layout, directed=False)
    graph.insert([(0, 4_000_000_000), (2**32 - 1, 0)])
    assert graph.route([(2**32 - 1, 4_000_000_000)]).paths == [[2**32 - 1, 0, 4_000_000_000]]
    assert graph.info().bytes < 4096


@both_layouts
@pytest.mark.parametrize("order", ["ascending", "descending", "shuffled"])
def test_a_hub_grows_and_drains(local, layout, order):
    rng, graph = np.random.default_rng(1), local.graphs.create("g", layout=layout)
    heads = 2 * np.arange(effort(70_000, 1_100_000) if order == "ascending" else 30_000)
    arriving = {"ascending": heads, "descending": heads[::-1], "shuffled": rng.permutation(heads)}[order]
    edges = np.column_stack([np.full(len(heads), 77), arriving])
    graph.insert(edges)
    full = graph.info().bytes
    for left in (len(heads), len(heads) // 2, 5000, 100, 20, 0):
        graph.delete(edges[left : graph.info().size])
        assert graph.check().problems == []
        assert graph.neighbors([77]).neighbors == [np.sort(arriving[:left]).tolist()]
        assert graph.query(edges[:6000]).found == [row < left for row in range(6000)]
        assert not any(graph.query(edges[:6000] + np.array([0, 1])).found)
        assert graph.info().stats["hubs"] == (left > 128) or left == 100
        assert graph.info().bytes <= 16 * full * left / len(heads) + 8192


@both_layouts
@pytest.mark.parametrize("limit", [1, 33, 1000])
def test_pages_cut_a_hub_and_give_each_edge_once(local, layout, limit):
    graph = local.graphs.create("g", layout=layout, directed=False)
    edges = sorted({(min(hub, each), max(hub, each)) for hub in (0, 900, 2099) for each in range(2100)})
    graph.insert(edges)
    pages = [page.edges for page in graph.pages(limit)]
    assert sorted(map(tuple, itertools.chain(*pages))) == edges
    assert max(map(len, pages)) <= max(limit, 2100 // 32) + 32
    for position in (1, 2**27 - 1, 900 << 27 | 5000, 10**18 - 1):
        assert len(structure_of(graph).items(position, limit).columns["edges"]) <= len(edges)


@both_layouts
def test_routes_agree_with_networkx_and_do_not_depend_on_history(local, layout):
    rng, edges = np.random.default_rng(1), graph_inputs.grid(60)
    edges, pairs = edges[rng.random(len(edges)) < 0.8], rng.integers(3600, size=(60, 2)).tolist()
    oracle, replies = nx.Graph(edges.tolist()), []
    for name in "ab":
        graph = local.graphs.create(name, layout=layout, directed=False)
        for part in np.array_split(rng.permutation(edges), 1 if name == "a" else 200):
            graph.insert(part)
        replies.append(graph.route(pairs).to_dict())
    assert replies[0] == replies[1]
    for (source, target), path, hops in zip(pairs, *replies[0].values(), strict=True):
        lengths = nx.single_source_shortest_path_length(oracle, source) if source in oracle else {}
        assert hops == lengths.get(target)
        assert path is None or (nx.is_path(oracle, path) and (path[0], path[hops:]) == (source, [target]))


@both_layouts
def test_long_paths_come_whole_and_replies_are_limited(local, layout, monkeypatch):
    graph = local.graphs.create("g", layout=layout)
    graph.insert(np.arange(100_000)[:, None] + [0, 1])
    pairs = [(5, 100_000), (0, 3), (0, 90_000), (0, 99_000), (0, 80_000)]
    assert graph.route(pairs).paths == [list(range(source, target + 1)) for source, target in pairs]
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 4000)
    with pytest.raises(dynastruct.TooLarge):
        graph.route(pairs[:1])
    with pytest.raises(dynastruct.TooLarge):
        structure_of(graph).neighbors(pa.array(range(1000)))


@both_layouts
def test_a_save_does_not_bring_back_edges_that_were_deleted_meanwhile(local, layout, monkeypatch):
    monkeypatch.setattr(edge_store, "SAVE_ROWS", 100)
    graph, edges = local.graphs.create("g", layout=layout), [(0, head) for head in range(1000)]
    graph.insert(edges)
    records = structure_of(graph).save()
    saved = next(records).columns["edges"].to_pylist()
    graph.delete(edges[100::2])
    saved += [edge for record in records for edge in record.columns["edges"].to_pylist()]
    assert sorted(map(tuple, saved)) == sorted(graph.scan())


@both_layouts
@every_shape
def test_deleted_vertices_stay_deleted_after_a_restart(tmp_path, layout, shape):
    with dynastruct.open(tmp_path) as db:
        graph = db.graphs.create("g", layout=layout, **shape)
        graph.insert(graph_inputs.grid(30) * 1001)
        graph.delete_vertices(np.arange(40, 900) * 1001)
        expected = sorted(graph.scan())
    with dynastruct.open(tmp_path) as db:
        assert sorted(db.graphs["g"].scan()) == expected != []


@both_layouts
@every_shape
@pytest.mark.parametrize("order", graph_inputs.ARRIVALS)
def test_an_insert_reserves_what_it_keeps(local, layout, shape, order):
    graph, claims = local.graphs.create("g", layout=layout, **shape), []
    structure = structure_of(graph)
    structure.reserve = claims.append
    for part in np.array_split(graph_inputs.arrival(order, 3000, 30_000, np.random.default_rng(1)), 40):
        before = structure.nbytes
        graph.insert(part)
        assert structure.nbytes <= before + claims.pop()


@pytest.mark.parametrize("variant", ["dense", "sparse weighted", "text", "compact", "compact large"])
@pytest.mark.parametrize("order", ["uniform", "power law", "newest vertices"])
def test_the_closer_bound_near_the_memory_limit_holds(local, variant, order):
    config, name = VARIANTS[variant]
    graph, model, claims = local.graphs.create("g", reverse=True, **config), GraphModel(config), []
    structure = structure_of(graph)

    def refuse_the_first_claim(nbytes):
        claims.append(nbytes)
        if len(claims) % 2:
            raise dynastruct.OutOfMemory("")

    structure.reserve, size = refuse_the_first_claim, effort(9000, 30_000)
    for part in np.array_split(
        graph_inputs.arrival(order, 2000, size, np.random.default_rng(1)), size // 150
    ):
        before, edges = structure.nbytes, [(name(tail), name(head)) for tail, head in part.tolist()]
        assert graph.insert(edges, [1] * len(edges) if model.weighted else None).created == model.insert(
            edges
        )
        assert structure.nbytes <= before + claims[-1]
    assert sorted(graph.scan()) == model.items()
    assert sum(claims[1::2]) < 0.8 * sum(claims[::2])


@both_layouts
@pytest.mark.parametrize("shape", ["reverse", "undirected"])
def test_check_notices_an_edge_that_only_one_end_has(local, layout, shape):
    for lost in (0, 1):
        graph = local.graphs.create(f"g{lost}", layout=layout, **SHAPES[shape])
        graph.insert([(0, 1), (1, 2)])
        table, arcs = structure_of(graph)._arcs_by_table(np.array([1, 2]))[-lost]
        table.delete(arcs._replace(first=lost, step=2))
        assert not graph.check().ok


def test_pages_of_long_ids_are_cut_by_size(local, monkeypatch):
    monkeypatch.setattr(id_map, "PAGE_BYTES", 100_000)
    graph, edges = local.graphs.create("g", ids="str"), [("hub", f"{each:1000}") for each in range(1000)]
    graph.insert(edges)
    assert max(map(len, graph.pages())) < 140
    assert sorted(graph.scan()) == edges


def create(**config):
    return lambda db: db.graphs.create("g", **config)


REFUSALS = {
    "compact layout does not use weighted": create(layout="compact", weighted=True),
    "compact layout does not use ids": create(layout="compact", ids="int"),
    "bounded hops does not use rebuild_at": create(rebuild_at=0.9),
    "reverse is for directed": create(directed=False, reverse=True),
    "slack: Input should be": create(slack=0.0),
    "created with reverse": lambda db: create()(db).neighbors([1], "in"),
    "direction: Input should be": lambda db: create()(db).degree([1], "up"),
    "weights is missing": lambda db: create(weighted=True)(db).insert([(1, 2)]),
    "are none": lambda db: create()(db).insert([(1, 2)], [1.0]),
    "expected a weight": lambda db: create(weighted=True)(db).insert([(1, 2)], [float("inf")]),
    "expected a label": lambda db: create(layout="compact")(db).insert([(1, 2**32)]),
    "has no gaps": lambda db: create(layout="compact")(db).reserve([1], [1]),
    "for the compact layout": lambda db: create()(db).relabel(),
    "row 1: shares: a share cannot be negative": lambda db: create()(db).reserve([1, 2], [1, -1]),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(local, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        REFUSALS[cause](local)


@pytest.mark.parametrize(
    ("layout", "name", "columns", "cause"),
    [
        ("hopscotch", "shares", {"vertices": [1], "shares": [-1.0]}, "cannot be negative"),
        ("hopscotch", "forget", {"all": [True]}, "has no record forget"),
        ("compact", "shares", {"vertices": [1], "shares": [1.0]}, "has no record shares"),
        ("compact", "put", {"edges": [[-1, 0]]}, "expected a label"),
    ],
)
def test_content_that_no_graph_could_have_is_refused(local, tmp_path, layout, name, columns, cause):
    path = tmp_path / "backup"
    local.graphs.create("g", layout=layout).backup(path)
    forged = Entry(name, arrow_stream.write({key: pa.array(rows) for key, rows in columns.items()}))
    path.write_bytes(b"".join(backup_format.write([*backup_format.read([path.read_bytes()]), forged])))
    with pytest.raises(dynastruct.Invalid, match=cause):
        local.restore("copy", path)


@both_layouts
@pytest.mark.parametrize(
    ("file", "size"), [("ca-CondMat.txt", 93_497), ("as20000102.txt", 13_895), ("bcsstk13.mtx", 42_943)]
)
def test_real_graphs_with_loops_and_repeats(local, real_data, layout, file, size):
    graph = local.graphs.create("g", layout=layout, directed=False)
    edges = real_graphs.read_edges(real_data / "graphs" / file)
    assert sum(graph.insert(edges).created) == graph.info().size == size
    assert nx.utils.graphs_equal(graph.to_networkx(), nx.Graph(edges.tolist()))
    assert graph.check().ok


def test_a_hub_whose_edges_are_too_long_to_store_as_one_write_stays(local):
    graph, hub = local.graphs.create("g", ids="str", reverse=True), "h" * 1000
    graph.insert([(hub, str(leaf)) for leaf in range(100)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(operations, "MAX_BATCH_BYTES", 50_000)
        with pytest.raises(dynastruct.TooLarge, match="delete some first"):
            graph.delete_vertices([hub])
    assert graph.delete_vertices([hub]).edges_deleted == [100]

"""Components beside networkx: every row's reply, the rule for ids, storage and the feed."""

import itertools
import random
import shutil
import subprocess
import sys

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import Record
from dynastruct_core.engine.local import checkpoints
from dynastruct_core.structures.graphs.components import stored_ids
from dynastruct_core.structures.graphs.components.graph import ComponentGraph
from tests.support import effort, instance_of, structure_of
from tests.support.kinds.graphs import ComponentModel

CASES = {
    "directed": ({}, int),
    "undirected": ({"directed": False}, int),
    "sparse": ({"reverse": True, "weighted": True}, lambda number: (number - 3) * 10**12),
    "text": ({"directed": False, "ids": "str"}, lambda number: f"é{number}"),
    "unbounded": ({"hops": "unbounded", "weighted": True}, int),
}
every_case = pytest.mark.parametrize("case", CASES)


class Pair:
    """A graph and its model, which get the same writes."""

    def __init__(self, db, case="undirected"):
        self.config, self.name = CASES[case]
        self.graph = db.graphs.create("g", components=True, **self.config)
        self.model = ComponentModel(self.config)

    def write(self, operation, edges):
        columns = {"edges": [(self.name(tail), self.name(head)) for tail, head in edges]}
        if operation == "insert" and self.model.weighted:
            columns["weights"] = [float(row % 3) for row in range(len(edges))]
        reply = getattr(self.graph, operation)(**columns)
        assert reply.to_dict() == self.model.apply(operation, columns)
        return reply

    def churn(self, rng, vertices, rounds):
        """Near the threshold where components merge and split most, with loops, repeats and twins."""
        known = []
        for _ in range(rounds):
            count = rng.choice([1, 2, 10, 150])
            if len(known) < rng.randrange(vertices + 1):
                edges = [(rng.randrange(vertices), rng.randrange(vertices)) for _ in range(count)]
                edges += [rng.choice([(tail, tail), (head, tail), (tail, head)]) for tail, head in edges[::4]]
                self.write("insert", edges)
                known += edges
            else:
                rng.shuffle(known)
                self.write("delete", [*known[:count], (0, vertices), (vertices + 1, 0)])
                del known[:count]
            yield

    def assert_same(self, numbers):
        graph, model, vertices = self.graph, self.model, [self.name(each) for each in numbers]
        assert graph.check().problems == []
        assert sorted(graph.scan(limit=100)) == model.items()
        parts = {model.ids[min(part)]: sorted(part) for part in nx.connected_components(model.graph)}
        stats, sizes = graph.info().stats, [len(part) for part in parts.values()]
        assert (stats["components"], stats["largest_component"]) == (len(parts), max(sizes, default=0))
        for some in (vertices * 3, vertices[:9]):
            ids = [model.ids.get(each) for each in some]
            sizes = [each and len(parts[each]) for each in ids]
            assert graph.component(some).to_dict() == {"components": ids, "sizes": sizes}
            pairs = [*itertools.pairwise(some), *zip(some, some, strict=True)]
            assert graph.connected(pairs).connected == [
                one == two or model.ids.get(one, -1) == model.ids.get(two) for one, two in pairs
            ]
        for asked in (range(-1, model.last_id + 200), [*parts][:3] * 2):
            assert graph.members(asked).members == [parts.get(each, []) for each in asked]


@every_case
@pytest.mark.parametrize("vertices", [6, 300])
def test_every_reply_is_the_models(local, case, vertices):
    pair = Pair(local, case)
    for step, _ in enumerate(pair.churn(random.Random(vertices), vertices, effort(80, 3000))):
        if step % 20 == 19:
            pair.assert_same(range(vertices + 3))


@pytest.mark.parametrize("case", ["directed", "undirected"])
@pytest.mark.parametrize(
    "shape",
    [
        nx.cycle_graph(400),
        nx.circular_ladder_graph(200),
        nx.grid_2d_graph(20, 20),
        nx.ring_of_cliques(6, 20),
        nx.wheel_graph(300),
    ],
    ids=["ring", "ladder", "grid", "cliques", "wheel"],
)
def test_deep_trees_and_thin_cuts(local, case, shape):
    pair, rng = Pair(local, case), random.Random(1)
    edges = list(nx.convert_node_labels_to_integers(shape).edges)
    pair.write("insert", edges)
    for _ in range(effort(15, 1000)):
        gone = rng.sample(edges, rng.choice([1, 3, 8, len(edges) // 3]))
        pair.write("delete", gone)
        pair.write("insert", rng.sample(gone, len(gone)))
    pair.assert_same(range(400))


def test_the_rule_for_ids_in_every_mode(db):
    graph = db.graphs.create("g", components=True, directed=False)
    reply = graph.insert([(1, 2), (3, 4), (4, 5), (2, 3), (3, 5), (9, 9)])
    assert (reply.components, reply.absorbed) == ([1, 2, 2, 2, 2, 3], [None, None, None, 1, None, None])
    assert graph.delete([(3, 5), (2, 3), (2, 3), (4, 5), (9, 9)]).split == [None, 4, None, None, None]
    assert graph.members([1, 2, 3, 4]).members == [[], [3, 4], [], [1, 2]]
    assert graph.component([1, 5]).to_dict() == {"components": [4, None], "sizes": [2, None]}
    assert graph.connected([(1, 2), (1, 3), (7, 7), (7, 8)]).connected == [True, False, True, False]
    assert graph.insert([(1, 3)]).to_dict() == {"created": [True], "components": [2], "absorbed": [4]}


def test_a_graph_without_components_has_none_of_it(local):
    graph = local.graphs.create("g")
    assert graph.insert([(1, 2)]).to_dict() == {"created": [True]}
    for operation, rows in (graph.connected, [(1, 2)]), (graph.component, [1]), (graph.members, [1]):
        with pytest.raises(dynastruct.Invalid, match="created with components"):
            operation(rows)
    with pytest.raises(dynastruct.Invalid, match="does not use components"):
        local.graphs.create("c", layout="compact", components=True)
    script = (
        "import sys, dynastruct; dynastruct.open().graphs.create('g').insert([(1, 2)]); print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "graphs.hopscotch" in modules
    assert "graphs.components" not in modules


@every_case
def test_the_largest_part_keeps_the_id_when_a_vertex_goes(tmp_path, case):
    """New ids are the same in a restored copy, whose lists are in another order."""
    rng = random.Random(2)
    with dynastruct.open() as db:
        pair = Pair(db, case)
        pair.write("insert", [(rng.randrange(200), rng.randrange(200)) for _ in range(230)])
        db.backup("g", tmp_path / "backup")
        db.restore("copy", tmp_path / "backup")
        graph, peer, doomed = pair.graph, pair.model.graph, rng.sample(sorted(pair.model.ids), 80)
        for vertex in doomed:
            (component,), around = graph.component([vertex]).components, list(peer[vertex])
            graph.delete_vertices([vertex])
            peer.remove_edges_from([(vertex, each) for each in around])
            sizes = [len(nx.node_connected_component(peer, each)) for each in around if peer[each]]
            assert len(graph.members([component or 0]).members[0]) == max(sizes, default=0)
        db.graphs["copy"].delete_vertices(doomed)
        assert sorted(db.graphs["copy"].scan()) == sorted(graph.scan())
        assert graph.check().problems == db.graphs["copy"].check().problems == []


@every_case
def test_ids_go_on_through_restarts_checkpoints_and_restores(tmp_path, case):
    rng, folder, model = random.Random(3), tmp_path / "0", None
    for life in range(1, effort(5, 40)):
        with dynastruct.open(folder) as db:
            pair = Pair(db, case)
            model = pair.model = model or pair.model
            for _ in pair.churn(rng, 150, 12):
                pass
            pair.write("insert", [(900, 901)])
            pair.write("delete", [(900, 901)])
            if life % 3 == 0:
                checkpoints.write_checkpoint(instance_of(pair.graph))
            elif life % 3 == 1:
                db.backup("g", tmp_path / f"backup{life}")
                db.drop("g")
                db.restore("g", tmp_path / f"backup{life}")
            pair.assert_same(range(150))
            folder = shutil.copytree(folder, tmp_path / str(life))


def loaded(config, records):
    graph = ComponentGraph(
        KINDS["graphs"].parse_config({"components": True, **config}), 1, lambda nbytes: None
    )
    graph.load(records)
    return graph


def content(graph):
    return sorted(zip(*(each.to_pylist() for each in graph.items(0, 10**6).columns.values()), strict=True))


@pytest.mark.parametrize("seed", range(effort(6, 200)))
def test_a_save_amid_writes_loads_with_the_same_ids(monkeypatch, seed):
    monkeypatch.setattr(stored_ids, "SAVE_ROWS", 3)
    monkeypatch.setattr(stored_ids, "_FEW", -1)
    rng, graph, records = np.random.default_rng(seed), loaded({}, []), []

    def edges(rows):
        return pa.array(rows, pa.list_(pa.int64(), 2))

    graph.insert(edges(rng.integers(0, 300, (130, 2)).tolist()))
    for record in graph.save():
        records += [record, *graph.insert(edges(rng.integers(0, 300, (3, 2)).tolist())).effects()]
        records += graph.delete(edges([row[0] for row in content(graph)[seed % 5 :: 30]])).effects()
    copy = loaded({}, records)
    assert (content(copy), copy.tracker.counters.next_id) == (content(graph), graph.tracker.counters.next_id)


@pytest.mark.parametrize(
    "anchors",
    [{}, {1: 1}, {1: 1, 2: 2}, {1: 1, 2: 9}, {0: 1, 2: 3}, {1: 1, 2**63 - 1: 3}, {1: 1, 2: 3, 3: 4}],
)
def test_stored_ids_that_do_not_fit_the_edges_are_refused(anchors):
    put = Record("put", {"edges": pa.array([[1, 2], [3, 4]], pa.list_(pa.int64(), 2))})
    columns = {"components": anchors, "vertices": anchors.values(), "gained": [0] * len(anchors)}
    with pytest.raises(dynastruct.Invalid, match="component"):
        loaded(
            {},
            [put, Record("anchors", {name: pa.array([*each], pa.int64()) for name, each in columns.items()})],
        )


@every_case
def test_ids_outlast_the_renumbering_of_vertices(local, case):
    pair, path = Pair(local, case), list(itertools.pairwise(range(1500)))
    pair.write("insert", path)
    before, nbytes = structure_of(pair.graph).ids, pair.graph.info().bytes
    pair.write("delete", [edge for edge in path if edge[0] < 1450 or edge[0] % 7 == 0])
    assert structure_of(pair.graph).ids is not before
    assert pair.graph.info().bytes < nbytes / 2
    pair.write("insert", [(3, 1499), (1460, 1480)])
    pair.assert_same(range(1400, 1500))


def test_a_bulk_insert_after_deletes(local):
    pair, rng = Pair(local), np.random.default_rng(1)
    for _ in pair.churn(random.Random(1), 100, 20):
        pass
    edges = rng.integers(0, 200, (8000, 2)).tolist()
    pair.write("insert", edges)
    assert not structure_of(pair.graph).tracker.counters.is_planted
    pair.write("delete", edges[:500])
    pair.assert_same(range(200))


@every_case
def test_a_copy_from_the_feed_equals_the_items(local, case):
    pair, rng, copy = Pair(local, case), random.Random(4), {}
    graph, revision = pair.graph, pair.graph.changes().revision
    for _ in pair.churn(rng, 200, effort(100, 3000)):
        if rng.random() < 0.5:
            change = graph.changes(revision)
            for edge in change.deleted.edges:
                copy.pop(tuple(edge), None)
            copy |= zip(map(tuple, change.put.edges), change.put.components, strict=True)
            revision = change.revision
            assert copy == {row[:2]: row[-1] for row in pair.model.items()}


def test_the_feed_follows_deleted_vertices(local):
    graph, rng = local.graphs.create("g", components=True), np.random.default_rng(5)
    graph.insert(rng.integers(0, 300, (330, 2)))
    follower, copy = graph.follow(), {}
    for vertices in rng.permutation(np.unique(list(graph.scan()))[:240]).reshape(-1, 4):
        size, change = graph.info().size, None
        graph.delete_vertices(vertices)
        if graph.info().size < size:
            change = next(follower)
            copy = {edge: each for edge, each in copy.items() if list(edge) not in change.deleted.edges}
            copy |= zip(map(tuple, change.put.edges), change.put.components, strict=True)
            assert copy == {row[:2]: row[2] for row in graph.scan()}


def test_a_merge_stores_a_few_bytes_and_its_change_lists_the_smaller_side(local, monkeypatch):
    graph = local.graphs.create("g", components=True)
    graph.insert([*itertools.pairwise(range(5000)), *itertools.pairwise(range(6000, 6500))])
    for write in (graph.insert, graph.delete):
        start = graph.changes().revision
        write([(2500, 6000)])
        _, line, entries = instance_of(graph).history.writes[-1]
        assert (len(line) < 250, entries) == (True, ())
        assert {tail for tail, _ in graph.changes(start).put.edges} - {2500} == set(range(6000, 6499))
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 1000)
    with pytest.raises(dynastruct.ChangesExpired, match="too many"):
        graph.changes(start)


@pytest.mark.parametrize("bridges", [1, 2, 3, 8])
@pytest.mark.parametrize("come_back", [True, False], ids=["flapping", "ever new"])
def test_a_thin_cut_is_not_searched_again_and_again(local, bridges, come_back):
    graph, rng, half = local.graphs.create("g", components=True), np.random.default_rng(1), 1000
    dense = rng.integers(0, half, (20 * half, 2))
    crossing = (rng.integers(0, half, (bridges + 600, 2)) + np.array([0, half])).tolist()
    graph.insert(np.vstack([dense, dense + half, crossing[:bridges]]))
    for step in range(600):
        gone = crossing[step % bridges if come_back else step]
        assert (graph.delete([gone]).split[0] is None) == (bridges > 1)
        graph.insert([gone if come_back else crossing[step + bridges], rng.integers(0, half, 2).tolist()])
    assert structure_of(graph).tracker.counters.searched <= (bridges > 1) * 10 * len(dense)
    assert graph.check().problems == []


@pytest.mark.parametrize("part", ["parent", "cycle", "size", "id", "anchor", "cut", "left"])
def test_check_finds_damage(local, part):
    graph = local.graphs.create("g", components=True)
    graph.insert([(0, 1), (1, 2), (2, 0), (2, 3), (5, 6)])
    graph.delete([(2, 3)])
    (parents, nodes), slots, *_ = structure_of(graph).tracker.view()
    if part in ("parent", "cycle"):
        parents[1] = 5 if part == "parent" else 1
    else:
        (nodes if part in ("cut", "left") else slots)[part][1] += 5
    assert graph.check().problems


def test_deletes_work_at_the_memory_limit():
    with dynastruct.open(max_memory=2 << 20) as db:
        graph, size = db.graphs.create("g", components=True), 0
        with pytest.raises(dynastruct.OutOfMemory):  # noqa: PT012
            while True:
                graph.insert(list(itertools.pairwise(range(size, size + 501))))
                size += 500
        assert graph.info().size == size > 0
        graph.delete([(vertex, vertex + 1) for vertex in range(1, size - 1, 2)])
        assert graph.info().stats["components"] == size // 2
        assert graph.info().bytes <= 2 << 20
        assert graph.check().problems == []


@pytest.mark.parametrize(
    ("file", "window", "expected"),
    [
        ("bitcoinotc", None, (21492, 0, 4, 5875, 77, 0)),
        ("bitcoinotc", 2000, (22081, 20081, 13, 796, 254, 420)),
        ("collegemsg", None, (13838, 0, 4, 1893, 69, 0)),
        ("collegemsg", 2000, (16036, 14036, 12, 813, 163, 100)),
        ("cora-pairs", None, (17184, 15465, 97, 64, 4, 38)),
    ],
)
def test_real_streams(local, real_data, file, window, expected):
    """The inserts, deletes, components, the largest one's size, merges and splits."""
    rows = np.loadtxt(
        real_data / f"components/{file}.csv", np.int64, delimiter=",", skiprows=1, usecols=(0, 1)
    )
    graph, inserted, absorbed, split = local.graphs.create("g", components=True, directed=False), [], [], []
    for edge in rows.tolist():
        if (reply := graph.insert([edge])).created[0]:
            inserted.append(edge)
            absorbed += reply.absorbed
            if window and len(inserted) > window:
                split += graph.delete([inserted[-window - 1]]).split
    if file == "cora-pairs":
        split = graph.delete(rows[np.arange(len(rows)) % 10 > 0]).split
    stats, events = graph.info().stats, (sum(map(bool, each)) for each in (absorbed, split))
    assert (len(inserted), len(split), stats["components"], stats["largest_component"], *events) == expected
    assert graph.check().problems == []

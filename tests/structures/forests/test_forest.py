import math
import random
from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import dynastruct
from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.forests import out_rows
from dynastruct_core.structures.shared.orienting import walk
from tests.support import effort, forest_inputs, structure_of
from tests.support.kinds.forests import ForestModel
from tests.support.twins import NAMINGS, Twins, renamed

N = 1 << 16
CONFIGS = {
    "dancing-walk": {},
    "dancing-rank": {"strategy": "dancing-rank"},
    "wide": {"max_out_degree": 5},
    "pseudo-walk": {"pseudoforest": True},
    "pseudo-rank": {"strategy": "dancing-rank", "pseudoforest": True, "walk_factor": 0.1},
    "two-out": {"strategy": "two-out"},
    "never-flip": {"strategy": "never-flip"},
    "flip-path": {"strategy": "flip-path"},
}
every_strategy = pytest.mark.parametrize("config", CONFIGS.values(), ids=list(CONFIGS))


def out_degrees(forest):
    """From one page of the edges, which is far quicker than a scan in Python."""
    edges, position = structure_of(forest).items(0, 1 << 30)
    assert position is None
    return pc.value_counts(pc.list_element(edges["edges"], 0)).field("counts").to_numpy()


def promised_out_degree(config, vertices):
    dancing = config.get("max_out_degree", 3) + config.get("pseudoforest", False)
    warm_ups = {"two-out": 2, "never-flip": int(math.log2(vertices)), "flip-path": 1}
    return warm_ups.get(config.get("strategy"), dancing)


def load(forest, heads, **more):
    columns = {"vertices": list(heads), "heads": list(heads.values()), **more}
    name = "pseudo-out-edges" if more else "out-edges"
    structure_of(forest).load([Record(name, {key: pa.array(rows) for key, rows in columns.items()})])


@every_strategy
@pytest.mark.parametrize(
    ("ids", "name"),
    [("int", int), ("int", lambda v: (v - 40) * 2**56), ("str", lambda v: "\0" * (v % 3) + str(v // 3))],
    ids=["dense", "sparse", "text"],
)
def test_matches_networkx_under_link_and_cut(local, config, ids, name):
    rng, forest = random.Random(ids), local.forests.create("f", ids=ids, seed=1, **config)
    model = ForestModel(config.get("pseudoforest", False))
    for step in range(effort(45, 1100)):
        vertices = rng.choice([12, 150])
        pairs = [(name(rng.randrange(vertices)), name(rng.randrange(vertices))) for _ in range(30)]
        model.graph.add_nodes_from(vertex for pair in pairs for vertex in pair)
        assert forest.connected(pairs).connected == [nx.has_path(model.graph, *pair) for pair in pairs]
        before = set(forest.scan())
        if step > 6 and rng.random() < (0.9 if step % 40 > 25 else 0.3):
            pairs += rng.sample(list(model.graph.edges), min(model.graph.number_of_edges(), 30))
            assert forest.delete(pairs).deleted == list(map(model.delete, pairs))
            assert set(forest.scan()) <= before, "a delete flips nothing"
        else:
            assert forest.insert(pairs).status == list(map(model.insert, pairs))
        oriented = list(forest.scan(limit=40))
        assert sorted(map(sorted, oriented)) == sorted(map(sorted, model.graph.edges))
        assert forest.query([edge[::-1] for edge in oriented]).tails == [tail for tail, _ in oriented]
        assert out_degrees(forest).max(initial=0) <= promised_out_degree(config, 150)
        assert forest.check().problems == []


@every_strategy
def test_flips_count_the_edges_that_turned(local, config):
    forest, total = local.forests.create("f", seed=1, **config), 0
    for edge in forest_inputs.binomial_merges(128, None).tolist():
        before = set(forest.scan())
        (flips,) = forest.insert([edge]).flips
        assert flips == len(before - set(forest.scan()))
        total += flips
    assert (total == 0) == (config.get("strategy") == "never-flip")


@every_strategy
@pytest.mark.parametrize("edges", forest_inputs.ADVERSARIES.values(), ids=list(forest_inputs.ADVERSARIES))
def test_each_strategy_keeps_its_promises_against_the_adversaries(local, config, edges):
    size = effort(N // 16, N)
    forest, edges = local.forests.create("f", seed=2, **config), edges(size, np.random.default_rng(2))
    for _ in range(2):
        reply = forest.insert(edges)
        stats = forest.info().stats
        assert set(reply.status) == {"inserted"}
        assert max(reply.flips) <= stats["max_flips"] <= stats["flip_bound"]
        assert stats["max_out_degree"] == out_degrees(forest).max() <= promised_out_degree(config, size)
        assert forest.check().problems == []
        edges = edges[len(edges) // 4 :]
        assert all(forest.delete(edges).deleted)


@every_strategy
def test_out_edges_and_the_config_survive_a_restart(tmp_path, config):
    rng = np.random.default_rng(6)
    with dynastruct.open(tmp_path / "data") as db:
        forest = db.forests.create("f", **config)
        forest.insert(forest_inputs.binomial_merges(256, None))
        for _ in range(20):
            forest.delete(rng.permutation(list(forest.scan()))[:60])
            forest.insert(rng.integers(256, size=(100, 2)))
        shown, heads = forest.info().config, forest.out_edges(range(256)).heads
        forest.backup(tmp_path / "backup")
    with dynastruct.open(tmp_path / "data") as db:
        db.restore("copy", tmp_path / "backup")
        for forest in (db.forests.create("f", **shown), db.forests["copy"]):
            assert forest.out_edges(range(256)).heads == heads
            forest.insert(rng.integers(256, size=(100, 2)))
            assert forest.check().problems == []


@pytest.mark.parametrize("strategy", ["two-out", "never-flip", "flip-path"])
@pytest.mark.parametrize(
    "field", [("max_out_degree", 3), ("walk_factor", 2), ("attempt_factor", 2), ("pseudoforest", False)]
)
def test_the_warm_ups_refuse_the_fields_of_the_dance(local, strategy, field):
    with pytest.raises(dynastruct.Invalid, match=f"{field[0]}: only the strategies dancing-walk and"):
        local.forests.create("f", strategy=strategy, **dict([field]))
    assert field[0] not in local.forests.create("f", strategy=strategy).info().config


@pytest.mark.parametrize(("strategy", "tail"), [("dancing-walk", 10), ("dancing-rank", 0)])
def test_a_large_star_has_a_lower_rank_than_a_small_balanced_tree(local, strategy, tail):
    forest = local.forests.create("f", strategy=strategy)
    forest.insert(np.r_[forest_inputs.star(10, None), forest_inputs.binomial_merges(4, None) + 10])
    forest.insert([(10, 0)])
    assert forest.query([(10, 0)]).tails == [tail]


@pytest.mark.parametrize(("max_out_degree", "length"), [(3, 8), (5, 4), (17, 2), (255, 2)])
def test_more_out_edges_mean_shorter_walks(local, max_out_degree, length):
    """Theorem 6, on a tree in which every walk runs its full length and ends at a volunteer."""
    primaries = max_out_degree - 1
    assert walk.walk_length(N, 2, primaries) == length
    forest = local.forests.create("f", max_out_degree=max_out_degree, walk_factor=1)
    length = walk.walk_length(4 * N, 1, primaries)
    inner = (primaries ** (length + 1) - 1) // (primaries - 1)
    load(forest, {v: list(range(primaries * v + 1, primaries * (v + 1) + 1)) for v in range(inner)})
    forest.insert(forest_inputs.star(2 * N, None) + 2 * N)
    assert forest.insert([(0, 2 * N)]).flips == [length]
    stats = forest.info().stats
    assert (stats["max_out_degree"], stats["fallbacks"]) == (max_out_degree, 0)
    assert forest.check().problems == []


@pytest.mark.parametrize(("strategy", "children", "flips"), [("two-out", 2, 8), ("flip-path", 1, 510)])
def test_the_warm_ups_reach_their_flip_bounds(local, strategy, children, flips):
    forest = local.forests.create("f", strategy=strategy)
    load(forest, {v: [children * v + 1 + child for child in range(children)] for v in range(510 // children)})
    forest.insert(forest_inputs.star(511, None) + 511)
    assert forest.insert([(0, 511)]).flips == [flips] == [forest.info().stats["flip_bound"]]


def test_never_flip_reaches_log_n_and_flips_only_between_two_full_vertices(local):
    forest = local.forests.create("f", strategy="never-flip")
    forest.insert(forest_inputs.binomial_merges(64, None))
    assert forest.info().stats["max_out_degree"] == 6
    forest.delete(list(forest.scan()))
    # Each hub is the smaller side again and again, as it takes the leaves of a larger star one by one.
    for hub, start in ((0, 2), (1, 30)):
        forest.insert(start + 20 - forest_inputs.star(21, None))
        for leaf in range(start, start + 8):
            assert forest.insert([(hub, leaf)]).flips == [0]
            forest.delete([(leaf, start + 20)])
    assert [len(heads) for heads in forest.out_edges([0, 1]).heads] == [6, 6]
    assert forest.info().stats["flip_bound"] == 0
    assert forest.insert([(0, 1)]).flips == [1]
    stats = forest.info().stats
    assert (stats["max_out_degree"], stats["fallbacks"]) == (6, 1)
    assert forest.check().problems == []


def test_a_pseudoforest_takes_one_cycle_for_each_component(local):
    forest = local.forests.create("f", pseudoforest=True)
    assert set(forest.insert([(1, 2), (2, 3), (3, 1), (3, 4), (5, 5)]).status) == {"inserted"}
    assert forest.insert([(1, 3), (4, 1), (4, 4), (4, 5)]).status == ["exists", "cycle", "cycle", "cycle"]
    forest.delete([(1, 2)])
    assert forest.connected([(1, 2)]).connected == [True]
    assert forest.insert([(4, 5), (1, 2)]).status == ["inserted", "cycle"]


def test_a_spare_edge_makes_way_for_a_new_cycle_by_a_walk(local):
    forest = local.forests.create("f", pseudoforest=True, seed=1)
    load(forest, {0: [1, 2, 3, 4], 1: [5]}, spare=[True, True])
    assert forest.info().stats["max_out_degree"] == 4
    assert forest.insert([(0, 5)]).flips == [0]
    forest.delete([(1, 5)])
    forest.insert([(6, 6), (6, 7)])
    forest.delete([(6, 6)])
    assert forest.insert([(0, 0)]).to_dict() == {"status": ["inserted"], "flips": [1]}
    assert forest.info().stats["max_out_degree"] == 4
    assert forest.check().problems == []


@pytest.mark.parametrize(
    ("heads", "spare", "cause"),
    [
        ({0: [1], 1: [0]}, [False, True], "not a pseudoforest"),
        ({0: [1], 1: [0]}, [True, True], "not a pseudoforest"),
        ({0: [1, 0], 1: [1]}, [True, True], "not a pseudoforest"),
        ({0: [1], 1: [2], 2: [0]}, [False] * 3, "not a pseudoforest"),
        ({0: [1], 1: []}, [False, True], "no head"),
        ({0: [1, 2, 3, 4]}, [False], "more than 3"),
    ],
)
def test_a_forged_pseudoforest_is_refused(local, heads, spare, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        load(local.forests.create("f", pseudoforest=True), heads, spare=spare)
    with pytest.raises(dynastruct.Invalid, match="does not go with"):
        load(local.forests.create("g"), heads, spare=spare)


def test_the_heads_of_wide_rows_are_measured_before_they_are_listed(local):
    forest = local.forests.create("f", max_out_degree=255)
    load(forest, {0: list(range(1, 256))})
    assert forest.out_edges([0, 1, 0]).heads == [list(range(1, 256)), [], list(range(1, 256))]
    with pytest.raises(dynastruct.TooLarge, match="reply"):
        structure_of(forest).out_edges(pa.array(np.zeros(1_000_000, np.int64)))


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
@pytest.mark.parametrize("strategy", ["dancing-walk", "dancing-rank"])
def test_no_walk_fails_on_fixed_sequences(local, strategy, edges, mean_flips):
    forest = local.forests.create("f", seed=2, strategy=strategy)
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
        degrees = structure_of(forest).out_edges(pa.array(np.arange(N))).columns["heads"].value_lengths()
        degrees = degrees.to_numpy().reshape(-1, 2, size)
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
    load(forest, {vertex: [3 * vertex + 1, 3 * vertex + 2, 3 * vertex + 3] for vertex in range(inner)})
    forest.insert(forest_inputs.path(total, None) + total)
    assert forest.insert([(0, total)]).flips == [6]
    stats = forest.info().stats
    assert (stats["fallbacks"], stats["flip_bound"], stats["max_out_degree"]) == (1, 6, 3)
    assert forest.check().ok


@pytest.mark.parametrize(("vertices", "bound"), [(0, 2), (2**10, 7), (2**16, 9), (2**22, 12)])
def test_flip_bound(local, vertices, bound):
    assert structure_of(local.forests.create("f")).strategy.flip_bound(vertices, 0) == bound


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


@pytest.mark.parametrize(
    ("array", "index", "value", "problem"),
    [
        ("rows", (5, out_rows.COUNT), 4, "out-degree"),
        ("rows", (5, out_rows.HEADS), 10**9, "unknown vertex"),
        ("rows", (5, out_rows.HEADS), 5, "cycle"),
        ("more_than", 0, 0, "counts of out-degrees"),
        ("counters", "in_use", 3, "count of vertices"),
        ("counters", "max_flips", 99, "past the bound"),
        ("ranks", 5, 9, "connected"),
        ("spares", 5, 9, "cycle too many"),
        ("spares", 0, 10**9, "unknown vertex"),
        ("closers", slice(None), 0, "cycle too many"),
        ("closers", 7, 1, "hold a cycle"),
        ("closers", 7, 10**9, "hold a cycle"),
    ],
)
def test_check_notices_corrupt_arrays(local, array, index, value, problem):
    forest = local.forests.create("f", strategy="dancing-rank", pseudoforest=True)
    forest.insert([*forest_inputs.path(20, None), (0, 19)])
    getattr(structure_of(forest).orientation.view(), array)[index] = value
    assert problem in " ".join(forest.check().problems)


@pytest.mark.parametrize("field", [None, "parent", "total", "hanging", "children"])
def test_check_notices_corrupt_connectivity(local, field):
    forest = local.forests.create("f")
    forest.insert(forest_inputs.path(20, None))
    if field is None:
        structure_of(forest).orientation.view().parents[5] = 0
    else:
        forest.delete([(10, 11)])
        structure_of(forest).orientation.view().nodes[field][5] = 17
    assert "connected" in " ".join(forest.check().problems)


@every_strategy
def test_a_forest_that_has_shrunk_has_true_stats_when_restored(local, tmp_path, config):
    forest = local.forests.create("f", ids="str", seed=1, **config)
    forest.insert(renamed(forest_inputs.binomial_merges(1024, None).tolist(), str))
    (busiest, owned), *_ = Counter(tail for tail, _ in forest.scan()).most_common()
    forest.delete([edge for edge in forest.scan() if edge[0] != busiest])
    forest.backup(tmp_path / "backup")
    local.restore("copy", tmp_path / "backup")
    copy = local.forests["copy"]
    assert copy.info().stats["max_out_degree"] == owned <= copy.info().stats["out_degree_bound"]
    copy.insert([(busiest, "new"), *renamed((forest_inputs.binomial_merges(64, None) + 2000).tolist(), str)])
    assert copy.check().problems == []


@every_strategy
@pytest.mark.parametrize("ids", NAMINGS)
def test_short_batches_mean_the_same_as_arrow(config, ids):
    rng, (id_type, name) = random.Random(1), NAMINGS[ids]
    twins, known = Twins("forests", ids=id_type, **config), []
    for step in range(effort(12, 500)):
        pairs = [(name(rng.randrange(60)), name(rng.randrange(60))) for _ in range(rng.choice([1, 3, 30]))]
        twins.call("connected", pairs=pairs)
        twins.call("insert", edges=pairs)
        known += pairs
        if step > 4:
            twins.call("delete", edges=rng.choices(known, k=rng.choice([1, 30])))
        twins.call("query", edges=[*rng.choices(known, k=4), (name(1), name(99))])
        twins.call("out-edges", vertices=[name(rng.randrange(70)) for _ in range(4)])
    twins.assert_same_content()

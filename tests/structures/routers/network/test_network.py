"""Routing on a user's own network, checked against networkx."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

import dynastruct
from dynastruct_core.engine.local import checkpoints
from dynastruct_core.structures.routers.modes.embedded import hosts as placement
from tests.support import effort, instance_of, networks, reload, structure_of
from tests.support.cubes import measure
from tests.support.networks import HOSTS, check_paths, create, random_permutation

MODES = {
    "shortest": {},
    "sticky": {"routing": "sticky"},
    "balanced": {"routing": "balanced", "sampler": "escape", "pruning": "amortized"},
    "prune": {"on_link_failure": "prune"},
    "prune-sticky": {"on_link_failure": "prune", "routing": "sticky", "pruning": "on-demand"},
}
MADE_UP = {
    "fat-tree": lambda: networks.fat_tree(8),
    "regular": lambda: nx.random_regular_graph(4, 110, seed=1),
    "pieces": lambda: nx.disjoint_union_all([nx.cycle_graph(30), nx.star_graph(12), nx.path_graph(2)]),
}
every_mode = pytest.mark.parametrize("mode", MODES)


def fail_and_repair(db, given, mode, steps):
    """Every path and summary is checked after each report, new link, rebuild and restart."""
    rng, router, graph = random.Random(1), create(db, given, **MODES[mode]), nx.Graph(given)
    pairs, down_nodes, down_links = random_permutation(graph, rng)[:200], set(), set()
    demands, status = range(len(pairs)), dict.fromkeys(graph, "active")
    before = router.insert(demands, pairs).paths
    for step in range(steps):
        action = (
            "link"
            if step % 7 == 4
            else "rebuild"
            if step % 11 == 8
            else rng.choice(["fail", "fail", "recover"])
        )
        if action == "link":
            nodes = rng.sample(list(graph), 3)
            links = [nodes[:2], [nodes[2], type(nodes[0])(10_000 + step)]]
            reply = router.link(links)
            assert reply.created == [not graph.has_edge(*link) for link in links]
            graph.add_edges_from(links)
        elif action == "rebuild":
            reply = router.rebuild()
        else:
            column, down, pool = rng.choice(
                [("vertices", down_nodes, graph), *[("edges", down_links, graph.edges)] * 2]
            )
            chosen = rng.sample(list(pool), 2) if action == "fail" else sorted(down)[::2]
            chosen = chosen if column == "vertices" else [tuple(sorted(link)) for link in chosen]
            reply = getattr(router, action)(**{column: chosen})
            assert reply.changed == [(each in down) == (action == "recover") for each in chosen]
            down.update(chosen) if action == "fail" else down.difference_update(chosen)
        after, samples = router.query(demands).paths, router.route(pairs, seed=step).paths
        if step % 6 == 5:
            checkpoints.write_checkpoint(instance_of(router))
        if step % 3 == 2:
            reload(router)
            assert (router.query(demands).paths, router.route(pairs, seed=step).paths) == (after, samples)

        was, status = status, dict(zip(graph, router.status(list(graph)).status, strict=True))
        pruned = {node for node in graph if status[node] == "pruned"}
        working = nx.Graph(nx.restricted_view(graph, down_nodes, down_links))
        assert {node for node in graph if status[node] == "failed"} == down_nodes
        assert not pruned or mode.startswith("prune")
        check_paths(working, pairs, after, pruned)
        check_paths(working, pairs, samples, pruned)
        moved = [demand for demand in demands if before[demand] != after[demand]]
        assert sorted(reply.rerouted) == [demand for demand in moved if after[demand]]
        if action in ("fail", "recover"):
            assert sorted(reply.parked) == [demand for demand in moved if not after[demand]]
            assert reply.pruned == sorted(node for node in pruned if was[node] != "pruned")
            assert reply.restored == sorted(node for node in graph if status[node] == "active" != was[node])
        if mode in ("shortest", "sticky") and action != "rebuild":
            assert not any(before[demand] and nx.is_simple_path(working, before[demand]) for demand in moved)
        before = after
        if step % 3:
            assert router.check().problems == []
    router.recover(down_nodes)
    router.recover(edges=down_links)
    assert router.info().stats["active"] == len(graph)
    check_paths(graph, pairs, router.query(demands).paths)


@every_mode
@pytest.mark.parametrize("name", MADE_UP)
def test_random_failures_and_repairs(tmp_path, name, mode):
    with dynastruct.open(tmp_path) as db:
        fail_and_repair(db, MADE_UP[name](), mode, effort(12, 200))


@pytest.mark.parametrize("mode", ["shortest", "sticky", "prune"])
@pytest.mark.parametrize("name", networks.REAL)
def test_random_failures_and_repairs_on_real_networks(real_data, tmp_path, name, mode):
    with dynastruct.open(tmp_path) as db:
        fail_and_repair(db, networks.read_real(real_data, name), mode, 10)
        links = db.routers["net"].info().config["network"]["links"]
    assert links == dict(zip(networks.REAL, (61, 243, 895, 972), strict=True))[name]


@pytest.mark.parametrize("name", HOSTS)
def test_the_cube_s_paths_stay_within_their_stretch(local, name):
    rng, graph = random.Random(2), HOSTS[name]()
    router, pairs = create(local, graph, routing="sticky"), random_permutation(graph, rng)
    shortest = np.mean([nx.shortest_path_length(graph, *pair) for pair in pairs])
    assert measure(graph, pairs, router.insert(range(len(pairs)), pairs).paths)[0] <= 2.0 * shortest
    assert measure(graph, pairs, router.route(pairs, seed=1).paths)[0] <= 3.6 * shortest
    warnings = " ".join(router.info().stats["warnings"])
    assert ("poor expander" in warnings, "(0, 250)" in warnings) == (name == "barbell",) * 2
    for column, pool, share in (("edges", graph.edges, 0.01), ("vertices", graph, 0.03)):
        chosen = rng.sample(list(pool), round(share * len(pool)))
        assert router.fail(**{column: chosen}).pruned == []
        graph.remove_edges_from(chosen) if column == "edges" else graph.remove_nodes_from(chosen)
        check_paths(graph, pairs, router.query(range(len(pairs))).paths)


def test_shortest_finds_the_fewest_hops_and_maintains_lighter_loads(local):
    graph = nx.random_regular_graph(4, 1000, seed=1)
    router, pairs = create(local, graph), random_permutation(graph, random.Random(3))
    found = router.route(pairs).paths
    assert [len(path) - 1 for path in found] == [nx.shortest_path_length(graph, *pair) for pair in pairs]
    plain, aware = (
        measure(graph, pairs, found),
        measure(graph, pairs, router.insert(range(1000), pairs).paths),
    )
    assert aware[0] <= 1.1 * plain[0]
    assert aware[1] <= 0.75 * plain[1]
    assert router.info().stats["embedding"] is None


def test_prune_is_algorithm_5(local):
    """PRUNESTEP on plain sets, with the embedding that the router chose and a second cube as the pruner."""
    rng, graph = random.Random(4), nx.random_regular_graph(30, 150, seed=1)
    router = create(local, graph, on_link_failure="prune", pruning="amortized", tau=0.6)
    structure = structure_of(router)
    embedding = structure.routing.overlay.embedding
    hosts = structure.space.names(embedding.hosts).to_pylist()
    paths = embedding.store.read(embedding.store.in_use()).column(structure.space.names).to_pylist()
    pruner = local.routers.create("pruner", k=12, d=2, pruning="amortized", tau=0.6)
    assert {node for path in paths for node in path} == set(graph)
    left, kept = set(graph), set(hosts)
    for link in rng.sample(list(graph.edges), 22):
        hit = [path for path in paths if any(set(hop) == set(link) for hop in itertools.pairwise(path))]
        pruner.fail({hosts.index(end) for path in hit for end in (path[0], path[-1]) if end in hosts})
        kept = {
            host
            for host, status in zip(hosts, pruner.status(range(144)).status, strict=True)
            if status == "active"
        }
        paths = [path for path in paths if path[0] in kept and (path[-1] in kept or path[-1] not in hosts)]
        trimmed = left - {node for path in paths for node in path}
        assert router.fail(edges=[link]).pruned == sorted(trimmed)
        left -= trimmed
        pairs = [rng.sample(sorted(left), 2) for _ in range(20 * bool(left))]
        measure(graph.subgraph(left), pairs, router.route(pairs).paths)
    assert 0 < len(left) < len(graph)
    assert len(kept) < len(left)


def test_info_bounds_what_a_failed_link_removes_where_that_says_something(local):
    graph = nx.random_regular_graph(16, 400, seed=1)
    router = create(local, graph, on_link_failure="prune")
    stats = router.info().stats
    bound = 2 * stats["embedding"]["max_edge_load"] * 2**2
    assert f"removes at most {bound} of the cube's 400" in " ".join(stats["guarantees"])
    left = [400]
    for link in random.Random(5).sample(list(graph.edges), 8):
        router.fail(edges=[link])
        stats = router.info().stats
        left.append(stats["embedding"]["active"] + stats["pruned_on_demand"])
    assert bound / 4 < max(-np.diff(left)) <= bound
    ring = create(local, nx.cycle_graph(50), "ring", on_link_failure="prune")
    assert "Algorithm 5" not in " ".join(ring.info().stats["guarantees"])


@every_mode
def test_a_network_grows_from_nothing(db, mode):
    router = db.routers.create("net", network=[], ids="str", **MODES[mode])
    assert router.route([("a", "b")]).paths == router.status(["a"]).status == [None]
    assert router.neighbors(["a"]).neighbors == [[]]
    assert router.fail(["a"]).changed == router.fail(edges=[("a", "b")]).changed == [False]
    assert router.rebuild().rerouted == []
    assert router.check().ok
    with pytest.raises(dynastruct.Invalid, match="'a' is not a node"):
        router.insert(["d"], [("a", "b")])
    assert router.link([("a", "b"), ("b", "a"), ("c", "c")]).created == [True, False, False]
    assert router.insert(["d", "e"], [("a", "c"), ("c", "c")]).paths == [None, ["c"]]
    assert "2 components" in " ".join(router.info().stats["warnings"])
    assert router.link([("c", "b")]).rerouted == ["d"]
    router.link(nx.relabel_nodes(nx.cycle_graph(["c", *range(17)]), str).edges)
    assert router.route([("a", "0"), ("a", "?")]).paths == [["a", "b", "c", "0"], None]
    router.rebuild()
    info = router.info()
    assert (info.stats["nodes"], info.stats["links"], info.config["network"]) == (
        20,
        20,
        {"nodes": 0, "links": 0},
    )
    assert mode == "shortest" or info.stats["embedding"]["k"] == 4
    assert db.routers["net"].query(["d"]).paths == [["a", "b", "c"]]
    assert router.check().ok


def test_every_form_of_links_makes_the_same_network(db):
    links = [(2**62 + 1, -3), (-3, 7), (7, -3), (7, 7)]
    info = db.routers.create("net", network=links).info()
    assert info.config == {
        "seed": None,
        "network": {"nodes": 3, "links": 2},
        "ids": "int",
        "demand_ids": "int",
        "routing": "shortest",
    }
    assert "1 loops" in info.stats["warnings"][0]
    for form in (np.array(links), iter(links), [list(map(str, link)) for link in links]):
        assert db.routers.create("net", network=form).route([(7, 2**62 + 1)]).paths == [[7, -3, 2**62 + 1]]
    for at, form in enumerate((nx.Graph(links).edges, nx.MultiGraph(links).edges, nx.DiGraph(links).edges)):
        assert db.routers.create(f"nx{at}", network=form).info().config == info.config
    with pytest.raises(dynastruct.Conflict, match="differs in network"):
        db.routers.create("net", network=links[:2])
    with pytest.raises(dynastruct.Invalid, match="links are fixed"):
        db.routers.create("cube").link([(0, 1)])


def test_a_cube_that_would_be_too_large_is_made_smaller(local, monkeypatch):
    monkeypatch.setattr(placement, "MAX_EMBEDDED_STOPS", 20_000)
    stats = create(local, nx.path_graph(400), routing="sticky").info().stats
    assert 2 <= stats["embedding"]["k"] <= 6
    assert "and not 20" in " ".join(stats["warnings"])


def test_a_rebuild_with_no_room_changes_nothing():
    with dynastruct.open(max_memory=3_000_000) as db:
        router = create(db, nx.cycle_graph(16), routing="sticky")
        router.insert([1], [(0, 8)])
        router.link(nx.random_regular_graph(4, 900, seed=1).edges)
        before = router.info(), router.query([1]).paths
        with pytest.raises(dynastruct.OutOfMemory):
            router.rebuild()
        assert (router.info(), router.query([1]).paths) == before
        assert router.check().ok


def test_the_cube_that_follows_a_clear_is_stored_with_the_next_write(tmp_path, monkeypatch):
    with dynastruct.open(tmp_path) as db:
        router = create(db, nx.random_regular_graph(4, 50, seed=1), routing="sticky")
        router.clear()
        router.fail([3])
        samples = router.route([(0, 9)] * 20, seed=1).paths
    monkeypatch.delattr(placement, "choose_hosts")
    with dynastruct.open(tmp_path) as db:
        assert db.routers["net"].route([(0, 9)] * 20, seed=1).paths == samples


CORRUPTIONS = {
    "two ends disagree": ("shortest", lambda it: it.space.graph.link_down.put(0, True)),
    "neither failed nor pruned": ("shortest", lambda it: it.space.active.put(0, False)),
    "links' loads": ("sticky", lambda it: it.routing.overlay.embedding.store.view().loads.put(0, 0)),
    "on no live path": ("prune", lambda it: it.space.trim(np.arange(20) == 0)),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corruption(local, problem):
    mode, corrupt = CORRUPTIONS[problem]
    router = create(local, nx.cycle_graph(20), **MODES[mode])
    corrupt(structure_of(router))
    assert problem in " ".join(router.check().problems)

"""Pruning modes, samplers and routing modes together, and the config that chooses them."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

import dynastruct
from tests.support import effort, reload, structure_of
from tests.support.cubes import graph_of, lower_bound_instance, measure, permutation

PRUNINGS = {
    "on-demand": {},
    "amortized": {"pruning": "amortized", "tau": 0.6},
    "batched": {"pruning": "batched", "tau": 0.8, "batches": 2},
    "marks": {"pruning": "worst-case"},
    "no-marks": {"pruning": "worst-case", "marks": False},
}
ROUTINGS = {
    "sticky": {"sampler": "escape"},
    "balanced": {"routing": "balanced"},
    "shortest": {"routing": "shortest"},
}


@pytest.mark.parametrize("routing", ROUTINGS)
@pytest.mark.parametrize("pruning", PRUNINGS)
def test_modes_compose_and_survive_a_restart(tmp_path, pruning, routing):
    rng, n, pairs = random.Random(1), 64, {}
    with dynastruct.open(tmp_path) as db:
        router = db.routers.create("r", k=4, d=3, seed=2, **PRUNINGS[pruning], **ROUTINGS[routing])
        links = list(graph_of(router).edges)
        for step in range(effort(16, 400)):
            new = {rng.randrange(150): (rng.randrange(n), rng.randrange(n)) for _ in range(12)}
            router.insert(new.keys(), new.values())
            router.delete(gone := rng.sample(range(150), 4))
            pairs = {demand: pair for demand, pair in (pairs | new).items() if demand not in gone}
            before, status = router.query(pairs.keys()).paths, router.status(range(n)).status
            report, count = (router.fail, 2) if rng.random() < 0.7 else (router.recover, 24)
            if rng.random() < 0.5:
                reply = report(rng.sample(range(n), count))
            else:
                reply = report(edges=rng.sample(links, 7 * count))
            if step % 8 == 7:
                reload(router)

            graph, after, now = (
                graph_of(router),
                router.query(pairs.keys()).paths,
                router.status(range(n)).status,
            )
            measure(graph, pairs.values(), after)
            measure(graph, pairs.values(), router.route(pairs.values()).paths)
            assert reply.pruned == [v for v in range(n) if now[v] == "pruned" != status[v]]
            assert reply.restored == [v for v in range(n) if now[v] == "active" != status[v]]
            moved = {demand: new for demand, old, new in zip(pairs, before, after, strict=True) if old != new}
            assert sorted(reply.rerouted) == sorted(demand for demand in moved if moved[demand])
            assert sorted(reply.parked) == sorted(demand for demand in moved if not moved[demand])
            assert router.check().problems == []
        router.recover(range(n))
        router.recover(edges=links)
        stats = router.info().stats
        assert (stats["active"], stats["parked"]) == (n, 0)


def test_shortest_finds_the_fewest_hops_and_spreads_the_load(local):
    rng, router = np.random.default_rng(1), local.routers.create("r", k=8, d=3, routing="shortest", seed=1)
    router.fail(rng.permutation(512)[:100])
    graph = graph_of(router)
    pairs = rng.choice(list(graph), (300, 2)).tolist()
    paths = router.route(pairs).paths
    measure(graph, pairs, paths)
    assert [len(path) - 1 for path in paths] == [nx.shortest_path_length(graph, *pair) for pair in pairs]
    source, target = max(pairs, key=lambda pair: min(graph.degree[end] for end in pair))
    same = [(source, target)] * 30
    assert measure(graph, same, router.insert(range(30), same).paths)[1] <= 3


@pytest.mark.parametrize(
    ("config", "maintained", "sampled"),
    [
        ({}, 20, 28),
        ({"routing": "balanced", "sampler": "escape"}, 16, 28),
        ({"routing": "shortest"}, 18, None),
    ],
)
def test_the_lower_bound_of_lemma_6_11_is_met_and_not_far_passed(local, config, maintained, sampled):
    router = local.routers.create("r", k=16, d=3, seed=1, **config)
    pairs, graph = lower_bound_instance(router), graph_of(router)
    assert len(graph) == 16 + 256
    assert nx.cut_size(graph, range(16)) == 16
    assert 16 <= measure(graph, pairs, router.insert(range(256), pairs).paths)[1] <= maintained
    assert 16 <= measure(graph, pairs, router.route(pairs, seed=1).paths)[1] <= (sampled or 256)
    if config.get("sampler") == "escape":
        stats = router.info().stats
        assert stats["fallbacks"] == 0
        assert "Definition 5.6" in " ".join(stats["guarantees"])


def home_and_isolation(active, vertex, k, d, tau):
    """Definitions 6.4 and 6.9, for a vertex of a cube whose root is not degenerate."""
    sizes = {
        level: np.count_nonzero(active.reshape(k**level, -1)[vertex // k ** (d - level)])
        for level in range(1, d)
    }
    critical = [level for level, size in sizes.items() if size < (1 - tau) * k ** (d - level)]
    return max(critical, default=0), sum(d - level for level in critical)


def test_a_sample_escapes_from_a_critical_cluster(local):
    """From a lone vertex, 1 in 256 midpoints would do. ESCAPE first leaves by one of its own links."""
    router = local.routers.create("r", k=16, d=3, sampler="escape", seed=1)
    router.fail(range(1, 256))
    active, graph = structure_of(router).space.active, graph_of(router)
    assert home_and_isolation(active, 0, 16, 3, 0.25) == (2, 3)
    pairs = [(0, 4000)] * 1500
    paths = router.route(pairs, seed=1).paths
    assert measure(graph, pairs, paths)[0] <= 1 + 2 * 3
    exits = np.bincount([path[1] // 256 for path in paths], minlength=16)[1:]
    assert 60 <= exits.min() <= exits.max() <= 180
    assert router.info().stats["fallbacks"] == 0


def test_escape_never_falls_back_on_a_noncritical_cube_and_does_where_it_is_stuck(local):
    rng = np.random.default_rng(2)
    router = local.routers.create("r", k=16, d=3, pruning="amortized", sampler="escape", seed=1)
    router.fail(rng.permutation(4096)[:450])
    pairs = permutation(4096, rng)
    assert measure(graph_of(router), pairs, router.route(pairs).paths)[0] <= 6
    assert router.info().stats["fallbacks"] == 0

    router = local.routers.create("thin", k=8, d=3, sampler="escape", seed=1)
    router.fail(rng.permutation(512)[:360])
    pairs = permutation(512, rng)
    measure(graph_of(router), pairs, router.route(pairs).paths)
    assert router.info().stats["fallbacks"] > 0


def holding(router):
    return {line.split(":")[0] for line in router.info().stats["guarantees"] if ":" in line}


def test_info_says_which_guarantees_hold_now(local):
    paper = {
        "pruning": "batched",
        "tau": 1 / 54 - 1e-9,
        "batches": 1,
        "sampler": "escape",
        "routing": "balanced",
    }
    router = local.routers.create("r", k=64, d=2, seed=1, **paper)
    always, by_state = {"Lemma 7.2"}, {"Definition 5.3", "Lemma 6.2", "Theorem 7.1"}
    assert holding(router) == always | by_state | {"Lemma 5.5"}
    router.fail([5])
    assert holding(router) == always | by_state
    router.insert(range(65), [(0, 99)] * 65)
    assert holding(router) == always | by_state - {"Theorem 7.1"}
    router.fail(edges=[(0, 1)])
    assert holding(router) == always


@pytest.mark.parametrize(
    ("config", "whole", "damaged"),
    [
        ({}, (8, None), (8, None)),
        ({"routing": "balanced"}, (16, 16 * 400), (24, None)),
        ({"routing": "shortest"}, (None, None), (None, None)),
        ({"routing": "balanced", "network": list(nx.cycle_graph(9).edges)}, (None, None), (None, None)),
    ],
)
def test_info_gives_the_bounds_that_hold_now(local, config, whole, damaged):
    router = local.routers.create("r", seed=1, **config)
    for expected in (whole, damaged):
        stats = router.info().stats
        assert (stats["hop_bound"], stats["edge_load_bound"]) == expected
        router.fail(edges=[(0, 1)])


NETWORK = list(itertools.pairwise(range(20)))
REFUSED = [
    ({"pruning": "amortized", "tau": 0.06}, "would empty the cube: tau is under 1/k"),
    ({"pruning": "batched", "batches": 8}, "would empty the cube: tau / batches"),
    ({"pruning": "worst-case", "rho": 15}, "would empty the cube: rho = 15"),
    ({"network": NETWORK, "routing": "sticky", "pruning": "worst-case", "rho": 3}, "k - 1 = 3"),
    ({"tau": 0.3}, "tau is not used"),
    ({"pruning": "amortized", "rho": 2}, "rho is not used"),
    ({"pruning": "worst-case", "batches": 2}, "batches is not used"),
    ({"marks": True}, "marks is not used"),
    ({"allow_collapse": True}, "allow_collapse is not used"),
    ({"load_bound": 3}, "load_bound is not used"),
    ({"routing": "shortest", "sampler": "escape"}, "sampler is not used"),
    ({"ids": "str"}, "ids is not used"),
    ({"on_link_failure": "prune"}, "on_link_failure is not used"),
    ({"network": NETWORK, "k": 3}, "k is not used"),
    ({"network": NETWORK, "pruning": "on-demand"}, "pruning is not used"),
    ({"network": NETWORK, "routing": "sticky", "matchings": "random"}, "matchings is not used"),
    ({"network": NETWORK, "routing": "sticky", "k": 5}, "does not fit a network of 20 nodes"),
    ({"network": [("a", "b")]}, 'set ids to "str"'),
    ({"network": [(1, 2), (1, 2, 3)]}, "row 1: .*expected a pair"),
    ({"network": [(1, 2.0)]}, "expected an int"),
    ({"network": "12"}, "expected a list"),
    ({"network": {1: 2}}, "expected a list"),
    ({"network": {"nodes": 2, "links": 1}}, "must list the links"),
    ({"routing": ["sticky"]}, "routing"),
]


@pytest.mark.parametrize(("config", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_config_that_makes_no_sense_is_refused(local, config, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        local.routers.create("r", **config)
    assert local.instances() == []


@pytest.mark.parametrize(
    ("collapsing", "just_not"),
    [
        ({"pruning": "amortized", "tau": 0.124}, {"tau": 0.125}),
        ({"pruning": "batched", "tau": 0.5, "batches": 5}, {"batches": 4}),
        ({"pruning": "worst-case", "rho": 7}, {"rho": 6}),
        ({"pruning": "worst-case", "rho": 617_660, "marks": False}, {"rho": 6}),
    ],
)
def test_the_refused_settings_are_exactly_those_that_collapse(local, collapsing, just_not):
    router = local.routers.create("r", k=8, d=3, allow_collapse=True, **collapsing)
    assert len(router.fail([511]).pruned) == 511
    assert "emptied the cube" in " ".join(router.info().stats["warnings"])
    assert len(router.recover([511]).restored) == 512
    assert len(local.routers.create("other", k=8, d=3, **collapsing | just_not).fail([511]).pruned) < 511

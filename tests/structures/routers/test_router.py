import itertools
import random

import networkx as nx
import numpy as np
import pytest

import dynastruct
from tests.support import effort, structure_of
from tests.support.cubes import graph_of, measure, permutation, victims
from tests.support.router_inputs import PATTERNS

N = 16**3


def cube(db, k=16, d=3, name="r", seed=1, **config):
    return db.routers.create(name, k=k, d=d, seed=seed, **config)


@pytest.mark.parametrize(("k", "d"), [(2, 5), (3, 3), (5, 1), (70, 2)])
@pytest.mark.parametrize("matchings", ["random", "identity"])
def test_siblings_are_joined_by_perfect_matchings(local, k, d, matchings):
    router = cube(local, k, d, matchings=matchings)
    graph = graph_of(router)
    for vertex, level in itertools.product(range(0, k**d, 7), range(d)):
        span = k**level
        siblings = sorted(
            w // span
            for w in graph[vertex]
            if w // span != vertex // span and w // span // k == vertex // span // k
        )
        assert siblings == [
            child
            for child in range(vertex // span // k * k, (vertex // span // k + 1) * k)
            if child != vertex // span
        ]
    is_hamming = all(
        np.count_nonzero(np.subtract(np.unravel_index(u, [k] * d), np.unravel_index(v, [k] * d))) == 1
        for u, v in itertools.islice(graph.edges, 500)
    )
    assert is_hamming == (matchings == "identity" or d == 1)
    assert router.check().ok


def model_active(graph, vertices, span, k):
    """On-demand pruning as the docs define it, on a graph of what has not failed."""
    if span == 1:
        return set(vertices) & set(graph)
    children = [
        model_active(graph, vertices[at : at + span // k], span // k, k) for at in range(0, span, span // k)
    ]
    children = [child for child in children if child]
    while True:
        reach = [
            {
                j
                for j, other in enumerate(children)
                if other is child or any(nx.edge_boundary(graph, child, other))
            }
            for child in children
        ]
        lost = [sum(len(other) for j, other in enumerate(children) if not mine & reach[j]) for mine in reach]
        if not any(lost):
            return set().union(*children)
        children.pop(max(range(len(children)), key=lambda i: (lost[i] / len(children[i]), i)))


@pytest.mark.parametrize(("k", "d"), [(2, 6), (4, 3), (9, 2), (7, 1)])
def test_matches_a_model_under_failures_and_repairs(local, k, d):
    rng, n, router = random.Random(k), k**d, cube(local, k, d)
    whole, down_vertices, down_links, pairs, ever_pruned = graph_of(router), set(), set(), {}, 0
    for step in range(steps := effort(40, 600)):
        new = {rng.randrange(200): (rng.randrange(n), rng.randrange(n)) for _ in range(5)}
        old = {demand: path for demand, _, path in router.scan() if demand not in new}
        router.insert(new.keys(), new.values())
        pairs |= new
        before, status = {demand: path for demand, _, path in router.scan()}, router.status(range(n)).status
        assert old.items() <= before.items(), "adding a demand moves no other"

        failing = rng.random() < (0.7 if step < 0.6 * steps else 0.2)
        column, down, pool = rng.choice(
            [("vertices", down_vertices, list(whole)), ("edges", down_links, list(whole.edges))]
        )
        chosen = rng.sample(pool, max(1, len(pool) // 12))
        reply = (router.fail if failing else router.recover)(**{column: chosen})
        assert reply.changed == [(each in down) != failing for each in chosen]
        down.update(chosen) if failing else down.difference_update(chosen)

        working = nx.restricted_view(whole, down_vertices, down_links)
        active, now = model_active(working, range(n), n, k), router.status(range(n)).status
        assert now == [
            "active" if v in active else "failed" if v in down_vertices else "pruned" for v in range(n)
        ]
        assert reply.pruned == [v for v in range(n) if now[v] == "pruned" != status[v]]
        assert reply.restored == [v for v in range(n) if now[v] == "active" != status[v]]
        assert active or len(down_vertices) == n
        ever_pruned += len(reply.pruned)

        graph, after = (
            working.subgraph(active),
            dict(zip(pairs, router.query(pairs.keys()).paths, strict=True)),
        )
        measure(graph, pairs.values(), after.values())
        measure(graph, pairs.values(), router.route(pairs.values()).paths)
        moved = {demand for demand in pairs if after[demand] != before[demand]}
        assert sorted(reply.rerouted) == sorted(demand for demand in moved if after[demand])
        assert sorted(reply.parked) == sorted(demand for demand in moved if not after[demand])
        assert not any(before[demand] and nx.is_simple_path(graph, before[demand]) for demand in moved)
        assert router.info().stats["max_hops"] <= 3**d - 1
        assert router.check().problems == []
    assert ever_pruned > 0


@pytest.mark.parametrize("name", PATTERNS)
def test_paths_stay_short_and_spread_out(local, name):
    pattern = PATTERNS[name]
    router, pairs = pattern.start(local)
    graph = graph_of(router)
    sticky = measure(graph, pairs, router.insert(range(len(pairs)), pairs).paths)
    stats = router.info().stats
    assert (stats["mean_hops"], stats["max_edge_load"], stats["max_vertex_load"]) == pytest.approx(sticky)
    sampled = measure(graph, pairs, router.route(pairs, seed=1).paths)
    for figures, limits in ((sticky, pattern.sticky), (sampled, pattern.sampled)):
        assert all(figure <= limit for figure, limit in zip(figures, limits, strict=True) if limit)


def test_random_failures_prune_nothing(local):
    rng, router = np.random.default_rng(4), cube(local)
    links = np.array(graph_of(router).edges)
    assert router.fail(edges=rng.permutation(links)[: len(links) // 10]).pruned == []
    router.clear()
    assert router.fail(rng.permutation(N)[: N * 2 // 5]).pruned == []


@pytest.mark.parametrize("adversary", ["random", "cliques", "isolating"])
def test_active_vertices_always_get_a_path_down_to_two(local, adversary):
    rng, router, pruned = np.random.default_rng(5), cube(local), 0
    active = structure_of(router).space.active
    router.insert(range(N), permutation(N, rng))
    for deletions, victim in enumerate(victims(adversary, router, rng), 1):
        pruned += len(router.fail([victim]).pruned)
        left = np.flatnonzero(active)
        assert len(left) < N // 2 or pruned <= 0.05 * max(deletions, 200)
        if deletions % effort(1300, 400) == 0 or len(left) < effort(10, 40):
            both = rng.choice(left, (60, 2)).tolist()
            measure(graph := graph_of(router), both, router.route(both).paths)
            measure(graph, both, router.insert(range(N, N + 60), both).paths)
            assert router.check().problems == []
        if len(left) <= 2:
            break
    router.recover(range(N))
    stats = router.info().stats
    assert (stats["active"], stats["parked"]) == (N, 0)
    assert router.check().ok


def test_failures_move_few_demands_and_paths_stay_short(local):
    rng, router = np.random.default_rng(6), cube(local)
    router.insert(range(N), permutation(N, rng))
    order = rng.permutation(N).tolist()
    down, up = order[: N // 5], order[N // 5 :]
    assert np.mean([len(router.fail([vertex]).rerouted) for vertex in down]) <= 2.5
    rounds = effort(500, 5000)
    for at_down, at_up in zip(
        rng.integers(len(down), size=rounds), rng.integers(len(up), size=rounds), strict=True
    ):
        router.fail([up[at_up]])
        router.recover([down[at_down]])
        down[at_down], up[at_up] = up[at_up], down[at_down]
    assert router.info().stats["mean_hops"] <= 3.2
    assert router.check().ok


def test_a_failure_re_places_only_the_broken_segment(local):
    router = cube(local)
    pairs = permutation(N, np.random.default_rng(7))
    demand, path = next((d, p) for d, p in enumerate(router.insert(range(N), pairs).paths) if len(p) == 4)
    router.fail(edges=[path[2:]])
    (repaired,) = router.query([demand]).paths
    assert repaired[:3] == path[:3]
    assert repaired != path


def test_rebuild_reports_the_paths_that_changed(local):
    router = cube(local, 8, 2)
    router.fail(range(0, 64, 3))
    router.insert(range(64), permutation(64, np.random.default_rng(8)))
    router.recover(range(64))
    before, hops = router.query(range(64)).paths, router.info().stats["mean_hops"]
    rerouted = router.rebuild().rerouted
    assert rerouted == [
        demand for demand, path in enumerate(router.query(range(64)).paths) if path != before[demand]
    ]
    assert router.info().stats["mean_hops"] < hops


@pytest.mark.parametrize("demands", [np.arange(100_000), np.arange(100_000) * 10**9])
def test_memory_comes_back_after_deletes(local, demands):
    router = cube(local, 16, 2)
    empty = router.info().bytes
    kept = router.insert(demands, np.random.default_rng(9).integers(256, size=(len(demands), 2))).paths[-50:]
    assert router.info().bytes > empty + 5_000_000
    router.delete(demands[:-50])
    assert router.info().bytes < empty + 20_000
    assert router.query(demands[-50:]).paths == kept
    assert router.check().ok


def test_a_cube_past_the_limit_is_refused(local):
    with pytest.raises(dynastruct.Invalid, match="too large"):
        local.routers.create("r", k=256, d=16)


CORRUPTIONS = {
    "perfect matchings": lambda cube, _: (cube.neighbors, 3),
    "working links": lambda cube, _: (cube.links, 1),
    "sizes of the clusters": lambda cube, _: (cube.sizes, 1),
    "do not follow": lambda cube, _: (cube.alive, 9),
    "failures call for": lambda cube, _: (cube.pruned, 1),
    "links' loads": lambda _, stored: (stored.loads, 3),
    "vertices' loads": lambda _, stored: (stored.transit, 3),
    "lists of stops": lambda _, stored: (stored.stops["next"], 2),
    "its demand's ends": lambda _, stored: (stored.demands["target"], 2),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corruption(local, problem):
    router = cube(local, 4, 3)
    router.insert(range(64), permutation(64, np.random.default_rng(10)))
    structure = structure_of(router)
    array, index = CORRUPTIONS[problem](structure.space.cube, structure.store.view())
    array[index] ^= True
    assert problem in " ".join(router.check().problems)

"""Algorithm 8 against Lemma 7.2, and Algorithm 4 against Theorem 7.1."""

import math
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import dynastruct
from dynastruct_core.kernels.jit import Int64s, kernel
from dynastruct_core.structures.routers.modes.balanced import balancer, segments
from tests.support import reload, structure_of
from tests.support.cubes import graph_of, measure, permutation


@kernel
def update_load_balancer(
    state: balancer.Balancers,
    new_clients: Int64s,
    old_clients: Int64s,
    new_buckets: Int64s,
    old_buckets: Int64s,
    favourites: Int64s,
):
    zero = state.moved[0] = len(favourites) * 0
    for bucket in old_buckets:
        balancer.set_bucket(state, zero, bucket, bucket < 0)
    for bucket in new_buckets:
        balancer.set_bucket(state, zero, bucket, bucket > 0)
    for client in old_clients:
        balancer.remove_client(state, client)
    for client in new_clients:
        balancer.add_client(state, zero, client, favourites[client], zero)
    balancer.settle(state, zero)


def test_the_load_balancer_keeps_lemma_7_2():
    for seed in range(60):
        rng, most_clients, most_buckets = random.Random(seed), 2 + 5 * seed, 2 + seed % 23
        shapes = (
            (1, balancer.BALANCER),
            (most_buckets + 1, balancer.BUCKET),
            (most_clients + 1, balancer.CLIENT),
        )
        state = balancer.Balancers(*(np.zeros(*shape) for shape in shapes), np.zeros(1, np.int64))
        favourites = np.random.default_rng(seed).integers(most_buckets + 1, size=most_clients + 1)
        before, buckets = {}, set()
        for _ in range(40):
            flipped = set(rng.sample(range(1, most_clients + 1), rng.choice([0, 1, 1, 2, most_clients // 2])))
            changed = set(rng.sample(range(1, most_buckets + 1), rng.choice([0, 0, 1, most_buckets // 2])))
            changed = changed if buckets ^ changed else changed ^ {1}
            parts = flipped - before.keys(), flipped & before.keys(), changed - buckets, changed & buckets
            update_load_balancer(state, *(np.array(list(part), np.int64) for part in parts), favourites)

            per_bucket = math.ceil(len(before) / max(len(buckets), 1))
            after, buckets = (
                {c: state.clients["bucket"][c] for c in before.keys() ^ flipped},
                buckets ^ changed,
            )
            loads, mean = Counter(after.values()), len(after) / len(buckets)
            assert loads.keys() <= buckets
            assert all(math.floor(mean) <= loads[bucket] <= math.ceil(mean) for bucket in buckets)
            assigned, client = set(), state.moved[0]
            while client:
                assigned.add(client)
                client = state.clients["next_moved"][client]
            assert assigned >= {client for client in after if after[client] != before.get(client)}
            recourse = len(assigned) + len(assigned & before.keys()) + len(parts[1])
            assert recourse <= len(parts[0]) + 3 * len(parts[1]) + 2 * per_bucket * len(changed)
            before = after


def balanced(db, k, d, **config):
    return db.routers.create("r", k=k, d=d, routing="balanced", seed=1, **config)


def kinds_of(router):
    return Counter(structure_of(router).routing.view()[0].rows["kind"].tolist())


def meets_theorem(router):
    return "Theorem 7.1" in " ".join(router.info().stats["guarantees"])


@pytest.mark.parametrize(("k", "d"), [(16, 2), (8, 3)])
def test_length_congestion_and_recourse_keep_theorem_7_1(local, k, d):
    """The theorem's constants are so large that the figures here are held to much less."""
    rng, n, router, load = np.random.default_rng(1), k**d, balanced(local, k, d, pruning="amortized"), k
    pairs = [pair for _ in range(load // 2) for pair in permutation(n, rng)]
    demands, half = range(len(pairs)), len(pairs) // 2
    first = router.insert(demands[:half], pairs[:half]).paths
    router.insert(demands[half:], pairs[half:])
    assert router.query(demands[:half]).paths == first, "additions move nothing"
    for victim in rng.permutation(n)[: n // 16]:
        before, active = router.query(demands).paths, router.info().stats["active"]
        reply = router.fail([victim])
        stats = router.info().stats
        assert meets_theorem(router)
        assert stats["max_hops"] <= 2**d - 1 <= 4**d
        assert stats["max_edge_load"] <= load <= load * 20**d
        assert len(reply.rerouted) + len(reply.parked) <= load * 2**d * (active - stats["active"])
    measure(graph_of(router), pairs, before := router.query(demands).paths)
    for demand in range(60):
        router.delete([demand])
        after = router.query(demands).paths
        assert sum(old != new for old, new in zip(before, after, strict=True)) <= 2 ** (d + 1)
        before = after
    assert router.check().problems == []


def test_the_links_of_a_matching_carry_equal_loads(local):
    rng, router = np.random.default_rng(2), balanced(local, 16, 2, load_bound=200)
    router.insert(range(200), [(0, 16 + at) for at in rng.integers(16, size=200)])
    for step in range(12):
        router.delete(range(7 * step, 7 * step + 7))
        (router.fail if step % 3 else router.recover)(rng.integers(1, 16, size=2))
        crossings = Counter(
            max(v for v in path if v < 16 and path[path.index(v) + 1] >= 16) for _, _, path in router.scan()
        )
        loads = [crossings[near] for near, _ in nx.edge_boundary(graph_of(router), range(16), range(16, 32))]
        assert sum(loads) == router.info().size
        assert max(loads) - min(loads) <= 1


def test_a_critical_child_overflows_within_the_theorem_and_returns(local):
    rng, router = np.random.default_rng(3), balanced(local, 16, 2)
    pairs = [(source, target) for source in range(3) for target in rng.integers(16, 256, size=16).tolist()]
    router.insert(range(48), pairs)
    for victim in range(3, 16):
        router.fail([victim])
        assert meets_theorem(router)
        assert (kinds_of(router)[segments.OVERFLOW] > 0) == (victim >= 14)
    assert kinds_of(router)[segments.OVERFLOW] == 48
    measure(graph_of(router), pairs, router.query(range(48)).paths)
    assert router.info().stats["max_hops"] <= 4**2
    assert router.check().problems == []
    router.recover(range(16))
    assert kinds_of(router)[segments.OVERFLOW] == 0


def test_where_the_paper_is_stuck_a_third_child_relays(tmp_path):
    with dynastruct.open(tmp_path) as db:
        rng, router = np.random.default_rng(4), balanced(db, 6, 2)
        router.insert(range(144), pairs := [pair for _ in range(4) for pair in permutation(36, rng)])
        for link in rng.permutation(graph_of(router).edges)[:80].reshape(8, 10, 2):
            router.fail(edges=link)
            assert router.check().problems == []
        kinds, paths = kinds_of(router), router.query(range(144)).paths
        measure(graph_of(router), pairs, paths)
        assert kinds[segments.RELAY] > 0
        assert not meets_theorem(router)
        reload(router)
        assert router.query(range(144)).paths == paths
        assert all(kinds_of(router)[kind] == kinds[kind] for kind in kinds if kind != segments.UNUSED)


@pytest.mark.parametrize(("failed", "figures"), [(0, (3.0, 4, 9)), (819, (3.3, 5, 12))])
def test_ties_favour_short_paths(local, failed, figures):
    rng, router = np.random.default_rng(5), balanced(local, 16, 3)
    router.fail(rng.permutation(4096)[:failed])
    pairs = permutation(4096, rng)
    assert np.less_equal(
        measure(graph_of(router), pairs, router.insert(range(4096), pairs).paths), figures
    ).all()


def test_memory_comes_back_after_deletes(local):
    router = balanced(local, 8, 2)
    empty = router.info().bytes
    router.insert(range(30_000), np.random.default_rng(6).integers(64, size=(30_000, 2)))
    router.delete(range(29_950))
    assert router.info().bytes < empty + 40_000
    assert router.check().ok


CORRUPTIONS = {
    "balancers' loads": lambda _, loads: (loads.buckets["load"], 1),
    "not the working links": lambda _, loads: (loads.buckets["set"], 0),
    "pieces do not join": lambda tree, _: (tree.rows["target"], 1),
    "thresholds": lambda tree, _: (tree.load_bounds, 0),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corruption(local, problem):
    router = balanced(local, 4, 2)
    router.insert(range(200), [(0, 15)] * 200)
    array, index = CORRUPTIONS[problem](*structure_of(router).routing.view())
    array[index] ^= True
    assert problem in " ".join(router.check().problems)

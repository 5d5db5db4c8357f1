"""What every mode promises about its replies: whole, within the limits, and the same in either container."""

import random

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.structures.routers.network import network
from dynastruct_core.structures.shared.columns import pair_column
from tests.support import effort, reload, structure_of
from tests.support.cubes import graph_of
from tests.support.twins import Twins

LINKS = [(at, (at + step) % 36) for at in range(36) for step in (1, 7)]
MODES = {
    "sticky": {"k": 6, "d": 2},
    "balanced": {"k": 6, "d": 2, "routing": "balanced"},
    "cube-shortest": {"k": 6, "d": 2, "routing": "shortest", "pruning": "worst-case"},
    "network": {"network": LINKS},
    "embedded": {"network": LINKS, "routing": "sticky"},
    "embedded-balanced": {"network": LINKS, "routing": "balanced"},
    "prune": {"network": LINKS, "on_link_failure": "prune"},
}
every_mode = pytest.mark.parametrize("config", MODES.values(), ids=list(MODES))


def random_write(rng, name=int):
    def pairs(count):
        return [(name(rng.randrange(36)), name(rng.randrange(36))) for _ in range(count)]

    operation = rng.choices(["insert", "delete", "fail", "recover"], [6, 3, 1, 2])[0]
    demands = [name(rng.randrange(150)) for _ in range(rng.choice([1, 1, 30]))]
    if operation in ("insert", "delete"):
        return operation, {"demands": demands} | (
            {"pairs": pairs(len(demands))} if operation == "insert" else {}
        )
    count = 1 if operation == "fail" else 12
    if rng.random() < 0.5:
        return operation, {"vertices": [one for one, _ in pairs(count)]}
    return operation, {"edges": [(name(one), name(two)) for one, two in rng.sample(LINKS, count)]}


def paths_of(router):
    return {demand: path for demand, _, path in router.scan()}


@every_mode
def test_every_path_that_moves_is_reported(local, config):
    rng, router, bystanders = random.Random(1), local.routers.create("r", seed=1, **config), 0
    for step in range(effort(80, 2000)):
        operation, columns = random_write(rng)
        if "network" in config and step % 20 == 19:
            operation, columns = "link", {"edges": [rng.sample(range(36), 2)]}
        before, reply, after = paths_of(router), getattr(router, operation)(**columns), paths_of(router)
        moved = {
            each for each in before.keys() - set(columns.get("demands", ())) if after[each] != before[each]
        }
        assert sorted(reply.rerouted + reply.summary.get("parked", [])) == sorted(moved)
        bystanders += len(moved) * ("demands" in columns)
    assert (bystanders > 0) == (config.get("routing") == "balanced") or "on_link_failure" in config


@every_mode
def test_an_insert_whose_reply_would_pass_the_limit_changes_nothing(tmp_path, monkeypatch, config):
    with dynastruct.open(tmp_path) as db:
        rng, router = np.random.default_rng(1), db.routers.create("r", seed=1, **config)
        router.insert(range(100), rng.integers(36, size=(100, 2)))
        before = paths_of(router), router.info().stats
        monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 20_000)
        with pytest.raises(dynastruct.TooLarge):
            # The SDK would send it again in halves.
            structure_of(router).insert(
                pa.array(range(50, 2050)), pair_column(pa.array(rng.integers(36, size=4000)))
            )
        assert (paths_of(router), router.info().stats, router.check().problems) == (*before, [])
        router.insert(range(50, 250), rng.integers(36, size=(200, 2)))
        after = paths_of(router)
        reload(router)
        assert (paths_of(router), router.check().problems) == (after, [])


def test_a_failure_with_too_many_demands_to_name_changes_nothing(local, monkeypatch):
    router = local.routers.create("r", network=[(0, 1), (1, 2)], demand_ids="str")
    router.insert([f"{at:0100}" for at in range(300)], [(0, 1)] * 300)
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 20_000)
    for report in ({"vertices": [1]}, {"edges": [(1, 0)]}):
        with pytest.raises(dynastruct.TooLarge):
            router.fail(**report)
    assert (router.fail([2]).changed, router.info().stats["parked"]) == ([True], 0)


def test_the_names_of_all_nodes_fit_one_column(local, monkeypatch):
    router = local.routers.create("r", network=[("a" * 400, "b" * 400)], ids="str")
    monkeypatch.setattr(network, "MAX_BATCH_BYTES", 1000)
    with pytest.raises(dynastruct.TooLarge, match="names"):
        router.link([("a" * 400, "c" * 400)])
    assert router.info().stats["nodes"] == 2


@pytest.mark.parametrize(
    "config", [{}, {"routing": "balanced", "sampler": "escape"}], ids=["sticky", "balanced"]
)
def test_a_detour_gives_way_to_a_shortest_path(tmp_path, config):
    k, d, rng = 3, 6, np.random.default_rng(1)
    with dynastruct.open(tmp_path) as db:
        router = db.routers.create("r", k=k, d=d, seed=1, **config)
        router.fail(rng.choice(k**d, k**d * 2 // 5, replace=False))
        pairs = rng.choice(list(graph_of(router)), (600, 2))
        paths = router.insert(range(600), pairs).paths + router.route(pairs).paths
        assert router.insert(range(600), pairs).paths == paths[:600]
        for links in rng.permutation(graph_of(router).edges)[:40].reshape(4, 10, 2):
            graph = graph_of(router)
            for path in filter(None, paths):
                assert len(path) - 1 <= max(4 * d, nx.shortest_path_length(graph, path[0], path[-1]))
            router.fail(edges=links)
            paths = router.query(range(600)).paths
            assert router.check().problems == []
        reload(router)
        assert router.query(range(600)).paths == paths


@pytest.mark.parametrize(("degree", "is_fragile"), [(3, True), (40, False)])
def test_prune_warns_when_one_link_can_lose_the_network(local, degree, is_fragile):
    links = list(nx.random_regular_graph(degree, 144, seed=1).edges)
    router = local.routers.create("r", network=links, on_link_failure="prune", seed=1)
    assert any("one failed link" in line for line in router.info().stats["warnings"]) == is_fragile
    losses = []
    for link in links[:20]:
        losses.append(len(router.fail(edges=[link]).pruned))
        router.recover(edges=[link])
    assert (max(losses) > 72) == is_fragile
    safe = local.routers.create("safe", network=links, routing="sticky")
    assert not any("one failed link" in line for line in safe.info().stats["warnings"])


@pytest.mark.parametrize("mode", [*MODES, "text"])
def test_short_batches_mean_the_same_as_arrow(mode):
    rng, name = random.Random(1), str if mode == "text" else int
    config = MODES.get(mode, {"network": [(str(one), str(two)) for one, two in LINKS], "ids": "str"})
    twins = Twins("routers", **config)
    for _ in range(effort(30, 2000)):
        operation, columns = random_write(rng, name)
        twins.call(operation, **columns)
        vertices = [name(rng.randrange(37)) for _ in range(3)]
        twins.call("route", {"seed": rng.choice([None, 1])}, pairs=[vertices[:2], vertices[1:]])
        twins.call("query", demands=[name(rng.randrange(160)) for _ in range(rng.choice([1, 9]))])
        twins.call("status", vertices=vertices)
        twins.call("neighbors", vertices=vertices[:1])
    twins.call("insert", demands=[name(1), name(2)], pairs=[(name(0), name(1)), (name(0), name(99))])
    assert len(twins.taken) == 8
    twins.assert_same_content()

"""Routers that carry traffic, beside HiGHS and networkx."""

import math
import random
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import pytest

import dynastruct
from tests.support import effort
from tests.support.traffic import OPTIMA, optimum, real_network


def build(db, seed, stretch=None, nodes=9, demands=30):
    draw, graph = random.Random(seed), nx.connected_watts_strogatz_graph(nodes, 4, 0.5, seed=seed)
    for *_, data in graph.edges(data=True):
        data.update(capacity=draw.choice([1, 2.5, 10, 40]), cost=draw.choice([0, 1, 1, 3, 10]))
    router = db.routers.create(f"r{seed}", network=[], routing="traffic", max_stretch=stretch)
    router.link(
        list(graph.edges),
        *([graph.edges[each][name] for each in graph.edges] for name in ("capacity", "cost")),
    )
    pairs = [draw.sample(range(nodes), 2) for _ in range(demands)]
    router.insert(range(demands), pairs, [draw.expovariate(1) for _ in pairs])
    return router, graph


def recounted(router, graph):
    """The peak, once the stored paths are seen to give the router's loads."""
    volumes = defaultdict(list)
    for _, pair, path, volume in router.scan():
        assert path is None or [path[0], path[-1]] == pair
        for arc in pairwise(path or ()):
            volumes[arc].append(volume)
    arcs = list(graph.to_directed().edges)
    assert volumes.keys() <= set(arcs)
    assert router.loads(arcs).loads == pytest.approx([math.fsum(volumes[arc]) for arc in arcs], rel=1e-15)
    return max(math.fsum(volumes[arc]) / graph.edges[arc]["capacity"] for arc in arcs)


def proved(router, graph):
    reply, lengths = router.certificate(), nx.DiGraph()
    lengths.add_weighted_edges_from(
        (*edge, length) for edge, length in zip(reply.edges, reply.lengths, strict=True)
    )
    far = dict(nx.all_pairs_dijkstra_path_length(lengths))
    asked = sum(volume * far[pair[0]][pair[1]] for _, pair, path, volume in router.scan() if path)
    return asked / sum(
        length * graph.edges[one, two]["capacity"] for one, two, length in lengths.edges(data="weight")
    )


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(12, 200)))
def test_the_lp_lies_between_the_bound_and_the_result(local, seed):
    router, graph = build(local, seed, demands=[3, 30, 300][seed % 3])
    before, planned = recounted(router, graph), router.optimize(dry_run=True)
    assert recounted(router, graph) == before
    reply, rows = router.optimize(), list(router.scan())
    assert (reply.to_dict(), reply.summary) == (planned.to_dict(), planned.summary)
    capacities = [graph.edges[each]["capacity"] for each in graph.edges]
    best = optimum(list(graph.edges), capacities, [row[1] for row in rows], [row[3] for row in rows])
    assert 0.98 * best <= reply.lower_bound <= best * (1 + 1e-7) <= reply.max_utilization * (1 + 2e-7)
    assert reply.max_utilization == pytest.approx(recounted(router, graph))
    assert reply.max_utilization <= before
    assert proved(router, graph) == pytest.approx(reply.lower_bound)


@pytest.mark.parametrize("stretch", [1.0, 1.2, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_no_path_passes_the_limit_on_stretch(local, seed, stretch):
    router, graph = build(local, seed, stretch, 14, 200)
    for step in (router.check, router.optimize, router.rebuild):
        step()
        for _, pair, path, _ in router.scan():
            assert nx.path_weight(graph, path, "cost") <= stretch * nx.dijkstra_path_length(
                graph, *pair, "cost"
            )


@pytest.mark.parametrize("moves", [0, 1, 7])
def test_capped_moves_are_all_that_change(local, moves):
    router, graph = build(local, 5, demands=100)
    before, peak = {row[0]: row[2] for row in router.scan()}, recounted(router, graph)
    reply = router.optimize(max_moves=moves)
    assert len(reply.demands) <= moves
    assert {row[0]: row[2] for row in router.scan()} == before | dict(
        zip(reply.demands, reply.paths, strict=True)
    )
    assert reply.max_utilization < peak if moves > 1 else reply.max_utilization <= peak


@pytest.mark.parametrize("column", ["edges", "vertices"])
def test_what_if_tells_what_a_failure_does(local, tmp_path, column):
    router, graph = build(local, 2, 2.0, demands=80)
    router.link([(0, 50)])
    router.insert([99], [(50, 3)], [0.25])
    graph.add_edge(0, 50, capacity=1)
    rows = list(graph.edges if column == "edges" else graph)
    router.backup(tmp_path / "saved")
    foreseen = router.what_if(**{column: rows})
    for row, peak, parked in zip(rows, foreseen.max_utilizations, foreseen.parked_volumes, strict=True):
        local.restore("copy", tmp_path / "saved")
        (copy := local.routers["copy"]).fail(**{column: [row]})
        assert (peak, parked) == pytest.approx((recounted(copy, graph), copy.info().stats["parked_volume"]))
        copy.recover(**{column: [row]})
        assert all(path for _, _, path, _ in copy.scan())
        copy.drop()
    assert max(foreseen.parked_volumes) >= 0.25


def test_rounding_does_not_build_up_and_a_known_demand_keeps_its_path(local):
    router = local.routers.create("r", network=[(1, 2), (2, 3), (1, 3)], routing="traffic")
    (path,) = router.insert([1], [(1, 2)], [0.1]).paths
    for volume in (1e25, 0.3, 1e-9):
        assert router.insert([1, 2], [(1, 2), (1, 2)], [volume, volume]).paths[0] == path
    router.delete([2])
    assert router.loads([path[:2], path[1::-1], (1, 9)]).loads == [1e-9, 0, None]


@pytest.mark.parametrize("wrong", [-1, math.nan, math.inf, 1e31])
@pytest.mark.parametrize("column", ["capacities", "costs", "volumes"])
def test_a_bad_number_is_named_by_row_and_changes_nothing(db, column, wrong):
    router = db.routers.create("r", network=[(1, 2)], routing="traffic")
    revision, rows = router.info().revision, [(1, 2), (2, 1)]
    call, given = (router.insert, ([1, 2], rows)) if column == "volumes" else (router.link, (rows,))
    with pytest.raises(dynastruct.Invalid) as refusal:
        call(*given, **{column: [1, wrong]})
    assert (refusal.value.row, router.info().revision) == (1, revision)


def test_the_other_modes_refuse_what_is_new_by_name(local):
    router = local.routers.create("r", network=[(1, 2)])
    for call in (router.optimize, router.certificate, lambda: router.link([(2, 3)], [5])):
        with pytest.raises(dynastruct.Invalid, match="routing traffic"):
            call()
    assert router.links().to_dict() == {"edges": [[1, 2]], "failed": [False]}


def test_the_picture_marks_the_link_that_forces_the_bound(local):
    router = local.routers.create("r", network=[(1, 2), (2, 3), (1, 3), (3, 4)], routing="traffic")
    router.insert([1, 2], [(1, 4), (2, 4)], [0.5, 0.75])
    picture = router.picture()
    assert (picture.count("data-forcing"), picture.count("data-edge")) == (1, 4)
    assert "3 to 4: 125.0%" in picture


@pytest.mark.parametrize("name", OPTIMA)
def test_real_networks_come_near_the_lp(local, real_data, name):
    links, demands = real_network(real_data, name)
    router = local.routers.create("r", network=[], routing="traffic", max_stretch=None)
    router.link(**links)
    router.insert(**demands)
    reply = router.optimize()
    assert 0.98 <= reply.lower_bound / OPTIMA[name] <= 1.000001
    assert 0.999999 <= reply.max_utilization / OPTIMA[name] <= 1.01

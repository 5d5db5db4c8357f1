import itertools
import json
import re
from collections import Counter
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

from tests.support import networks
from tests.support.cubes import permutation


def shapes(router, tag):
    return list(ElementTree.fromstring(router.picture()).iterfind(f"{{*}}{tag}"))


def vertices(router):
    """By id: the status, and the place."""
    return {
        json.loads(each.get("data-vertex")): (each.get("data-status"), each.get("cx"), each.get("cy"))
        for each in shapes(router, "circle")
        if "data-vertex" in each.attrib
    }


def tooltips(router, tag):
    return [each[0].text for each in shapes(router, tag) if len(each)]


@pytest.mark.parametrize(
    "config",
    [
        {"k": 4, "d": 2, "pruning": "worst-case"},
        {"network": list(nx.circular_ladder_graph(8).edges), "on_link_failure": "prune"},
    ],
)
def test_shows_each_status_and_each_load_and_keeps_its_places(local, config):
    router = local.routers.create("r", seed=1, **config)
    before = vertices(router)
    router.fail([15])
    router.fail(edges=[(6, 7)])
    paths = router.insert(range(16), permutation(16, np.random.default_rng(1))).paths
    drawn, statuses = vertices(router), router.status(range(16)).status
    assert {"pruned", "failed"} <= set(statuses)
    assert drawn == {vertex: (status, *before[vertex][1:]) for vertex, status in enumerate(statuses)}

    loads = Counter(frozenset(hop) for path in paths if path for hop in itertools.pairwise(path))
    lines = (re.match(r"(\d+) to (\d+): (\w+)", each).groups() for each in tooltips(router, "line"))
    assert {frozenset(map(int, ends)): what for *ends, what in lines} == {
        frozenset((6, 7)): "down",
        **{link: str(load) for link, load in loads.items()},
    }


@pytest.mark.parametrize(("k", "d"), [(2, 1), (2, 6), (3, 4), (16, 2), (8, 3), (256, 1)])
def test_a_small_cube_has_a_place_on_the_page_for_each_vertex(local, k, d):
    places = {(float(x), float(y)) for _, x, y in vertices(local.routers.create("r", k=k, d=d)).values()}
    assert len(places) == k**d
    assert all(0 < x < 720 and 72 < y < 650 for x, y in places)


@pytest.mark.parametrize(("k", "d"), [(16, 3), (2, 12), (64, 2)])
def test_a_large_cube_is_summed_up_by_cluster(local, k, d):
    router, rng = local.routers.create("r", k=k, d=d, seed=1), np.random.default_rng(1)
    router.insert(range(4096), permutation(4096, rng))
    router.fail(rng.permutation(4096)[:900])
    statuses, covered = router.status(range(4096)).status, []
    for tooltip in tooltips(router, "circle"):
        first, last, *counts = map(int, re.findall(r"\d+", tooltip.replace(",", "")))
        assert counts == [statuses[first : last + 1].count(each) for each in ("active", "pruned", "failed")]
        covered += range(first, last + 1)
    assert covered == list(range(4096))
    assert len(router.picture()) < 200_000


@pytest.mark.parametrize("graph", [nx.star_graph(30_000), nx.complete_graph(210), nx.path_graph(5000)])
def test_a_large_network_gets_a_neighbourhood(local, graph):
    router = networks.create(local, graph)
    assert len(vertices(router)) == 80
    assert "A neighbourhood of 80 nodes" in router.picture()
    assert len(router.picture()) < 200_000


def test_hosts_show_their_clusters(local):
    router = networks.create(local, nx.cycle_graph(50), routing="sticky", k=3)
    numbers = [each.text for each in shapes(router, "text") if each.text.isdigit()]
    assert sorted(numbers) == list("000111222")


def test_any_id_comes_back_from_the_picture(local):
    names = ['"><script>', "a\x00\x1b\uffff", "é\\ &amp;", "", "x" * 60_000]
    router = local.routers.create("text", network=list(itertools.pairwise(names)), ids="str")
    assert list(vertices(router)) == names[:-1]
    assert len(router.picture()) < 10_000
    extremes = [-(2**63), 2**63 - 1]
    assert list(vertices(local.routers.create("ints", network=[extremes]))) == extremes


def test_a_network_with_no_links(local):
    router = local.routers.create("r", network=[], routing="sticky")
    assert "no nodes" in router.picture()
    router.link([(5, 5)])
    assert list(vertices(router)) == [5]

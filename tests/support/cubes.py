"""An outside view of a router, built with networkx from its replies alone."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np

import dynastruct


def graph_of(router):
    """The active vertices and working links."""
    config = router.info().config
    vertices = range(config["k"] ** config["d"])
    active = [vertex for vertex, status in enumerate(router.status(vertices).status) if status == "active"]
    return nx.Graph(dict(zip(active, router.neighbors(active).neighbors, strict=True)))


def measure(graph, pairs, paths):
    """Check every path, and return the mean hops, the highest link load and the highest transit load."""
    links, transit, hops = Counter(), Counter(), []
    for (source, target), path in zip(pairs, paths, strict=True):
        if source in graph and target in graph:
            assert (path[0], path[-1]) == (source, target)
            assert nx.is_simple_path(graph, path)
            links.update(map(frozenset, itertools.pairwise(path)))
            transit.update(path[1:-1])
            hops.append(len(path) - 1)
        else:
            assert path is None
    return np.mean(hops or [0]), max(links.values(), default=0), max(transit.values(), default=0)


def permutation(n, rng):
    return list(enumerate(rng.permutation(n).tolist()))


def all_links(router):
    """Every link, up or down, from a new cube with the same config and seed."""
    with dynastruct.open() as db:
        return list(graph_of(db.routers.create("fresh", **router.info().config)).edges)

"""A search from both ends gives the very paths that one from the source does."""

import random

import networkx as nx
import pytest

WEIGHTS = {
    "none": None,
    "few, with zero": [0, 0, 1, 1, 2],
    "tenths, whose sums depend on their order": [0.1, 0.2, 0.3, 0.7],
    "far apart": [1e-20, 1, 1e20],
}


@pytest.mark.parametrize("ids", [int, str])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
def test_the_paths_are_those_of_a_one_sided_search(local, weights, directed, ids):
    draw = random.Random(1)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(14, 14), ordering="sorted")
    for number, graph in enumerate(
        [grid, nx.gnm_random_graph(200, 260, 1), nx.gnm_random_graph(200, 900, 2)]
    ):
        names = [ids(each) for each in draw.sample(range(10**6), 200)]
        edges = {
            tuple(names[end] for end in draw.sample(edge, 2)): draw.choice(weights or [1])
            for edge in graph.edges
        }
        arcs = edges if directed else edges | {edge[::-1]: weight for edge, weight in edges.items()}
        config = {"ids": ids.__name__, "weighted": bool(weights)}
        one = local.graphs.create(f"one{number}", **config)
        two = local.graphs.create(f"two{number}", **config, directed=directed, reverse=directed)
        for handle, rows in ((one, arcs), (two, edges)):
            handle.insert(list(rows), list(rows.values()) if weights else None)
        for _ in range(5):
            pairs = [(name, draw.choice(names)) for name in names]
            assert two.route(pairs).to_dict() == one.route(pairs).to_dict()

"""What only the compact layout has: its size, and `relabel`."""

import numpy as np
import pytest

import dynastruct
from tests.support import effort, graph_inputs, real_graphs, structure_of

SMALL_INSTANCE_BITS = 8 * 4096
MOST_BITS_PER_EDGE = {
    "NY.gr.xz": (15.5, 12.2),
    "rome99.gr": (13.6, 12.9),
    "4elt.graph": (14.4, 9.0),
    "wing.graph": (36.2, 14.7),
    "bcsstk13.mtx": (4.0, 4.0),
    "ca-CondMat.txt": (27.4, 11.7),
    "as20000102.txt": (19.3, 15.9),
    "wiki-Vote.txt": (14.0, 11.3),
}


def bits_per_edge(graph):
    return graph.info().stats["bits_per_edge"]


def renamed(edges, reply):
    return np.array(reply.new)[np.searchsorted(reply.old, edges)]


@pytest.mark.parametrize("file", graph_inputs.FILES)
def test_real_graphs_fit_their_sizes(local, real_data, file):
    """The limits are for the files' own order of vertices, numbered without gaps."""
    given = real_graphs.read_edges(real_data / "graphs" / file)
    edges = np.unique(given, return_inverse=True)[1].reshape(-1, 2)
    graph = local.graphs.create("g", layout="compact", directed=file in graph_inputs.DIRECTED_FILES, seed=1)
    for part in np.array_split(np.random.default_rng(1).permutation(edges), 50):
        graph.insert(part)
    info, (as_given, relabelled) = graph.info(), MOST_BITS_PER_EDGE[file]
    allowance = 0 if file == "NY.gr.xz" else SMALL_INSTANCE_BITS / info.size / (2 - info.config["directed"])
    assert bits_per_edge(graph) <= as_given + allowance
    reply = graph.relabel()
    assert bits_per_edge(graph) <= relabelled + allowance
    assert graph.info().size == info.size
    assert all(graph.query(renamed(edges, reply)).found)
    assert graph.check().ok


@pytest.mark.parametrize("shape", [{"reverse": True}, {"directed": False}])
def test_relabel_shrinks_a_shuffled_grid_and_survives_a_restart(tmp_path, shape):
    labels = np.random.default_rng(1).choice(2**32, 1600, replace=False)
    edges = labels[graph_inputs.grid(40)]
    with dynastruct.open(tmp_path) as db:
        graph = db.graphs.create("g", layout="compact", **shape)
        graph.insert(edges)
        before, reply = graph.info().bytes, graph.relabel()
        assert (reply.old, sorted(reply.new)) == (sorted(labels), list(range(1600)))
        assert graph.info().bytes < before / 5
    with dynastruct.open(tmp_path) as db:
        graph = db.graphs["g"]
        assert (graph.info().size, graph.check().ok) == (len(edges), True)
        assert all(graph.query(renamed(edges, reply)).found)


def test_relabel_keeps_labels_that_are_as_good(db):
    graph = db.graphs.create("g", layout="compact")
    assert graph.relabel().to_dict() == {"old": [], "new": []}
    graph.insert([(label, label + 1) for label in range(1024, 1060)])
    reply = graph.relabel()
    assert reply.old == reply.new == list(range(1024, 1061))


def test_a_relabel_with_no_memory_changes_nothing(compiled):
    with dynastruct.open(max_memory=1_000_000) as db:
        graph, edges = db.graphs.create("g", layout="compact"), graph_inputs.grid(50) * 1000
        for part in np.array_split(edges, 10):
            graph.insert(part)
        with pytest.raises(dynastruct.OutOfMemory):
            graph.relabel()
        assert all(graph.query(edges).found)


def test_the_longest_codes_fill_a_group(local):
    graph, heads = local.graphs.create("g", layout="compact"), np.linspace(0, 2**32 - 1, 130).astype(np.int64)
    tails = [*range(8), *range(2**32 - 8, 2**32)]
    for count in (128, 130):
        graph.insert([(tail, head) for head in heads[:count][::-1] for tail in tails])
        assert graph.neighbors(tails).neighbors == [heads[:count].tolist()] * 16
        assert graph.check().ok


def test_hubs_that_come_and_go_reuse_their_blocks(local):
    graph, sizes = local.graphs.create("g", layout="compact"), []
    for hub in range(100):
        graph.insert([(hub, head) for head in range(1000, 2000)])
        graph.delete_vertices([hub - 3] * (hub >= 3))
        sizes.append(graph.info().bytes)
    assert max(sizes[50:]) <= 1.1 * max(sizes[:10])
    assert graph.check().ok


@pytest.mark.soak
def test_check_survives_any_flipped_bit_and_notices_most(local):
    rng, graph = np.random.default_rng(1), local.graphs.create("g", layout="compact", directed=False)
    graph.insert([(5, head) for head in range(400)] + graph_inputs.grid(12).tolist())
    memory, noticed = structure_of(graph).out.memory, []
    for bit in rng.integers(64 * memory.counters.top, size=effort(1500, 20_000)):
        flipped = memory.words.array.view(np.uint8)[bit // 8 :]
        flipped[0] ^= 1 << int(bit % 8)
        noticed.append(bool(structure_of(graph).check()))
        flipped[0] ^= 1 << int(bit % 8)
    assert np.mean(noticed) > 0.9
    assert graph.check().ok

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.structures.shared.relabel.bisection import order_by_bisection, scratch_bytes


def grid(side):
    cells = np.arange(side * side).reshape(side, side)
    across, down = (np.c_[each[:, :-1].ravel(), each[:, 1:].ravel()] for each in (cells, cells.T))
    return np.r_[across, down]


def gamma_bits(edges):
    return (2 * np.floor(np.log2(abs(edges[:, 0] - edges[:, 1]))) + 1).mean()


RANGE = np.arange(2000)
AWKWARD_GRAPHS = {
    "no vertices": (0, []),
    "no edges": (500, []),
    "loops": (2000, np.c_[RANGE, RANGE]),
    "repeats": (2000, np.tile(grid(10), (3, 1))),
    "star": (2000, np.c_[0 * RANGE, RANGE]),
    "matching": (2000, RANGE.reshape(-1, 2)),
    "clique": (64, np.argwhere(np.ones((64, 64)))),
}


@pytest.mark.parametrize("name", AWKWARD_GRAPHS)
def test_any_graph_gives_a_permutation_and_prints_nothing(name, capfd):
    vertices, edges = AWKWARD_GRAPHS[name]
    assert sorted(order_by_bisection(vertices, edges, seed=-(1 << 63))) == list(range(vertices))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("edges", "bits"), [(grid(64), 4.5), (np.c_[RANGE[1:], RANGE[:-1]], 1.7)], ids=["grid", "path"]
)
def test_neighbours_end_up_close(edges, bits):
    vertices = edges.max() + 1
    shuffled = np.random.default_rng(1).permutation(vertices)[edges]
    new_labels = np.argsort(order_by_bisection(vertices, shuffled, seed=1))
    assert gamma_bits(new_labels[shuffled]) <= bits < gamma_bits(shuffled) / 3


def test_the_seed_decides_the_order_whatever_other_threads_do():
    with ThreadPoolExecutor(3) as threads:
        one, again, other = threads.map(lambda seed: order_by_bisection(900, grid(30), seed), [1, 1, 2])
    assert one.tolist() == again.tolist() != other.tolist()


def test_this_process_s_arrays_stay_within_half_of_the_bound():
    edges = np.random.default_rng(1).integers(0, 3000, (20_000, 2))
    order_by_bisection(3, [[0, 1]], seed=1)
    tracemalloc.start()
    order_by_bisection(3000, edges, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= scratch_bytes(3000, len(edges)) / 2


def test_a_process_that_cannot_start_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.raises(Unavailable, match="cannot start a process for METIS"):
        order_by_bisection(900, grid(30), seed=1)

"""`allocate`: the exact solver against SciPy's maximum flow, and the paper's methods against its table."""

import typing

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynastruct
from dynastruct_core.contract.kinds.allocators import TWO_CHOICE_METHODS, Method
from dynastruct_core.structures.allocators.allocate import ORIENTERS
from tests.support import allocation_inputs as inputs
from tests.support import real_graphs
from tests.support.kinds.allocators import fits, max_load_of, proves

METHODS = typing.get_args(Method)


def solve_and_verify(db, choices):
    reply = db.allocate(choices)
    rows = choices.tolist() if isinstance(choices, np.ndarray) else choices
    assert max_load_of(rows, reply.bins) == reply.max_load
    assert proves(reply.certificate, reply.max_load, rows)
    return reply.max_load


@settings(max_examples=150)
@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=8), min_size=1, max_size=40))
def test_no_flow_beats_the_optimum(choices):
    with dynastruct.open() as db:
        assert not fits(choices, solve_and_verify(db, choices) - 1)


@pytest.mark.parametrize("make", [inputs.uniform, inputs.power_law, inputs.ring])
@pytest.mark.parametrize("width", [1, 2, 3, 8])
def test_certificates_hold_on_larger_inputs(local, make, width):
    rng = np.random.default_rng(width)
    for bins, items in ((2000, 1000), (2000, 1990), (2000, 5740), (300, 6000), (7, 5000)):
        solve_and_verify(local, make(bins, items, rng, width))


def test_long_chains_and_nested_dense_parts(local):
    assert solve_and_verify(local, inputs.chain(100_000)) == 1
    assert solve_and_verify(local, inputs.grid(100)) == 2
    cliques = [
        [(size, one), (size, two)] for size in range(2, 30) for one in range(size) for two in range(one)
    ]
    assert solve_and_verify(local, [[str(end) for end in edge] for edge in cliques]) == 14


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=40), st.integers(0, 99))
def test_every_method_places_every_item_even_with_loops_and_repeats(choices, seed):
    with dynastruct.open() as db:
        loads = {}
        for method in METHODS:
            reply = db.allocate(choices, method, seed=seed)
            assert max_load_of(choices, reply.bins) == reply.max_load
            loads[method] = reply.max_load
    assert loads["optimal"] == min(loads.values())
    assert loads["peel"] <= 2 * loads["optimal"]
    for orient in ORIENTERS.values():
        for limit in range(loads["optimal"] + 2):
            sides = orient(8, np.array(choices, np.int32), limit, seed)
            assert (
                sides is None or max_load_of(choices, list(map(tuple.__getitem__, choices, sides))) <= limit
            )


@pytest.mark.parametrize("method", TWO_CHOICE_METHODS)
@pytest.mark.parametrize(("load", "threshold"), [(2, 1.794), (3, 2.877), (8, 7.982)])
def test_the_paper_s_methods_change_load_at_its_thresholds(local, method, load, threshold):
    rng, bins = np.random.default_rng(load), 30_000
    below, above = (inputs.distinct_pairs(bins, int(bins * (threshold + by)), rng) for by in (-0.03, 0.03))
    assert [local.allocate(each, method, seed=1).max_load for each in (below, above)] == [load, load + 1]


def test_peeling_nears_twice_the_optimum_and_greedy_follows_its_rule(local):
    choices = inputs.uniform(2000, 40_000, np.random.default_rng(1))
    assert (local.allocate(choices).max_load, 28 <= local.allocate(choices, "peel").max_load <= 40) == (
        20,
        True,
    )
    assert local.allocate([[1, 2], [1, 2], [2, 1, 3], [2], [2, 1]], "greedy").bins == [1, 2, 3, 2, 1]
    assert local.allocate([[1, 2, 3], [2, 3], [3]], "peel").bins == [1, 2, 3]


@pytest.mark.parametrize("method", TWO_CHOICE_METHODS)
def test_skewed_input_takes_few_tries(local, method, monkeypatch):
    orient, limits = ORIENTERS[method], []
    monkeypatch.setitem(ORIENTERS, method, lambda *given: limits.append(given[2]) or orient(*given))
    choices = [(0, 1)] * 3001 + [(at, at + 1) for at in range(2, 3000)]
    assert local.allocate(choices, method).max_load == 1501
    assert limits[:2] == [2, 3]
    assert len(limits) < 25


def test_every_mode_and_form_of_input(db):
    assert db.allocate([(0, 1), (1, 2), (0, 0)]).to_dict() == {"bins": [1, 2, 0]}
    assert db.allocate(np.array([["a", "b"], ["a", "a"]])).bins == ["b", "a"]
    assert db.allocate(pa.array([["a"], ["a", "é"]])).bins == ["a", "é"]
    assert db.allocate(iter([[2**63 - 1], [-5, 2**63 - 1]])).bins == [2**63 - 1, -5]
    assert db.allocate([["7"], [7, 8]], ids="int").bins == [7, 8]
    assert db.allocate([]).summary == {"max_load": 0, "certificate": []}
    choices = inputs.uniform(50, 200, np.random.default_rng(1))
    for method in METHODS[1:]:
        assert db.allocate([], method).summary == {"max_load": 0}
        assert db.allocate(choices, method, seed=3).bins == db.allocate(choices, method, seed=3).bins
    # Selfless draws only a few times on this input, so two runs often agree. Twenty do not.
    assert len({tuple(db.allocate(choices, "selfless").bins) for _ in range(20)}) > 1
    assert (db.instances(), db.info().memory.used) == ([], 0)


def test_an_allocate_is_never_cut(connect):
    assert connect(batch_rows=2).allocate(inputs.chain(9)).max_load == 1


@pytest.mark.parametrize(
    ("choices", "method", "row", "message"),
    [
        ([[1], []], "optimal", 1, "1 to 8 choices, and this one has 0"),
        ([list(range(9))], "greedy", 0, "1 to 8 choices, and this one has 9"),
        ([[1, 2], [1, 2, 3]], "edr", 1, "edr takes two choices"),
        ([["a"], [1]], "optimal", 1, "expected a str"),
        ([[1], [1.5]], "optimal", 1, "expected an int"),
        ([1, 2], "optimal", 0, "expected a list"),
        (["ab"], "optimal", 0, "expected a list"),
        ([[1]], "best", None, "method"),
    ],
)
def test_bad_choices_name_their_row(local, http, choices, method, row, message):
    with pytest.raises(dynastruct.Invalid, match=message) as raised:
        local.allocate(choices, method)
    reply = http.post("/v1/allocate", params={"method": method}, json={"choices": choices})
    assert (reply.status_code, reply.json().get("row"), raised.value.row) == (422, row, row)


def test_ints_come_back_as_strings_on_request(http):
    assert http.post("/v1/allocate?ints=string", json={"choices": [[5], [5]]}).json() == {
        "bins": ["5", "5"],
        "summary": {"max_load": 2, "certificate": ["5"]},
    }


def test_a_solve_keeps_to_the_memory_limit():
    with dynastruct.open(max_memory=1_000_000) as db:
        with pytest.raises(dynastruct.OutOfMemory):
            db.allocate(inputs.grid(200))
        assert (db.allocate(inputs.grid(20)).max_load, db.info().memory.used) == (2, 0)


@pytest.mark.parametrize(("file", "optimum"), real_graphs.OPTIMA.items())
def test_real_graphs_reach_their_known_optimum(real_data, local, file, optimum):
    edges = real_graphs.simple_edges(real_graphs.read_edges(real_data / "graphs" / file))
    assert solve_and_verify(local, edges) == optimum
    allocator, order = local.allocators.create("graph"), np.random.default_rng(1).permutation(len(edges))
    for part in np.array_split(order, 40):
        allocator.insert(part, edges[part])
    assert (allocator.info().stats["max_load"], allocator.check().problems) == (optimum, [])

"""Whatever NumPy, pandas, polars, Arrow and networkx hand over is taken exactly, or refused by row."""

from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dynastruct_core.contract.batches import check, containers, from_arrow
from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.errors import Invalid

BIG = 2**53 + 1
COLUMNS = {
    "int": Column("it", "int", ""),
    "parent": Column("it", "label", "", nullable=True),
    "weight": Column("it", "weight", ""),
    "str": Column("it", "str", ""),
    "bytes": Column("it", "bytes", ""),
    "pair": Column("edges", "int", "", "pair"),
    "list": Column("it", "int", "", "list", nullable=True),
}


def taken(kind, given):
    name = COLUMNS[kind].name
    return check.conform({name: COLUMNS[kind]}, {name: containers.callers_rows(name, given)})[
        name
    ].to_pylist()


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        ("int", np.ma.array([1, BIG]), [1, BIG]),
        ("int", np.array([BIG], ">i8"), [BIG]),
        ("int", list(pa.array([1, BIG])), [1, BIG]),
        ("int", pd.Series([BIG], dtype="Sparse[int64]"), [BIG]),
        ("int", pd.Categorical([BIG, BIG]), [BIG, BIG]),
        ("int", nx.path_graph(2).nodes, [0, 1]),
        ("parent", np.ma.array([1, 2], mask=[True, False]), [None, 2]),
        ("parent", pd.array([None, 2], "UInt8"), [None, 2]),
        ("weight", np.array([2**60]), [2.0**60]),
        ("weight", pa.array([Decimal("0.3")], pa.decimal128(38, 20)), [0.3]),
        ("pair", pd.DataFrame({"a": [BIG], "b": np.array([BIG], np.uint64)}), [[BIG, BIG]]),
        ("pair", np.array([(1, 2)], "i4,u8"), [[1, 2]]),
        ("pair", nx.MultiGraph([(0, 1), (0, 1)]).edges, [[0, 1], [0, 1]]),
        ("list", [None, [1], []], [None, [1], []]),
        ("list", pa.nulls(1), [None]),
    ],
)
def test_taken_exactly(kind, given, expected):
    assert taken(kind, given) == expected


@pytest.mark.parametrize(
    ("kind", "given", "row"),
    [
        ("int", np.ma.array([1, 2], mask=[False, True]), 1),
        ("int", np.array([5], "datetime64[ns]"), 0),
        ("int", pd.Series(np.array([5], "timedelta64[ns]")), 0),
        ("int", [1, np.timedelta64(5, "ns")], 1),
        ("int", [5] * 300 + [np.True_], 300),
        ("int", pd.Categorical([1, "a"]), 1),
        ("int", pd.period_range("2020", periods=1), 0),
        ("int", pd.array([BIG, None]), 1),
        ("weight", [1, BIG], 1),
        ("weight", np.array([1, BIG]), 1),
        ("weight", [np.int64(BIG)], 0),
        ("weight", np.array([1j]), 0),
        ("weight", pa.array([Decimal(1), Decimal(BIG)]), 1),
        ("str", pa.array([b"tea", b"caf\xe9", b"ok"]).view(pa.string()), 1),
        ("pair", np.ma.array([[1, 2], [3, 4]], mask=[[0, 0], [0, 1]]), 1),
        ("pair", np.array([(1, 2)], "i8,M8[ns]"), 0),
        ("pair", pd.DataFrame({"a": [1], "b": [True]}), 0),
        ("pair", nx.grid_2d_graph(2, 2), None),
    ],
)
def test_refused_by_row(kind, given, row):
    with pytest.raises(Invalid) as caught:
        taken(kind, given)
    assert caught.value.row == row


def test_polars():
    assert taken("parent", pl.Series([None, 2])) == [None, 2]
    assert taken("int", pl.Series([BIG], dtype=pl.Int128)) == [BIG]
    assert taken("str", pl.Series(["a", "b"], dtype=pl.Categorical)) == ["a", "b"]
    assert taken("pair", pl.DataFrame({"a": [1], "b": [BIG]})) == [[1, BIG]]
    assert taken("list", pl.Series([[1, 2], None])) == [[1, 2], None]
    assert taken("bytes", pl.Series([b"a"], dtype=pl.Object)) == [b"a"]
    with pytest.raises(Invalid):
        taken("int", pl.Series([5]).cast(pl.Datetime))


def test_a_slice_from_beyond_32_bits_of_offsets():
    """The zeros before it are never touched, so they take no memory."""
    data, far = np.zeros(2**31 + 8, np.uint8), 2**31
    data[far : far + 3] = list(b"abc")
    offsets = pa.py_buffer(np.array([0, far, far + 1, far + 3]))
    huge = pa.Array.from_buffers(pa.large_string(), 3, [None, offsets, pa.py_buffer(data)])
    assert taken("str", huge[1:]) == ["a", "bc"]


def test_a_slice_of_more_elements_than_a_batch_takes(monkeypatch):
    monkeypatch.setattr(from_arrow, "_MAX_ELEMENTS", 10)
    assert taken("pair", pa.array([[n, n] for n in range(9)], pa.list_(pa.int32()))[8:]) == [[8, 8]]

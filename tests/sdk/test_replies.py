"""A reply is the same whether its rows travelled as lists or as Arrow, and converts without loss."""

import contextlib
import itertools

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from tests.support import clients
from tests.support.workloads import every_variant

BIG = 2**62 + 1
by_size = pytest.mark.parametrize("repeats", [1, 200])


def outcome(call, columns):
    try:
        reply = call(**columns)
    except dynastruct.DynastructError as error:
        return type(error), str(error)
    return reply.to_dict(), reply.summary, reply.to_arrow().schema


@every_variant
@pytest.mark.parametrize("mode", ["embedded", "sync"])
def test_short_lists_give_what_arrow_gives(server, mode, workload):
    """Rows that come from an iterator always go as Arrow."""
    with contextlib.closing(clients.connect(mode, server.url)) as db:
        seed = {} if "seed" in workload.config else {"seed": 1}
        short, long = (workload.create(db, name, **seed) for name in ("short", "long"))
        for turn, (operation, columns) in enumerate(itertools.islice(workload.writes(5), 12)):
            lists = {name: list(rows) for name, rows in columns.items() if isinstance(rows, list | range)}
            for rows in list(lists.values())[:1] if turn % 4 == 3 else ():
                rows[-1:] = [0.5]
            iterators = {name: iter(rows) for name, rows in lists.items()}
            expected = outcome(getattr(long, operation), columns | iterators)
            assert outcome(getattr(short, operation), columns | lists) == expected
        assert sorted(short.scan(), key=repr) == sorted(long.scan(), key=repr)


@pytest.mark.parametrize("connect", ["embedded", "sync", "async"], indirect=True)
def test_a_handle_follows_its_name_to_other_types(db):
    """In JSON, "abcd" could be text or the base64 of three bytes."""
    table = db.cuckoo_tables.create("t", values="str")
    for element, value, wrong in [("bytes", b"abc", "abcd"), ("str", "abcd", b"abc"), ("bytes", b"", "")]:
        table.query(["k"])
        db.drop("t")
        fresh = db.cuckoo_tables.create("t", values=element)
        reader = db.cuckoo_tables["t"]
        with pytest.raises(dynastruct.Invalid):
            table.insert(["k"], [wrong])
        table.insert(["k"], [value])
        assert fresh.query(["k"]).values == [value]
    reader.query(["k"])
    db.drop("t")
    db.cuckoo_tables.create("t", values="str").insert(["k"], ["abcd"])
    assert reader.query(["k"]).to_arrow()["values"].chunks == [pa.array(["abcd"])]


@by_size
def test_to_numpy_keeps_every_int_and_asks_what_a_null_is(connect, repeats):
    table = connect(batch_rows=150).cuckoo_tables.create("t", keys="int", values="int")
    table.insert([1, 2], [BIG, 7])
    reply = table.query([1, 9] * repeats)
    assert reply.to_numpy("values", fill=-1).tolist() == [BIG, -1] * repeats
    assert (reply.to_numpy("values", fill=-1).dtype, reply.to_numpy("found").dtype) == (np.int64, bool)
    for fill in (None, 0.5, "x", 2**63, np.nan):
        with pytest.raises(dynastruct.Invalid, match=r"values .* fill="):
            reply.to_numpy("values", fill=fill)
    np.testing.assert_equal(table.query([2, 9]).to_numpy("values", fill=np.nan), [7, np.nan])
    with pytest.raises(dynastruct.Invalid, match="no column"):
        reply.to_numpy("value")
    frame = reply.to_pandas()
    assert (list(map(str, frame.dtypes)), frame["values"][0]) == (["boolean", "Int64"], BIG)
    assert frame["values"].isna().sum() == repeats


@by_size
def test_to_numpy_of_text_pairs_and_lists(local, repeats):
    forest = local.forests.create("f", ids="str")
    assert forest.insert([("a", "b")] * repeats).to_numpy("status")[0] == "inserted"
    assert next(forest.pages()).to_numpy("edges").shape == (1, 2)
    assert forest.query([("a", "c")] * repeats).to_numpy("tails", fill="").tolist() == [""] * repeats
    assert sorted(map(len, forest.out_edges(["a", "b"] * repeats).to_numpy("heads")[:2])) == [0, 1]
    assert forest.query([]).to_numpy("tails").shape == (0,)


def test_to_numpy_makes_no_copy_of_one_batch(local):
    reply = local.cuckoo_tables.create("t", keys="int", values="int").increment(range(9999), range(9999))
    assert np.shares_memory(reply.to_numpy("values"), reply.to_numpy("values"))

"""What cuckoo tables and dictionaries have in common, against a Python dict."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynastruct
from dynastruct_core.kernels import parallel
from tests.support import effort, structure_of
from tests.support.short_calls import Twins

INT_MIN, INT_MAX = -(2**63), 2**63 - 1
MAPS = {
    "bfs": ("cuckoo_tables", {}),
    "random-walk": ("cuckoo_tables", {"strategy": "random-walk"}),
    "dancing-kickout": ("cuckoo_tables", {"strategy": "dancing-kickout"}),
    "dictionary": ("dictionaries", {}),
}
TYPES = [
    (name, *pair)
    for name in MAPS
    if name != "dictionary"
    for pair in itertools.product(("int", "str", "bytes"), ("int", "str", "bytes", "none"))
]
TYPES += [
    ("dictionary", *pair)
    for pair in itertools.product(("int", "str", "bytes", "bits"), ("int", "bytes", "bits", "none"))
]
every_map = pytest.mark.parametrize("kind", MAPS)


def create(db, kind, **config):
    collection, strategy = MAPS[kind]
    return getattr(db, collection).create("m", **strategy, **config)


def draw(rng, element):
    """Mostly short values, with the awkward ones mixed in: empty, all zero, extreme and long."""
    length = rng.choice([rng.randrange(4), rng.randrange(26), rng.randrange(26), rng.randrange(120)])
    zero = rng.random() < 0.1
    if element == "int":
        return (
            rng.choice([INT_MIN, INT_MAX, 0, -1])
            if zero
            else rng.randrange(INT_MIN, INT_MAX) >> rng.randrange(64)
        )
    if element == "bits":
        return "".join("0" if zero else rng.choice("01") for _ in range(rng.randrange(8 * length + 1)))
    if element == "bytes":
        return bytes(length) if zero else rng.randbytes(length)
    return None if element == "none" else "".join(rng.choices("\0" if zero else "ab\0é😀", k=length))


@pytest.mark.soak
@pytest.mark.parametrize(("kind", "keys", "values"), TYPES)
def test_matches_a_dict_through_growth_churn_and_draining(local, kind, keys, values):
    rng, model = random.Random(1), {}
    # Each strategy meets both hash families, with keys in the table and with keys in the heap.
    tabulated = kind != "dictionary" and values in ("bytes", "none")
    table = create(
        local, kind, keys=keys, values=values, seed=1, **{"hash": "tabulation"} if tabulated else {}
    )
    all_keys, all_values = [draw(rng, keys) for _ in range(3000)], [draw(rng, values) for _ in range(300)]
    for delete_share in sorted(([0.1] * 3 + [0.5] * 3 + [0.95] * 4) * effort(2, 10)):
        batch = rng.choices(all_keys, k=rng.choice([1, 30, 500]))
        reply = table.query(batch)
        assert (reply.found, reply.values) == (
            [key in model for key in batch],
            [model.get(key) for key in batch],
        )
        if rng.random() < delete_share:
            assert table.delete(batch).deleted == [model.pop(key, model) is not model for key in batch]
        else:
            fresh, overwrite, created = rng.choices(all_values, k=len(batch)), rng.random() < 0.7, []
            for key, value in zip(batch, fresh, strict=True):
                created.append(key not in model)
                model[key] = value if overwrite or created[-1] else model[key]
            assert table.insert(batch, fresh, overwrite=overwrite).created == created
        if kind in ("bfs", "random-walk") and rng.random() < 0.1:
            table.pack()
        assert table.check().problems == []
        assert sorted(table.scan(limit=700)) == sorted(model.items())
    table.delete(all_keys)
    assert table.info().size == 0
    assert table.info().bytes < 4000 + 16_384 * tabulated


@every_map
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(INT_MIN, INT_MAX) | st.integers(-9, 9)), max_size=12)
)
def test_increments_apply_in_order_or_not_at_all(kind, rows):
    model, sums = {"0": 7}, []
    with dynastruct.open() as db:
        table = create(db, kind, values="int")
        table.update(model)
        keys, amounts = [str(key) for key, _ in rows], [amount for _, amount in rows]
        for key, amount in zip(keys, amounts, strict=True):
            model[key] = model.get(key, 0) + amount
            sums.append(model[key])
        overflows = [row for row, total in enumerate(sums) if not INT_MIN <= total <= INT_MAX]
        if overflows:
            with pytest.raises(dynastruct.Invalid) as refusal:
                table.increment(keys, amounts)
            assert (refusal.value.row, dict(table.items())) == (overflows[0], {"0": 7})
        else:
            assert table.increment(keys, amounts).values == sums
            assert dict(table.items()) == model


@pytest.mark.soak
@every_map
@pytest.mark.parametrize("keys", ["int", "str"])
def test_a_scan_returns_what_stays_while_the_map_grows_and_shrinks(local, kind, keys):
    name = int if keys == "int" else str
    table = create(local, kind, keys=keys, values="none", seed=2)
    staying = {name(-number) for number in range(1, 20_000)}
    table.insert(staying)
    passing = [[name(number) for number in range(start, start + 4000)] for start in range(0, 240_000, 4000)]
    writes = iter([(table.insert, batch) for batch in passing] + [(table.delete, batch) for batch in passing])
    seen = []
    for page in table.pages(limit=100 if kind == "dancing-kickout" else 800):
        seen += page.keys
        for write, batch in itertools.islice(writes, 1):
            write(batch)
            assert len(seen) % effort(29, 7) or table.check().ok
    assert next(writes, None) is None
    assert len(seen) == len(set(seen)) or kind == "dancing-kickout"
    assert staying <= set(seen)
    assert set(table) == staying


@every_map
def test_keys_and_values_at_the_limits(local, kind):
    rng = np.random.default_rng(3)
    table = create(local, kind, keys="bytes", values="bytes")
    stem = rng.bytes(65_535)
    model = {
        stem + b"a": rng.bytes(16 << 20),
        stem + b"b": b"",
        stem: rng.bytes(16 << 20),
        b"": rng.bytes(16 << 20),
    }
    table.update(model)
    assert dict(table.items()) == model
    assert max(len(page) for page in table.pages()) < 4
    with pytest.raises(dynastruct.TooLarge, match="65536") as refusal:
        table.insert([b"fine", stem + b"ab"], [b"", b""])
    assert refusal.value.row == 1
    with pytest.raises(dynastruct.TooLarge, match="16777216"):
        table[b"k"] = bytes((16 << 20) + 1)
    table.delete([stem + b"a", b""])
    assert table[stem] == model[stem]
    assert table.info().bytes < 19 << 20
    assert table.check().ok


@every_map
def test_overwrites_of_changing_length_do_not_leak(local, kind):
    rng, table = random.Random(4), create(local, kind, keys="int", values="bytes")
    for _ in range(300):
        table.insert(rng.choices(range(1000), k=100), [bytes(rng.randrange(400)) for _ in range(100)])
    assert table.info().bytes < (1.9 if kind == "dancing-kickout" else 1.7) * 1000 * 200
    assert table.check().ok


@pytest.mark.parametrize(
    ("kind", "keys", "values"), [each for each in TYPES if each[0] in ("bfs", "dictionary")]
)
def test_a_lookup_on_several_threads_matches_a_dict(local, monkeypatch, kind, keys, values):
    monkeypatch.setattr(parallel, "THREADS", 3)
    monkeypatch.setattr(parallel, "LEAST_ROWS", 100)
    rng, table = random.Random(2), create(local, kind, keys=keys, values=values)
    asked = [draw(rng, keys) for _ in range(1001)]
    model = {key: draw(rng, values) for key in asked[::2]}
    table.insert(model.keys(), model.values())
    reply = table.query(asked)
    assert (reply.found, reply.values) == ([key in model for key in asked], list(map(model.get, asked)))


@pytest.mark.soak
@pytest.mark.parametrize(("kind", "keys", "values"), TYPES)
def test_short_lists_and_arrow_give_the_same(local, kind, keys, values):
    rng, made = random.Random(5), structure_of(create(local, kind, keys=keys, values=values))
    twins = Twins(type(made), made.config, keys=keys, values=values)
    all_keys, all_values = [draw(rng, keys) for _ in range(1000)], [draw(rng, values) for _ in range(100)]
    if values in ("str", "bytes"):
        twins.call("insert", keys=all_keys[:1], values=[("x" if values == "str" else b"x") * 70_000])
    for rows, deletes in twins.phases(rng, effort(12, 1000)):
        batch = rng.choices(all_keys, k=rows)
        twins.call("query", keys=batch)
        if deletes:
            twins.call("delete", keys=batch)
        elif values == "int" and rng.random() < 0.3:
            twins.call("increment", keys=batch, amounts=rng.choices([0, 1, -7], k=rows))
        else:
            fresh = None if values == "none" else rng.choices(all_values, k=rows)
            twins.call("insert", keys=batch, values=fresh, overwrite=rng.random() < 0.7)
        if twins.room == 0 and not twins.refused:
            more = [draw(rng, keys) for _ in range(128)]
            twins.call("insert", keys=more, values=None if values == "none" else all_values[:1] * 128)


@every_map
@pytest.mark.parametrize("size", [30_000, 140_000])
@pytest.mark.parametrize("arrivals", [0.3, 0.6])
def test_a_sweep_that_deletes_each_page_ends_while_new_keys_arrive(local, kind, size, arrivals):
    """The keys that are left have the highest hashes, so they crowd one end of the table."""
    capacity = {} if kind == "dictionary" else {"capacity": size}
    table, made = create(local, kind, keys="int", values="none", seed=3, **capacity), size
    table.insert(np.arange(size))
    for page in table.pages(limit=2000):
        table.delete(page.keys)
        table.insert(np.arange(made, made := made + int(arrivals * len(page))))
    assert not any(table.query(np.arange(size)).found)
    assert table.check().ok


@every_map
def test_a_map_passes_its_check_after_reopening(tmp_path, kind):
    with dynastruct.open(tmp_path) as db:
        table = create(db, kind, keys="str", values="int", seed=4)
        table.insert(list(map(str, range(30_000))), range(30_000))
        table.delete(list(map(str, range(10_000))))
    with dynastruct.open(tmp_path) as db:
        table = getattr(db, MAPS[kind][0])["m"]
        info = table.info()
        assert (info.size, table.check().problems) == (20_000, [])
        if kind == "dictionary":
            assert info.stats["bits_per_entry"] == pytest.approx(8 * info.bytes / 20_000)
        else:
            assert info.stats["mean_kickouts"] <= info.stats["max_kickouts"] <= info.stats["kickout_bound"]

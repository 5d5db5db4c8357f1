"""Allocators against a model, SciPy's maximum flow, and a client that follows only the replies."""

import random

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.allocators import assignment, state
from tests.support import allocation_inputs as inputs
from tests.support import effort, structure_of
from tests.support.kinds.allocators import AllocatorModel, fits
from tests.support.twins import NAMINGS, Twins, renamed


def placement_of(handle):
    return structure_of(handle).named.placement


def random_write(rng, items, bins, rows):
    names = [rng.randrange(items) for _ in range(rng.randrange(1, rows + 1))]
    operation = rng.choices(["insert", "delete", "fail", "recover"], [8, 5, 1, 2])[0]
    if operation == "insert":
        choices = [
            [int(bins * rng.random() ** 2) for _ in range(rng.choice([1, 2, 2, 3, 3, 8]))] for _ in names
        ]
        return operation, {"items": names, "choices": choices}
    return operation, {"items": names} if operation == "delete" else {
        "bins": [name % bins for name in names[:3]]
    }


def follow(mirror, operation, columns, reply):
    """Update a client's own copy of the placement from one reply."""
    moved = dict(zip(reply.moved["items"], reply.moved["bins"], strict=True))
    assert len(moved) == len(reply.moved["items"])
    assert not moved.keys() & set(columns.get("items", ()))
    mirror.update(moved)
    if operation == "insert":
        assert len(set(zip(columns["items"], reply.bins, strict=True))) == len(set(columns["items"]))
        mirror.update(zip(columns["items"], reply.bins, strict=True))
    for item in columns["items"] if operation == "delete" else ():
        mirror.pop(item, None)


@pytest.mark.parametrize("path", ["chains", "bulk", "chains, then bulk"])
@pytest.mark.parametrize(("items", "bins", "rows"), [(12, 5, 2), (60, 25, 4), (400, 6, 30)])
def test_every_write_leaves_the_optimum_and_reports_exactly_what_moved(
    local, monkeypatch, path, items, bins, rows
):
    if path != "chains":
        monkeypatch.setattr(assignment, "_SEARCH_PER_ITEM", 0)
        monkeypatch.setattr(assignment, "_LEAST_SEARCH", -1 if path == "bulk" else 0)
    rng, model, mirror = random.Random(items), AllocatorModel(), {}
    allocator = local.allocators.create("it")
    for step in range(effort(250 if path == "chains, then bulk" else 80, 1000)):
        operation, columns = random_write(rng, items, bins, rows)
        reply = getattr(allocator, operation)(**columns)
        assert all(mirror[item] != to for item, to in zip(*reply.moved.values(), strict=True))
        follow(mirror, operation, columns, reply)
        model.apply(operation, columns)
        assert mirror == {item: taken for item, _, taken in allocator.scan()}
        assert allocator.check().problems == []
        assert model.matches(allocator)
        working = list(filter(None, map(model.working, model.choices)))
        assert allocator.info().stats["parked"] == len(model.choices) - len(working)
        if working and step % 5 == 0:
            assert (fits(working, reply.max_load), fits(working, reply.max_load - 1)) == (True, False)
    assert (placement_of(allocator).bulk_solves > 0) == (path != "chains")


def test_a_call_that_is_cut_into_batches_still_gives_one_true_reply(connect):
    allocator, rng, mirror = connect(batch_rows=2).allocators.create("it"), random.Random(1), {}
    for _ in range(25):
        operation, columns = random_write(rng, 30, 8, 9)
        reply = getattr(allocator, operation)(**columns)
        follow(mirror, operation, columns, reply)
        assert mirror == {item: taken for item, _, taken in allocator.scan()}
        assert reply.max_load == allocator.info().stats["max_load"]


def test_shards_on_servers(db):
    shards = db.allocators.create("shards", ids="str", item_ids="int")
    assert shards.fail(["c", "c"]).changed == [True, False]
    assert shards.insert([1, 2, 3], [["a", "b"], ["a", "a"], ["c"]]).bins == ["b", "a", None]
    assert shards.fail(["b"]).summary == {"max_load": 2, "moved": {"items": [1], "bins": ["a"]}}
    assert shards.certificate().summary == {"max_load": 2, "certificate": ["a"]}
    reply = shards.recover(["c", "a", "unknown"])
    assert (reply.changed, reply.moved) == ([True, False, False], {"items": [3], "bins": ["c"]})
    assert shards.query([3, 4]).to_dict() == {"found": [True, False], "bins": ["c", None]}
    assert shards.loads(["a", "b", "unknown"]).loads == [2, 0, 0]
    assert sorted(shards.scan()) == [(1, ["a", "b"], "a"), (2, ["a", "a"], "a"), (3, ["c"], "c")]
    with pytest.raises(dynastruct.Invalid, match="1 to 8 choices"):
        shards.insert([7, 8], [["a"], []])
    assert shards.info().size == 3


def test_moves_come_back_as_strings_on_request(http):
    http.put("/v1/allocators/it", json={})
    http.post("/v1/allocators/it/insert", json={"items": [2**60], "choices": [[1]]})
    assert http.post("/v1/allocators/it/fail?ints=string", json={"bins": [1]}).json()["summary"] == {
        "max_load": 0,
        "moved": {"items": [str(2**60)], "bins": [None]},
    }


def test_a_large_batch_takes_the_bulk_path_and_moves_few_items(local):
    allocator, choices = (
        local.allocators.create("it"),
        inputs.power_law(5000, 20_000, np.random.default_rng(1)),
    )
    allocator.insert(range(10_000), choices[:10_000])
    reply = allocator.insert(range(10_000, 20_000), choices[10_000:])
    assert (placement_of(allocator).bulk_solves, reply.max_load) == (2, local.allocate(choices).max_load)
    assert len(reply.moved["items"]) < 200
    assert allocator.insert(range(20_000), choices).moved["items"] == []
    assert allocator.check().ok


@pytest.mark.parametrize(
    ("make", "density"), [(inputs.uniform, 2.5), (inputs.uniform, 2.8), (inputs.power_law, 5)]
)
def test_churn_moves_less_than_one_item_an_update(local, make, density):
    rng, allocator, size = np.random.default_rng(1), local.allocators.create("it"), int(20_000 * density)
    choices, moves = make(20_000, size + 2000, rng), 0
    allocator.insert(range(size), choices[:size])
    for start in range(0, 2000, 20):
        items = rng.choice(size, 20, replace=False)
        moves += len(allocator.delete(items).moved["items"])
        moves += len(allocator.insert(items, choices[size + start :][:20]).moved["items"])
    assert (moves < 4000, placement_of(allocator).bulk_solves, allocator.check().ok) == (True, 1, True)


def test_one_insert_can_move_a_long_chain_and_a_full_certificate_needs_no_search(local):
    allocator, (*path, last) = local.allocators.create("it"), inputs.chain(5000)
    for start in range(0, 5000, 1000):
        allocator.insert(range(start, start + 1000), path[start : start + 1000])
    assert len(allocator.insert([5000], [last]).moved["items"]) == 5000
    assert allocator.insert([5001], [[4000, 4001]]).max_load == 2
    assert allocator.delete([5001]).max_load == 1
    assert (allocator.insert([5001], [[7]]).max_load, allocator.check().ok) == (2, True)
    allocator.clear()
    allocator.insert(range(900), [[1, 2, 3]] * 900)
    assert (allocator.insert([900], [[3, 2]]).max_load, placement_of(allocator).counters.work) == (
        301,
        0,
    )


def test_a_search_reads_little_of_large_bins(local):
    allocator, choices = local.allocators.create("it"), inputs.ring(40, 40_200, np.random.default_rng(1))
    allocator.insert(range(40_000), choices[:40_000])
    work = 0
    for item in range(40_000, 40_200):
        allocator.insert([item], choices[item : item + 1])
        work += placement_of(allocator).counters.work
    assert work / 200 < 1000


@pytest.mark.parametrize("ids", ["int", "str"])
def test_memory_follows_the_items_through_churn_and_draining(local, ids):
    allocator, name = local.allocators.create("it", ids=ids), {"int": int, "str": str}[ids]
    allocator.fail([name(-1)])
    sizes = []
    for start in range(0, 40_000, 500):
        numbers = range(start, start + 500)
        allocator.insert(map(name, numbers), [[name(n // 2), name(n // 3), name(-1)] for n in numbers])
        allocator.delete(name(n - 1000) for n in numbers)
        sizes.append(allocator.info().bytes)
    assert max(sizes[20:]) < 1.2 * max(sizes[:20])
    allocator.delete(map(name, range(39_000, 40_000)))
    assert (allocator.info().bytes < 8000, allocator.check().ok) == (True, True)
    assert allocator.fail([name(-1)]).changed == [False]


def test_a_repeated_item_cannot_inflate_the_reply(http):
    http.put("/v1/allocators/it", json={"ids": "str", "item_ids": "int"})
    body = {"items": [1] * 20_001, "choices": [["a"]] * 20_000 + [["b" * 60_000]]}
    assert http.post("/v1/allocators/it/insert", json=body).status_code == 413


@pytest.mark.parametrize(
    ("choices", "bins", "failed", "message"),
    [
        ([[1, 2], [1, 2]], [1, 1], [], "not optimal"),
        ([[1], [2]], [1, 1], [], "not in one of its working choices"),
        ([[1], [2]], [1, 99], [], "not in one of its working choices"),
        ([[1, 2], [2]], [1, 2], [1], "not in one of its working choices"),
        ([[1], [2]], [1, None], [], "parked exactly"),
        ([[1], [2]], [1, 2], [2], "parked exactly"),
        ([[1], []], [1, None], [], "1 to 8 choices"),
    ],
)
def test_stored_content_that_no_allocator_wrote_is_refused(local, choices, bins, failed, message):
    rows = {"items": pa.array([1, 2]), "choices": pa.array(choices), "bins": pa.array(bins)}
    down = {"bins": pa.array(failed, pa.int64()), "failed": pa.array([True] * len(failed), pa.bool_())}
    with pytest.raises(dynastruct.Invalid, match=message):
        structure_of(local.allocators.create("it")).load([Record("items", rows), Record("bins", down)])


@pytest.mark.parametrize(
    ("array", "field", "place", "value", "message"),
    [
        ("choices", 0, 0, 99, "out of range"),
        ("items", "bin", 0, 3, "working choices"),
        ("items", "bin", 0, state.PARKED, "parked exactly"),
        ("items", "next", 0, 3, "lists"),
        ("bins", "load", 1, 7, "loads"),
        ("bins", "is_member", 1, 0, "does not prove"),
        ("bins", "mentions", 3, 7, "mentions"),
        ("by_load", ..., 0, 3, "order"),
        ("counters", None, "max_load", 3, "counters"),
    ],
)
def test_check_finds_corruption(local, array, field, place, value, message):
    allocator = local.allocators.create("it")
    allocator.insert(range(4), [[1, 2], [1, 2], [1, 2], [2, 3]])
    part = getattr(placement_of(allocator).view(), array)
    (part if field is None else part[field])[place] = value
    assert message in " ".join(allocator.check().problems)


def test_short_lived_bins_do_not_make_each_delete_rewrite_every_item(local):
    allocator, rewrites = local.allocators.create("it"), 0
    allocator.insert(range(8000), np.random.default_rng(1).integers(0, 10, (8000, 2)))
    for step in range(300):
        before = placement_of(allocator)
        allocator.insert([8000], [[*range(1000 + 8 * step, 1008 + 8 * step)]])
        allocator.delete([8000])
        rewrites += placement_of(allocator) is not before
    assert (rewrites, allocator.check().ok) == (2, True)


@pytest.mark.parametrize("operation", ["insert", "delete", "fail", "recover"])
def test_a_write_whose_moves_would_pass_the_reply_limit_changes_nothing(local, monkeypatch, operation):
    allocator, (*path, last) = local.allocators.create("it"), inputs.chain(3000)
    for start in range(0, 3000, 1000):
        allocator.insert(range(start, start + 1000), path[start : start + 1000])
    rows = {"insert": ([3000], [last]), "delete": ([3001],)}.get(operation, ([last[0]],))
    if operation == "delete":
        allocator.insert([3001], [[10**6]])
        allocator.insert([3002], [[10**6]])
        allocator.insert([3000], [last])
    if operation == "recover":
        allocator.insert(range(3000), [[last[0]]] * 3000)
        allocator.fail([last[0]])
    before, stats = sorted(allocator.scan()), allocator.info().stats
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 40_000)
    with pytest.raises(dynastruct.TooLarge):
        getattr(allocator, operation)(*rows)
    monkeypatch.undo()
    assert (sorted(allocator.scan()), allocator.info().stats) == (before, stats)
    assert allocator.check().problems == []
    assert len(getattr(allocator, operation)(*rows).moved["items"]) == 3000


@pytest.mark.parametrize("ids", NAMINGS)
def test_short_batches_mean_the_same_as_arrow(ids):
    rng, (id_type, name) = random.Random(1), NAMINGS[ids]
    twins = Twins("allocators", ids=id_type)
    for _ in range(120):
        operation, columns = random_write(rng, 60, 12, rng.choice([1, 3, 40]))
        twins.call(operation, **renamed(columns, name))
        twins.call("query", items=[name(rng.randrange(70)) for _ in range(3)])
        twins.call("loads", bins=[name(rng.randrange(15)) for _ in range(3)])
    assert "1 to 8 choices" in twins.call("insert", items=[name(1), name(2)], choices=[[name(1)], []])
    twins.assert_same_content()

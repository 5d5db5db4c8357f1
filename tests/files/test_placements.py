"""A placement's two tables, and plans that are made from them."""

import csv
import io

import pytest

import dynastruct
from tests.files.test_round_trip import AWKWARD, SUFFIXES

DISKS = "disk,host,capacity\na1,a,1\na2,a,1\nb1,b,2\nc1,c,2\n"
SHARDS = "shard,disk1,disk2\n1,a1,b1\n2,a1,b1\n3,a1,b1\n4,,\n5,a1,b1\n6,a1,b1\n"


def file(text):
    return io.BytesIO(text.encode())


def state(handle):
    return sorted(handle.scan()), handle.list_bins().to_dict()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_both_tables_come_back_the_same(local, tmp_path, suffix):
    placement, count = local.placements.create("it", ids="str", copies=2), len(AWKWARD)
    placement.set_bins(
        AWKWARD,
        [at % 5 / 3 for at in range(count)],
        [None, *AWKWARD[:6]] * (count // 7) + [None] * (count % 7),
    )
    placement.fail(AWKWARD[1:4])
    choices = [AWKWARD[at : at + at % 6] or None for at in range(count)]
    placement.insert(AWKWARD, [0.1 + at for at in range(count)], choices)
    for bins in (True, False):
        path = tmp_path / f"{bins}.{suffix}"
        assert local.export("it", path, bins=bins, spreadsheet_safe=suffix == "csv").rows == count
        report = local.load("placements", "copy", path, {"copies": 2})
        assert (report.applied, report.replaced) == (count, 0)
    assert state(local.placements["copy"]) == state(placement)


def test_a_load_leaves_copies_where_they_are(local):
    local.load("placements", "it", file(DISKS), {"copies": 2, "item_ids": "int"})
    assert "rebalance" in local.load("placements", "it", file(SHARDS)).notes[-1]
    assert local.placements["it"].loads(["a1"]).loads == [5]
    assert local.placements["it"].rebalance().max_utilization == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bin,capacity\nx,1\ny,-1\n", "a capacity is 0, or a positive number"),
        ("bin,capacity\nx,1\ny,inf\n", "the capacity 'inf' is not a number"),
        ("bin,capacity\nx,1\nx,2\n", "an earlier row has this bin"),
        ("bin,capacity,failed\nx,1,no\ny,2,perhaps\n", "failed is true or false"),
        ("item,size\np,1\nq,0\n", "a size is a positive number"),
        ("item,size\np,1\np,1\n", "an earlier row has this item"),
        ("item,size,bin\np,1,a1\np,2,b1\n", "another size"),
        ("item,choice\np,a1\np,zz\n", "the bin 'zz' is unknown"),
        ("item,bin1,bin2\np,a1,b1\nq,b1,b1\n", "in one bin twice"),
    ],
)
def test_a_wrong_line_is_named_and_nothing_is_loaded(local, text, cause):
    local.load("placements", "it", file(DISKS))
    revision = local.placements["it"].info().revision
    with pytest.raises(dynastruct.InvalidFile, match=f"line 3: .*{cause}"):
        local.load("placements", "it", file(text))
    assert local.placements["it"].info().revision == revision


def test_items_before_their_bins_leave_no_instance(local):
    with pytest.raises(dynastruct.InvalidFile, match="load a table of bins"):
        local.load("placements", "it", file(SHARDS))
    assert local.instances() == []


def test_only_a_placement_has_bins_to_export(local):
    local.sets.create("it")
    with pytest.raises(dynastruct.Invalid, match="--bins is for placements"):
        local.export("it", io.BytesIO(), bins=True)


def test_a_plan_has_the_moves_and_the_first_placements():
    report = dynastruct.place(file(DISKS), file(SHARDS))
    assert (report.copies, report.before, report.after, report.lower_bound) == (2, 5, 2, 2)
    held = {item: set() if item == 4 else {"a1", "b1"} for item in range(1, 7)}
    for row in report.plan.to_pylist():
        held[row["item"]] ^= {row["from"], row["to"]} - {None}
    assert all(len({name[0] for name in bins}) == len(bins) == 2 for bins in held.values())
    assert (
        sorted(name for bins in held.values() for name in bins)
        == ["a1"] * 2 + ["a2"] * 2 + ["b1"] * 4 + ["c1"] * 4
    )
    assert (report.moves, len(report.plan)) == (4, 6)
    capped = dynastruct.place(file(DISKS), file(SHARDS), max_moves=1)
    assert (capped.moves, capped.after, capped.balanced) == (1, 4, False)


def test_a_plan_holds_no_formula():
    bins, items = "bin,capacity\n=old(),0\n@new,1\n", "item,bin\n+1+1,=old()\n"
    dynastruct.place(file(bins), file(items), output=(output := io.BytesIO()))
    assert list(csv.reader(output.getvalue().decode().splitlines()))[1:] == [["'+1+1", "'=old()", "'@new"]]


@pytest.mark.parametrize(
    ("bins", "items", "options", "cause"),
    [
        (DISKS, "item,bin\n1,a1\n2,zz\n", {}, "line 3: the bin 'zz' is not in"),
        ("", SHARDS, {}, "no rows"),
        (DISKS, SHARDS, {"columns": {"rack": "host"}}, "no field 'rack'"),
        (DISKS, SHARDS, {"config": {"copies": 17}}, "copies"),
        (DISKS, SHARDS, {"max_moves": -1}, "max_moves"),
    ],
)
def test_a_plan_refuses_wrong_input(bins, items, options, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        dynastruct.place(file(bins), file(items), **options)

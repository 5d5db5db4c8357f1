"""What a placement promises beside balance: refusals, batches, storage and its feed."""

import math
import random

import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.placements import PLACEMENTS, PlacementConfig
from dynastruct_core.structures.placements.structure import Placements
from tests.support import effort, reload, structure_of
from tests.support.placement_oracles import Cluster, placed_in, replayed
from tests.support.placement_runs import random_write


def state(handle):
    return sorted(handle.scan()), handle.list_bins().to_dict(), handle.info().stats


@pytest.fixture
def placement(local):
    placement = local.placements.create("p", copies=2, seed=1)
    placement.set_bins([1, 2, 3, 4], [1, 1, 2, 2], ["a", "a", "b", None])
    placement.insert(range(12), choices=[None, [1, 3, 4]] * 6)
    return placement


@pytest.mark.parametrize(
    ("operation", "columns", "cause"),
    [
        *(("set_bins", ([7, 8], [1, bad]), "capacities") for bad in (-1, math.inf, math.nan, 1e-300)),
        *(("insert", ([70, 80], [1, bad]), "sizes") for bad in (0, -1, math.inf, math.nan, 1e300)),
        ("insert", ([70, 80], None, [[1], [2, 9]]), "choices: the bin 9 is unknown"),
        ("insert", ([70, 80], None, None, [[1], [2, 9]]), "current: the bin 9 is unknown"),
        ("insert", ([70, 80], None, None, [[1], [2, 3, 2]]), "current: the bin 2 is there twice"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(placement, operation, columns, cause):
    before = state(placement), placement.info().revision
    with pytest.raises(dynastruct.Invalid, match=cause) as refusal:
        getattr(placement, operation)(*columns)
    assert refusal.value.row == 1
    assert (state(placement), placement.info().revision) == before


@pytest.mark.parametrize("max_moves", [-1, True, 1.5, 2**63])
def test_max_moves_is_a_count(placement, max_moves):
    with pytest.raises(dynastruct.Invalid, match="max_moves"):
        placement.fail([1], max_moves=max_moves)


def test_a_write_that_changes_nothing_keeps_the_revision(placement):
    revision = placement.info().revision
    replies = [
        placement.insert([0, 1], choices=[None, [1, 3, 4]]),
        placement.set_bins([1], [1]),
        *(getattr(placement, operation)([99]) for operation in ("delete", "delete_bins", "fail", "recover")),
        placement.rebalance(),
    ]
    assert {reply.revision for reply in replies} == {revision}


def test_a_short_item_is_made_whole_when_a_zone_comes(local):
    placement = local.placements.create("p", copies=2)
    assert placement.insert([7]).bins == [[]]
    assert placement.set_bins([1], [1], ["a"]).moved == {"items": [7], "from": [None], "to": [1]}
    assert placement.set_bins([2], [1], ["a"]).short == 1
    assert placement.set_bins([2], [1], ["b"]).short == 0
    assert placement.fail([1]).moved == {"items": [7], "from": [1], "to": [None]}


def test_a_call_in_many_batches_tells_the_whole_story():
    rng = random.Random(1)
    with dynastruct.open(batch_rows=7) as db:
        placement = db.placements.create("p", copies=2)
        placement.set_bins(range(9), [1, 2, 3] * 3, [*"aaabbbccd"])
        homes = {item: [rng.randrange(3), rng.randrange(3, 6)] for item in range(0, 60, 2)}
        columns = {"items": range(60), "current": [homes.get(item) for item in range(60)]}
        rehearsal, reply = placement.insert(**columns, dry_run=True), placement.insert(**columns)
        placed = placed_in(placement)
        assert reply.bins == [placed[item] for item in range(60)]
        assert reply.max_utilization == reply.lower_bound == rehearsal.max_utilization
        after = replayed(homes, reply.moved, "aaabbbccd".__getitem__)
        assert after == {item: set(placed[item]) for item in homes}
        assert len(placement.delete(range(0, 60, 3), max_moves=1).moved["items"]) <= 1


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(4, 100)))
def test_a_restart_and_the_feed_give_the_same_placement(tmp_path, seed):
    rng, cluster, name = random.Random(seed), Cluster(2), [int, str][seed % 2]
    with dynastruct.open(tmp_path) as db:
        placement, copy = db.placements.create("p", copies=2, ids=name.__name__), {}
        since = placement.changes().revision
        for step in range(60):
            operation, columns = random_write(rng, cluster, 9, 30, name, sizes=[1, 1 + seed // 2 % 2])
            getattr(placement, operation)(**columns, max_moves=rng.choice([None, 0, 2]))
            cluster.apply(operation, columns)
            change, before = placement.changes(since), state(placement)
            for item in change.deleted.to_dict()["items"]:
                copy.pop(item, None)
            copy |= {row[0]: row for row in zip(*change.put.to_dict().values(), strict=True)}
            since = change.revision
            assert sorted(copy.values()) == before[0]
            if step % 10 == 9:
                reload(placement)
                assert state(placement) == before
                assert placement.check().ok
                since = placement.changes().revision


def test_names_and_choices_that_have_gone_give_back_their_memory(local):
    placement, sizes = local.placements.create("p", ids="str", copies=2), []
    placement.set_bins(["x", "y"], [1, 1])
    for turn in range(150):
        bins = [f"{turn}-{at}" for at in range(10)]
        placement.set_bins(bins, [1] * 10, bins)
        placement.insert([f"{turn}-{at}" for at in range(100)], choices=[["x", *bins]] * 100)
        placement.delete([f"{turn - 1}-{at}" for at in range(100)])
        placement.delete_bins(bins)
        sizes.append(placement.info().bytes)
    assert max(sizes[75:]) < 1.3 * max(sizes[:75])
    assert placement.check().ok
    assert set(map(tuple, placed_in(placement).values())) == {("x",)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bins": [[1, 2]]}, "in one zone"),
        ({"bins": [[1, 1]]}, "in one zone"),
        ({"bins": [[1, 9]]}, "does not work"),
        ({"bins": [[1, 4]]}, "does not work"),
        ({"bins": [[1]]}, "lacks a copy"),
        ({"bins": [[1, 2, 3]]}, "more than 2 copies"),
        ({"choices": [[2, 3]]}, "not in one of its item's choices"),
        ({"sizes": [0.0]}, "sizes"),
        ({"capacities": [1, 1, -1, 1]}, "capacities"),
    ],
)
def test_stored_content_that_breaks_a_rule_is_refused(change, cause):
    config = PlacementConfig(copies=2)

    def load(change):
        bins = {"bins": [1, 2, 3, 4], "capacities": change.get("capacities", [1] * 4), "zones": [*"aabc"]}
        items = {"items": [0], "sizes": [1], "choices": [None], "bins": [[1, 3]]} | change
        records = []
        for name, given in (("bins", bins | {"failed": [False] * 3 + [True]}), ("items", items)):
            columns = [each.resolve(config) for each in PLACEMENTS.records[name]]
            records.append(Record(name, {c.name: pa.array(given[c.name], c.arrow_type) for c in columns}))
        Placements(config, 1, lambda nbytes: None).load(records)

    load({})
    with pytest.raises(dynastruct.Invalid, match=cause):
        load(change)


@pytest.mark.parametrize(
    ("array", "field", "value"),
    [
        *(("copies", field, value) for field in ("bin", "next", "previous") for value in (-7, 10**6)),
        ("copies", "bin", -1),
        ("items", "size", 3),
        ("items", "size", math.nan),
        ("items", "choices", 10**6),
        *(("bins", field, 99) for field in ("load", "count", "free", "first")),
        ("bins", "is_failed", True),
    ],
)
def test_check_finds_damage(placement, array, field, value):
    tables = structure_of(placement).store.tables
    (tables.bins.records if array == "bins" else getattr(tables, array).array)[field][
        1 if array == "bins" else 0
    ] = value
    assert structure_of(placement).check()


def test_moves_that_pass_the_limit_on_a_reply_are_refused_whole(local):
    placement, long = local.placements.create("p", ids="str", item_ids="int"), "x" * 60_000
    placement.set_bins(["a"], [1])
    placement.insert(range(10_000))
    before = state(placement)
    with pytest.raises(dynastruct.TooLarge):
        placement.set_bins([long], [1])
    assert state(placement) == before
    assert len(placement.set_bins([long], [1], max_moves=100).moved["items"]) == 100

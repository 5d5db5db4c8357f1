import numpy as np
import pytest

import dynastruct
from dynastruct_core.structures.cuckoo_tables import chains
from dynastruct_core.structures.cuckoo_tables.dancing_kickout import MAX_STASH, SWEEP_BINS
from tests.support import effort, forest_inputs, structure_of
from tests.support.cuckoo_inputs import keys_that_mix_to, random_keys

KEYS, BINS, WALK = 26_214, 1 << 16, 8
"""A table at its peak load, and its walk's length: 2 log2 log2 BINS."""
both_hashes = pytest.mark.parametrize("family", ["mix", "tabulation"])


def dancing_table(db, capacity=KEYS, **config):
    config = {"keys": "int", "values": "int", "seed": 1} | config
    table = db.cuckoo_tables.create("t", strategy="dancing-kickout", capacity=capacity, **config)
    return table, structure_of(table).table


def keys_between(inner, edges):
    """A distinct key for each pair of bins, which someone who knows the seed can work out."""
    bins = len(inner.view().parents)
    halves = [[(end << 32) // bins + 1 + row % 1000 for end in edge] for row, edge in enumerate(edges)]
    return keys_that_mix_to([one << 32 | two for one, two in halves], inner.view().seed)


TURNS = effort(6, 30)


@pytest.mark.soak
@both_hashes
@pytest.mark.parametrize(
    "keys", [random_keys(TURNS * KEYS), np.arange(TURNS * KEYS)], ids=["random", "dense"]
)
def test_long_churn_at_the_peak_load_stays_within_the_walk_and_60_bytes(local, family, keys):
    table, inner = dancing_table(local, hash=family)
    table.insert(keys[:KEYS], ~keys[:KEYS])
    for start in range(0, len(keys) - KEYS, KEYS // 6):
        fresh = keys[start + KEYS :][: KEYS // 6]
        assert all(table.delete(keys[start:][: len(fresh)]).deleted)
        assert all(table.insert(fresh, ~fresh).created)
        assert start % 10 or table.check().problems == []
    info = table.info()
    assert inner.counters.writes * SWEEP_BINS / BINS > 5.1 * (2 * TURNS - 1), "phases"
    assert 0 < info.stats["max_kickouts"] <= info.stats["kickout_bound"] == WALK
    assert info.stats["mean_kickouts"] <= 0.01
    assert info.stats["mean_reinserts"] == pytest.approx(0.4 * SWEEP_BINS, rel=0.2)
    assert info.stats["occupancy"] == pytest.approx(0.05, rel=0.001)
    assert (info.stats["stash"], inner.reseeds) == (0, 0)
    assert info.bytes <= 60 * info.size
    assert np.array_equal(table.query(keys[-KEYS:]).to_arrow()["values"], ~keys[-KEYS:])


@both_hashes
def test_keys_that_are_deleted_and_reinserted_within_a_phase_stay_out_of_the_stash(local, family):
    (table, inner), keys = dancing_table(local, 400_000, hash=family), random_keys(400_000)
    table.insert(keys, keys)
    most_ignored = 0
    for part in np.split(keys[:100_000], 100):
        table.delete(part)
        table.insert(part, part)
        assert table.info().stats["stash"] == 0
        most_ignored = max(most_ignored, np.count_nonzero(inner.view().marks & chains.IGNORED))
    assert most_ignored > 10_000, "they do look like cycle edges"
    assert inner.reseeds == 0
    assert table.check().problems == []


def test_a_hostile_forest_forces_full_walks_and_no_more(local):
    table, inner = dancing_table(local, 4 * KEYS)
    keys = keys_between(inner, forest_inputs.volunteers(1 << 14, 9).tolist())
    assert all(table.insert(keys, keys).created)
    assert table.info().stats["max_kickouts"] == table.info().stats["kickout_bound"] == 9
    assert table.query(keys).values == keys.tolist()
    assert table.check().problems == []


@pytest.mark.parametrize(("edge", "slots"), [((5, 9), 8), ((5, 5), 4)], ids=["two bins", "one bin"])
def test_cycle_edges_fill_their_half_then_the_stash_and_then_the_hash_is_replaced(local, edge, slots):
    table, inner = dancing_table(local)
    keys = keys_between(inner, [edge] * (slots + MAX_STASH + 1))
    for count, key in enumerate(keys[:-1], 1):
        table[key] = key
        assert table.info().stats["stash"] == max(count - slots, 0)
    # The stash is reinserted at the start of each phase, and its keys can be deleted like others.
    for _ in range(3):
        table.insert(range(2000), range(2000))
        table.delete(range(2000))
        assert table.check().problems == []
    assert table.query(keys[:-1]).values == keys[:-1].tolist()
    for key in keys[:-1]:
        del table[key]
    assert (table.info().stats["stash"], inner.reseeds) == (0, 0)
    table.clear()
    table.insert(keys, keys)
    assert (table.info().stats["stash"], structure_of(table).table.reseeds) == (0, 1)
    assert table.query(keys).values == keys.tolist()
    assert table.check().problems == []


def test_a_write_rebuilds_only_its_share_of_the_bins(local):
    (table, inner), keys = dancing_table(local), random_keys(KEYS)
    table.insert(keys, keys)
    for key in keys[:300]:
        before = inner.counters.record.copy()
        del table[key]
        assert inner.counters.sweep - before["sweep"] == SWEEP_BINS
        assert inner.counters.reinserts - before["reinserts"] <= 4 * SWEEP_BINS
    halves = np.bincount(inner.view().marks[: inner.size] & chains.HALF)
    assert halves.min() > 1000, "both halves are in use"


def test_it_refuses_what_is_for_bucketed_tables(local):
    with pytest.raises(dynastruct.Invalid, match="max_occupancy: only the strategies bfs and random-walk"):
        dancing_table(local, max_occupancy=0.9)
    with pytest.raises(dynastruct.OutOfMemory, match="at most"):
        dancing_table(local, 1 << 36)
    table, _ = dancing_table(local)
    with pytest.raises(dynastruct.Invalid, match="needs the strategy bfs or random-walk"):
        table.pack()
    assert local.cuckoo_tables.create("t", **table.info().config).info() == table.info()


@pytest.mark.parametrize(
    ("array", "index", "value", "problem"),
    [
        ("links", 3, 10**9, "chains do not hold"),
        ("links", slice(100), 0, "chains do not hold"),
        ("entries", (7, chains.WORD), 12345, "neither of their bins"),
        ("counters", "size", 10**9, "has room for"),
        ("counters", "max_kickouts", 99, "past the bound"),
        ("counters", "stashed", 1, "stash"),
        ("counters", "sweep", 10**6, "passed over"),
        ("parents", slice(None), 0, "rank trees"),
    ],
)
def test_check_notices_corrupt_arrays(local, array, index, value, problem):
    table, inner = dancing_table(local, 1000)
    table.insert(range(1000), range(1000))
    getattr(inner.view(), array)[index] = value
    assert problem in " ".join(table.check().problems)


def test_check_notices_a_corrupt_heap(local):
    table, inner = dancing_table(local, keys="str", values="str")
    table.update({f"key {number}": "value" for number in range(100)})
    inner.heap.array[3] ^= 0xF0
    assert "do not hash to their slots" in table.check().problems[0]

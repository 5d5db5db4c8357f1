import numpy as np
import pytest

from dynastruct_core.kernels import growable
from dynastruct_core.structures.cuckoo import blob_kernels, buckets, heap, segments
from tests.support import structure_of


def random_keys(count, seed=1):
    return np.random.default_rng(seed).integers(-(2**63), 2**63 - 1, count)


def int_table(db, **config):
    return db.cuckoo_tables.create("t", keys="int", values="int", seed=1, **config)


def test_reaches_95_percent_with_at_most_three_kickouts(local):
    table, keys = int_table(local, capacity=1_000_000, max_occupancy=0.95), random_keys(1_000_000)
    table.insert(keys, keys)
    stats = table.info().stats
    assert stats["occupancy"] == pytest.approx(0.95, abs=0.001)
    assert 1 <= stats["max_kickouts"] <= 3
    assert 0 < stats["mean_kickouts"] < 0.03
    assert table.check().ok


@pytest.mark.parametrize("keys", [random_keys(300_000), np.arange(300_000), np.arange(300_000) << 32])
def test_takes_at_most_20_bytes_a_key_at_90_percent(local, keys):
    table = int_table(local, capacity=len(keys))
    table.insert(keys, keys)
    assert table.info().stats["occupancy"] > 0.895
    assert table.info().bytes <= 20 * len(keys)


@pytest.mark.parametrize("can_remap", [growable.CAN_REMAP, False], ids=["native", "portable"])
@pytest.mark.parametrize("max_occupancy", [0.5, 0.9, 0.95])
def test_every_key_is_found_in_the_middle_of_resizes(local, monkeypatch, can_remap, max_occupancy):
    monkeypatch.setattr(growable, "CAN_REMAP", can_remap)
    table, keys = int_table(local, max_occupancy=max_occupancy), random_keys(400_000)
    inner, caught, peak = structure_of(table).table, {"insert": 0, "delete": 0}, 0
    steps = [("insert", stop) for stop in range(500, len(keys) + 1, 500)]
    for operation, stop in steps + [("delete", stop) for _, stop in reversed(steps)]:
        batch = keys[stop - 500 : stop]
        table.insert(batch, ~batch) if operation == "insert" else table.delete(batch)
        peak = max(peak, inner.occupancy * (inner.size > 100_000))
        if inner.resizing:
            caught[operation] += 1
            present = keys[: inner.size]
            assert np.array_equal(table.query(present).to_arrow()["values"], ~present)
            assert not any(table.query(keys[inner.size :][:5000]).found)
            assert table.check().problems == []
    assert min(caught.values()) > 0
    assert max_occupancy - 0.02 < peak <= max_occupancy
    assert table.info().bytes < 1000


def test_a_table_too_full_for_the_search_grows_early(local):
    table, keys = int_table(local, max_occupancy=0.98), random_keys(400_000)
    for batch in np.split(keys, 400):
        table.insert(batch, batch)
    assert all(table.query(keys).found)
    assert structure_of(table).table.reseeds == 0
    assert table.check().ok


def test_no_batch_rebuilds_more_than_a_few_segments(local, monkeypatch):
    table, keys, built = int_table(local), random_keys(2_000_000), []
    build = segments.build_segment
    monkeypatch.setattr(segments, "build_segment", lambda *given: built.append(1) or build(*given))
    most = 0
    for batch in np.split(keys, 1000):
        built.clear()
        table.insert(batch, batch)
        most = max(most, len(built))
    assert 0 < most <= 6
    assert len(structure_of(table).table.tags) > 130 * 2048


def test_text_keys_take_at_most_half_of_88_bytes(local):
    table = local.cuckoo_tables.create("t", values="int")
    for start in range(0, 600_000, 20_000):
        table.insert([f"{number:016}" for number in range(start, start + 20_000)], range(20_000))
        assert start < 200_000 or table.info().bytes <= 44 * table.info().size


def test_a_batch_of_repeats_leaves_no_oversized_table(local):
    table, keys = int_table(local), np.arange(250_000) % 100
    table.insert(keys, keys)
    assert table.info().bytes < 5000


def test_capacity_is_kept_through_deletes(local):
    table = int_table(local, capacity=50_000)
    size = table.info().bytes
    table.insert([1], [1])
    table.delete([1])
    assert table.info().bytes == size > 17 * 50_000


def unmix(word):
    for shift, multiplier in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        word ^= word >> shift ^ word >> 2 * shift
        word = word * pow(multiplier, -1, 2**64) % 2**64
    return word


@pytest.mark.parametrize("spread", ["one bucket pair", "one segment"])
def test_keys_chosen_to_collide_cost_one_reseed(local, spread):
    """Someone who knows the seed can invert the hash."""
    table, others = int_table(local, capacity=200_000), random_keys(20_000)
    table.insert(others, others)
    inner, size = structure_of(table).table, table.info().bytes
    if spread == "one bucket pair":
        hashes = [number << 32 | number for number in range(200)]
    else:
        hashes = np.unique(random_keys(100_000) % 2**32).tolist()
    keys = np.array([unmix(each) ^ inner.view().seed % 2**64 for each in hashes], np.uint64).view(np.int64)
    assert all(table.insert(keys, keys).created)
    assert inner.reseeds == 1
    assert table.info().bytes < 1.05 * size
    assert table.query(np.r_[others, keys]).values == np.r_[others, keys].tolist()
    assert table.check().ok


def test_a_reseed_in_the_middle_of_a_batch_of_text_keys(local, monkeypatch):
    """Colliding text keys are too costly to find, so the kernel is made to give up once, as it then would."""
    table = local.cuckoo_tables.create("t", values="str", capacity=5000, seed=1)
    model = {f"key {number}": f"value {number}" for number in range(4000)}
    table.update(list(model.items())[:2000])
    put, rooms = blob_kernels.put, iter([700])
    monkeypatch.setattr(
        blob_kernels, "put", lambda *given: put(*given[:8], next(rooms, given[8]), *given[9:])
    )
    table.update(model)
    assert structure_of(table).table.reseeds == 1
    assert dict(table.items()) == model
    assert table.query(model.keys()).values == list(model.values())
    assert table.check().ok


def test_check_notices_a_misplaced_key_and_a_wrong_count(local):
    table = int_table(local)
    table.insert(range(5000), range(5000))
    inner = structure_of(table).table
    inner.slots.array[2 * inner.slots_in()[7]] ^= 1 << 40
    assert "neither of their buckets" in table.check().problems[0]
    inner.counters[buckets.SIZE] += 1
    assert "counts 5001 keys" in table.check().problems[0]


@pytest.mark.parametrize(("offset", "problem"), [(3, "do not hash to their slots"), (0, "live records")])
def test_check_notices_a_corrupt_heap(local, offset, problem):
    table = local.cuckoo_tables.create("t")
    table.update({f"key {number}": "value" for number in range(100)})
    inner = structure_of(table).table
    inner.heap.array[offset] ^= 0xF0
    assert problem in table.check().problems[0]
    inner.heap.array[offset] ^= 0xF0
    inner.heap_counters[heap.DEAD] = 5
    assert "dead bytes" in table.check().problems[0]

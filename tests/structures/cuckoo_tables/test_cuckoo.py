import numpy as np
import pytest

import dynastruct
from dynastruct_core.kernels import growable
from dynastruct_core.structures.shared.cuckoo import segments
from tests.support import effort, structure_of
from tests.support.cuckoo_inputs import keys_that_mix_to, random_keys

BUCKETED = [
    {"strategy": each, "hash": family} for each in ("bfs", "random-walk") for family in ("mix", "tabulation")
]
bucketed = pytest.mark.parametrize("config", BUCKETED, ids=lambda config: "-".join(config.values()))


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


RESIZES = [(growable.CAN_REMAP, 0.5), (False, 0.9), (growable.CAN_REMAP, 0.95)]
RESIZES += effort([], [(False, 0.5), (growable.CAN_REMAP, 0.9), (False, 0.95)])


@pytest.mark.soak
@pytest.mark.parametrize(("can_remap", "max_occupancy"), RESIZES)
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
            assert caught[operation] % effort(4, 1) or table.check().problems == []
    assert min(caught.values()) > 0
    assert max_occupancy - 0.02 < peak <= max_occupancy
    assert table.info().bytes < 1000


@bucketed
def test_a_table_too_full_for_the_search_grows_early(local, config):
    table, keys = int_table(local, max_occupancy=0.98, **config), random_keys(400_000)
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


@pytest.mark.parametrize("strategy", ["bfs", "random-walk"])
@pytest.mark.parametrize("spread", ["one bucket pair", "one segment"])
def test_keys_chosen_to_collide_cost_one_reseed(local, strategy, spread):
    """Someone who knows the seed can invert the hash. A random walk that fails must put every key back."""
    table, others = int_table(local, capacity=200_000, strategy=strategy), random_keys(20_000)
    table.insert(others, others)
    inner, size = structure_of(table).table, table.info().bytes
    if spread == "one bucket pair":
        hashes = [number << 32 | number for number in range(200)]
    else:
        hashes = np.unique(random_keys(100_000) % 2**32).tolist()
    keys = keys_that_mix_to(hashes, inner.view().seed)
    assert all(table.insert(keys, keys).created)
    assert inner.reseeds == 1
    assert table.info().bytes < 1.05 * size
    assert table.query(np.r_[others, keys]).values == np.r_[others, keys].tolist()
    assert table.check().ok


def test_a_reseed_in_the_middle_of_a_batch_of_text_keys(local):
    """Colliding text keys are too costly to find, so the kernel is made to give up once, as it then would."""
    table = local.cuckoo_tables.create("t", values="str", capacity=5000, seed=1)
    model = {f"key {number}": f"value {number}" for number in range(4000)}
    table.update(list(model.items())[:2000])
    inner = structure_of(table).table
    inner._view = inner.view()._replace(most_keys=2700)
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
    inner.counters.size += 1
    assert "counts 5001 keys" in table.check().problems[0]


@pytest.mark.parametrize(("offset", "problem"), [(3, "do not hash to their slots"), (0, "live records")])
def test_check_notices_a_corrupt_heap(local, offset, problem):
    table = local.cuckoo_tables.create("t")
    table.update({f"key {number}": "value" for number in range(100)})
    inner = structure_of(table).table
    inner.heap.array[offset] ^= 0xF0
    assert problem in table.check().problems[0]
    inner.heap.array[offset] ^= 0xF0
    inner.heap_counters.dead = 5
    assert "dead bytes" in table.check().problems[0]


@pytest.mark.parametrize("family", ["mix", "tabulation"])
def test_a_random_walk_reaches_95_percent_with_longer_chains(local, family):
    table = int_table(local, capacity=300_000, max_occupancy=0.95, strategy="random-walk", hash=family)
    table.insert(keys := random_keys(300_000), keys)
    stats = table.info().stats
    assert stats["occupancy"] == pytest.approx(0.95, abs=0.001)
    assert 3 < stats["max_kickouts"] <= stats["kickout_bound"] == 500
    assert 0.03 < stats["mean_kickouts"] < 0.1
    assert table.check().ok


def test_tabulation_places_keys_by_the_xor_of_their_characters(local):
    table, keys = int_table(local, hash="tabulation"), random_keys(5000)
    table.insert(keys, keys)
    inner = structure_of(table).table
    characters = inner.view().characters.reshape(8, 256)
    hashes = np.bitwise_xor.reduce(characters[np.arange(8), keys.view(np.uint8).reshape(-1, 8)], axis=1)
    assert set(inner.words_at(inner.slots_in(0, 2**31))) == set(keys[hashes >= 0])


@bucketed
@pytest.mark.parametrize(
    "keys", [random_keys(500), np.arange(20_000), np.arange(300_000) << 32], ids=["500", "dense", "strided"]
)
def test_pack_fills_98_percent_and_the_table_still_takes_writes(local, config, keys):
    table = int_table(local, **config)
    table.insert(keys, ~keys)
    assert 0.98 <= table.pack().occupancy == table.info().stats["occupancy"]
    assert table.info().bytes < 17.4 * len(keys) + 100 + 16_384 * (config["hash"] == "tabulation")
    assert table.check().problems == []
    assert not any(table.insert(keys[:10], ~keys[:10]).created)
    assert table.info().stats["occupancy"] >= 0.98, "only a new key grows it"
    assert all(table.delete(keys[:10]).deleted)
    keys = np.r_[keys[10:], more := random_keys(100, 2)]
    assert all(table.insert(more, ~more).created)
    assert np.array_equal(table.query(keys).to_arrow()["values"], ~keys)
    assert table.info().stats["occupancy"] < 0.9
    assert structure_of(table).table.view().per_segment <= 2048
    assert table.check().problems == []


def test_a_packed_table_shrinks_and_a_scan_goes_on_across_pack(local):
    table, keys = int_table(local), random_keys(1_600_000)
    table.insert(keys, keys)
    pages = table.pages(limit=200_000)
    seen = [next(pages).to_arrow()["keys"]]
    assert table.pack().occupancy > 0.985
    seen += [page.to_arrow()["keys"] for page in pages]
    assert np.array_equal(np.sort(np.concatenate(seen)), np.sort(keys))
    packed = table.info().bytes
    for part in np.split(keys[500_000:], 50):
        table.delete(part)
    assert table.info().bytes < 0.8 * packed
    assert all(table.query(keys[:500_000]).found)
    assert table.check().problems == []


@pytest.mark.parametrize("then_a_new_key", [False, True])
def test_a_packed_table_is_packed_after_a_restart(tmp_path, then_a_new_key):
    model = {f"key {number}": "value" for number in range(5000)}
    with dynastruct.open(tmp_path / "data") as db:
        table = db.cuckoo_tables.create("t")
        table.update(model)
        table.pack()
        model |= {"new" if then_a_new_key else "key 0": "other"}
        table.update(model)
        table.backup(tmp_path / "backup")
    with dynastruct.open(tmp_path / "data") as db:
        db.restore("copy", tmp_path / "backup")
        for table in (db.cuckoo_tables["t"], db.cuckoo_tables["copy"]):
            assert (table.info().stats["occupancy"] >= 0.98) != then_a_new_key
            assert dict(table.items()) == model


def test_pack_with_no_memory_for_a_second_table_changes_nothing():
    with dynastruct.open(max_memory=3_000_000) as db:
        table, keys = int_table(db, capacity=100_000), random_keys(100_000)
        table.insert(keys, keys)
        before = table.info()
        with pytest.raises(dynastruct.OutOfMemory):
            table.pack()
        assert table.info() == before


@pytest.mark.parametrize("size", [0, 1, 8, 9])
def test_pack_of_a_tiny_table(local, size):
    table = int_table(local, capacity=1000)
    table.insert(range(size), range(size))
    assert table.pack().occupancy in (size / 8, size / 16)
    assert dict(table.items()) == {key: key for key in range(size)}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("keys", ["int", "str"])
def test_deleting_each_page_of_a_scan_empties_the_table(local, keys, packed):
    table = local.cuckoo_tables.create("t", keys=keys, values="none", seed=1)
    table.insert(np.arange(150_000) if keys == "int" else list(map(str, range(150_000))))
    if packed:
        table.pack()
    for page in table.pages(limit=3000):
        table.delete(page.keys)
    assert (table.info().size, structure_of(table).table.reseeds) == (0, 0)
    assert table.info().bytes < 1000

"""Ordered sets against a dict and a sorted list."""

import bisect
import random
from collections.abc import MutableSet

import numba
import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.structures.sets import audit, blocks, finger, nodes
from dynastruct_core.structures.sets import structure as ordered_set
from dynastruct_core.structures.shared.compact.labels import array as label_array
from tests.support import structure_of
from tests.support.values import random_value

EXTREMES = [INT_MIN, INT_MIN + 1, -(2**62), -1, 0, 2**53, 2**53 + 1, 2**62, INT_MAX - 1, INT_MAX]
KEYS = {
    "dense": lambda rng: rng.randrange(-2000, 2000),
    "everywhere": lambda rng: rng.randint(INT_MIN, INT_MAX),
    "both ends": lambda rng: rng.choice([INT_MIN + rng.randrange(900), INT_MAX - rng.randrange(900)]),
    "every scale": lambda rng: rng.choice([-1, 1]) * (2 ** rng.randrange(63) + rng.randrange(30)),
}


def assert_matches(handle, model, probes):
    keys, reply = sorted(model), handle.query(probes)
    padded = [None, *keys, None]
    assert handle.check().problems == []
    assert list(handle.scan(limit=700)) == [(key, model[key]) for key in keys]
    assert (reply.found, reply.values) == ([key in model for key in probes], list(map(model.get, probes)))
    assert handle.next(probes).keys == [padded[bisect.bisect_right(keys, key) + 1] for key in probes]
    assert handle.previous(probes).keys == [padded[bisect.bisect_left(keys, key)] for key in probes]
    for low, high in (probes[-2:], (None, probes[-1]), (probes[-1], None)):
        inside = [key for key in keys if (low is None or key >= low) and (high is None or key <= high)]
        assert [key for page in handle.pages(300, low=low, high=high) for key in page.keys] == inside


@pytest.mark.parametrize(
    ("spread", "element"),
    [*((spread, "none") for spread in KEYS), *zip(KEYS, ["int", "bytes", "bits", "str"], strict=True)],
)
def test_a_set_matches_a_model_through_growth_churn_and_draining(local, spread, element):
    rng, handle, model = random.Random(spread), local.sets.create("s", values=element), {}
    for deletes in [0.0] * 12 + [0.5] * 16 + [1.0] * 12:
        keys = [KEYS[spread](rng) for _ in range(rng.randrange(600))] + rng.sample(EXTREMES, 2)
        keys += rng.sample(list(model), min(len(model), 300))
        if rng.random() < deletes:
            assert handle.delete(keys).deleted == [model.pop(key, ...) is not ... for key in keys]
        else:
            values, overwrite, created = [random_value(rng, element) for _ in keys], rng.random() < 0.7, []
            for key, value in zip(keys, values, strict=True):
                created.append(key not in model)
                model[key] = value if overwrite else model.get(key, value)
            assert handle.insert(keys, values, overwrite=overwrite).created == created
        assert_matches(handle, model, EXTREMES + keys[::3] + [KEYS[spread](rng) for _ in range(50)])
    assert all(handle.delete(list(model)).deleted)
    assert_matches(handle, {}, EXTREMES)
    assert handle.info().bytes < 1024


@pytest.mark.parametrize("order", ["ascending", "descending", "shuffled"])
def test_a_tall_tree_grows_and_drains_in_any_order(local, order):
    handle, keys = local.sets.create("s", values="bytes"), np.arange(30_000) * 7
    turns = {
        "ascending": keys,
        "descending": keys[::-1],
        "shuffled": np.random.default_rng(0).permutation(keys),
    }
    for batch in np.split(turns[order], 100):
        handle.insert(batch, [b"%060d" % key for key in batch])
    assert structure_of(handle).counters.height == 3
    model = {key: b"%060d" % key for key in keys.tolist()}
    full = handle.info().bytes
    for turn, batch in enumerate(np.split(turns[order], 100)):
        if turn % 30 == 0:
            assert_matches(handle, model, EXTREMES + list(range(0, 210_000, 101)))
            assert handle.info().bytes <= 1.3 * full * len(model) / len(keys)
        assert all(handle.delete(batch).deleted)
        for key in batch.tolist():
            del model[key]
    assert (handle.check().problems, structure_of(handle).counters.height) == ([], 0)


def test_a_sliding_window_stays_small(local):
    handle = local.sets.create("s")
    for start in range(0, 1_000_000, 5000):
        handle.insert(np.arange(start, start + 5000) * 3)
        handle.delete(np.arange(start - 20_000, start - 15_000) * 3)
    assert handle.info().size == 20_000
    assert handle.info().stats["bits_per_entry"] <= 4.5


def test_every_mode_keeps_extreme_keys_exact(db):
    handle = db.sets.create("s", values="int")
    assert handle.next(EXTREMES).keys == handle.previous(EXTREMES).keys == [None] * len(EXTREMES)
    handle.insert(EXTREMES[::-1], EXTREMES[::-1])
    assert list(handle.scan(limit=1)) == [(key, key) for key in EXTREMES]
    assert handle.next(EXTREMES).keys == [*EXTREMES[1:], None]
    assert handle.previous(EXTREMES).keys == [None, *EXTREMES[:-1]]
    assert [key for key, _ in handle.scan(limit=2, low=2**53 + 1, high=INT_MAX - 1)] == EXTREMES[6:9]
    assert list(handle.scan(low=1, high=0)) == []
    with pytest.raises(dynastruct.Invalid, match="low"):
        list(handle.scan(low=2**63))


def test_the_longest_values_come_and_go(local):
    handle, value = local.sets.create("s", values="bytes"), random.Random(0).randbytes(limits.MAX_VALUE_BYTES)
    handle.insert([1, 2, 3], [b"a", value, b"c"])
    assert handle.query([3, 2]).values == [b"c", value]
    handle.insert([2], [b""])
    assert (handle.check().problems, list(handle.scan())) == ([], [(1, b"a"), (2, b""), (3, b"c")])
    assert handle.info().bytes < 1024


def test_pages_and_replies_are_bounded_in_bytes(local, monkeypatch):
    handle = local.sets.create("s", values="bytes")
    handle.insert(range(10), [bytes(1000)] * 10)
    monkeypatch.setattr(ordered_set, "PAGE_BYTES", 3000)
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 999)
    assert [len(page) for page in handle.pages()] == [3, 3, 3, 1]
    with pytest.raises(dynastruct.TooLarge):
        handle.query(pa.array([1]))


def test_a_scan_during_writes_returns_each_lasting_key_once(local):
    rng, handle, seen = np.random.default_rng(0), local.sets.create("s"), []
    lasting, passing = np.arange(-9000, 9000, 30), np.arange(-8999, 9000, 2)
    handle.insert(lasting)
    for turn, page in enumerate(handle.pages(limit=100)):
        seen += page.keys
        (handle.delete if turn % 2 else handle.insert)(rng.choice(passing, 9000))
    assert seen == sorted(set(seen))
    assert set(seen) >= set(lasting.tolist())


def test_a_set_is_a_mutable_set(local):
    keys = local.sets.create("s")
    assert isinstance(keys, MutableSet)
    keys.add(5)
    keys |= {-3, 9, 12}
    keys.discard(12)
    assert (list(keys), len(keys), 9 in keys, 12 in keys) == ([-3, 5, 9], 3, True, False)
    assert (keys & {5, 6}, keys | {1}, keys - {5}, {5, 6} - keys) == ({5}, {-3, 1, 5, 9}, {-3, 9}, {6})
    keys ^= {9, 10, 11}
    keys &= {-3, 10, 11, 99}
    keys -= {11}
    assert keys == {-3, 10}
    keys |= keys
    assert (keys.pop(), keys.pop()) == (-3, 10)
    for refused in (keys.pop, lambda: keys.remove(1)):
        with pytest.raises(KeyError):
            refused()


def test_a_search_climbs_only_as_far_as_it_must(local):
    @numba.njit(boundscheck=True)
    def seek_without_the_root(store, path, first, second):
        finger.reset(store, path)
        finger.seek(store, path, first)
        # The search would go astray if it came back to the root.
        path.element[store.counters.height] = path.element[0]
        block = path.element[0]
        return finger.seek(store, path, second).key, path.element[0] != block

    handle = local.sets.create("s")
    handle.insert(np.arange(0, 100_000, 2))
    store = structure_of(handle)._store()
    assert store.counters["height"] == 2
    assert seek_without_the_root(store, finger.FINGER.get(), 10, 2001) == (2002, True)


@numba.njit
def _start_of(array, element):
    return label_array.find(array, element)[0]


def test_check_names_each_kind_of_damage_and_is_safe_after_any(local):
    handle = local.sets.create("s", values="bytes")
    handle.insert(range(0, 1200, 3), [bytes(65)] + [b""] * 399)
    structure = structure_of(handle)
    words, found = structure.memory.words.array.view(np.uint64), set()
    root = _start_of(structure.memory.view(), structure.counters.root)
    block = _start_of(structure.memory.view(), 0)
    for bit in range(64 * len(words)):
        words[bit >> 6] ^= np.uint64(1 << (bit & 63))
        problems = structure.check()
        words[bit >> 6] ^= np.uint64(1 << (bit & 63))
        found.update(problems)
        assert problems or not (
            0 <= bit - root < nodes.HEADER_BITS - 64 or 0 <= bit - block < blocks.HEADER_BITS
        )
    structure.counters.size += 1
    assert structure.check() == [audit.PROBLEMS[-1]]
    assert found >= set(audit.PROBLEMS[:-1])


@pytest.mark.parametrize(
    ("file", "roaring_bits", "allowed"),
    [
        ("census1881.csv68.txt", 16.0, 8.9),
        ("uscensus2000.csv124.txt", 23.9, 17.5),
        ("wikileaks-noquotes.csv8.txt", 5.3, 5.0),
        ("weather_sept_85.csv99.txt", 1.4 * 3.6, 4.3),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_real_sets_are_small(local, real_data, file, roaring_bits, allowed, shuffled):
    keys, handle = np.loadtxt(real_data / "intsets" / file, np.int64, delimiter=","), local.sets.create("s")
    arrival = np.random.default_rng(0).permutation(keys) if shuffled else keys
    for start in range(0, len(keys), 1000):
        handle.insert(arrival[start : start + 1000])
    assert (list(handle), handle.check().problems) == (keys.tolist(), [])
    assert handle.info().stats["bits_per_entry"] <= allowed < roaring_bits


def test_random_keys_cost_little_more_than_their_entropy(local):
    rng, handle = np.random.default_rng(0), local.sets.create("s")
    for _ in range(20):
        handle.insert(rng.integers(0, 2**32, 10_000))
    assert handle.info().stats["bits_per_entry"] <= np.log2(2**32 / 200_000 * np.e) + 3

"""The picture of where a compact instance's bytes go, read back from its SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from dynastruct_core.pictures.kinds import compact
from dynastruct_core.structures.shared.compact import usage
from tests.support import structure_of
from tests.support.workloads import ALL_WORKLOADS

KINDS = ("dictionaries", "arrays", "sets", "trees", "meshes")
WORKLOADS = {
    name: workload
    for name, workload in ALL_WORKLOADS.items()
    if workload.kind in KINDS and "expiring" not in name
}


def create(db, kind, values):
    keys = {"keys": "int"} if kind == "dictionaries" else {}
    return getattr(db, kind).create("it", values=values, seed=1, **keys)


def texts_of(handle):
    svg = compact.draw(handle.name, structure_of(handle)).svg()
    return list(ElementTree.fromstring(svg).itertext())


def parts_of(handle):
    """From the bars' tooltips."""
    matches = (re.fullmatch(r"(.*): (-?[\d,]+) bytes", text) for text in texts_of(handle))
    parts = {match[1]: int(match[2].replace(",", "")) for match in matches if match}
    assert sum(parts.values()) == handle.info().bytes
    assert min(parts.values()) >= 0
    return parts


def is_estimate(handle):
    return any("estimated" in text for text in texts_of(handle))


@pytest.mark.parametrize("workload", WORKLOADS.values(), ids=list(WORKLOADS))
def test_only_the_bookkeeping_is_fixed(local, workload):
    handle = workload.create(local)
    empty = parts_of(handle)
    used = parts_of(workload.run(handle, seed=1, count=30))
    content = next(iter(used))
    assert empty[content] == 0 < used[content]
    assert empty["Fixed bookkeeping"] == used["Fixed bookkeeping"] < 1024
    assert not is_estimate(handle)


def test_an_array_s_parts_are_those_of_its_layout(local):
    array = local.arrays.create("a", values="bytes")
    array.insert(np.arange(1024), [b"abc"] * 1024)
    parts = parts_of(array)
    # 64 pages of 8 + 32 + 48 bytes, in blocks of 96, under one full node.
    assert (parts["Values"], parts["Index"], parts["Unused ends of pages"]) == (3072, 64 * 40 + 272, 64 * 8)
    held = array.info().bytes
    assert f"1,024 values in {held:,} bytes: {held / 128:.1f} bits each." in texts_of(array)


def test_a_dictionary_s_content_is_what_its_entries_take(local):
    table = create(local, "dictionaries", "bytes")
    table.insert(np.arange(2**40, 2**40 + 5000), [b"abcd"] * 5000)
    # A key of 41 bits less 9 or 10 of address, a value, and two short length codes.
    assert 31 + 32 + 2 <= 8 * parts_of(table)["Keys and values"] / 5000 <= 32 + 32 + 4


@pytest.mark.parametrize("kind", ["arrays", "sets", "dictionaries"])
def test_long_values_count_as_content(local, kind):
    handle = create(local, kind, "bytes")
    handle.insert(range(50), [bytes(10_000)] * 50)
    assert 500_000 <= next(iter(parts_of(handle).values())) <= 1.07 * 500_000


def test_a_tree_s_values_have_a_part_of_their_own(local):
    tree = local.trees.create("t", values="str")
    tree.insert([0, 1], [None, 0], [None, 0], ["abc", "de"])
    assert parts_of(tree)["Values"] == 5


def test_the_holes_that_a_slide_has_passed_are_not_content(local):
    array, slides = local.arrays.create("a", values="bytes"), 0
    array.insert(np.arange(16_000), [bytes(100)] * 16_000)
    counters = structure_of(array).memory.counters
    for start in range(0, 3200, 16):
        array.delete(np.arange(start, start + 16))
        if counters.read > counters.write:
            assert parts_of(array)["Values"] == 100 * len(array)
            slides += 1
    assert slides > 0


@pytest.mark.parametrize(("kind", "step"), [("arrays", 1), ("arrays", 9973), ("dictionaries", 1)])
def test_a_sample_comes_close_to_a_full_count(local, monkeypatch, kind, step):
    rng, handle = np.random.default_rng(0), create(local, kind, "int")
    handle.insert(np.arange(200_000) * step, rng.integers(2**20, size=200_000))
    sampled = parts_of(handle)
    assert is_estimate(handle)
    monkeypatch.setattr(usage, "SAMPLE_BLOCKS", 10**9)
    assert not is_estimate(handle)
    assert sampled == pytest.approx(parts_of(handle), abs=0.02 * handle.info().bytes)

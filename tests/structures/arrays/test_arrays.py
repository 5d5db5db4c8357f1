"""The `arrays` kind, through the SDK. `test_label_array` tests what lies under it."""

import random
from collections.abc import MutableMapping

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.structures.shared.compact import value_array
from tests.support.values import random_value

TOP = limits.MAX_LABEL


@pytest.mark.parametrize("element", ["str", "int", "bytes", "bits", "none"])
@pytest.mark.parametrize("step", [1, TOP // 3000], ids=["dense", "scattered"])
def test_an_array_matches_a_dict_through_growth_churn_and_draining(local, element, step):
    rng, array, model = random.Random(step), local.arrays.create("a", values=element), {}
    empty = array.info().bytes
    for deletes in [0.1] * 15 + [0.5] * 15 + [0.9] * 15:
        indices = [TOP - step * rng.randrange(3000) for _ in range(rng.randrange(400))]
        if rng.random() < deletes:
            assert array.delete(indices).deleted == [model.pop(index, ...) is not ... for index in indices]
        else:
            values, overwrite, created = [random_value(rng, element) for _ in indices], rng.random() < 0.7, []
            for index, value in zip(indices, values, strict=True):
                created.append(index not in model)
                model[index] = value if overwrite else model.get(index, value)
            assert array.insert(indices, values, overwrite=overwrite).created == created
        reply = array.query(indices)
        assert reply.found == [index in model for index in indices]
        assert reply.values == [model.get(index) for index in indices]
        assert (array.check().problems, list(array.scan(limit=500))) == ([], sorted(model.items()))
    assert all(array.delete(list(model)).deleted)
    assert (len(array), array.info().bytes) == (0, empty)
    assert empty < 1024


def test_an_array_is_a_mutable_mapping(local):
    array = local.arrays.create("a", values="bits")
    assert isinstance(array, MutableMapping)
    array[TOP] = ""
    array.update({3: "01", 0: "0"})
    assert (len(array), array[TOP], array.get(1), 3 in array, 4 in array) == (3, "", None, True, False)
    assert (list(array), list(array.values())) == ([0, 3, TOP], ["0", "01", ""])
    assert (array.pop(0), array.setdefault(7, "1")) == ("0", "1")
    assert array == {3: "01", 7: "1", TOP: ""}
    with pytest.raises(KeyError):
        del array[0]


@pytest.mark.parametrize("bad", [-1, TOP + 1, 1.5, None])
def test_a_bad_index_names_its_row_and_changes_nothing(db, bad):
    array = db.arrays.create("a", values="none")
    with pytest.raises(dynastruct.Invalid, match="indices") as refusal:
        array.insert([0, bad])
    assert (refusal.value.row, array.info().size) == (1, 0)


@pytest.mark.parametrize("first", [0, TOP - 199_999])
def test_dense_indices_cost_22_bits_and_slack(local, first):
    array, indices = local.arrays.create("a", values="bits"), np.arange(first, first + 200_000)
    array.insert(np.random.default_rng(0).permutation(indices), ["10" * 6] * len(indices))
    assert array.info().stats["bits_per_entry"] <= 12 + 22.25


def test_a_scan_during_writes_returns_each_lasting_index_once(local):
    rng, array, seen = np.random.default_rng(0), local.arrays.create("a", values="none"), []
    lasting, passing = np.arange(0, 9000, 3), np.arange(1, 9000, 3)
    array.insert(lasting)
    for page in array.pages(limit=100):
        seen += page.indices
        array.insert(rng.choice(passing, 500))
        array.delete(rng.choice(passing, 500))
    assert seen == sorted(set(seen))
    assert set(seen) >= set(lasting.tolist())


def test_pages_and_replies_are_bounded_in_bytes(local, monkeypatch):
    array = local.arrays.create("a", values="bytes")
    array.insert(range(10), [bytes(1000)] * 10)
    monkeypatch.setattr(value_array, "PAGE_BYTES", 3000)
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 999)
    assert [len(page) for page in array.pages()] == [3, 3, 3, 1]
    with pytest.raises(dynastruct.TooLarge):
        array.query(pa.array([1]))

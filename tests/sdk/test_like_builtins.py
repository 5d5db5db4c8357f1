"""Methods that look like a dict's or a set's are held to a dict and a set."""

import operator
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dynastruct

ODD_KEYS = [1, 7, 1.0, True, np.int8(2), np.float32(2), 1.5, "a", b"1", None, (1,), 2**70, -1, float("nan")]


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except KeyError:
        return KeyError


@pytest.fixture(params=["cuckoo_tables", "dictionaries", "arrays"])
def mapping(request, local):
    keys = {} if request.param == "arrays" else {"keys": "int"}
    return getattr(local, request.param).create("it", values="int", **keys)


@pytest.mark.parametrize(
    "call",
    [
        operator.contains,
        operator.getitem,
        operator.delitem,
        lambda it, key: it.get(key, "other"),
        lambda it, key: it.pop(key),
        lambda it, key: it.pop(key, None),
        lambda it, key: (key, 10) in it.items(),
    ],
)
def test_any_key_can_be_asked_for(mapping, call):
    for key in ODD_KEYS:
        mapping |= (model := {1: 10, 2: 20})
        assert (outcome(call, mapping, key), mapping) == (outcome(call, model, key), model), key


def test_update_setdefault_and_popitem(mapping):
    mapping.update(pd.Series([1, 2, 3], [5, 5, 6]))
    mapping.update(iter([(7, 1), (7, 4)]))
    assert (mapping.setdefault(5), mapping.setdefault(8, 0), 4 in mapping.values()) == (2, 0, True)
    with pytest.raises(dynastruct.Invalid, match="row 1"):
        mapping.update([(1, 1), (1.0, 2)])
    assert sorted(mapping.popitem() for _ in range(4)) == [(5, 2), (6, 3), (7, 4), (8, 0)]
    assert outcome(mapping.popitem) is KeyError


@pytest.mark.parametrize("connect", ["embedded", "sync"], indirect=True)
def test_a_key_of_another_type_is_absent_and_says_why(connect):
    names = connect().dictionaries.create("names")
    assert (5 in names, "x" * 70_000 in names, names.get(None)) == (False, False, None)
    with pytest.raises(dynastruct.Invalid, match="expected a str"):
        names[5]


@pytest.mark.parametrize("name", ["and", "or", "sub", "xor", "iand", "ior", "isub", "ixor"])
@pytest.mark.parametrize("container", [list, set, np.array, pd.Series, pa.array, iter])
def test_set_operators_take_any_container(local, name, container):
    keys, combine = local.sets.create("it"), getattr(operator, f"__{name}__")
    keys |= {1, 2, 3, 4}
    assert set(combine(keys, container([2, 3, 9, 9, 2]))) == combine({1, 2, 3, 4}, {2, 3, 9})


def test_a_set_can_be_asked_about_anything(local):
    keys = local.sets.create("it")
    calls = [operator.contains, lambda it, key: it.remove(key), lambda it, key: it.discard(key)]
    calls += [lambda it, key, f=f: set(f(it, {key})) for f in (operator.and_, operator.iand, operator.isub)]
    for call in [*calls, lambda it, key: it.isdisjoint([key])]:
        for key in ODD_KEYS:
            keys |= (model := {1, 2})
            assert (outcome(call, keys, key), set(keys)) == (outcome(call, model, key), model), key


def test_threads_that_race_have_one_winner(mapping, local):
    keys, interval = local.sets.create("keys"), sys.getswitchinterval()
    keys |= set(range(200))

    def race(call):
        with ThreadPoolExecutor(4) as threads:
            return list(
                zip(*threads.map(lambda me: [call(key, me) for key in range(200)], range(4)), strict=True)
            )

    sys.setswitchinterval(1e-5)
    try:
        assert race(mapping.setdefault) == [(mapping[key],) * 4 for key in range(200)]
        assert {got.count(None) for got in race(lambda key, _: mapping.pop(key, None))} == {3}
        assert {got.count(KeyError) for got in race(lambda key, _: outcome(keys.remove, key))} == {3}
    finally:
        sys.setswitchinterval(interval)


def test_pop_gives_a_value_that_came_after_its_read(mapping):
    mapping[1], query, later = 10, mapping.query, [20]

    def overtaken(keys):
        reply = query(keys)
        if later:
            mapping[1] = later.pop()
        return reply

    mapping.query = overtaken
    assert (mapping.pop(1), len(mapping)) == (20, 0)

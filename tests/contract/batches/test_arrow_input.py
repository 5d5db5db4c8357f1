import decimal
import random

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import dynastruct
from dynastruct_core.contract.batches import arrow_stream, check
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import Column
from dynastruct_core.engine.interface import Call
from tests.support import effort, engine_of
from tests.support.wire import arrow_bytes, mutate
from tests.support.workloads import every_variant

LIMIT = 1 << 20
INTS, TEXTS, PAIRS = [5, 5, 7], ["é", "é", "a string too long to be inlined"], [[1, 2], [3, 4]]


def receive(array, element, shape="single"):
    given = arrow_stream.read(arrow_bytes(column=array), LIMIT)
    return check.conform({"column": Column("column", element, "", shape)}, given, max_bytes=LIMIT)["column"]


def encodings(array):
    return [array.dictionary_encode(), pc.run_end_encode(array), pa.chunked_array([array[:1], array[1:]])]


LOSSLESS = [
    *[("int", "single", pa.array(INTS, kind), INTS) for kind in ("int8", "uint16", "int32", "uint64")],
    ("int", "single", pa.array(map(decimal.Decimal, INTS)), INTS),
    ("int", "single", pa.array(["-9223372036854775808", "007"]), [-(2**63), 7]),
    *[("int", "single", array, INTS) for array in encodings(pa.array(INTS))],
    *[("str", "single", pa.array(TEXTS, kind), TEXTS) for kind in ("large_string", "string_view")],
    *[("str", "single", array, TEXTS) for array in encodings(pa.array(TEXTS))],
    *[
        ("bytes", "single", pa.array([b"a\0"], kind), [b"a\0"])
        for kind in (pa.binary(2), "large_binary", "binary_view")
    ],
    *[
        ("int", "pair", pa.array(PAIRS, kind(pa.int8())), PAIRS)
        for kind in (pa.list_, pa.large_list, pa.list_view)
    ],
    ("int", "pair", pa.array(PAIRS, pa.list_(pa.uint32(), 2)), PAIRS),
    (
        "str",
        "pair",
        pa.FixedSizeListArray.from_arrays(pa.array(["a", "b"]).dictionary_encode(), 2),
        [["a", "b"]],
    ),
    ("str", "single", pa.array([], pa.null()), []),
]


@pytest.mark.parametrize(
    ("element", "shape", "array", "expected"), LOSSLESS, ids=[str(case[2].type) for case in LOSSLESS]
)
def test_any_lossless_type_is_accepted(element, shape, array, expected):
    column = receive(array, element, shape)
    assert (column.type, column.to_pylist()) == (Column("", element, "", shape).arrow_type, expected)


@pytest.mark.parametrize(
    ("element", "shape", "array", "row"),
    [
        ("int", "single", pa.array([1, 2**63], pa.uint64()), 1),
        ("int", "single", pa.array([1.0]), 0),
        ("int", "single", pa.array([True]), 0),
        ("int", "single", pa.array([1], pa.timestamp("s")), 0),
        ("int", "single", pa.array([decimal.Decimal("1.5")]), 0),
        ("int", "single", pa.array(["1", "0x1"]), 1),
        ("int", "single", pa.chunked_array([[1, 2], [3, None]]), 3),
        ("int", "single", pa.DictionaryArray.from_arrays([0, 1], pa.array([1, None])), 1),
        ("int", "single", pa.array([[1]]), 0),
        ("str", "single", pa.array([b"a"]), 0),
        ("bytes", "single", pa.array(["a"]), 0),
        ("bits", "single", pa.array(["01", "0\n"]), 1),
        ("int", "pair", pa.array([1, 2]), 0),
        ("int", "pair", pa.array([[1, 2], [3]]), 1),
        ("int", "pair", pa.array([[1, 2], None]), 1),
        ("int", "pair", pa.array([[1, 2], [3, None]], pa.list_(pa.int64(), 2)), 1),
        ("int", "pair", pa.array([{"a": 1, "b": 2}]), 0),
    ],
)
def test_anything_else_is_refused_with_its_row(element, shape, array, row):
    with pytest.raises(dynastruct.Invalid) as refusal:
        receive(array, element, shape)
    assert refusal.value.row == row


def test_text_that_is_not_utf8_is_refused():
    with pytest.raises(dynastruct.Invalid, match="UTF8"):
        receive(pa.array([b"\xff"]).view(pa.string()), "str")


LONG = pa.array(["x" * 60_000])
REPEATS = np.zeros(1000, np.int32)


@pytest.mark.parametrize(
    ("shape", "array"),
    [
        ("single", pa.DictionaryArray.from_arrays(REPEATS, LONG)),
        ("single", pa.RunEndEncodedArray.from_arrays([1000], LONG)),
        ("pair", pa.ListViewArray.from_arrays(REPEATS, REPEATS + 2, pa.concat_arrays([LONG, LONG]))),
        ("pair", pa.FixedSizeListArray.from_arrays(pa.DictionaryArray.from_arrays(REPEATS, LONG), 2)),
        ("pair", pa.LargeListArray.from_arrays([0, 2**30], pa.Array.from_buffers(pa.null(), 2**30, [None]))),
    ],
    ids=lambda case: str(getattr(case, "type", "")),
)
def test_a_column_that_repeats_one_value_past_the_limit_is_refused(shape, array):
    with pytest.raises(dynastruct.TooLarge):
        receive(array, "str", shape)


@every_variant
@pytest.mark.soak
def test_mutated_streams_are_refused_or_applied_and_never_crash(local, workload):
    rng, handle, kind, outcomes = (
        random.Random(1),
        workload.create(local, seed=1),
        KINDS[workload.kind],
        set(),
    )
    for _, (operation, given) in zip(range(effort(12, 1000)), workload.writes(1), strict=False):
        columns = {name: pa.array(rows) for name, rows in given.items() if isinstance(rows, list)}
        for name, array in columns.items():
            if array.type in (pa.string(), pa.int64()):
                columns[name] = rng.choice([array, *encodings(array)])
        stream = arrow_bytes(rng.choice([None, None, "zstd", "lz4"]), **columns)
        for _ in range(40):
            try:
                decoded = arrow_stream.read(mutate(rng, stream), LIMIT)
                engine_of(local).execute(
                    Call(kind, "it", kind.operation(operation.replace("_", "-")), decoded)
                )
                outcomes.add("applied")
            except (dynastruct.Invalid, dynastruct.TooLarge):
                outcomes.add("refused")
    assert outcomes == {"applied", "refused"}
    assert handle.check().problems == []

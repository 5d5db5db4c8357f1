"""Short batches, whose columns stay Python lists: Arrow costs more than a few rows do.

The check here refuses nothing. What is not plainly valid goes to `check.conform`, which has every error.
"""

import binascii
import functools
import struct
from collections.abc import Callable, Mapping
from itertools import chain
from math import isfinite
from typing import Any, TypeAlias

import orjson
import pyarrow as pa

from dynastruct_core.contract.columns import ARROW_TYPES, Array, Column, Columns, ints_over
from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.contract.limits import MAX_KEY_BYTES, MAX_LABEL

MOST_ROWS = 128
MOST_CHARACTERS = MAX_KEY_BYTES // 4
"""In a whole column that is not ASCII, so no key in it can be too long. Also the most bytes."""
_EXACT_IN_A_FLOAT = 1 << 53
_INT64 = ARROW_TYPES["int"]

Rows: TypeAlias = list[Any]
_Check: TypeAlias = Callable[[Rows], Rows | None]
Checker: TypeAlias = Callable[[Mapping[str, Any]], Columns | None]


def checker(expected: Mapping[str, Column], from_json: bool = False, most_rows: int = MOST_ROWS) -> Checker:
    """A function that gives a short batch as checked lists, without columns of `none`; or else None."""
    checks = {name: _column_check(column, from_json) for name, column in expected.items()}
    left_out = {name for name, column in expected.items() if column.element == "none"}
    required = {name for name, column in expected.items() if not column.optional} - left_out

    def check(given: Mapping[str, Any]) -> Columns | None:
        columns, count = {}, 0
        for name, rows in given.items():
            if type(rows) is not list or name not in checks:
                return None
            count = count or len(rows)
            if not 0 < count == len(rows) <= most_rows or (rows := checks[name](rows)) is None:
                return None
            if name not in left_out:
                columns[name] = rows
        return columns if columns and columns.keys() >= required else None

    return check


@functools.cache
def packer(code: str, count: int) -> struct.Struct:
    """Packs a short list of integers, in a fraction of the time that NumPy takes to inspect it."""
    return struct.Struct(f"{count}{code}")


def _integers(low: int, high: int, code: str) -> _Check:
    def check(rows: Rows) -> Rows | None:
        if len(rows) > 16:
            try:
                # Packing them is the quickest check of their range.
                packer(code, len(rows)).pack(*rows)
                return rows if list(map(type, rows)).count(int) == len(rows) else None
            except (TypeError, struct.error):
                return None
        for value in rows:
            if type(value) is not int or not low <= value <= high:
                return None
        return rows

    return check


def _texts(rows: Rows) -> Rows | None:
    try:
        joined = "".join(rows)
        # Encoding fails on a lone surrogate.
        if joined.isascii():
            return rows if len(joined) <= MAX_KEY_BYTES else None
        return rows if len(joined) <= MOST_CHARACTERS and joined.encode() else None
    except (TypeError, UnicodeError):
        return None


def _bits(rows: Rows) -> Rows | None:
    return None if _texts(rows) is None or "".join(rows).strip("01") else rows


def _all_of(kind: type) -> _Check:
    return lambda rows: rows if {kind}.issuperset(map(type, rows)) else None


def _bytes(rows: Rows) -> Rows | None:
    is_plain = {bytes}.issuperset(map(type, rows)) and sum(map(len, rows)) <= MOST_CHARACTERS
    return rows if is_plain else None


def _base64(rows: Rows) -> Rows | None:
    try:
        return _texts(rows) and [binascii.a2b_base64(text, strict_mode=True) for text in rows]
    except ValueError:
        return None


def _weights(rows: Rows) -> Rows | None:
    for value in rows:
        if not (
            isfinite(value)
            if type(value) is float
            else type(value) is int and abs(value) <= _EXACT_IN_A_FLOAT
        ):
            return None
    return [float(value) for value in rows]


_ELEMENTS: dict[str, _Check] = {
    "int": _integers(INT_MIN, INT_MAX, "q"),
    "count": _integers(INT_MIN, INT_MAX, "q"),
    "label": _integers(0, MAX_LABEL, "I"),
    "weight": _weights,
    "str": _texts,
    "bits": _bits,
    "bytes": _bytes,
    "bool": _all_of(bool),
    "none": _all_of(type(None)),
}


def _column_check(column: Column, from_json: bool) -> _Check:
    element = str(column.element)
    check = _base64 if from_json and element == "bytes" else _ELEMENTS.get(element, lambda _: None)
    if column.shape != "single":
        check = _lists(check, column.shape == "pair")
    return _or_nulls(check) if column.nullable and element != "none" else check


def _lists(check_elements: _Check, are_pairs: bool) -> _Check:
    def check(rows: Rows) -> Rows | None:
        for row in rows:
            is_list = type(row) is list or type(row) is tuple
            if not is_list or (len(row) != 2 if are_pairs else len(row) > MOST_ROWS):
                return None
        elements = list(chain.from_iterable(rows))
        return rows if check_elements(elements) is elements else None

    return check


def _or_nulls(check_values: _Check) -> _Check:
    def check(rows: Rows) -> Rows | None:
        if (values := check_values([value for value in rows if value is not None])) is None:
            return None
        remaining = iter(values)
        return [None if value is None else next(remaining) for value in rows]

    return check


def as_arrow(expected: Mapping[str, Column], columns: Columns) -> Columns:
    """Checked columns, or a reply's, with each list as an Arrow array of its declared type."""
    return {
        name: _array_of(rows, expected[name].arrow_type) if type(rows) is list else rows
        for name, rows in columns.items()
    }


def _array_of(rows: Rows, arrow_type: Any) -> Array:
    if arrow_type is _INT64 and None not in rows:
        return ints_over(struct.pack(f"{len(rows)}q", *rows), len(rows))
    return pa.array(rows, arrow_type)


def _spell(value: Any) -> Any:
    if isinstance(value, bytes):
        return binascii.b2a_base64(value, newline=False).decode()
    return value.to_pylist() if isinstance(value, pa.Array) else str.__str__(value)


def to_json(content: Any) -> bytes:
    """JSON of anything that holds columns, in either container. Bytes go in base64."""
    return orjson.dumps(content, _spell, orjson.OPT_SERIALIZE_NUMPY)


def to_line(content: Any) -> bytes:
    """`to_json`, to be kept. orjson's own bytes hold on to a buffer of many times their length."""
    return memoryview(to_json(content)).tobytes()


def from_json(expected: Mapping[str, Column], columns: Columns) -> Columns:
    """The inverse of `to_json`, in place, for columns that Dynastruct wrote."""
    for name, column in expected.items():
        if column.element == "bytes" and name in columns:
            columns[name] = [None if text is None else binascii.a2b_base64(text) for text in columns[name]]
    return columns

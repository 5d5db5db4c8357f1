"""Turns Python values (lists, NumPy arrays, pandas columns, parsed JSON) into Arrow arrays, exactly."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import long_lists
from dynastruct_core.contract.columns import Array, Column, ints_over
from dynastruct_core.contract.errors import DynastructError, Invalid, TooLarge
from dynastruct_core.contract.kind import DECIMAL, INT_MAX, INT_MIN
from dynastruct_core.contract.limits import MAX_BATCH_BYTES, MAX_LABEL

_PLAIN: dict[str, tuple[type, Any]] = {
    "int": (int, pa.int64()),
    "count": (int, pa.int64()),
    "label": (int, pa.int64()),
    "weight": (float, pa.float64()),
    "str": (str, pa.string()),
    "bits": (str, pa.string()),
    "bytes": (bytes, pa.binary()),
    "bool": (bool, pa.bool_()),
    "none": (type(None), pa.null()),
}
EXPECTED = {
    "int": "an int (a signed 64-bit integer)",
    "count": "an int (a signed 64-bit integer)",
    "label": f"a label (an integer from 0 to {MAX_LABEL})",
    "weight": "a weight (a finite number)",
    "str": "a str",
    "bits": "a string of 0 and 1",
    "bytes": "bytes",
    "bool": "true or false",
    "none": "no value, since this instance's values are none",
}
EXACT_WEIGHT = "a weight that a 64-bit float holds without rounding"


def to_arrow(column: Column, rows: Any, from_json: bool = False) -> Array:
    """Convert what `containers.as_rows` gives. No float, boolean or text is coerced to another type."""
    if isinstance(rows, pa.Array | pa.ChunkedArray):
        return rows
    if isinstance(rows, np.ndarray):
        kinds = "iuf" if column.element == "weight" and rows.itemsize <= 8 else "iu"
        if rows.dtype.kind in kinds and rows.dtype.isnative and type(rows) is np.ndarray:
            if rows.ndim == 1:
                return _numbers(rows)
            if rows.ndim == 2 and rows.shape[1] > 0:
                return pa.FixedSizeListArray.from_arrays(_numbers(rows.ravel()), rows.shape[1])
        # By way of `tolist`, a fine date or duration would become a plain int.
        kinds = "".join(rows.dtype[name].kind for name in rows.dtype.names or ()) or rows.dtype.kind
        rows = list(rows) if "m" in kinds.lower() else rows.tolist()
    if column.shape == "single":
        return _elements(column, rows, from_json)
    nulls = None
    if not set(map(type, rows)) <= {list, tuple}:
        nulls = pa.array([value is None for value in rows]) if column.nullable else None
        rows = [_inner_list(column, value, row) for row, value in enumerate(rows)]
    offsets = np.zeros(len(rows) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, rows), np.int64, len(rows)), out=offsets[1:])
    with rows_of_lists(offsets):
        elements = _elements(column, list(chain.from_iterable(rows)), from_json)
    if isinstance(elements, pa.ChunkedArray):
        raise TooLarge(f"{column.name}: the column is past the limit of {MAX_BATCH_BYTES} bytes")
    return pa.LargeListArray.from_arrays(offsets, elements, mask=nulls)


def _numbers(flat: Any) -> Array:
    if flat.dtype == np.int64 and flat.flags.c_contiguous:
        return ints_over(flat, len(flat))
    return pa.array(flat)


@contextmanager
def rows_of_lists(offsets: Any) -> Iterator[None]:
    """Make an error about an element of flattened lists name the row whose list holds it."""
    try:
        yield
    except DynastructError as error:
        if error.row is not None:
            error.row = int(np.searchsorted(offsets, error.row, side="right")) - 1
        raise


def _inner_list(column: Column, value: object, row: int) -> Sequence[Any]:
    if isinstance(value, list | tuple):
        return value
    if value is None and column.nullable:
        return ()
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return list(value)
    raise Invalid(f"{column.name}: expected a {column.shape}, got {show(value)}", row)


def _takes_nulls(column: Column) -> bool:
    return column.nullable and column.shape == "single"


def _elements(column: Column, values: Sequence[Any], from_json: bool) -> Array:
    plain_type, arrow_type = _PLAIN[str(column.element)]
    if (converted := long_lists.convert(values, plain_type)) is not None:
        return converted
    if set(map(type, values)) <= {plain_type, type(None) if _takes_nulls(column) else plain_type}:
        try:
            return pa.array(values, arrow_type)
        except (OverflowError, UnicodeError, pa.ArrowInvalid):
            pass  # The slow path finds the row.
    exact = [_element(column, value, row, from_json) for row, value in enumerate(values)]
    return pa.array(exact, arrow_type)


def _is_exact_as_float(number: Any, from_json: bool) -> bool:
    """What is not finite is refused later. JavaScript writes a large float as an int near to it."""
    number = int(number) if isinstance(number, np.integer) else number
    nearest = float(number)
    return nearest == number or nearest != nearest or (from_json and Decimal(repr(nearest)) == number)


def _element(column: Column, value: object, row: int, from_json: bool) -> object:
    expected = EXPECTED[str(column.element)]
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    match column.element, value:
        case _, np.timedelta64():
            pass  # NumPy counts it among the integers.
        case ("none", None) | ("bool", bool()):
            return value
        case _, None if _takes_nulls(column):
            return None
        case "weight", float() | np.floating() | int() | np.integer() if not isinstance(value, bool):
            with suppress(OverflowError):
                if _is_exact_as_float(value, from_json):
                    return float(value)
                expected = EXACT_WEIGHT
        case "int" | "label" | "count", int() | np.integer() | str() if not isinstance(value, bool):
            if (not isinstance(value, str) or DECIMAL.fullmatch(value)) and INT_MIN <= int(value) <= INT_MAX:
                return int(value)
        case "str" | "bits", str():
            try:
                return value.encode().decode()
            except UnicodeError:
                expected = "Unicode text with no lone surrogate"
        case "bytes", bytes() | bytearray() | memoryview():
            return bytes(value)
        case "bytes", _ if from_json:
            try:
                return base64.b64decode(value, validate=True)  # type: ignore[arg-type]
            except (TypeError, ValueError):
                expected = "bytes in base64"
    raise Invalid(f"{column.name}: expected {expected}, got {show(value)}", row)


def show(value: object) -> str:
    """Name a bad value briefly, however large or deep it is."""
    if value is None:
        return "null"
    if isinstance(value, str | bytes):
        return f"{value[:40]!a}{'...' if len(value) > 40 else ''}"
    if isinstance(value, float) or (isinstance(value, int) and value.bit_length() < 200):
        return repr(value)
    return f"a value of type {type(value).__name__}"

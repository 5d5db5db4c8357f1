"""Takes whatever a caller holds as a column. No library that it recognises is imported for that."""

import sys
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches.from_python import show
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid

_PAIRS = ("edges", "pairs", "network")
_AS_BYTES = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}


def as_rows(name: str, given: Any) -> Any:
    """The column as a list, a tuple, a NumPy array or an Arrow array."""
    if isinstance(given, list | tuple | pa.Array | pa.ChunkedArray):
        return given
    if isinstance(given, np.ndarray) and given.ndim > 0:
        return given
    if _is(given, "pandas", "Series", "Index", "DataFrame") or _is(
        given, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(given)
    if _is(given, "polars", "Series"):
        return _from_polars(given)
    if _is(given, "polars", "DataFrame"):
        return given.rows()
    if _is(given, "networkx", "Graph") and name in _PAIRS:
        # It iterates over its nodes, which may be pairs themselves.
        raise Invalid(f"{name}: expected pairs, got a networkx graph; pass its edges, as graph.edges")
    if _is(given, "networkx.classes.reportviews", "OutEdgeView", "NodeView"):
        return list(given())  # Calling it leaves out a multigraph's keys.
    if isinstance(given, str | bytes | bytearray | Mapping | np.ndarray) or not isinstance(given, Iterable):
        raise Invalid(f"{name}: expected a list with one entry for each row, got {show(given)}")
    return list(given)


def _is(given: object, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return any(isinstance(given, getattr(loaded, name, ())) for name in classes)


def _from_pandas(given: Any) -> Any:
    if given.ndim == 2:
        # Columns of several types would be brought to one, such as ints to floats.
        types = set(given.dtypes)
        is_plain = len(types) == 1 and isinstance(types.pop(), np.dtype)
        return given.to_numpy() if is_plain else list(given.itertuples(index=False, name=None))
    if isinstance(given.dtype, np.dtype):
        return given.to_numpy()
    # An extension column with a gap would pass through floats on its way to NumPy.
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.array(given)
    return list(given)


def _from_polars(given: Any) -> Any:
    # Objects would come as their addresses, and Arrow has no 128-bit integers.
    if str(given.dtype) != "Object":
        with suppress(pa.ArrowException):
            return given.to_arrow()
    return given.to_list()


def callers_rows(name: str, given: object) -> Any:
    """`as_rows`, where a column enters the SDK. Arrow takes its arrays on trust, and a kernel must not."""
    rows = as_rows(name, given)
    if isinstance(rows, pa.Array | pa.ChunkedArray) and (fault := _fault_in(rows)):
        first = bisect_left(range(len(rows)), True, key=lambda row: _fault_in(rows[: row + 1]) is not None)
        raise Invalid(f"{name}: the Arrow column is not valid: {fault:.200}", min(first, len(rows) - 1))
    return rows


def _is_ascii(array: Array) -> bool:
    if not (pa.types.is_string(array.type) or pa.types.is_large_string(array.type)) or len(array) == 0:
        return False
    _, offsets, text = array.buffers()
    ends = np.frombuffer(
        offsets, np.int32 if array.type == pa.string() else np.int64, array.offset + len(array) + 1
    )
    return bool(np.frombuffer(text or b"", np.uint8)[ends[array.offset] : ends[-1]].max(initial=0) < 128)


def _fault_in(array: Array) -> str | None:
    try:
        for chunk in array.chunks if isinstance(array, pa.ChunkedArray) else [array]:
            chunk.validate()
            # As bytes, only the offsets are checked, which is many times as fast.
            (chunk.view(_AS_BYTES[chunk.type]) if _is_ascii(chunk) else chunk).validate(full=True)
    except pa.ArrowException as error:
        return str(error)
    return None

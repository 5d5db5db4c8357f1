"""Brings an Arrow array of any lossless type to the one type that a column has in memory."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches import from_python
from dynastruct_core.contract.columns import ARROW_TYPES, Array, Column
from dynastruct_core.contract.errors import DynastructError, Invalid, TooLarge
from dynastruct_core.contract.kind import INT_MAX
from dynastruct_core.contract.limits import MAX_BATCH_BYTES, MAX_LABEL, MAX_ROWS

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_BINARY = (pa.binary(), pa.large_binary(), pa.binary_view())
_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)
_VIEW_BYTES = 16
_DIGITS_OF_A_FLOAT = 15
_MAX_ELEMENTS = 8 * MAX_ROWS


def conform(column: Column, array: Array, max_bytes: int) -> Array:
    """Check an array against its column, and convert it without passing `max_bytes`."""
    if len(array) == 0:
        return pa.array([], column.arrow_type)
    if isinstance(array, pa.ChunkedArray):
        return _conform_chunks(column, array.chunks, max_bytes)
    if column.element == "none" and array.null_count == len(array):
        return pa.nulls(len(array))
    if column.nullable and array.null_count == len(array) and pa.types.is_null(array.type):
        return pa.nulls(len(array), column.arrow_type)
    if array.type != column.arrow_type:
        array = _without_the_rest(array)
        if _plain_size(column, array) > max_bytes:
            raise _expands(column, max_bytes)
        array = _decode(array)
    if column.shape == "single":
        return _conform_elements(column, array)
    return _conform_lists(column, array)


def _without_the_rest(array: Array) -> Array:
    """A slice of a huge column has that column's offsets, which may pass 32 bits. A copy has its own."""
    if array.type in (pa.large_string(), pa.large_binary()):
        is_huge = array.get_total_buffer_size() > MAX_BATCH_BYTES
    else:
        is_list = isinstance(array.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
        is_huge = is_list and len(array.values) > _MAX_ELEMENTS
    return pa.concat_arrays([array]) if is_huge and array.nbytes <= MAX_BATCH_BYTES else array


def _conform_chunks(column: Column, chunks: list[Array], max_bytes: int) -> Array:
    if len(chunks) == 1:
        return conform(column, chunks[0], max_bytes)
    if sum(_plain_size(column, chunk) for chunk in chunks) > max_bytes:
        raise _expands(column, max_bytes)
    done: list[Array] = []
    try:
        for chunk in chunks:
            done.append(conform(column, chunk, max_bytes))
    except DynastructError as error:
        if error.row is not None:
            error.row += sum(map(len, done))
        raise
    return pa.concat_arrays(done)


def _expands(column: Column, max_bytes: int) -> TooLarge:
    return TooLarge(f"{column.name}: the column expands past the limit of {max_bytes} bytes")


def _plain_size(column: Column, array: Array) -> float:
    """The bytes an array takes once decoded. Dictionaries, runs and views can repeat one long value."""
    sizes = _row_sizes(column, array, depth=0 if column.shape == "single" else 1)
    return float(sizes) * len(array) if np.isscalar(sizes) else float(sizes.sum(dtype=np.float64))  # type: ignore[arg-type]


def _row_sizes(column: Column, array: Array, depth: int) -> Any:
    """Each row's decoded size, or one number for all. Refuses types that no column can take."""
    kind = array.type
    if len(array) > _MAX_ELEMENTS:
        raise TooLarge(f"{column.name}: the column has more than {_MAX_ELEMENTS} elements")
    if len(array) == 0 or pa.types.is_null(kind):
        return 8
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        values, positions = _encoding(array)
        sizes = _row_sizes(column, values, depth)
        return sizes if np.isscalar(sizes) else sizes[positions.fill_null(0).to_numpy()]
    if isinstance(kind, _LISTS) and depth:
        sizes = _row_sizes(column, array.values, depth - 1)
        if np.isscalar(sizes) and isinstance(kind, pa.FixedSizeListType):
            return kind.list_size * sizes
        lengths = pc.list_value_length(array).fill_null(0).to_numpy().astype(np.int64)
        if np.isscalar(sizes):
            return lengths * sizes
        if isinstance(kind, pa.FixedSizeListType):
            starts = (array.offset + np.arange(len(array))) * kind.list_size
        else:
            starts = array.offsets.to_numpy()[: len(array)]
        ends = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
        return ends.take(starts + lengths, mode="clip") - ends.take(starts, mode="clip")
    if kind in (pa.string_view(), pa.binary_view()):
        views = np.frombuffer(array.buffers()[1], np.uint32, 4 * len(array), _VIEW_BYTES * array.offset)
        return views[::4].astype(np.int64) + 4
    if kind in _TEXT or kind in _BINARY or pa.types.is_fixed_size_binary(kind):
        return pc.binary_length(array).fill_null(0).to_numpy().astype(np.int64) + 4
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return 8
    raise _wrong_type(column, array, column.shape if depth else "single")


def _encoding(array: Array) -> tuple[Array, Array]:
    """The distinct values of a dictionary or run-end encoded array, and each row's position in them."""
    if pa.types.is_dictionary(array.type):
        return array.dictionary, array.indices
    rows = np.arange(array.offset, array.offset + len(array))
    return array.values, pa.array(np.searchsorted(array.run_ends.to_numpy(), rows, side="right"))


def _decode(array: Array) -> Array:
    if pa.types.is_dictionary(array.type) or pa.types.is_run_end_encoded(array.type):
        values, positions = _encoding(array)
        return _decode(values).take(positions)
    if array.type in (pa.string_view(), pa.binary_view()):
        return array.cast(pa.large_string() if array.type in _TEXT else pa.large_binary())
    return array


def _conform_lists(column: Column, array: Array) -> Array:
    if not column.nullable:
        _refuse_nulls(column, array, f"a {column.shape}")
    if not isinstance(array.type, _LISTS):
        raise _wrong_type(column, array, column.shape)
    is_plain = array.type.value_type == pa.int64() and column.element == "int" and not array.values.null_count
    if is_plain and array.type == column.arrow_type and not array.null_count:
        return array
    if isinstance(array.type, pa.FixedSizeListType) and column.shape == "list" and not array.null_count:
        size = array.type.list_size
        offsets = (
            np.arange(0, size * len(array) + 1, size, dtype=np.int32)
            if size
            else np.zeros(len(array) + 1, np.int32)
        )
        with from_python.rows_of_lists(offsets):
            return pa.ListArray.from_arrays(offsets, _conform_elements(column, _decode(array.flatten())))
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    if column.shape == "pair" and (lengths != 2).any():
        row = int(np.argmax(lengths != 2))
        raise Invalid(f"{column.name}: expected a pair, got a list of {lengths[row]}", row)
    offsets = np.zeros(len(array) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    with from_python.rows_of_lists(offsets):
        elements = _conform_elements(column, _decode(array.flatten()))
    if column.shape == "pair":
        return pa.FixedSizeListArray.from_arrays(elements, 2)
    return pa.ListArray.from_arrays(offsets, elements, mask=array.is_null() if array.null_count else None)


def _conform_elements(column: Column, array: Array) -> Array:
    element, kind = str(column.element), array.type
    if len(array) == 0:
        return pa.array([], ARROW_TYPES[element])
    if column.nullable and column.shape == "single":
        if array.null_count == len(array):
            return pa.nulls(len(array), ARROW_TYPES[element])
    elif element != "none":
        _refuse_nulls(column, array, from_python.EXPECTED[element])
    if element in ("int", "count"):
        return array if kind == pa.int64() else _to_int64(column, array)
    if element == "label":
        return _to_labels(column, array)
    if element == "weight":
        return _to_weights(column, array)
    if element == "bool" and kind == pa.bool_():
        return array
    is_binary = kind in _BINARY or pa.types.is_fixed_size_binary(kind)
    if not (is_binary if element == "bytes" else kind in _TEXT and element in ("str", "bits")):
        raise _wrong_type(column, array, "single")
    array = _without_the_rest(array).cast(ARROW_TYPES[element]) if kind != ARROW_TYPES[element] else array
    if array.buffers()[2] is not None and array.buffers()[2].size > column.max_bytes:
        lengths = pc.binary_length(array).fill_null(0).to_numpy()
        if lengths.max() > column.max_bytes:
            row = int(np.argmax(lengths > column.max_bytes))
            raise TooLarge(f"{column.name}: {lengths[row]} bytes long; the limit is {column.max_bytes}", row)
    if element == "bits":
        row = pc.index(pc.match_substring_regex(array, "[^01]"), True).as_py()
        if row >= 0:
            raise Invalid(f"{column.name}: expected {from_python.EXPECTED['bits']}", row)
    return array


def _to_int64(column: Column, array: Array) -> Array:
    kind = array.type
    if pa.types.is_integer(kind) and (kind != pa.uint64() or pc.max(array).as_py() <= INT_MAX):
        return array.cast(pa.int64())
    if pa.types.is_integer(kind) or kind in _TEXT or (pa.types.is_decimal(kind) and kind.scale == 0):
        text = array.cast(pa.large_string())
        # Arrow's own parser also takes hexadecimal, and names no row when it fails.
        if pc.all(pc.match_substring_regex(text, r"\A-?[0-9]{1,18}\z")).as_py():
            return text.cast(pa.int64())
        values = array.to_pylist() if pa.types.is_integer(kind) else text.to_pylist()
        return from_python.to_arrow(replace(column, shape="single"), values)
    raise _wrong_type(column, array, "single")


def _to_labels(column: Column, array: Array) -> Array:
    array = array if array.type == pa.int64() else _to_int64(column, array)
    labels = (array.fill_null(0) if array.null_count else array).to_numpy()
    if labels.view(np.uint64).max() > MAX_LABEL:
        _refuse_first(column, labels, labels.view(np.uint64) > MAX_LABEL)
    return array


def _to_weights(column: Column, array: Array) -> Array:
    kind = array.type
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)):
        raise _wrong_type(column, array, "single")
    if pa.types.is_decimal(kind):
        array = _decimals_to_weights(column, array)
    elif pa.types.is_integer(kind):
        try:
            array = array.cast(pa.float64())
        except pa.ArrowInvalid:  # Some are past 2^53, where a float holds only a few.
            array = from_python.to_arrow(replace(column, shape="single"), array.to_pylist())
    array = array.cast(pa.float64())
    weights = (array.fill_null(0) if array.null_count else array).to_numpy()
    if not np.isfinite(weights).all():
        _refuse_first(column, weights, ~np.isfinite(weights))
    return array


def _decimals_to_weights(column: Column, array: Array) -> Array:
    """By way of text, which gives the nearest float. That must read back as the same decimal."""
    weights = array.cast(pa.large_string()).cast(pa.float64())
    if array.type.precision > _DIGITS_OF_A_FLOAT:
        for row, (given, weight) in enumerate(zip(array.to_pylist(), weights.to_pylist(), strict=True)):
            if given is not None and given not in (Decimal(repr(weight)), Decimal(weight)):
                raise Invalid(f"{column.name}: expected {from_python.EXACT_WEIGHT}, got {given}", row)
    return weights


def _refuse_first(column: Column, values: Any, is_wrong: Any) -> None:
    row = int(np.argmax(is_wrong))
    raise Invalid(
        f"{column.name}: expected {from_python.EXPECTED[str(column.element)]}, got {values[row]}", row
    )


def _refuse_nulls(column: Column, array: Array, expected: str) -> None:
    if array.null_count:
        raise Invalid(
            f"{column.name}: expected {expected}, got null", pc.index(array.is_null(), True).as_py()
        )


def _wrong_type(column: Column, array: Array, shape: str) -> Invalid:
    expected = from_python.EXPECTED[str(column.element)] if shape == "single" else f"a {shape}"
    return Invalid(f"{column.name}: expected {expected}, got a column of {array.type!s:.80}", 0)

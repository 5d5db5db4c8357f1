"""Turns a reply's Arrow arrays into Python lists and NumPy arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid


def to_list(array: Array) -> list[Any]:
    """What `to_pylist` gives, by way of NumPy where that is exact and faster."""
    kind = array.type
    if len(array) < 64 or array.null_count:
        return array.to_pylist()  # type: ignore[no-any-return]
    if pa.types.is_dictionary(kind):
        return np.array(array.dictionary.to_pylist(), object)[array.indices.to_numpy()].tolist()  # type: ignore[no-any-return]
    if pa.types.is_nested(kind):
        return array.to_pylist()  # type: ignore[no-any-return]
    return array.to_numpy(zero_copy_only=False).tolist()  # type: ignore[no-any-return]


def to_numpy(name: str, arrays: list[Array], fill: Any) -> NDArray[Any]:
    """The arrays as one, with `fill` for nulls. NaN makes ints floats, if that rounds none of them."""
    column, kind = pa.chunked_array(arrays), arrays[0].type
    if column.null_count and fill is None:
        raise Invalid(f"{name} has {column.null_count} nulls; say what stands for them, with fill=")
    if pa.types.is_fixed_size_list(kind) and not column.null_count:
        return to_numpy(name, [array.flatten() for array in arrays], fill).reshape(-1, kind.list_size)
    if pa.types.is_dictionary(kind):
        column = column.cast(kind.value_type)
    if not pa.types.is_primitive(kind):
        objects: NDArray[Any] = np.array(column.to_numpy()) if column.null_count else column.to_numpy()
        for row in np.flatnonzero(column.is_null().to_numpy()) if column.null_count else ():
            objects[row] = fill
        return objects
    try:
        if kind == pa.int64() and isinstance(fill, float) and not np.isfinite(fill):
            column = column.cast(pa.float64())
        if column.null_count:
            stand_in = pa.scalar(fill, column.type)
            if stand_in.as_py() != fill and fill == fill:
                raise ValueError("it would be rounded")
            column = column.fill_null(stand_in)
    except (TypeError, ValueError, OverflowError) as error:
        raise Invalid(f"{name} holds {kind}, which does not go with fill={fill!r:.40}: {error}") from None
    joined = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return joined.to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def plain_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary as JSON has it. `allocate` leaves its long certificate in Arrow until it is wanted."""
    return {name: to_list(value) if isinstance(value, pa.Array) else value for name, value in summary.items()}

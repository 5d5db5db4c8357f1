"""Turns a reply's Arrow arrays into Python lists."""

from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array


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


def plain_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary as JSON has it. `allocate` leaves its long certificate in Arrow until it is wanted."""
    return {name: to_list(value) if isinstance(value, pa.Array) else value for name, value in summary.items()}

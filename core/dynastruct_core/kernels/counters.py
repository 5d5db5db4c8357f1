"""Counters that kernels and Python both read by name, as in `counters.size`."""

import ctypes
import functools
from typing import Any

import numpy as np

from dynastruct_core.kernels.jit import record_type


def counters_type(names: str) -> np.dtype[np.void]:
    """A record with an int64 for each of these names, which blanks separate."""
    return record_type(**dict.fromkeys(names.split(), np.int64))


@functools.cache
def _mirror(record: np.dtype[np.void]) -> Any:
    fields = [(name, ctypes.c_int64) for name in record.names or ()]
    return type("Counters", (ctypes.Structure,), {"_fields_": fields, "__slots__": ("record",)})


def new_counters(record: np.dtype[np.void]) -> Any:
    """Zeroed counters of a `counters_type`. A kernel takes their `.record`, which is the same memory.

    Python reads a field of these ten times as fast as one of NumPy's, which a call of one row notices.
    """
    memory = np.zeros(1, record)
    counters = _mirror(record).from_buffer(memory)
    counters.record = memory[0]
    return counters

"""Searches a short row with vector instructions, which spares a mispredicted branch at each row's end."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dynastruct_core.kernels.intrinsics import trailing_zeros
from dynastruct_core.kernels.jit import Int32s, inline

LANES = 16
"""An array that is searched has at least this length."""


def _emit_equal_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, start, wanted = arguments
    lanes = ir.VectorType(ir.IntType(32), LANES)
    address = builder.gep(context.make_array(signature.args[0])(context, builder, array).data, [start])
    values = builder.load(builder.bitcast(address, lanes.as_pointer()), align=4)
    first = builder.insert_element(lanes(None), builder.trunc(wanted, lanes.element), lanes.element(0))
    equal = builder.icmp_unsigned("==", values, builder.shuffle_vector(first, first, lanes(None)))
    return builder.zext(builder.bitcast(equal, ir.IntType(LANES)), ir.IntType(64))


_equal_lanes: Callable[[Int32s, int, int], int] = intrinsic(
    lambda _, array, start, wanted: (types.int64(array, types.int64, types.int64), _emit_equal_lanes)
)
"""A bit for each of the LANES elements from `start` that equals `wanted`."""


@inline
def position_of(array: Int32s, start: int, stop: int, wanted: int) -> int:
    """The first position from `start` to before `stop` that holds this 32-bit number, or -1."""
    while True:
        # Near the array's end the lanes start early, so that they stay inside it.
        base = min(start, len(array) - LANES)
        ahead = trailing_zeros(_equal_lanes(array, base, wanted) >> (start - base))
        if ahead < min(stop - start, LANES):
            return start + ahead
        start += LANES
        if start >= stop:
            return -1

"""The arcs' loads, summed exactly, so that they depend on the paths and not on the order of the writes.

A volume is cut into digits of 32 bits, and an arc keeps the sum of each digit in 64. Fewer than 2^31 demands
cannot overflow that, so there are no carries, and taking a volume off undoes putting it on to the last bit.
"""

import math

import numpy as np

from dynastruct_core.kernels.jit import Floats, Int64Rows, kernel
from dynastruct_core.structures.routers.space.graph import Graph, find_port
from dynastruct_core.structures.routers.space.records import PathList

DIGITS = 8
_BASE, _UNIT = 2.0**32, 2.0**-156
"""Eight digits of this unit reach 2^100, and have every bit of a volume from 2^-104 up."""


def new_sums(arcs: int) -> Int64Rows:
    return np.zeros((arcs, DIGITS), np.int64)


@kernel
def book(graph: Graph, paths: PathList, volumes: Floats, sums: Int64Rows, sign: int) -> None:
    """Add each path's volume to its arcs, or subtract it."""
    (lengths, nodes), start = paths, 0
    for row in range(len(lengths)):
        # The 53 bits of a float lie in three digits.
        rest, top = volumes[row] / _UNIT / _BASE**2, 2
        while rest >= _BASE:
            rest, top = rest / _BASE, top + 1
        high = math.floor(rest)
        middle = math.floor((rest - high) * _BASE)
        low = math.floor(((rest - high) * _BASE - middle) * _BASE)
        for at in range(start + 1, start + lengths[row]):
            arc = find_port(graph, nodes[at - 1], nodes[at])
            sums[arc, top] += sign * high
            sums[arc, top - 1] += sign * middle
            sums[arc, top - 2] += sign * low
        start += lengths[row]


@kernel
def _total(sums: Int64Rows, loads: Floats) -> None:
    for arc in range(len(loads)):
        load, unit, carry = 0.0, _UNIT, 0
        for digit in range(DIGITS):
            carry += sums[arc, digit]
            load += (carry & 0xFFFFFFFF) * unit
            unit, carry = unit * _BASE, carry >> 32
        loads[arc] = load + carry * unit


def loads_of(sums: Int64Rows) -> Floats:
    _total(sums, loads := np.empty(len(sums)))
    return loads

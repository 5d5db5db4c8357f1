"""The directed links, priced by how busy they are.

An arc at utilization u has the weight exp(sharpness * (u / peak - 1)), where `peak` is the busiest arc's.
The sum of the weights is the potential. It is convex, and the sharper it is, the more it is the peak alone.
An arc's length, weight / capacity, is the potential's slope, so a shortest path raises it least.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import (
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    kernel,
    one_of,
    record_type,
    rows_of,
)

ARC = record_type(
    length=np.float64,
    cost=np.float64,
    head=np.int32,
    tail=np.int32,
    is_open=np.bool_,  # The link and both of its ends work.
    side=np.int8,  # While a move is weighed: 1 if only the new path has the arc, -1 if only the old one.
    capacity=np.float64,
    load=np.float64,
    weight=np.float64,
    bias=np.float64,  # Added to its exponent: 0 or less, and the less the idler it has been.
)
DIALS = record_type(
    stretch=np.float64,
    thrift=np.float64,  # How much cost counts in a length: a usual link's, over a busiest link's length.
    sharpness=np.float64,
    peak=np.float64,
    steepness=np.float64,  # sharpness / peak
    toll=np.float64,  # What a unit of cost adds to a length.
    fine=np.float64,  # The same, if a link of the mean cost were as long as the busiest one.
    regrowths=np.float64,  # How many stale trees may still be grown again.
)
_COLDEST, _HOTTEST = -60.0, 100.0
"""Exponents are kept between these, so that no length is 0 or infinite."""


class Net(NamedTuple):
    offsets: Int64s
    """By node: its first arc. Arcs are numbered as the network's ports."""
    arcs: Annotated[Records, rows_of(ARC)]
    dials: Annotated[OneRecord, one_of(DIALS)]


@jit
def weight_at(dials: OneRecord, arc: OneRecord, load: float) -> float:
    exponent = max(dials.steepness * (load / arc.capacity - dials.peak) + arc.bias, _COLDEST)
    return float(math.exp(min(exponent, _HOTTEST)) * (1 + max(exponent - _HOTTEST, 0.0)))


@inline
def add_load(dials: OneRecord, arc: OneRecord, volume: float) -> None:
    arc.load += volume
    arc.weight = weight_at(dials, arc, arc.load)
    arc.length = arc.weight / arc.capacity


@inline
def length_for(dials: OneRecord, arc: OneRecord, volume: float) -> float:
    """The potential's mean slope while an arc gains this volume, or loses it if it is negative."""
    step = dials.steepness * volume
    if abs(step) < 0.25 * arc.capacity:
        x = step / arc.capacity
        return float(arc.length * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24)))))
    return float(abs((weight_at(dials, arc, arc.load + volume) - arc.weight) / step))


@jit
def reprice(net: Net, least_peak: float) -> None:
    """Find the peak, and give every arc its weight and length. O(arcs)."""
    arcs, dials = net.arcs, net.dials
    peak, capacity, widest, costs, count = 0.0, 0.0, 0.0, 0.0, 0
    for at in range(len(arcs)):
        arc = arcs[at]
        if arc.is_open:
            widest, costs, count = max(widest, arc.capacity), costs + arc.cost, count + 1
            if count == 1 or arc.load > peak * arc.capacity:
                peak, capacity = arc.load / arc.capacity, arc.capacity
    dials.peak = max(peak, least_peak, 1e-100)
    dials.steepness = dials.sharpness / dials.peak
    per_cost = count / costs if costs > 1e-100 else 0.0
    dials.toll, dials.fine = dials.thrift * per_cost / widest, per_cost / capacity
    for at in range(len(arcs)):
        add_load(dials, arcs[at], 0.0)


@kernel
def sharpen(net: Net, sharpness: float) -> None:
    net.dials.sharpness = sharpness
    reprice(net, 0.0)


def remember(net: Net, rate: float, floor: float) -> None:
    """Move a share of each arc's exponent into its bias. The arcs need new prices afterwards.

    This is the exponential method of multipliers. An arc that stays idle fades as it would under a sharper
    potential, which would let each move shift only a sliver. The floor lets it come back quickly.
    """
    arcs = net.arcs
    utilizations = arcs["load"] / arcs["capacity"]
    bias = arcs["bias"] + rate * net.dials["sharpness"] / utilizations.max() * utilizations
    arcs["bias"] = np.maximum(bias - bias.max(), floor)


def peak_of(arcs: Records) -> float:
    return float((arcs["load"] / arcs["capacity"]).max(initial=0))

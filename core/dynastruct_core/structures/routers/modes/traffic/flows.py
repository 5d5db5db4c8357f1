"""A working copy of demands, each with its path as a run of arcs."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Floats,
    Int32s,
    Int64s,
    OneRecord,
    ReadInt64s,
    Records,
    direct,
    inline,
    jit,
    kernel,
    new_record,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.routers.modes.traffic.arcs import Net, add_load, length_for
from dynastruct_core.structures.routers.modes.traffic.trees import NO_PATH
from dynastruct_core.structures.routers.paths.pool import Store
from dynastruct_core.structures.routers.space.graph import find_port
from dynastruct_core.structures.routers.space.records import PathList

FLOW = record_type(
    volume=np.float64,
    budget=np.float64,  # The most that its path may cost, or -1 until that is needed.
    start=np.int64,
    hops=np.int32,  # NO_PATH while it has none.
    source=np.int32,
    target=np.int32,
    has_moved=np.bool_,
)
_COUNTERS = counters_type("filled")


class Flows(NamedTuple):
    rows: Annotated[Records, rows_of(FLOW)]
    arcs: Int32s
    """Only ever added to, so a copy of `rows` keeps its paths."""
    counters: Annotated[OneRecord, one_of(_COUNTERS)]


def new_flows(ends: ReadInt64s, volumes: Floats, room: int) -> Flows:
    """With no paths, and room for so many arcs."""
    rows = np.zeros(len(volumes), FLOW)
    rows["source"], rows["target"], rows["volume"] = ends[::2], ends[1::2], volumes
    rows["budget"], rows["hops"] = -1, NO_PATH
    return Flows(rows, np.empty(room, np.int32), new_record(_COUNTERS))


def copy_of(rows: Records) -> Records:
    """NumPy copies records field by field, which takes ten times as long."""
    return rows.view(np.uint8).copy().view(rows.dtype)


def by_source(ends: ReadInt64s, volumes: Floats) -> Int64s:
    """An order that shares trees, puts large volumes first, and does not depend on the demands' numbers."""
    return np.lexsort((ends[1::2], -volumes, ends[::2]))


def sweep(flows: Flows, step: Callable[[Flows, int], int]) -> Flows:
    """Call `step(flows, row)`, which returns the row where it ran out of room, until it has done all."""
    row = 0
    while (row := step(flows, row)) < len(flows.rows):
        flows = flows._replace(arcs=np.concatenate([flows.arcs, np.empty(len(flows.arcs) + 64, np.int32)]))
    return flows


@inline
def has_room(net: Net, flows: Flows) -> bool:
    return bool(flows.counters.filled + len(net.offsets) <= len(flows.arcs))


@jit
def give_path(flows: Flows, flow: OneRecord, path: Int32s) -> None:
    flow.start, flow.hops = flows.counters.filled, len(path)
    for at in range(len(path)):
        flows.arcs[flow.start + at] = path[at]
    flows.counters.filled += len(path)


@jit
def load_path(net: Net, path: Int32s, volume: float) -> None:
    for at in range(len(path)):
        add_load(net.dials, net.arcs[path[at]], volume)


@inline
def mark_sides(net: Net, old: Int32s, new: Int32s) -> None:
    for at in range(len(old)):
        net.arcs[old[at]].side = -1
    for at in range(len(new)):
        net.arcs[new[at]].side += 1


@jit
def side_length(net: Net, path: Int32s, volume: float) -> float:
    """The length of the arcs that the other path lacks, as they gain this volume."""
    length = 0.0
    for at in range(len(path)):
        if net.arcs[path[at]].side:
            length += length_for(net.dials, net.arcs[path[at]], volume)
    return length


@jit
def settle_side(net: Net, path: Int32s, volume: float) -> None:
    """Add this volume to the marked arcs of a path, and clear their marks."""
    for at in range(len(path)):
        arc = net.arcs[path[at]]
        if arc.side and volume:
            add_load(net.dials, arc, volume)
        arc.side = 0


@kernel
def add_loads(net: Net, flows: Flows, sign: float) -> None:
    """Put all flows on their arcs, or take them off. The prices are left as they were."""
    for row in range(len(flows.rows)):
        flow = flows.rows[row]
        for at in range(flow.start, flow.start + flow.hops):
            net.arcs[flows.arcs[at]].load += sign * flow.volume


def recount(net: Net, flows: Flows) -> None:
    """Make these flows the only load, so that no rounding is left from earlier moves."""
    net.arcs["load"] = 0
    direct(add_loads)(net, flows, 1.0)


@kernel
def copy_paths(store: Store, demands: ReadInt64s, flows: Flows) -> None:
    """Give each flow the stored path of its demand. There must be room for them all."""
    stops, filled = store.paths.stops, flows.counters.filled
    for row in range(len(demands)):
        flow, demand = flows.rows[row], store.paths.demands[demands[row]]
        flow.start, flow.hops, stop = filled, demand.length - 1, demand.first
        for _ in range(flow.hops):
            following = stops[stop].next
            flows.arcs[filled] = find_port(
                store.graph, widen(stops[stop].vertex), widen(stops[following].vertex)
            )
            stop, filled = following, filled + 1
    flows.counters.filled = filled


@kernel
def _list_nodes(net: Net, flows: Flows, rows: ReadInt64s, nodes: Int64s) -> None:
    filled = 0
    for row in rows:
        flow = flows.rows[row]
        for at in range(flow.hops + 1):
            nodes[filled] = net.arcs[flows.arcs[flow.start + at - 1]].head if at else flow.source
            filled += 1


def as_paths(net: Net, flows: Flows, rows: Int64s) -> PathList:
    lengths = flows.rows["hops"][rows].astype(np.int64) + 1
    direct(_list_nodes)(net, flows, rows, nodes := np.empty(lengths.sum(), np.int64))
    return PathList(lengths, nodes)

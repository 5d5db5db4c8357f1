"""Finds paths for flows that have none, one after another, around the loads of all others."""

from dynastruct_core.kernels.jit import direct, kernel
from dynastruct_core.structures.routers.modes.traffic.arcs import Net, reprice
from dynastruct_core.structures.routers.modes.traffic.flows import (
    Flows,
    give_path,
    has_room,
    load_path,
    sweep,
)
from dynastruct_core.structures.routers.modes.traffic.trees import (
    NO_PATH,
    Search,
    fell,
    find_path,
    new_search,
    regrowths_for,
)

_SHARPNESS, _THRIFT = 8.0, 0.02
"""Mild, since a detour that spares the busiest link now takes room from the flows that follow."""
_OUTGROWN = 1.25


@kernel
def _place(net: Net, search: Search, flows: Flows, start: int, least_peak: float) -> int:
    """Route the flows from row `start`, while there is room. Returns the next row."""
    arcs, dials = net.arcs, net.dials
    if start == 0:
        reprice(net, least_peak)
    for row in range(start, len(flows.rows)):
        if not has_room(net, flows):
            return row
        flow = flows.rows[row]
        flow.hops = hops = find_path(net, search, flow, flow.volume)
        if hops == NO_PATH:
            continue
        path, is_outgrown = search.path[:hops], False
        give_path(flows, flow, path)
        load_path(net, path, flow.volume)
        for at in range(hops):
            is_outgrown |= arcs[path[at]].load > _OUTGROWN * dials.peak * arcs[path[at]].capacity
        if is_outgrown:
            reprice(net, least_peak)
            fell(search)
    return len(flows.rows)


def place(net: Net, flows: Flows) -> Flows:
    """Adds the flows to the arcs' loads. A flow from a node to itself gets its path even if that is down."""
    if len(flows.rows) == 0:
        return flows
    dials, search = net.dials, new_search(net)
    dials["sharpness"], dials["thrift"] = _SHARPNESS, _THRIFT
    dials["regrowths"] = regrowths_for(net, len(flows.rows))
    least_peak = float(flows.rows["volume"].max() / net.arcs["capacity"].max(initial=1e-100))
    return sweep(flows, lambda flows, row: direct(_place)(net, search, flows, row, least_peak))

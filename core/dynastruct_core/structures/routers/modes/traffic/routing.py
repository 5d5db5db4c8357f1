"""Keeps the demands' volumes and the links' capacities and costs, and stores what is planned from them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s, Records, direct, new_record
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.modes.traffic import bounding, ledger, optimizing
from dynastruct_core.structures.routers.modes.traffic.arcs import ARC, DIALS, Net, peak_of
from dynastruct_core.structures.routers.modes.traffic.flows import (
    FLOW,
    Flows,
    add_loads,
    as_paths,
    by_source,
    copy_of,
    copy_paths,
    new_flows,
)
from dynastruct_core.structures.routers.modes.traffic.placing import place
from dynastruct_core.structures.routers.modes.traffic.trees import NO_PATH, search_bytes
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.paths.store import NO_MOVES, Moves
from dynastruct_core.structures.routers.space.base import Update
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import NONE, PathList, both, interleave, pairs_at

BYTES_PER_ARC = 16 + 8 * ledger.DIGITS + ARC.itemsize


class Plan(NamedTuple):
    """What some demands are to be."""

    demands: ReadInt64s
    ends: ReadInt64s
    volumes: Floats
    paths: PathList


class TrafficRouting(Routing):
    space: Network

    def __init__(self, network: Network, max_stretch: float | None) -> None:
        super().__init__(network)
        self._stretch = max_stretch or math.inf
        self._volumes = Growable(np.float64)
        self.arcs: Records = np.zeros(0, ARC)
        """Their ends, capacities and costs. A working copy has the rest."""
        self._sums = ledger.new_sums(0)
        self._certificate: bounding.Certificate | None = None
        """Kept until the demands or the network change."""
        self._grow_arcs(np.zeros(len(network.graph.neighbors), np.int64))

    @property
    def volumes(self) -> Floats:
        """By demand."""
        return self._volumes.array

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + self._volumes.nbytes + BYTES_PER_ARC * len(self.arcs)

    def usual_length(self) -> int:
        return self.space.reach + 2

    def bytes_to_hold(self, span: int, new_demands: int) -> int:
        """The paths themselves are reserved once they are planned."""
        held = self.store.bytes_to_hold(span, 0) + self._volumes.bytes_to_hold(span)
        return held + (self.bytes_to_plan(new_demands) if new_demands else 0)

    def bytes_to_plan(self, demands: int) -> int:
        length = max(2 * self.store.hops // max(self.store.size, 1), 8)
        scratch = self.arcs.nbytes + search_bytes(len(self.space.healthy), len(self.arcs))
        return scratch + demands * (FLOW.itemsize + 64 + 12 * length)

    def hold(self, span: int) -> None:
        super().hold(span)
        self._volumes.hold(span)

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        volumes, self._volumes = self.volumes[old], Growable(np.float64)
        self._volumes.hold(span)
        self.volumes[new] = volumes
        super().renumber(old, new, span)

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        super().grow_into(graph, new_ports)
        self._grow_arcs(new_ports)

    def _grow_arcs(self, new_ports: Int64s) -> None:
        if len(new_ports) == 0:
            return
        graph, fresh = self.store.graph, np.zeros(1, ARC)
        fresh["capacity"] = fresh["cost"] = 1
        self.arcs = np.insert(self.arcs, new_ports, fresh)
        self.arcs["head"] = graph.neighbors
        self.arcs["tail"] = np.repeat(np.arange(len(graph.usable)), np.diff(graph.offsets))
        self._sums, self._certificate = np.insert(self._sums, new_ports, 0, axis=0), None

    def set_numbers(self, field: str, ports: Int64s, numbers: Floats) -> Bools:
        """Set the capacity or cost of distinct links, each given as its two ports. Says which changed."""
        changed: Bools = self.arcs[field][ports[::2]] != numbers
        if changed.any():
            self.arcs[field][ports], self._certificate = np.repeat(numbers, 2), None
        return changed

    def loads(self, ports: Int64s | None = None) -> Floats:
        return ledger.loads_of(self._sums if ports is None else self._sums[ports])

    def utilizations(self) -> Floats:
        return self.loads() / self.arcs["capacity"]  # type: ignore[no-any-return]

    @property
    def peak(self) -> float:
        return float(self.utilizations().max(initial=0))

    def open_arcs(self) -> Bools:
        graph = self.store.graph
        return graph.usable[self.arcs["tail"]] & graph.usable[graph.neighbors] & ~graph.link_down  # type: ignore[no-any-return]

    def _net(self) -> Net:
        net = Net(self.store.graph.offsets, copy_of(self.arcs), new_record(DIALS))
        net.arcs["load"], net.arcs["is_open"] = self.loads(), self.open_arcs()
        net.dials["stretch"] = self._stretch
        return net

    def _stored_flows(self, demands: ReadInt64s) -> Flows:
        room = 2 * int(self.store.lengths(demands).sum()) + self.store.longest + 1
        flows = new_flows(self.store.ends(demands), self.volumes[demands], room)
        direct(copy_paths)(self.store.whole(), demands, flows)
        return flows

    def _in_order(self, demands: Int64s) -> Int64s:
        return demands[by_source(self.store.ends(demands), self.volumes[demands])]

    def _lift(self, net: Net, demands: Int64s) -> Flows:
        """Take stored demands off a working copy."""
        direct(add_loads)(net, flows := self._stored_flows(demands), -1.0)
        return flows

    def _find_paths(self, net: Net, ends: ReadInt64s, volumes: Floats) -> PathList:
        """Paths for new flows, in the order given. An end of -1 is unknown."""
        rows = np.flatnonzero(both(np.append(self.space.active, False)[ends]))
        rows = rows[by_source(pairs_at(ends, rows), volumes[rows])]
        flows = place(net, new_flows(pairs_at(ends, rows), volumes[rows], 8 * len(rows) + len(net.offsets)))
        found = as_paths(net, flows, np.argsort(rows))
        lengths = np.zeros(len(volumes), np.int64)
        lengths[np.sort(rows)] = found.lengths
        return PathList(lengths, found.vertices)

    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        net, parts = self._net(), [PathList(NONE, NONE)]
        net.dials["stretch"] = 0
        # In parts, so that too long a reply is refused before it is all there.
        step, nodes = 2 * max((1 << 25) // max(self.usual_length(), 1), 1), 0
        for start in range(0, len(ends), step):
            part = ends[start : start + step]
            parts.append(self._find_paths(net, part, np.zeros(len(part) // 2)))
            check_reply_size(8 * (nodes := nodes + len(parts[-1].vertices)))
        return PathList(*map(np.concatenate, zip(*parts, strict=True)))

    def plan_insert(self, demands: ReadInt64s, ends: ReadInt64s, volumes: Floats) -> Plan:
        """For distinct demands. One that has a path between the same ends keeps it."""
        store, net = self.store, self._net()
        is_routed = store.lengths(demands) > 0
        if not is_routed.any():
            return Plan(demands, ends, volumes, self._find_paths(net, ends, volumes))
        keeps = is_routed & both(store.ends(demands) == ends)
        self._lift(net, self._in_order(demands[is_routed]))
        kept = self._stored_flows(demands[keeps])
        kept.rows["volume"] = volumes[keeps]
        direct(add_loads)(net, kept, 1.0)
        found = self._find_paths(net, pairs_at(ends, ~keeps), volumes[~keeps])
        return Plan(demands, ends, volumes, interleave(keeps, store.read(demands[keeps]), found))

    def _book(self, demands: ReadInt64s, sign: int) -> None:
        direct(ledger.book)(
            self.store.graph, self.store.read(demands), self.volumes[demands], self._sums, sign
        )

    def apply(self, plan: Plan, *, only_moves: bool = False) -> Moves:
        """Store a plan for distinct demands."""
        self._book(plan.demands, -1)
        moves = self.store.write(plan.demands, plan.ends, plan.paths)
        self.volumes[plan.demands] = plan.volumes
        direct(ledger.book)(self.store.graph, plan.paths, plan.volumes, self._sums, 1)
        self._certificate = self._certificate if only_moves else None
        return moves

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        return self.apply(self.plan_insert(demands, ends, self.volumes[demands]))

    def remove(self, demands: ReadInt64s) -> tuple[Bools, Moves]:
        if len(held := np.unique(demands[self.store.holds(demands)])):
            self._book(held, -1)
            self._certificate = None
        return self.store.remove(demands), NO_MOVES

    def _reroute(self, net: Net, demands: Int64s) -> tuple[Int64s, Flows]:
        """Plan new paths for stored demands. Returns them in the order of their flows."""
        demands = self._in_order(demands)
        flows = self._lift(net, demands)
        flows.counters["filled"] = 0
        return demands, place(net, flows)

    def repair(self, update: Update) -> tuple[Update, Moves]:
        if not update.changed.any():
            return update, NO_MOVES
        store, self._certificate = self.store, None
        demands = store.demands_at(update.stopped, update.lost_links)
        if len(update.restored) or len(update.gained_links):
            parked = store.parked()
            demands = parked[self.space.routable(store.ends(parked))] if len(parked) else NONE
        elif len(update.stopped):
            demands = demands[store.lengths(demands) > 0]
        if len(demands) == 0:
            return update, NO_MOVES
        demands, flows = self._reroute(net := self._net(), demands)
        if len(update.stopped):
            flows.rows["hops"][~self.space.active[flows.rows["source"]]] = NO_PATH
        paths = as_paths(net, flows, np.arange(len(demands)))
        return update, self.apply(Plan(demands, store.ends(demands), self.volumes[demands], paths))

    def what_if(self, places: ReadInt64s, are_links: bool) -> tuple[Floats, Floats]:
        """The peak and the parked volume that `repair` would leave, if each link or node alone failed."""
        store, whole, waiting = self.store, self._net(), self.parked_volume()
        ports = self.space.ports(places) if are_links else NONE
        count = len(places) // (1 + are_links)
        peaks, parked, rows = np.full(count, peak_of(whole.arcs)), np.full(count, waiting), iter(range(count))
        store.whole()  # Made once, before the threads share it.

        def try_failures(_: slice) -> None:
            # The threads draw from one iterator, since some failures take far longer than others.
            for row in rows:
                if are_links and ports[2 * row] >= 0:
                    demands = store.demands_at(NONE, places[2 * row : 2 * row + 2])
                    closed = ports[2 * row : 2 * row + 2]
                elif not are_links and (node := places[row]) >= 0:
                    demands = store.demands_at(places[row : row + 1], NONE)
                    demands = demands[store.lengths(demands) > 0]
                    closed = np.flatnonzero((self.arcs["head"] == node) | (self.arcs["tail"] == node))
                else:
                    continue
                net = Net(whole.offsets, copy_of(whole.arcs), whole.dials.copy())
                net.arcs["is_open"][closed] = False
                flows = self._reroute(net, demands)[1].rows
                is_lost = (flows["hops"] == NO_PATH) | (flows["source"] == (-1 if are_links else places[row]))
                net.arcs["load"][closed] = 0
                peaks[row], parked[row] = peak_of(net.arcs), waiting + flows["volume"][is_lost].sum()

        in_parts(count, try_failures, least_rows=1 if store.hops > 10 * len(self.arcs) else count + 1)
        return peaks, parked

    def largest_on(self, port: int, ends: Int64s) -> float:
        """The largest volume on the arc with this port and these ends."""
        flows = self._stored_flows(self.store.demands_at(NONE, ends))
        places = np.flatnonzero(flows.arcs[: flows.counters["filled"]] == port)
        rows = np.searchsorted(flows.rows["start"], places, side="right") - 1
        return float(flows.rows["volume"][rows].max(initial=0))

    def parked_volume(self) -> float:
        return math.fsum(self.volumes[self.store.parked()])

    def _routed(self) -> Int64s:
        return np.flatnonzero(self.store.demands["length"])

    @property
    def has_certificate(self) -> bool:
        return self._certificate is not None

    def certificate(self, in_order: Int64s | None = None) -> bounding.Certificate:
        if self._certificate is None:
            demands = self._in_order(self._routed()) if in_order is None else in_order
            self._certificate = bounding.certify(self._net(), self.store.ends(demands), self.volumes[demands])
        return self._certificate

    def plan_moves(self, max_moves: int | None, afresh: bool = False) -> Plan:
        """Better paths for some demands. `afresh` ignores the present paths."""
        store, net, demands = self.store, self._net(), self._in_order(self._routed())
        bound = self.certificate(demands).bound
        demands = demands[optimizing.largest_first(net, self.volumes[demands])]
        flows = self._stored_flows(demands)
        if afresh:
            net.arcs["load"] = 0
            flows = place(net, flows)
        flows = optimizing.improve(net, flows, bound, max_moves)
        rows = np.flatnonzero(flows.rows["has_moved"] | afresh)
        rows = rows[as_paths(net, flows, rows).differs_from(store.read(demands[rows]))]
        moved = demands[rows]
        return Plan(moved, store.ends(moved), self.volumes[moved], as_paths(net, flows, rows))

    def peak_after(self, moves: Plan) -> float:
        sums, graph = self._sums.copy(), self.store.graph
        ledger.book(graph, self.store.read(moves.demands), moves.volumes, sums, -1)
        ledger.book(graph, moves.paths, moves.volumes, sums, 1)
        return float((ledger.loads_of(sums) / self.arcs["capacity"]).max(initial=0))

    def finish_loading(self) -> Iterator[str]:
        self._book(self._routed(), 1)
        return super().finish_loading()

    def check(self) -> list[str]:
        if problems := super().check():
            return problems
        arcs, graph, demands = self.arcs, self.store.graph, self._routed()
        tails = np.repeat(np.arange(len(graph.usable)), np.diff(graph.offsets))
        if not (np.array_equal(arcs["head"], graph.neighbors) and np.array_equal(arcs["tail"], tails)):
            return ["the arcs are not the network's links"]
        twins = np.lexsort((tails, graph.neighbors))
        if any((arcs[field] != arcs[field][twins]).any() for field in ("capacity", "cost")):
            problems.append("a link's two directions differ in capacity or cost")
        if not ((arcs["capacity"] > 0).all() and (arcs["cost"] >= 0).all() and (self.volumes >= 0).all()):
            problems.append("a capacity, a cost or a volume is out of range")
        lengths, nodes = self.store.read(demands)
        lasts = np.cumsum(lengths) - 1
        hops = np.delete(nodes, lasts) << 32 | np.delete(nodes, lasts - lengths + 1)
        used = np.searchsorted(tails << 32 | graph.neighbors, hops)
        loads = np.bincount(used, np.repeat(self.volumes[demands], lengths - 1), len(arcs))
        if not np.allclose(self.loads(), loads, rtol=1e-6, atol=1e-35):
            problems.append("the links' loads differ from the sums of their demands' volumes")
        return problems

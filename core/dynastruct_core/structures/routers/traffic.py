"""A router that carries traffic. It is a module of its own so that other routers never load its kernels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract import limits
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import MAX_AMOUNT, MIN_CAPACITY
from dynastruct_core.contract.kinds.routers import RouterStats
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s
from dynastruct_core.structures.base import Outcome
from dynastruct_core.structures.routers.modes.traffic.routing import BYTES_PER_ARC, Plan, TrafficRouting
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.paths.store import NO_MOVES, Moves
from dynastruct_core.structures.routers.space.records import (
    below,
    both,
    last_of_each,
    pairs_at,
)
from dynastruct_core.structures.routers.structure import Router
from dynastruct_core.structures.shared.columns import (
    Rows,
    as_floats,
    as_ints,
    bool_column,
    flattened,
    int_column,
    pair_column,
)

_LARGE_SHARE = 0.1
"""A demand with this share of the busiest link's load gets a warning."""


def _amounts(name: str, column: Rows) -> Floats:
    """Capacities, costs or volumes, once they are known to be in range."""
    amounts = as_floats(column)
    least = MIN_CAPACITY if name == "capacities" else 0
    if (is_wrong := ~((amounts >= least) & (amounts <= MAX_AMOUNT))).any():
        amount = amounts[row := int(is_wrong.argmax())]
        why = f"is not from {least:g} to {MAX_AMOUNT:g}"
        if amount <= 0:
            why = "is not positive" if least else "is negative"
        raise Invalid(f"{name}: {amount:g} {why}", row)
    return amounts + 0.0  # No negative zero.


def _float_column(values: Floats, valid: Bools | None = None) -> Array:
    return pa.array(values, pa.float64(), mask=None if valid is None else ~valid)


class TrafficRouter(Router):
    routing: TrafficRouting
    space: Network

    def _new_routing(self) -> TrafficRouting:
        network = Network(self.config, self.seed, self.reserve)
        self.reserve(network.nbytes + 4 * BYTES_PER_ARC * network.link_count)
        return TrafficRouting(network, self.config.max_stretch)

    def stats(self) -> RouterStats:
        stats, utilizations = super().stats(), self.routing.utilizations()
        stats.max_utilization = float(utilizations.max(initial=0))
        stats.parked_volume = self.routing.parked_volume()
        if stats.max_utilization:
            stats.warnings += self._warnings(utilizations)
        return stats

    def _warnings(self, utilizations: Floats) -> Iterator[str]:
        busiest = int(utilizations.argmax())
        tail, head = self.space.few_names((ends := self._ends(np.array([busiest]))).tolist())
        link = f"({tail!r:.40}, {head!r:.40})"
        if overloaded := np.count_nonzero(utilizations > 1):
            yield f"Links are over their capacity in {overloaded} directions. The busiest is {link}."
        largest = self.routing.largest_on(busiest, ends)
        if (share := largest / self.routing.loads(np.array([busiest]))[0]) >= _LARGE_SHARE:
            yield (
                f"One demand is {share:.0%} of the load on the busiest link, {link}. A demand is never "
                "split, so a large one can keep max_utilization well above lower_bound."
            )

    def insert(self, demands: Rows, pairs: Array, volumes: Rows | None = None) -> Outcome:
        indices, changed = self._insert(demands, self.space.require(pairs, "pairs"), volumes)
        paths = self.store.read(indices).column(self.space.names)
        return Outcome({"paths": paths}, {"rerouted": []}, self._effects(changed))

    def short_insert(
        self, demands: list[Any], pairs: list[Any], volumes: list[float] | None = None
    ) -> Outcome | None:
        if (ends := self.space.find_few(flattened(pairs))) is None:
            return None
        indices, changed = self._insert(demands, as_ints(ends), volumes)
        few = self.store.few(indices)
        paths = self._named(few[1]) if few else self.store.read(indices).column(self.space.names)
        return Outcome({"paths": paths}, {"rerouted": []}, self._effects(changed))

    def _insert(self, demands: Rows, ends: ReadInt64s, given: Rows | None) -> tuple[ReadInt64s, Moves]:
        """Returns each row's demand, and the demands that the batch has changed."""
        volumes = None if given is None else _amounts("volumes", given)
        store, routing, indices = self.store, self.routing, self._add_demands(demands, len(demands))
        is_known = store.holds(indices)
        if volumes is None:
            volumes = np.where(is_known, routing.volumes[indices], 1.0)
        is_same = is_known & both(store.ends(indices) == ends) & (routing.volumes[indices] == volumes)
        rows = last_of_each(indices) if len(indices) > 1 else np.arange(len(indices))
        rows = rows[~is_same[rows]]
        plan = routing.plan_insert(indices[rows], pairs_at(ends, rows), volumes[rows])
        if len(indices) * store.longest * self.space.name_bytes > limits.MAX_REPLY_BYTES:
            self._check_planned_reply(indices, plan)
        return indices, self._apply(plan) if len(rows) else NO_MOVES

    def _check_planned_reply(self, demands: ReadInt64s, plan: Plan) -> None:
        """A demand's path is in the reply once for each row that names it."""
        repeats = np.bincount(demands)
        unchanged = np.setdiff1d(demands, plan.demands)
        nbytes = 0
        for own, paths in ((plan.demands, plan.paths), (unchanged, self.store.read(unchanged))):
            uses = np.bincount(paths.vertices, np.repeat(repeats[own], paths.lengths)).astype(np.int64)
            for count in np.unique(uses[uses > 0]).tolist():
                nbytes += count * self.space.reply_bytes(np.flatnonzero(uses == count))
        check_reply_size(nbytes)

    def _apply(self, plan: Plan, *, only_moves: bool = False) -> Moves:
        self.reserve(self.store.bytes_to_write(plan.paths))
        return self.routing.apply(plan, only_moves=only_moves)

    def link(self, edges: Array, capacities: Array | None = None, costs: Array | None = None) -> Outcome:
        given = {"capacity": ("capacities", capacities), "cost": ("costs", costs)}
        numbers = {field: _amounts(*named) for field, named in given.items() if named[1] is not None}
        arcs = len(self.routing.arcs) + 2 * len(edges)
        update, new_ports = self.space.link(edges, BYTES_PER_ARC * arcs)
        self.routing.grow_into(self.space.graph, new_ports)
        changed = self._set_numbers(self.space.find(edges, "edges"), numbers)
        update, moves = self.routing.repair(update)

        def links() -> list[Record]:
            return [*update.effects(), self._capacities_record(changed)]

        return Outcome(
            {"created": bool_column(update.changed)}, self._others(moves), self._effects(moves, links)
        )

    def _set_numbers(self, ends: ReadInt64s, numbers: dict[str, Floats]) -> Int64s:
        """A link's last row counts, and a loop's does not. Returns a port of each link that changed."""
        ports = np.sort(self.space.ports(ends).reshape(-1, 2), axis=1)
        rows = last_of_each(ports[:, 0])
        rows = rows[ports[rows, 0] >= 0]
        changed = np.zeros(len(rows), np.bool_)
        for field, amounts in numbers.items():
            changed |= self.routing.set_numbers(field, ports[rows].ravel(), amounts[rows])
        return ports[rows[changed], 0]  # type: ignore[no-any-return]

    def rebuild(self) -> Outcome:
        moves = self._apply(self._plan_moves(None, afresh=True), only_moves=True)
        return Outcome({}, self._others(moves), self._effects(moves))

    def optimize(self, *, max_moves: int | None = None, dry_run: bool = False) -> Outcome:
        plan = self._plan_moves(max_moves)
        check_reply_size(self.ids.reply_bytes(plan.demands) + self.space.reply_bytes(plan.paths.vertices))
        columns = {"demands": self.ids.ids(plan.demands), "paths": plan.paths.column(self.space.names)}
        if dry_run:
            return Outcome(columns, self._peak_and_bound(self.routing.peak_after(plan)))
        moves = self._apply(plan, only_moves=True)
        return Outcome(columns, self._peak_and_bound(self.routing.peak), self._effects(moves))

    def _plan_moves(self, max_moves: int | None, afresh: bool = False) -> Plan:
        self.reserve(2 * self.routing.bytes_to_plan(self.size))
        return self.routing.plan_moves(max_moves, afresh)

    def _peak_and_bound(self, peak: float) -> dict[str, Any]:
        # Where the two meet, rounding could put the bound a hair above.
        return {"max_utilization": peak, "lower_bound": min(self.routing.certificate().bound, peak)}

    def certificate(self) -> Outcome:
        ports = np.flatnonzero(self.routing.open_arcs())
        edges, lengths = self._edges(ports), self.routing.certificate().lengths[ports]
        return Outcome(
            {"edges": edges, "lengths": _float_column(lengths)}, self._peak_and_bound(self.routing.peak)
        )

    def loads(self, edges: Array) -> Outcome:
        ports = self.space.ports(self.space.find(edges, "edges"))[::2]
        known, (loads, utilizations) = ports >= 0, np.zeros((2, len(ports)))
        loads[known] = self.routing.loads(ports[known])
        utilizations[known] = loads[known] / self.routing.arcs["capacity"][ports[known]]
        return Outcome(
            {"loads": _float_column(loads, known), "utilizations": _float_column(utilizations, known)}
        )

    def short_loads(self, edges: list[Any]) -> Outcome | None:
        ends = self.space.find_few(flattened(edges))
        if ends is None or (ports := self.space.ports(as_ints(ends))[::2]).min() < 0:
            return None
        loads = self.routing.loads(ports)
        utilizations = loads / self.routing.arcs["capacity"][ports]
        return Outcome({"loads": loads.tolist(), "utilizations": utilizations.tolist()})

    def links(self) -> Outcome:
        (columns, summary, _), ports = super().links(), self._listed_ports()
        both_ways = self.routing.utilizations()[self.space.ports(self._ends(ports))].reshape(-1, 2)
        numbers = {**self._numbers(ports), "failed": columns.pop("failed")}
        return Outcome({**columns, **numbers, "utilizations": _float_column(both_ways.max(axis=1))}, summary)

    def what_if(self, vertices: Array | None = None, edges: Array | None = None) -> Outcome:
        name, given = ("edges", edges) if vertices is None else ("vertices", vertices)
        peaks, parked = self.routing.what_if(self.space.find(given, name), are_links=vertices is None)
        return Outcome({"max_utilizations": _float_column(peaks), "parked_volumes": _float_column(parked)})

    def _ends(self, ports: Int64s) -> Int64s:
        arcs = self.routing.arcs
        return np.column_stack([arcs["tail"][ports], arcs["head"][ports]]).ravel().astype(np.int64)

    def _edges(self, ports: Int64s) -> Array:
        check_reply_size(self.space.reply_bytes(ends := self._ends(ports)))
        return pair_column(self.space.names(ends))

    def _numbers(self, ports: Int64s) -> Columns:
        capacities, costs = (_float_column(self.routing.arcs[field][ports]) for field in ("capacity", "cost"))
        return {"capacities": capacities, "costs": costs}

    def _capacities_record(self, ports: Int64s) -> Record:
        return Record(
            "capacities", {"pairs": pair_column(int_column(self._ends(ports))), **self._numbers(ports)}
        )

    def save(self) -> Iterator[Record]:
        # Links that are added meanwhile only move ports up, so none is skipped.
        start = 0
        while start < len(self.routing.arcs):
            arcs = self.routing.arcs[start : start + limits.SAVE_ROWS]
            is_set = (arcs["tail"] < arcs["head"]) & ((arcs["capacity"] != 1) | (arcs["cost"] != 1))
            yield self._capacities_record(start + np.flatnonzero(is_set))
            start += limits.SAVE_ROWS
        yield from super().save()

    def _restore(self, record: Record) -> None:
        name, columns = record
        if name == "capacities":
            ends = below(as_ints(columns["pairs"].flatten()), len(self.space.healthy), "the end of a link")
            if (self.space.ports(ends) < 0).any():
                raise Invalid("a capacity is for a link that does not exist")
            capacities, costs = (_amounts(each, columns[each]) for each in ("capacities", "costs"))
            self._set_numbers(ends, {"capacity": capacities, "cost": costs})
            return
        super()._restore(record)
        if name == "paths":
            rows = last_of_each(indices := self.ids.find(columns["demands"]))
            self.routing.volumes[indices[rows]] = _amounts("volumes", columns["volumes"])[rows]

    def _record(self, name: str, demands: Int64s) -> Record:
        volumes = _float_column(self.routing.volumes[demands])
        return Record(name, super()._record(name, demands).columns | {"volumes": volumes})

    def _few_columns(self, demands: ReadInt64s) -> Columns:
        return {"volumes": self.routing.volumes[demands].tolist()}


STRUCTURE = TrafficRouter

"""Routing through an embedded cube: Algorithm 5's SAMPLEPATH, and Algorithm 6's REROUTESTEP and GETPATH.

A demand is routed in the cube between the representatives of its ends, under the same index, and its
projection is stored as its path. Where the cube cannot help, as in another component, the path is searched.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.modes.balanced.routing import BalancedRouting
from dynastruct_core.structures.routers.modes.base import undo_by_copy
from dynastruct_core.structures.routers.modes.embedded import overlay as overlays
from dynastruct_core.structures.routers.modes.embedded.embedding import hosts_record
from dynastruct_core.structures.routers.modes.embedded.overlay import Overlay
from dynastruct_core.structures.routers.modes.shortest import ShortestRouting
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.space.base import Update
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import (
    NONE,
    PathList,
    both,
    interleave,
    last_of_each,
    pairs_at,
    without,
)
from dynastruct_core.structures.shared.columns import Rows


class EmbeddedRouting(ShortestRouting):
    def __init__(self, network: Network, config: RouterConfig, reserve: Reserve) -> None:
        super().__init__(network)
        self._network, self._config, self._reserve = network, config, reserve
        self.overlay: Overlay | None = None
        """None while the network is too small for a cube."""
        self._is_unsaved, self._span = False, 0
        self.own_records = overlays.DEMAND_RECORDS + BalancedRouting.own_records * (
            config.routing == "balanced"
        )
        # Under the default modes a path that works is left alone, whatever happens to the cube.
        self._follows_cube = config.routing == "balanced" or config.on_link_failure == "prune"

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.overlay.nbytes if self.overlay else 0)

    @property
    def fallbacks(self) -> int:
        return self.overlay.routing.fallbacks if self.overlay else 0

    def bytes_to_hold(self, span: int, new_demands: int) -> int:
        in_cube = self.overlay.routing.bytes_to_hold(span, new_demands) if self.overlay else 0
        return super().bytes_to_hold(span, new_demands) + in_cube

    def hold(self, span: int) -> None:
        super().hold(span)
        self._span = span
        if self.overlay:
            self.overlay.routing.hold(span)

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        super().renumber(old, new, span)
        self._span = span
        if self.overlay:
            self.overlay.routing.renumber(old, new, span)

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        super().grow_into(graph, new_ports)
        if self.overlay:
            self.overlay.embedding.grow_into(graph, new_ports)

    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        if not self.overlay:
            return super().route(ends, random)
        embedding, in_cube = self.overlay
        ends = np.where((ends >= 0) & self._network.active[ends], ends, -1)
        vertices = np.where(ends >= 0, embedding.representatives(ends), -1)
        served = both(vertices >= 0)
        sampled = in_cube.route(pairs_at(vertices, served), random)
        projected = embedding.project(pairs_at(ends, served), sampled, is_reply=True)
        if served.all():
            return projected
        return interleave(served, projected, super().route(pairs_at(ends, ~served), random))

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        if not self.overlay:
            return super().place(demands, ends)
        if len(demands) > 1:
            rows = last_of_each(demands)
            demands, ends = demands[rows], pairs_at(ends, rows)
        embedding, in_cube = self.overlay
        if self._follows_cube or (vertices := embedding.representatives(ends)).min(initial=0) < 0:
            return self._reroute(self.overlay, demands, ends, NONE)
        # The usual case: the cube serves them all, and no other demand moves.
        in_cube.place(demands, vertices)
        return self.store.write(
            demands, ends, embedding.project(ends, in_cube.store.read(demands), is_reply=False)
        )

    def undo_for(self, demands: ReadInt64s, reserve: Reserve) -> Callable[[], None]:
        return undo_by_copy(self.parts, reserve)

    @property
    def parts(self) -> list[Any]:
        return super().parts + (self.overlay.routing.parts if self.overlay else [])

    def remove(self, demands: ReadInt64s) -> tuple[Bools, Moves]:
        removed, moves = super().remove(demands)
        if self.overlay:
            moves = self._reroute(self.overlay, NONE, NONE, self.overlay.routing.remove(demands)[1].demands)
        return removed, moves

    def repair(self, update: Update) -> tuple[Update, Moves]:
        if not self.overlay:
            return super().repair(update)
        update, in_cube, reconnected = self.overlay.embedding.follow(update)
        moved = self.overlay.routing.repair(in_cube)[1].demands
        at_those = self.store.demands_at(reconnected, NONE)
        ends_there = np.isin(self.store.ends(at_those), reconnected).reshape(-1, 2).any(axis=1)
        demands = np.union1d(self._affected(update), at_those[ends_there])
        return update, self._reroute(self.overlay, demands, self.store.ends(demands), moved)

    def _reroute(self, overlay: Overlay, demands: ReadInt64s, ends: ReadInt64s, moved: ReadInt64s) -> Moves:
        """Give these distinct demands new paths. `moved` has those that have already changed in the cube."""
        (embedding, in_cube), done = overlay, 0
        while True:
            if self._follows_cube:
                others = without(moved, demands)
                demands, ends = (
                    np.concatenate([demands, others]),
                    np.concatenate([ends, self.store.ends(others)]),
                )
            if done == len(demands):
                break
            # A representative may have changed since, and with `balanced` that moves yet more demands.
            fresh, vertices, done = demands[done:], embedding.representatives(ends[2 * done :]), len(demands)
            served = both(vertices >= 0)
            dropped, placed = (
                in_cube.remove(fresh[~served])[1],
                in_cube.place(fresh[served], pairs_at(vertices, served)),
            )
            moved = np.concatenate([moved, dropped.demands, placed.demands])

        served, active = in_cube.store.holds(demands), both(self._network.active[ends])
        searched, outcomes = active & ~served, np.empty(len(demands), np.int8)
        projected = embedding.project(
            pairs_at(ends, served), in_cube.store.read(demands[served]), is_reply=False
        )
        parked = PathList(np.zeros(np.count_nonzero(~active), np.int64), NONE)
        for rows, paths in ((served, projected), (~active, parked)):
            if len(paths.lengths):
                outcomes[rows] = self.store.write(demands[rows], pairs_at(ends, rows), paths).outcomes
        if searched.any():
            outcomes[searched] = super().place(demands[searched], pairs_at(ends, searched)).outcomes
        others = without(moved, demands)
        return Moves(
            np.concatenate([demands, others]), np.concatenate([outcomes, np.zeros(len(others), np.int8)])
        )

    def rebuild(self) -> Moves:
        """The new cube is built beside the old one, so a refusal for lack of memory changes nothing."""
        overlay = overlays.embed(self._network, self._config, self._reserve)
        if overlay:
            room = overlay.routing.bytes_to_hold(self._span, self.store.size)
            self._reserve(
                overlay.nbytes + room + self.store.bytes_to_hold(0, self.store.hops + 2 * self.store.size)
            )
            overlay.routing.hold(self._span)
        self.overlay, self._is_unsaved = overlay, True
        self._network.trim(np.zeros_like(self._network.trimmed))
        return super().rebuild()

    def check(self) -> list[str]:
        problems = super().check()
        if self.overlay:
            problems += self.overlay.embedding.check() + self.overlay.routing.check()
        return problems + list(self._check_demands())

    def _check_demands(self) -> Iterator[str]:
        if self.overlay and not self.store.holds(self.overlay.routing.store.in_use()).all():
            yield "the cube has a demand that the network has not"

    def demand_record(self, name: str, names: Rows, demands: ReadInt64s) -> Record:
        return self.overlay.demand_record(name, names, demands) if self.overlay else Record(name, {})

    def save(self) -> Iterator[Record]:
        overlay = self.overlay
        yield hosts_record(overlay.embedding.hosts if overlay else NONE)
        for record in overlay.embedding.save() if overlay else ():
            if self.overlay is not overlay:  # The effects of the rebuild have all of the new one.
                return
            yield record

    def take_unsaved(self) -> Iterable[Record]:
        """A cube that was embedded for a `rebuild` or a `clear` is stored with the next effects."""
        is_unsaved, self._is_unsaved = self._is_unsaved, False
        return self.save() if is_unsaved else ()

    def start_loading(self, records: Iterable[Record]) -> Iterable[Record]:
        """What came before the last `hosts` was about another cube."""
        records = list(records)
        last = max(
            (at for at, (name, columns) in enumerate(records) if name == "hosts" and len(columns[name])),
            default=-1,
        )
        if not records:
            self.overlay, self._is_unsaved = overlays.embed(self._network, self._config, self._reserve), True
            return ()
        if last < 0:
            raise Invalid("the embedded cube is missing")
        self.overlay = overlays.restore(self._network, self._config, records[last:], self._reserve)
        earlier = [record for record in records[:last] if record.name not in self.own_records]
        return [record for record in earlier + records[last:] if record.name not in overlays.CUBE_RECORDS]

    def restore(self, record: Record, demands: ReadInt64s) -> None:
        if not self.overlay:
            raise Invalid(f"there is no cube for the record {record.name}")
        self.overlay.restore(record, demands, self._reserve)

    def forget(self, demands: ReadInt64s) -> None:
        super().forget(demands)
        if self.overlay:
            self.overlay.routing.forget(demands)

    def finish_loading(self) -> Iterator[str]:
        if self.overlay and not self._is_unsaved:
            yield from self.overlay.embedding.finish_loading()
            yield from self.overlay.routing.finish_loading()
        yield from self._check_demands()
        yield from super().finish_loading()

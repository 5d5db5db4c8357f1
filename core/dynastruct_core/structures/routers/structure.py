"""The `routers` kind: users' names for demands, on top of a `Space` and a `Routing` in it."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.contract.kinds.routers import VERTEX_STATUSES, RouterStats
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int64s, ReadInt64s
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.routers import stats
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes import on_cube
from dynastruct_core.structures.routers.modes.base import Routing
from dynastruct_core.structures.routers.modes.embedded.routing import EmbeddedRouting
from dynastruct_core.structures.routers.modes.shortest import ShortestRouting
from dynastruct_core.structures.routers.network.network import Network
from dynastruct_core.structures.routers.paths.pool import PARKED, REROUTED
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.space.records import (
    Effects,
    PathList,
    failure_record,
    list_lengths,
    path_columns,
)
from dynastruct_core.structures.shared.columns import (
    bool_column,
    int_column,
    list_column,
    offsets_for,
    word_column,
)
from dynastruct_core.structures.shared.id_map import new_id_map, save_by_index


def _build(config: RouterConfig, seed: int, reserve: Reserve) -> Routing:
    if config.network is not None:
        network = Network(config, seed, reserve)
        return (
            ShortestRouting(network)
            if config.routing == "shortest"
            else EmbeddedRouting(network, config, reserve)
        )
    assert config.k
    assert config.d
    reserve(on_cube.estimate_bytes(config.k, config.d, config))
    topology = Topology(config.k, config.d, config)
    topology.draw_matchings(config.matchings == "random", seed)
    return on_cube.routing_on(topology, config)


class Router(Structure):
    def __init__(self, config: RouterConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.routing = _build(config, seed, reserve)
        self.space, self.store = self.routing.space, self.routing.store
        self.ids = new_id_map(str(config.demand_ids), seed)
        self._random = np.array([derive_seed(seed, "samples")], np.int64)

    @property
    def size(self) -> int:
        return self.store.size

    @property
    def nbytes(self) -> int:
        return self.space.nbytes + self.routing.nbytes + self.ids.nbytes

    def stats(self) -> RouterStats:
        return stats.describe(self.routing, self.config)

    def check(self) -> list[str]:
        return self.ids.check() + (self.space.check() or self.routing.check())

    def route(self, pairs: Array, *, seed: int | None = None) -> Outcome:
        random = self._random if seed is None else np.array([derive_seed(seed, "samples")], np.int64)
        return Outcome({"paths": self._reply(self.routing.route(self.space.find(pairs, "pairs"), random))})

    def insert(self, demands: Array, pairs: Array) -> Outcome:
        ends = self.space.require(pairs, "pairs")
        indices = self._add_demands(demands, len(demands))
        moves = self.routing.place(indices, ends)
        paths = self.store.read(indices).column(self.space.names)
        return Outcome({"paths": paths}, effects=self._effects(moves))

    def delete(self, demands: Array) -> Outcome:
        removed, moves = self.routing.remove(self.ids.find(demands))
        deleted = bool_column(removed)
        effects = self._effects(moves, lambda: [Record("delete", {"demands": demands.filter(deleted)})])
        return Outcome({"deleted": deleted}, effects=effects)

    def query(self, demands: Array) -> Outcome:
        indices, lengths = self.ids.find(demands), np.zeros(len(demands), np.int64)
        found = self.store.holds(indices)
        lengths[found] = self.store.lengths(indices[found])
        check_reply_size(8 * int(lengths.sum()))
        paths = PathList(lengths, self.store.read(indices[found]).vertices)
        return Outcome({"found": bool_column(found), "paths": self._reply(paths)})

    def fail(self, vertices: Array | None = None, edges: Array | None = None) -> Outcome:
        return self._report(vertices, edges, up=False)

    def recover(self, vertices: Array | None = None, edges: Array | None = None) -> Outcome:
        return self._report(vertices, edges, up=True)

    def status(self, vertices: Array) -> Outcome:
        numbers, codes = self.space.find(vertices, "vertices"), np.zeros(len(vertices), np.int8)
        known = numbers >= 0
        codes[known] = self.space.statuses(numbers[known])
        statuses = word_column(codes, VERTEX_STATUSES)
        return Outcome(
            {"status": statuses if known.all() else statuses.take(int_column(np.arange(len(known)), known))}
        )

    def neighbors(self, vertices: Array) -> Outcome:
        numbers, counts = self.space.find(vertices, "vertices"), np.zeros(len(vertices), np.int64)
        counts[numbers >= 0], neighbors = self.space.neighbors(numbers[numbers >= 0])
        check_reply_size(self.space.reply_bytes(neighbors))
        return Outcome({"neighbors": list_column(offsets_for(counts), self.space.names(neighbors))})

    def link(self, edges: Array) -> Outcome:
        assert isinstance(self.space, Network)
        update, new_ports = self.space.link(edges)
        self.routing.grow_into(self.space.graph, new_ports)
        update, moves = self.routing.repair(update)
        summary = {"rerouted": self._demand_list(moves, REROUTED)}
        return Outcome(
            {"created": bool_column(update.changed)}, summary, self._effects(moves, update.effects)
        )

    def rebuild(self) -> Outcome:
        moves = self.routing.rebuild()
        return Outcome({}, {"rerouted": self._demand_list(moves, REROUTED)}, self._effects(moves))

    def items(self, position: int, limit: int) -> Slice:
        """A position is a demand's index."""
        while True:
            record, position = self._first_page(position, position + limit)
            if position >= self.ids.span or len(record.columns["demands"]):
                return Slice(record.columns, position if position < self.ids.span else None)
            limit *= 2

    def save(self) -> Iterator[Record]:
        yield from self.space.save()
        yield from self.routing.save()
        for name in ("paths", *self.routing.own_records):
            yield from save_by_index(lambda: self.ids, partial(self._first_page, name=name))

    def _first_page(self, start: int, stop: int, name: str = "paths") -> tuple[Record, int]:
        demands = self.store.in_use(start, stop)
        page = next(self._pages(demands), demands)
        return self._record(name, page), int(demands[len(page) :].min(initial=stop))

    def load(self, records: Iterable[Record]) -> None:
        rest = self.space.start_loading(records)
        if self.store.graph is not self.space.graph:
            self.routing.grow_into(
                self.space.graph,
                np.zeros(2 * self.space.link_count - len(self.store.graph.neighbors), np.int64),
            )
        for record in self.routing.start_loading(rest):
            name, columns = record
            if name == "paths":
                self._load_paths(columns["demands"], columns["pairs"], columns["paths"])
            elif name == "delete":
                self.routing.forget(self.ids.find(columns["demands"]))
            elif name in self.routing.own_records:
                self.routing.restore(record, self._add_demands(columns["demands"], 0))
            else:
                self.space.restore(record)
        self.space.finish_loading()
        if problem := next(self.routing.finish_loading(), None):
            raise Invalid(problem)
        self._give_back_memory()

    def _load_paths(self, demands: Array, pairs: Array, paths: Array) -> None:
        ends, vertices = self.space.require(pairs, "pairs"), self.space.require(paths.flatten(), "paths")
        indices = self._add_demands(demands, 0)
        self.reserve(self.store.bytes_to_hold(0, len(vertices) + 2 * paths.null_count))
        self.store.write(indices, ends, PathList(list_lengths(paths), vertices))

    def _add_demands(self, demands: Array, to_route: int) -> ReadInt64s:
        span, id_bytes = self.ids.plan(demands, self.size)
        self.reserve(id_bytes + self.routing.bytes_to_hold(span, to_route))
        indices = self.ids.add(demands, self.size)
        self.routing.hold(self.ids.span)
        return indices

    def _report(self, vertices: Array | None, edges: Array | None, up: bool) -> Outcome:
        space, given = self.space, edges if vertices is None else vertices
        assert given is not None
        if vertices is None:
            name, update = "links", space.set_links(space.find(given, "edges"), up)
        else:
            name, update = "vertices", space.set_vertices(space.find(given, "vertices"), up)
        update, moves = self.routing.repair(update)
        summary = {
            "pruned": space.name_list(update.pruned),
            "restored": space.name_list(update.restored),
            "rerouted": self._demand_list(moves, REROUTED),
            "parked": self._demand_list(moves, PARKED),
        }
        changed = bool_column(update.changed)

        def failures() -> list[Record]:
            return [failure_record(name, given.filter(changed), failed=not up), *update.effects()]

        return Outcome({"changed": changed}, summary, self._effects(moves, failures, may_renumber=False))

    def _effects(self, moves: Moves, first: Effects = list, may_renumber: bool = True) -> Effects:
        """End a write. Its effects are `first`, and the state of the demands that it has moved."""
        unsaved, demands = self.routing.take_unsaved(), moves.demands
        if may_renumber and (renumbered := self._give_back_memory()):
            old, new = renumbered
            demands = new[np.searchsorted(old, demands)]

        def effects() -> list[Record]:
            names = ("paths", *self.routing.own_records)
            return [
                *unsaved,
                *first(),
                *(self._record(name, page) for page in self._pages(demands) for name in names),
            ]

        return effects

    def _give_back_memory(self) -> tuple[Int64s, Int64s] | None:
        """Returns the demands' old indices, in order, and their new ones, if they have changed."""
        if not (self.ids.is_wasteful(self.size) or self.store.is_wasteful):
            return None
        kept = self.store.in_use()
        self.ids, renumbered = self.ids.keeping(kept)
        self.routing.renumber(kept, renumbered, self.ids.span)
        return kept, renumbered

    def _reply(self, paths: PathList) -> Array:
        check_reply_size(self.space.reply_bytes(paths.vertices))
        return paths.column(self.space.names)

    def _demand_list(self, moves: Moves, outcome: int) -> list[int | str]:
        demands = moves.demands[moves.outcomes == outcome]
        return [each for page in self.ids.pages(demands) for each in self.ids.ids(demands[page]).to_pylist()]

    def _pages(self, demands: ReadInt64s) -> Iterator[Int64s]:
        for run in self.store.pages(demands, self.space.name_bytes):
            yield from (run[page] for page in self.ids.pages(run))

    def _record(self, name: str, demands: Int64s) -> Record:
        names = self.ids.ids(demands)
        if name != "paths":
            return self.routing.demand_record(name, names, demands)
        columns = path_columns(self.store.ends(demands), self.store.read(demands), self.space.names)
        return Record(name, {"demands": names, **columns})


STRUCTURE = Router

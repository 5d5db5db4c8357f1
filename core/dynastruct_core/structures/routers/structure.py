"""The `routers` kind: users' names for demands, on top of a `Space` and a `Routing` in it."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from dynastruct_core.contract import limits
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid, TooLarge
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.contract.kinds.routers import VERTEX_STATUSES, RouterStats
from dynastruct_core.contract.limits import FEW_IDS, check_reply_size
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
from dynastruct_core.structures.routers.paths.pool import PARKED, REROUTED, SAME
from dynastruct_core.structures.routers.paths.store import NO_MOVES, Moves
from dynastruct_core.structures.routers.space.records import (
    NONE,
    Effects,
    PathList,
    both,
    failure_record,
    list_lengths,
    pairs_at,
    path_columns,
    without,
)
from dynastruct_core.structures.routers.space.status import FAILED
from dynastruct_core.structures.shared.columns import (
    Rows,
    as_ints,
    bool_column,
    cut_into,
    flags_like,
    flattened,
    int_column,
    kept,
    list_column,
    offsets_for,
    pair_column,
    word_column,
)
from dynastruct_core.structures.shared.id_map import new_id_map, save_by_index

_FEW_DEMANDS = 64
"""Up to here, lists are quicker to make than Arrow columns."""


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
        self.routing = self._new_routing()
        self.space, self.store = self.routing.space, self.routing.store
        self.ids = new_id_map(str(config.demand_ids), seed)
        self._random = np.array([derive_seed(seed, "samples")], np.int64)

    def _new_routing(self) -> Routing:
        return _build(self.config, self.seed, self.reserve)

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
        return Outcome({"paths": self._reply(self._route(self.space.find(pairs, "pairs"), seed))})

    def short_route(self, pairs: list[Any], *, seed: int | None = None) -> Outcome | None:
        if (ends := self.space.find_few(flattened(pairs))) is None:
            return None
        paths = self._route(as_ints(ends), seed)
        if len(paths.vertices) > FEW_IDS:
            return Outcome({"paths": self._reply(paths)})
        names = self.space.few_names(paths.vertices.tolist())
        return Outcome({"paths": [path or None for path in cut_into(paths.lengths.tolist(), names)]})

    def _route(self, ends: ReadInt64s, seed: int | None) -> PathList:
        random = self._random if seed is None else np.array([derive_seed(seed, "samples")], np.int64)
        return self.routing.route(ends, random)

    def insert(self, demands: Array, pairs: Array) -> Outcome:
        indices, moves = self._place(demands, self.space.require(pairs, "pairs"))
        paths = self.store.read(indices).column(self.space.names)
        return Outcome({"paths": paths}, self._others(moves, indices), self._effects(moves))

    def short_insert(self, demands: list[Any], pairs: list[Any]) -> Outcome | None:
        if (ends := self.space.find_few(flattened(pairs))) is None:
            return None
        indices, moves = self._place(demands, as_ints(ends))
        summary, few = self._others(moves, indices), self.store.few(indices)
        if few is None:
            return Outcome(
                {"paths": self.store.read(indices).column(self.space.names)}, summary, self._effects(moves)
            )
        paths = self._named(few[1])
        if self.routing.own_records or len(set(demands)) < len(demands):
            return Outcome({"paths": paths}, summary, self._effects(moves))
        record = Record("paths", {"demands": demands, "pairs": pairs, "paths": paths})
        return Outcome({"paths": paths}, summary, self._effects(NO_MOVES, lambda: [record]))

    def _place(self, demands: Rows, ends: ReadInt64s) -> tuple[ReadInt64s, Moves]:
        """A path's length is known only once it is laid, so a batch with too long a reply is taken back."""
        indices = self._add_demands(demands, len(demands))
        if len(demands) * self.store.longest * self.space.name_bytes <= limits.MAX_REPLY_BYTES:
            return indices, self.routing.place(indices, ends)
        growth = self.routing.bytes_to_hold(self.ids.span, len(demands))
        undo = self.routing.undo_for(indices, lambda nbytes: self.reserve(growth + nbytes))
        moves = self.routing.place(indices, ends)
        try:
            self._check_reply(indices)
        except TooLarge:
            undo()
            self._give_back_memory()
            raise
        return indices, moves

    def _check_reply(self, demands: ReadInt64s) -> None:
        stops = int(self.store.lengths(demands).sum())
        if stops * self.space.name_bytes > limits.MAX_REPLY_BYTES:
            check_reply_size(4 * stops)
            check_reply_size(self.space.reply_bytes(self.store.read(demands).vertices))

    def _others(self, moves: Moves, named: ReadInt64s | None = None) -> dict[str, Any]:
        """The summary of a write that may change the paths of demands that it does not name."""
        if moves.demands is named or len(moves.demands) == 0:
            return {"rerouted": []}
        moved = moves.demands[moves.outcomes != SAME]
        return {"rerouted": self._demand_list(moved if named is None else without(moved, named))}

    def delete(self, demands: Rows) -> Outcome:
        removed, moves = self.routing.remove(self.ids.find(demands))
        deleted, summary = flags_like(removed, demands), self._others(moves)
        effects = self._effects(moves, lambda: [Record("delete", kept({"demands": demands}, deleted))])
        return Outcome({"deleted": deleted}, summary, effects)

    short_delete = delete

    def query(self, demands: Array) -> Outcome:
        indices, lengths = self.ids.find(demands), np.zeros(len(demands), np.int64)
        found = self.store.holds(indices)
        lengths[found] = self.store.lengths(indices[found])
        check_reply_size(8 * int(lengths.sum()))
        paths = PathList(lengths, self.store.read(indices[found]).vertices)
        return Outcome({"found": bool_column(found), "paths": self._reply(paths)})

    def short_query(self, demands: list[Any]) -> Outcome | None:
        indices, first_stop = self.ids.find_list(demands), self.store.demands["first"].item
        found = [index >= 0 and first_stop(index) != 0 for index in indices]
        if (few := self.store.few(as_ints([*compress(indices, found)]))) is None:
            return None
        paths = iter(self._named(few[1]))
        return Outcome({"found": found, "paths": [next(paths) if is_there else None for is_there in found]})

    def fail(self, vertices: Rows | None = None, edges: Rows | None = None) -> Outcome | None:
        return self._report(vertices, edges, up=False)

    def recover(self, vertices: Rows | None = None, edges: Rows | None = None) -> Outcome | None:
        return self._report(vertices, edges, up=True)

    short_fail, short_recover = fail, recover

    def status(self, vertices: Array) -> Outcome:
        numbers, codes = self.space.find(vertices, "vertices"), np.zeros(len(vertices), np.int8)
        known = numbers >= 0
        codes[known] = self.space.statuses(numbers[known])
        statuses = word_column(codes, VERTEX_STATUSES)
        return Outcome(
            {"status": statuses if known.all() else statuses.take(int_column(np.arange(len(known)), known))}
        )

    def short_status(self, vertices: list[Any]) -> Outcome | None:
        if (numbers := self.space.find_few(vertices)) is None:
            return None
        healthy, active = self.space.healthy.item, self.space.active.item
        return Outcome(
            {"status": [VERTEX_STATUSES[FAILED - healthy(each) - active(each)] for each in numbers]}
        )

    def neighbors(self, vertices: Array) -> Outcome:
        numbers, counts = self.space.find(vertices, "vertices"), np.zeros(len(vertices), np.int64)
        counts[numbers >= 0], neighbors = self.space.neighbors(numbers[numbers >= 0])
        check_reply_size(self.space.reply_bytes(neighbors))
        return Outcome({"neighbors": list_column(offsets_for(counts), self.space.names(neighbors))})

    def short_neighbors(self, vertices: list[Any]) -> Outcome | None:
        """For one vertex. Several are quicker in Arrow."""
        numbers = self.space.find_few(vertices) if len(vertices) == 1 else None
        neighbors = self.space.neighbors_of(numbers[0]) if numbers else None
        return None if neighbors is None else Outcome({"neighbors": [self.space.few_names(neighbors)]})

    def links(self) -> Outcome:
        ports = self._listed_ports()
        ends, down = self.space.link_ends(ports), np.flatnonzero(~self.space.healthy)
        check_reply_size(self.space.reply_bytes(ends) + self.space.reply_bytes(down))
        columns = {
            "edges": pair_column(self.space.names(ends)),
            "failed": bool_column(self.space.graph.link_down[ports]),
        }
        return Outcome(columns, {"failed_vertices": self.space.name_list(down)})

    def _listed_ports(self) -> Int64s:
        graph = self.space.graph
        ports = np.flatnonzero(graph.link_down) if graph.k else np.arange(len(graph.neighbors))
        return ports[np.searchsorted(graph.offsets, ports, side="right") <= graph.neighbors[ports]]

    def link(self, edges: Array) -> Outcome:
        assert isinstance(self.space, Network)
        update, new_ports = self.space.link(edges)
        self.routing.grow_into(self.space.graph, new_ports)
        update, moves = self.routing.repair(update)
        summary = self._others(moves)
        return Outcome(
            {"created": bool_column(update.changed)}, summary, self._effects(moves, update.effects)
        )

    def rebuild(self) -> Outcome:
        moves = self.routing.rebuild()
        return Outcome({}, self._others(moves), self._effects(moves))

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
            self._restore(record)
        self.space.finish_loading()
        if problem := next(self.routing.finish_loading(), None):
            raise Invalid(problem)
        self._give_back_memory()

    def _restore(self, record: Record) -> None:
        name, columns = record
        if name == "paths":
            self._load_paths(columns["demands"], columns["pairs"], columns["paths"])
        elif name == "delete":
            self.routing.forget(self.ids.find(columns["demands"]))
        elif name in self.routing.own_records:
            self.routing.restore(record, self._add_demands(columns["demands"], 0))
        else:
            self.space.restore(record)

    def _load_paths(self, demands: Array, pairs: Array, paths: Array) -> None:
        ends, vertices = self.space.require(pairs, "pairs"), self.space.require(paths.flatten(), "paths")
        indices = self._add_demands(demands, 0)
        self.reserve(self.store.bytes_to_hold(0, len(vertices) + 2 * paths.null_count))
        self.store.write(indices, ends, PathList(list_lengths(paths), vertices))

    def _add_demands(self, demands: Rows, to_route: int) -> ReadInt64s:
        span, id_bytes = self.ids.plan(demands, self.size)
        self.reserve(id_bytes + self.routing.bytes_to_hold(span, to_route))
        indices = self.ids.add(demands, self.size)
        self.routing.hold(self.ids.span)
        return indices

    def _report(self, vertices: Rows | None, edges: Rows | None, up: bool) -> Outcome | None:
        """None only for a short list with an unknown vertex."""
        space, (name, given) = self.space, ("edges", edges) if vertices is None else ("vertices", vertices)
        assert given is not None
        if type(given) is not list:
            numbers = space.find(given, name)
        elif known := space.find_few(flattened(given) if vertices is None else given):
            numbers = as_ints(known)
        else:
            return None
        if self.ids.nbytes + 8 * self.size > limits.MAX_REPLY_BYTES:
            self._check_summary(numbers, vertices is None, up)
        update = space.set_links(numbers, up) if vertices is None else space.set_vertices(numbers, up)
        update, moves = self.routing.repair(update)
        summary = {
            "pruned": space.name_list(update.pruned),
            "restored": space.name_list(update.restored),
            "rerouted": self._demand_list(moves.demands[moves.outcomes == REROUTED]),
            "parked": self._demand_list(moves.demands[moves.outcomes == PARKED]),
        }
        changed = flags_like(update.changed, given)

        def failures() -> list[Record]:
            rows = kept({name: given}, changed)[name]
            return [failure_record("links" if vertices is None else name, rows, not up), *update.effects()]

        return Outcome({"changed": changed}, summary, self._effects(moves, failures, may_renumber=False))

    def _check_summary(self, numbers: ReadInt64s, are_links: bool, up: bool) -> None:
        """Refuse a report for which the demands at the reported places alone are too many to name."""
        if are_links:
            demands = self.store.demands_at(NONE, NONE if up else pairs_at(numbers, both(numbers >= 0)))
        else:
            known = numbers[numbers >= 0]
            demands = self.store.demands_at(known[self.space.healthy[known] != up], NONE)
        check_reply_size(self.ids.reply_bytes(demands))

    def _effects(self, moves: Moves, first: Effects = list, may_renumber: bool = True) -> Effects:
        """End a write. Its effects are `first`, and the state of the demands that it has moved."""
        unsaved, demands = self.routing.take_unsaved(), moves.demands
        if may_renumber and (renumbered := self._give_back_memory()):
            old, new = renumbered
            demands = new[np.searchsorted(old, demands)]

        return lambda: [*unsaved, *first(), *self._records(demands)]

    def _records(self, demands: ReadInt64s) -> list[Record]:
        """All that is stored about these demands."""
        own = self.routing.own_records
        if len(demands) == 0:
            return []
        if len(demands) > _FEW_DEMANDS or (few := self.store.few(demands)) is None:
            return [self._record(name, page) for page in self._pages(demands) for name in ("paths", *own)]
        names, (pairs, paths) = self.ids.names(demands.tolist()), map(self._named, few)
        others = [self.routing.demand_record(name, names, demands) for name in own]
        return [
            Record("paths", {"demands": names, "pairs": pairs, "paths": paths, **self._few_columns(demands)}),
            *(record for record in others if record.columns.get("demands")),
        ]

    def _few_columns(self, demands: ReadInt64s) -> Columns:
        """Any more columns that a short record of paths has."""
        return {}

    def _give_back_memory(self) -> tuple[Int64s, Int64s] | None:
        """Returns the demands' old indices, in order, and their new ones, if they have changed."""
        if not (self.ids.is_wasteful(self.size) or self.store.is_wasteful):
            return None
        old = self.store.in_use()
        self.ids, renumbered = self.ids.keeping(old)
        self.routing.renumber(old, renumbered, self.ids.span)
        return old, renumbered

    def _reply(self, paths: PathList) -> Array:
        check_reply_size(self.space.reply_bytes(paths.vertices))
        return paths.column(self.space.names)

    def _named(self, paths: list[list[int]]) -> list[Any]:
        return [self.space.few_names(path) if path else None for path in paths]

    def _demand_list(self, demands: Int64s) -> list[int | str]:
        if len(demands) <= _FEW_DEMANDS:
            return self.ids.names(demands.tolist()) if len(demands) else []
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

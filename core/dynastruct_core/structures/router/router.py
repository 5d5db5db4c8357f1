"""The `routers` kind: users' demands on top of a `Topology` and a `Routing`."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import MAX_PAGE_ROWS, PAGE_BYTES, check_reply_size
from dynastruct_core.contract.routers import VERTEX_STATUSES, RouterConfig, RouterStats
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.arrays import (
    as_ints,
    bool_column,
    int_column,
    list_column,
    offsets_for,
    pair_column,
    word_column,
)
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.id_map import new_id_map, save_by_index
from dynastruct_core.structures.router import audit, sampler, sticky, topology
from dynastruct_core.structures.router.paths import FIRST, LENGTH
from dynastruct_core.structures.router.routing import PathList, Routing

_NONE = np.zeros(0, np.int64)


class Router(Structure):
    kernel_packages = ("router", "cuckoo")

    def __init__(self, config: RouterConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        k, d = config.k, config.d
        reserve(topology.estimate_bytes(k, d) + Routing.estimate_bytes(k, d, topology.cluster_count(k, d)))
        self.topology = topology.Topology(k, d, config.matchings == "random", seed)
        self.routing = Routing(self.topology.cube)
        self.ids = new_id_map(config.demand_ids, seed)
        self._random = np.array([derive_seed(seed, "samples")], np.int64)

    @property
    def size(self) -> int:
        return self.routing.size

    @property
    def nbytes(self) -> int:
        return self.topology.nbytes + self.routing.nbytes + self.ids.nbytes

    def stats(self) -> RouterStats:
        paths, n = self.routing.view(), self.topology.cube.n
        active, healthy = int(self.topology.active.sum()), int(self.topology.healthy.sum())
        lengths = paths.demands[:, LENGTH]
        routed = int(np.count_nonzero(lengths))
        return RouterStats(
            active=active,
            failed=n - healthy,
            pruned=healthy - active,
            parked=self.size - routed,
            failed_links=self.topology.failed_links,
            mean_hops=(int(lengths.sum()) - routed) / max(routed, 1),
            max_hops=int(lengths.max(initial=1)) - 1,
            max_edge_load=int(paths.loads.max()),
            max_vertex_load=int(paths.transit.max()),
            guarantees=[
                f"Any two active vertices get a path of at most {self.routing.longest - 1} hops.",
                "The active vertices depend only on what has failed now, and not on the order.",
                "A path changes only when something on it fails or is pruned, or on a rebuild.",
            ],
            warnings=["With k = 2, failures prune many vertices and lengthen paths."] * (self.config.k == 2),
        )

    def check(self) -> list[str]:
        return self.ids.check() + self.topology.check() + list(audit.check_paths(self.routing))

    def route(self, pairs: Array, *, seed: int | None = None) -> Outcome:
        cube, ends = self.topology.cube, self._vertices(pairs, "pairs")
        random = self._random if seed is None else np.array([derive_seed(seed, "samples")], np.int64)
        lengths, legs = np.empty(len(pairs), np.int64), np.empty(2 * cube.d, np.int64)
        row, total, parts = 0, 0, [_NONE]
        while row < len(pairs):
            room = min((len(pairs) - row) * (2 * cube.d + 1), PAGE_BYTES // 8) + self.routing.longest
            part = np.empty(room, np.int64)
            row, filled = sampler.sample_paths(
                cube, self.routing.trail, ends, row, random, legs, lengths, part
            )
            parts.append(part[:filled])
            check_reply_size(total := total + 8 * filled)
        return Outcome({"paths": _path_column(PathList(lengths, np.concatenate(parts)))})

    def insert(self, demands: Array, pairs: Array) -> Outcome:
        ends = self._vertices(pairs, "pairs")
        # Paths are this short until most of the cube has failed; past that, the pool grows unannounced.
        indices = self._add_demands(demands, len(demands) * (2 * self.config.d + 2))
        self.routing.place(indices, ends)
        after = {"demands": demands, **self._pairs_and_paths(indices)}
        self._give_back_memory()
        return Outcome({"paths": after["paths"]}, effects=lambda: [Record("paths", after)])

    def delete(self, demands: Array) -> Outcome:
        deleted = bool_column(self.routing.remove(self.ids.find(demands)))
        self._give_back_memory()
        return Outcome(
            {"deleted": deleted}, effects=lambda: [Record("delete", {"demands": demands.filter(deleted)})]
        )

    def query(self, demands: Array) -> Outcome:
        indices = self.ids.find(demands)
        found = indices >= 0
        found[found] = self.routing.demands[indices[found], FIRST] != 0
        lengths = np.zeros(len(demands), np.int64)
        lengths[found] = self.routing.lengths(indices[found])
        check_reply_size(8 * int(lengths.sum()))
        paths = PathList(lengths, self.routing.read(indices[found]).vertices)
        return Outcome({"found": bool_column(found), "paths": _path_column(paths)})

    def fail(self, vertices: Array | None = None, edges: Array | None = None) -> Outcome:
        return self._report(vertices, edges, up=False)

    def recover(self, vertices: Array | None = None, edges: Array | None = None) -> Outcome:
        return self._report(vertices, edges, up=True)

    def status(self, vertices: Array) -> Outcome:
        statuses = self.topology.statuses(self._vertices(vertices, "vertices"))
        return Outcome({"status": word_column(statuses, VERTEX_STATUSES)})

    def neighbors(self, vertices: Array) -> Outcome:
        checked = self._vertices(vertices, "vertices")
        check_reply_size(8 * len(checked) * self.config.d * (self.config.k - 1))
        counts, neighbors = self.topology.neighbors(checked)
        return Outcome({"neighbors": list_column(offsets_for(counts), int_column(neighbors))})

    def rebuild(self) -> Outcome:
        demands = self.routing.in_use()
        ends, before = self.routing.ends(demands), self.routing.read(demands)
        self.routing.remove(demands)
        self.routing.place(demands, ends)
        moved = demands[_differ(before, self.routing.read(demands))]
        return Outcome({}, {"rerouted": self._demand_list(moved)}, lambda: self._path_records(moved))

    def items(self, position: int, limit: int) -> Slice:
        """A position is a demand's index."""
        while True:
            record, position = self._first_page(position, position + limit)
            if position >= self.ids.span or len(record.columns["demands"]):
                return Slice(record.columns, position if position < self.ids.span else None)
            limit *= 2

    def save(self) -> Iterator[Record]:
        yield _failure_record("vertices", int_column(np.flatnonzero(~self.topology.healthy)), failed=True)
        ports = len(self.topology.cube.neighbors)
        for start in range(0, ports, MAX_PAGE_ROWS):
            links = pair_column(int_column(self.topology.down_links(start, start + MAX_PAGE_ROWS)))
            yield _failure_record("edges", links, failed=True)
        yield from save_by_index(lambda: self.ids, self._first_page)

    def _first_page(self, start: int, stop: int) -> tuple[Record, int]:
        demands = self.routing.in_use(start, stop)
        page = next(self._pages(demands), demands)
        return self._path_record(page), int(demands[len(page) :].min(initial=stop))

    def load(self, records: Iterable[Record]) -> None:
        for name, columns in records:
            if name == "paths":
                self._load_paths(columns["demands"], columns["pairs"], columns["paths"])
            elif name == "delete":
                self.routing.remove(self.ids.find(columns["demands"]))
            else:
                for up, rows in ((False, columns["failed"]), (True, pc.invert(columns["failed"]))):
                    if name == "vertices":
                        self.topology.set_vertices(self._vertices(columns[name].filter(rows), name), up)
                    else:
                        self.topology.set_links(self._vertices(columns["edges"].filter(rows), name), up)
        if problem := next(audit.check_paths(self.routing), None):
            raise Invalid(problem)
        self._give_back_memory()

    def _load_paths(self, demands: Array, pairs: Array, paths: Array) -> None:
        ends, vertices = self._vertices(pairs, "pairs"), self._vertices(paths.flatten(), "paths")
        lengths = pc.list_value_length(paths).fill_null(0).to_numpy().astype(np.int64)
        indices = self._add_demands(demands, len(vertices) + 2 * paths.null_count)
        if not self.routing.write(indices, ends, PathList(lengths, vertices)):
            raise Invalid("a path is not a simple path of the cube between its demand's ends")

    def _vertices(self, column: Array, name: str) -> ReadInt64s:
        """A column of vertices or of pairs, flat, once all are known to be in the cube."""
        width = 2 if pa.types.is_fixed_size_list(column.type) else 1
        vertices, n = as_ints(column.flatten() if width == 2 else column), self.topology.cube.n
        outside = vertices.view(np.uint64) >= n
        if outside.any():
            at = int(outside.argmax())
            raise Invalid(
                f"{name}: {vertices[at]} is not a vertex of this cube, which has 0 to {n - 1}", at // width
            )
        return vertices

    def _add_demands(self, demands: Array, stops: int) -> ReadInt64s:
        span, id_bytes = self.ids.plan(demands, self.size)
        self.reserve(id_bytes + self.routing.bytes_to_hold(span, stops))
        indices = self.ids.add(demands, self.size)
        self.routing.hold(self.ids.span)
        return indices

    def _report(self, vertices: Array | None, edges: Array | None, up: bool) -> Outcome:
        name = "edges" if vertices is None else "vertices"
        given: Array = edges if vertices is None else vertices
        reported, link_ends = self._vertices(given, name), _NONE
        if vertices is None:
            update = self.topology.set_links(reported, up)
            link_ends = reported.reshape(-1, 2)[update.changed].ravel()
        else:
            update = self.topology.set_vertices(reported, up)
        returned = np.concatenate([update.restored, link_ends]) if up else update.restored
        sticky.reset_floors(self.topology.cube, self.routing.view(), returned)
        touched = np.concatenate([update.stopped, update.restored])
        demands = self.routing.demands_at(touched, _NONE if up else link_ends)
        was_routed = self.routing.lengths(demands) > 0
        self.routing.place(demands, self.routing.ends(demands))
        is_routed = self.routing.lengths(demands) > 0
        summary = {
            "pruned": np.sort(update.pruned).tolist(),
            "restored": np.sort(update.restored).tolist(),
            "rerouted": self._demand_list(demands[is_routed]),
            "parked": self._demand_list(demands[was_routed & ~is_routed]),
        }
        changed = bool_column(update.changed)

        def effects() -> list[Record]:
            failures = _failure_record(name, given.filter(changed), failed=not up)
            return [failures, *self._path_records(demands[was_routed | is_routed])]

        return Outcome({"changed": changed}, summary, effects)

    def _give_back_memory(self) -> None:
        if self.ids.is_wasteful(self.size) or self.routing.is_wasteful:
            kept = self.routing.in_use()
            self.ids, renumbered = self.ids.keeping(kept)
            self.routing.renumber(kept, renumbered, self.ids.span)

    def _demand_list(self, demands: Int64s) -> list[int | str]:
        return [each for page in self.ids.pages(demands) for each in self.ids.ids(demands[page]).to_pylist()]

    def _pairs_and_paths(self, demands: ReadInt64s) -> Columns:
        pairs = pair_column(int_column(self.routing.ends(demands)))
        return {"pairs": pairs, "paths": _path_column(self.routing.read(demands))}

    def _pages(self, demands: Int64s) -> Iterator[Int64s]:
        rows = max(1, PAGE_BYTES // (8 * int(self.routing.lengths(demands).max(initial=1))))
        return (demands[page] for page in self.ids.pages(demands, min(rows, MAX_PAGE_ROWS)))

    def _path_record(self, demands: Int64s) -> Record:
        return Record("paths", {"demands": self.ids.ids(demands), **self._pairs_and_paths(demands)})

    def _path_records(self, demands: Int64s) -> list[Record]:
        return [self._path_record(page) for page in self._pages(demands)]


def _path_column(paths: PathList) -> Array:
    return list_column(offsets_for(paths.lengths), int_column(paths.vertices), paths.lengths > 0)


def _failure_record(column: str, rows: Array, failed: bool) -> Record:
    flags = bool_column(np.full(len(rows), failed))
    return Record("links" if column == "edges" else "vertices", {column: rows, "failed": flags})


def _differ(before: PathList, after: PathList) -> Bools:
    differ = before.lengths != after.lengths
    old, new = (paths.vertices[np.repeat(~differ, paths.lengths)] for paths in (before, after))
    differ[np.repeat(np.flatnonzero(~differ), before.lengths[~differ])[old != new]] = True
    return differ  # type: ignore[no-any-return]

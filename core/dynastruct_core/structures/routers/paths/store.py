"""The memory of demands and their paths, on dense indices. How a path is chosen is not its concern."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import FEW_IDS, PAGE_BYTES
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int8s, Int64s, ReadInt64s, Records, direct
from dynastruct_core.structures.routers.paths import pool as stored
from dynastruct_core.structures.routers.paths.pool import COUNTERS, DEMAND, STOP, Paths, Store
from dynastruct_core.structures.routers.paths.trail import new_trail
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import NONE, PathList
from dynastruct_core.structures.shared.columns import cut_into

BYTES_PER_VERTEX = 20 + STOP.itemsize


class Moves(NamedTuple):
    """The demands whose stored state may have changed, and for each SAME, REROUTED or PARKED."""

    demands: ReadInt64s
    outcomes: Int8s


NO_MOVES = Moves(NONE, np.zeros(0, np.int8))


class PathStore:
    def __init__(self, graph: Graph, longest: int = 0) -> None:
        """`longest` is the most vertices on a path, if that is under all of them."""
        self._longest = longest
        self._counters = new_counters(COUNTERS)
        self._demands, self._stops = Growable(DEMAND), Growable(STOP, 1)
        matchings = int(graph.first_cluster[-1]) * graph.k**2 if graph.k else 0
        lengths = (0, 0, len(graph.neighbors), matchings, matchings)
        self._loads = [np.zeros(length, np.int32) for length in lengths]
        self.grow_into(graph, NONE)

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        """Follow a graph that has gained vertices at its end, and ports before these old ones."""
        n, (first_here, transit, loads, *by_matching) = len(graph.usable), self._loads
        self.graph, self.longest = graph, self._longest or n
        self.trail, self.old_path = new_trail(n, graph.d), np.empty(n, np.int32)
        by_vertex = (np.pad(part, (0, n - len(part))) for part in (first_here, transit))
        self._loads = [*by_vertex, np.insert(loads, new_ports, 0) if len(new_ports) else loads, *by_matching]
        parts: list[NDArray[Any]] = [*self.trail, self.old_path, self._counters.record, *self._loads]
        self._fixed_bytes = sum(part.nbytes for part in parts)
        self._view: Store | None = None

    @staticmethod
    def estimate_bytes(vertices: int, ports: int, matchings: int = 0) -> int:
        """At least what a new store takes."""
        return BYTES_PER_VERTEX * vertices + 4 * ports + 8 * matchings + 2048

    @property
    def size(self) -> int:
        return int(self._counters.demands)

    @property
    def hops(self) -> int:
        return int(self._counters.hops)

    @property
    def nbytes(self) -> int:
        return self._fixed_bytes + self._demands.nbytes + self._stops.nbytes

    @property
    def demands(self) -> Records:
        return self.view().demands

    @property
    def is_wasteful(self) -> bool:
        return len(self._stops) > 4 * (int(self._counters.stops) + self.longest + 16)

    def whole(self) -> Store:
        """Kept between calls, and dropped before a resize, which would otherwise have to copy."""
        if self._view is None:
            paths = Paths(self._demands.array, self._stops.array, self._counters.record, *self._loads)
            self._view = Store(self.graph, paths, self.trail, self.old_path, self.longest)
        return self._view

    def view(self) -> Paths:
        return self.whole().paths

    def _stops_length(self, new_stops: int) -> int:
        return int(self._counters.stops) + new_stops + self.longest + 2

    def bytes_to_hold(self, demands: int, new_stops: int) -> int:
        stop_bytes = self._stops.bytes_to_hold(self._stops_length(new_stops))
        return self._demands.bytes_to_hold(demands) + stop_bytes

    def bytes_to_write(self, given: PathList) -> int:
        return self.bytes_to_hold(0, len(given.vertices) + 2 * int(np.count_nonzero(given.lengths == 0)))

    def hold(self, demands: int) -> None:
        self._hold(self._demands, demands)

    def _hold(self, array: Growable, length: int) -> None:
        if length > len(array):
            self._view = None
            array.hold(length)

    def in_use(self, start: int = 0, stop: int | None = None) -> Int64s:
        return start + np.flatnonzero(self.demands["first"][start:stop])

    def holds(self, demands: ReadInt64s) -> Bools:
        found = demands >= 0
        found[found] = self.demands["first"][demands[found]] != 0
        return found

    def parked(self) -> Int64s:
        if self._counters.parked == 0:
            return NONE
        return np.flatnonzero((self.demands["length"] == 0) & (self.demands["first"] != 0))

    def ends(self, demands: ReadInt64s) -> Int64s:
        rows, ends = self.demands, np.empty(2 * len(demands), np.int64)
        ends[::2], ends[1::2] = rows["source"][demands], rows["target"][demands]
        return ends

    def lengths(self, demands: ReadInt64s) -> Int64s:
        return np.array(self.demands["length"][demands], np.int64)

    def pages(self, demands: ReadInt64s, vertex_bytes: int = 8) -> Iterator[ReadInt64s]:
        """Runs of these demands whose ends and paths take about PAGE_BYTES at most."""
        sizes, start = np.cumsum(self.lengths(demands) + 2) * vertex_bytes, 0
        while start < len(demands):
            stop = int(np.searchsorted(sizes, sizes[start] + PAGE_BYTES))
            yield demands[start:stop]
            start = stop

    def read(self, demands: ReadInt64s) -> PathList:
        lengths = self.lengths(demands)
        vertices = np.empty(lengths.sum(), np.int64)
        direct(stored.read)(self.view(), demands, vertices)
        return PathList(lengths, vertices)

    def few(self, demands: ReadInt64s) -> tuple[list[Any], list[list[int]]] | None:
        """These demands' ends and paths as lists, unless they are too long for that. -1 is not allowed."""
        paths = self.view()
        rows = [*map(paths.demands.item, demands.tolist())]
        lengths = [length for _, _, _, length in rows]
        if sum(lengths) + 3 * len(rows) > FEW_IDS:
            return None
        vertices = np.empty(sum(lengths), np.int64)
        direct(stored.read)(paths, demands, vertices)
        return [[source, target] for source, target, _, _ in rows], cut_into(lengths, vertices.tolist())

    @property
    def parts(self) -> list[Any]:
        """All the memory that laying a path changes."""
        return [self._demands, self._stops, self._counters.record.base, *self._loads]

    def write(self, demands: ReadInt64s, ends: ReadInt64s, given: PathList) -> Moves:
        outcomes = np.empty(len(demands), np.int8)
        parked = len(demands) - int(np.count_nonzero(given.lengths))
        self._hold(self._stops, self._stops_length(len(given.vertices) + 2 * parked))
        if not direct(stored.write)(self.whole(), demands, ends, *given, outcomes):
            raise Invalid("a path is not a simple path of links between its demand's ends")
        return Moves(demands, outcomes)

    def fill(self, demands: ReadInt64s, step: Callable[[int, Int8s], int]) -> Moves:
        """Call `step(row, outcomes)` until it has laid these demands, with room for one more each time."""
        row, outcomes = 0, np.empty(len(demands), np.int8)
        while row < len(demands):
            self._hold(self._stops, self._stops_length(0))
            row = step(row, outcomes)
        return Moves(demands, outcomes)

    def remove(self, demands: ReadInt64s) -> Bools:
        removed = np.empty(len(demands), np.bool_)
        direct(stored.remove)(self.whole(), demands, removed)
        return removed

    def demands_at(self, vertices: ReadInt64s, link_ends: ReadInt64s) -> Int64s:
        """The distinct demands that use these vertices or links, or wait at these vertices."""
        count = 256
        while True:
            found = np.empty(count, np.int64)
            count = direct(stored.demands_at)(self.view(), vertices, link_ends, found)
            if count <= len(found):
                return np.unique(found[:count]) if count > 1 else found[:count]

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        """Move all demands to new indices, in arrays no larger than they need."""
        held = self.holds(old)
        ends, paths = self.ends(old[held]), self.read(old[held])
        self.remove(old)
        self._counters.top = self._counters.free = 0
        self._demands, self._stops, self._view = Growable(DEMAND), Growable(STOP, 1), None
        self.hold(span)
        self.write(new[held], ends, paths)

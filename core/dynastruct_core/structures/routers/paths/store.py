"""The memory of demands and their paths, on dense indices. How a path is chosen is not its concern."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import PAGE_BYTES
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int8s, Int32Rows, Int64s, ReadInt64s
from dynastruct_core.structures.routers.paths import pool as stored
from dynastruct_core.structures.routers.paths.pool import (
    DEMAND_WIDTH,
    DEMANDS,
    FIRST,
    HOPS,
    LENGTH,
    STOP_WIDTH,
    STOPS,
    TARGET,
    Paths,
)
from dynastruct_core.structures.routers.paths.trail import new_trail
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import NONE, PathList

BYTES_PER_VERTEX = 20 + 4 * STOP_WIDTH


class Moves(NamedTuple):
    """The demands whose stored state may have changed, and for each SAME, REROUTED or PARKED."""

    demands: ReadInt64s
    outcomes: Int8s


NO_MOVES = Moves(NONE, np.zeros(0, np.int8))


class PathStore:
    def __init__(self, graph: Graph, longest: int = 0) -> None:
        """`longest` is the most vertices on a path, if that is under all of them."""
        self._longest = longest
        self._counters = np.zeros(5, np.int64)
        self._demands, self._stops = Growable(np.int32), Growable(np.int32, STOP_WIDTH)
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
        parts: list[NDArray[Any]] = [*self.trail, self.old_path, self._counters, *self._loads]
        self._fixed_bytes = sum(part.nbytes for part in parts)
        self._view: Paths | None = None

    @staticmethod
    def estimate_bytes(vertices: int, ports: int, matchings: int = 0) -> int:
        """At least what a new store takes."""
        return BYTES_PER_VERTEX * vertices + 4 * ports + 8 * matchings + 2048

    @property
    def size(self) -> int:
        return int(self._counters[DEMANDS])

    @property
    def hops(self) -> int:
        return int(self._counters[HOPS])

    @property
    def nbytes(self) -> int:
        return self._fixed_bytes + self._demands.nbytes + self._stops.nbytes

    @property
    def demands(self) -> Int32Rows:
        return self.view().demands

    @property
    def is_wasteful(self) -> bool:
        return len(self._stops) > STOP_WIDTH * 4 * (int(self._counters[STOPS]) + self.longest + 16)

    def view(self) -> Paths:
        if self._view is None:
            demands, stops = rows_of(self._demands, DEMAND_WIDTH), rows_of(self._stops, STOP_WIDTH)
            self._view = Paths(demands, stops, self._counters, *self._loads)
        return self._view

    def _stops_length(self, new_stops: int) -> int:
        return STOP_WIDTH * (int(self._counters[STOPS]) + new_stops + self.longest + 2)

    def bytes_to_hold(self, demands: int, new_stops: int) -> int:
        stop_bytes = self._stops.bytes_to_hold(self._stops_length(new_stops))
        return self._demands.bytes_to_hold(DEMAND_WIDTH * demands) + stop_bytes

    def hold(self, demands: int) -> None:
        self._hold(self._demands, DEMAND_WIDTH * demands)

    def _hold(self, array: Growable, length: int) -> None:
        if length > len(array):
            self._view = None
            array.hold(length)

    def in_use(self, start: int = 0, stop: int | None = None) -> Int64s:
        return start + np.flatnonzero(self.demands[start:stop, FIRST])

    def holds(self, demands: ReadInt64s) -> Bools:
        found = demands >= 0
        found[found] = self.demands[demands[found], FIRST] != 0
        return found

    def parked(self) -> Int64s:
        return np.flatnonzero((self.demands[:, LENGTH] == 0) & (self.demands[:, FIRST] != 0))

    def ends(self, demands: ReadInt64s) -> Int64s:
        return self.demands[demands, : TARGET + 1].astype(np.int64).ravel()

    def lengths(self, demands: ReadInt64s) -> Int64s:
        return np.array(self.demands[demands, LENGTH], np.int64)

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
        stored.read(self.view(), demands, vertices)
        return PathList(lengths, vertices)

    def write(self, demands: ReadInt64s, ends: ReadInt64s, given: PathList) -> Moves:
        outcomes = np.empty(len(demands), np.int8)
        self._hold(
            self._stops, self._stops_length(int(np.maximum(given.lengths, 2 * (given.lengths == 0)).sum()))
        )
        if not stored.write(
            self.graph, self.view(), self.trail, demands, ends, *given, self.old_path, outcomes
        ):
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
        stored.remove(self.graph, self.view(), demands, removed, self.old_path)
        return removed

    def demands_at(self, vertices: ReadInt64s, link_ends: ReadInt64s) -> Int64s:
        """The distinct demands that use these vertices or links, or wait at these vertices."""
        count = 256
        while True:
            found = np.empty(count, np.int64)
            count = stored.demands_at(self.view(), vertices, link_ends, found)
            if count <= len(found):
                return np.unique(found[:count]) if count > 1 else found[:count]

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        """Move all demands to new indices, in arrays no larger than they need."""
        held = self.holds(old)
        ends, paths = self.ends(old[held]), self.read(old[held])
        self.remove(old)
        self._counters[:] = 0
        self._demands, self._stops, self._view = Growable(np.int32), Growable(np.int32, STOP_WIDTH), None
        self.hold(span)
        self.write(new[held], ends, paths)


def rows_of(flat: Growable, width: int) -> Int32Rows:
    return flat.array[: len(flat) - len(flat) % width].reshape(-1, width)

"""The memory of a router's demands and paths, on dense indices."""

from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int64s, ReadInt64s
from dynastruct_core.structures.router import paths as stored
from dynastruct_core.structures.router import sticky
from dynastruct_core.structures.router.cube import Cube
from dynastruct_core.structures.router.paths import (
    DEMAND_WIDTH,
    DEMANDS,
    FIRST,
    LENGTH,
    STOP_WIDTH,
    STOPS,
    TARGET,
    Paths,
)
from dynastruct_core.structures.router.trail import new_trail


class PathList(NamedTuple):
    """Paths, one after another. A length of 0 means no path."""

    lengths: Int64s
    vertices: Int64s


class Routing:
    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self.longest = min(cube.n, 3**cube.d)
        """The most vertices on a path."""
        self.trail = new_trail(cube.n, cube.d)
        self._old_path = np.empty(cube.n, np.int32)
        self._counters = np.zeros(4, np.int64)
        lengths = (cube.n, cube.n, len(cube.neighbors), len(cube.links), len(cube.links))
        self._loads = [np.zeros(length, np.int32) for length in lengths]
        fixed: list[Any] = [*self.trail, self._old_path, self._counters, *self._loads]
        self._fixed_bytes: int = sum(part.nbytes for part in fixed)
        self._demands, self._stops = Growable(np.int32), Growable(np.int32, STOP_WIDTH)

    @staticmethod
    def estimate_bytes(k: int, d: int, clusters: int) -> int:
        """At least what a new `Routing` takes."""
        return int(4 * (5 * k**d + k**d * d * k + 2 * clusters * k * k) + 64 * d + 512)

    @property
    def size(self) -> int:
        return int(self._counters[DEMANDS])

    @property
    def nbytes(self) -> int:
        return self._fixed_bytes + self._demands.nbytes + self._stops.nbytes

    @property
    def demands(self) -> Int32Rows:
        return _rows(self._demands, DEMAND_WIDTH)

    @property
    def is_wasteful(self) -> bool:
        return len(self._stops) > STOP_WIDTH * 4 * (int(self._counters[STOPS]) + self.longest + 16)

    def view(self) -> Paths:
        return Paths(self.demands, _rows(self._stops, STOP_WIDTH), self._counters, *self._loads)

    def _stops_length(self, new_stops: int) -> int:
        return STOP_WIDTH * (int(self._counters[STOPS]) + new_stops + self.longest + 2)

    def bytes_to_hold(self, demands: int, new_stops: int) -> int:
        stop_bytes = self._stops.bytes_to_hold(self._stops_length(new_stops))
        return self._demands.bytes_to_hold(DEMAND_WIDTH * demands) + stop_bytes

    def hold(self, demands: int) -> None:
        self._demands.hold(DEMAND_WIDTH * demands)

    def in_use(self, start: int = 0, stop: int | None = None) -> Int64s:
        return start + np.flatnonzero(self.demands[start:stop, FIRST])

    def ends(self, demands: ReadInt64s) -> Int64s:
        return self.demands[demands, : TARGET + 1].astype(np.int64).ravel()

    def lengths(self, demands: ReadInt64s) -> Int64s:
        return np.array(self.demands[demands, LENGTH], np.int64)

    def read(self, demands: ReadInt64s) -> PathList:
        lengths = self.lengths(demands)
        vertices = np.empty(lengths.sum(), np.int64)
        stored.read(self.view(), demands, vertices)
        return PathList(lengths, vertices)

    def write(self, demands: ReadInt64s, ends: ReadInt64s, given: PathList) -> bool:
        self._stops.hold(self._stops_length(int(np.maximum(given.lengths, 2 * (given.lengths == 0)).sum())))
        return stored.write(self.cube, self.view(), self.trail, demands, ends, *given)

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> None:
        row = 0
        while row < len(demands):
            self._stops.hold(self._stops_length(0))
            row = sticky.place(
                self.cube, self.view(), self.trail, demands, ends, row, self.longest, self._old_path
            )

    def remove(self, demands: ReadInt64s) -> Bools:
        removed = np.empty(len(demands), np.bool_)
        stored.remove(self.cube, self.view(), demands, removed, self._old_path)
        return removed

    def demands_at(self, vertices: Int64s, link_ends: Int64s) -> Int64s:
        """The distinct demands that use these vertices or links, or wait at these vertices."""
        count = 256
        while True:
            found = np.empty(count, np.int64)
            count = stored.demands_at(self.view(), vertices, link_ends, found)
            if count <= len(found):
                return np.unique(found[:count])

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        """Move all demands to new indices, in arrays no larger than they need."""
        ends, paths = self.ends(old), self.read(old)
        self.remove(old)
        self._counters[:] = 0
        self._demands, self._stops = Growable(np.int32), Growable(np.int32, STOP_WIDTH)
        self.hold(span)
        self.write(new, ends, paths)


def _rows(flat: Growable, width: int) -> Int32Rows:
    return flat.array[: len(flat) - len(flat) % width].reshape(-1, width)

"""The memory and the stored state of Algorithm 4."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int8s, Int64s, ReadInt64s, direct
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.balanced import audit, dynamic, plans
from dynastruct_core.structures.routers.modes.balanced.balancer import BALANCER, BUCKET, CLIENT, Balancers
from dynastruct_core.structures.routers.modes.balanced.segments import COUNTERS, PAIR, ROOT, SEGMENT, Segments
from dynastruct_core.structures.routers.modes.base import CubeRouting, undo_by_copy
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.space.base import Update
from dynastruct_core.structures.routers.space.records import (
    NONE,
    PathList,
    gather,
    last_of_each,
    list_lengths,
)
from dynastruct_core.structures.shared.columns import Rows, as_ints, int_column, list_column, offsets_for

_POOL_WIDTHS = (1, 2)
"""A segment has a row of its own, and those of two clients."""
_SPARE_SEGMENTS = 8


class BalancedRouting(CubeRouting):
    own_records = ("segments",)

    def __init__(self, topology: Topology, config: RouterConfig) -> None:
        """`finish_loading` must come before any other use."""
        super().__init__(topology, config, growth=5)
        cube = self.cube
        self.load_bound = max(cube.k, config.load_bound or 0)
        """The paper's max(k, L)."""
        self._pairs = np.zeros(len(cube.links), PAIR)
        self._touched = np.full((cube.d, 2), -1, np.int64)
        self._bounds = np.array(
            [min(self.load_bound * 20**level, 1 << 32) for level in range(cube.d)], np.int64
        )
        self._counters, self._moved = new_counters(COUNTERS), np.zeros(1, np.int64)
        self._stack = np.zeros((4 * cube.d + 4, 2), np.int64)
        self._balancers = np.zeros(len(cube.links), BALANCER)
        self._buckets = np.zeros(2 * len(cube.neighbors), BUCKET)
        self._fixed_bytes = sum(part.nbytes for part in vars(self).values() if isinstance(part, np.ndarray))
        self._loaded: list[tuple[ReadInt64s, Array]] = []
        self._start_pools()

    @staticmethod
    def estimate_bytes(ports: int, matchings: int) -> int:
        """At least what it takes on top of its store."""
        return 2 * BUCKET.itemsize * ports + (PAIR.itemsize + BALANCER.itemsize) * matchings + 8192

    def _start_pools(self) -> None:
        self._counters = new_counters(COUNTERS)
        self._roots, self._pools = Growable(ROOT), [Growable(SEGMENT), Growable(CLIENT)]
        self._make_room(0)

    def _make_room(self, new_segments: int) -> None:
        self._view: tuple[Segments, Balancers] | None = None
        for pool, width in zip(self._pools, _POOL_WIDTHS, strict=True):
            pool.hold(width * self._pool_rows(new_segments))

    def _pool_rows(self, new_segments: int) -> int:
        return int(self._counters.in_use) + new_segments + _SPARE_SEGMENTS

    def view(self) -> tuple[Segments, Balancers]:
        """Kept between calls, and dropped before a resize, which would otherwise have to copy."""
        if self._view is None:
            clients, counters = self._pools[1].array, self._counters.record
            rows, roots = self._pools[0].array[: len(clients) // 2], self._roots.array
            self._view = (
                Segments(rows, roots, self._pairs, self._touched, self._bounds, counters, self._stack),
                Balancers(self._balancers, self._buckets, clients, self._moved),
            )
        return self._view

    @property
    def relays(self) -> int:
        return int(self._counters.relays)

    @property
    def nbytes(self) -> int:
        pools = self._pools[0].nbytes + self._pools[1].nbytes
        return super().nbytes + self._fixed_bytes + self._roots.nbytes + pools

    def usual_length(self) -> int:
        return min(1 << self.cube.d, 8 * self.cube.d) + 1

    def bytes_to_hold(self, span: int, new_demands: int) -> int:
        each = max(self.usual_length(), 2 * int(self._counters.in_use) // max(self.store.size, 1))
        rows = self._pool_rows(new_demands * each)
        pools = (
            pool.bytes_to_hold(width * rows) for pool, width in zip(self._pools, _POOL_WIDTHS, strict=True)
        )
        return super().bytes_to_hold(span, new_demands) + self._roots.bytes_to_hold(span) + sum(pools)

    def hold(self, span: int) -> None:
        super().hold(span)
        if span > len(self._roots):
            self._view = None
            self._roots.hold(span)

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        self._set_demands(demands, ends)
        return self._lay(self._update())

    def undo_for(self, demands: ReadInt64s, reserve: Reserve) -> Callable[[], None]:
        return undo_by_copy(self.parts, reserve)

    @property
    def parts(self) -> list[Any]:
        fixed = [self._pairs, self._touched, self._counters.record.base, self._balancers, self._buckets]
        return [*super().parts, *fixed, self._roots, *self._pools]

    def remove(self, demands: ReadInt64s) -> tuple[Bools, Moves]:
        removed = self.store.remove(demands)
        return removed, self.place(demands[removed], np.full(2 * np.count_nonzero(removed), -1))

    def repair(self, update: Update) -> tuple[Update, Moves]:
        vertices = np.concatenate([update.touched, update.lost_links[::2], update.gained_links[::2]])
        dynamic.set_links(self.cube, *self.view(), np.unique(vertices))
        demands = self.store.demands_at(update.touched, NONE)
        self._set_demands(demands, self.store.ends(demands))
        # A path that stands in for a detour has links that no balancer knows of.
        return update, self._lay(np.union1d(self._update(), self.store.demands_at(NONE, update.lost_links)))

    def _set_demands(self, demands: ReadInt64s, ends: ReadInt64s) -> None:
        row = 0
        while (row := direct(dynamic.set_demands)(self.cube, *self.view(), demands, ends, row)) < len(
            demands
        ):
            self._make_room(0)

    def _update(self) -> Int64s:
        """Returns the demands whose segments have changed."""
        while not direct(dynamic.update)(self.cube, *self.view()):
            self._make_room(0)
        roots = self._roots.array
        changed = np.sort(roots["changed_list"][: self._counters.changed]).astype(np.int64)
        roots["is_changed"][changed] = self._counters.changed = 0
        return changed

    def _lay(self, demands: Int64s) -> Moves:
        store = self.store

        def step(row: int, outcomes: Int8s) -> int:
            laying = dynamic.Laying(store.whole(), self.search)
            return row + direct(dynamic.lay_paths)(
                self.cube, *self.view(), laying, demands[row:], outcomes[row:]
            )

        return store.fill(demands, step)

    def _plans(self, demands: ReadInt64s) -> PathList:
        def step(row: int, out: PathList) -> tuple[int, int]:
            return direct(plans.export)(self.cube, *self.view(), demands, row, out)

        return gather(len(demands), 3 * self.usual_length(), step)

    def _take_plans(self, demands: Int64s, lengths: Int64s, numbers: ReadInt64s) -> bool:
        """Whether the plans are sound, and leave Algorithm 4 nothing to do."""
        self._make_room(len(numbers) // 3)
        sound = plans.restore(
            self.cube, *self.view(), demands, self.store.ends(demands), PathList(lengths, numbers.copy())
        )
        return sound and len(self._update()) == 0

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        held = self.store.holds(old)
        kept = self._plans(old[held])
        self._set_demands(old[held], np.full(2 * np.count_nonzero(held), -1))
        super().renumber(old, new, span)
        self._start_pools()
        self.hold(span)
        self._take_plans(new[held], *kept)

    def demand_record(self, name: str, names: Rows, demands: ReadInt64s) -> Record:
        listed = self._plans(demands)
        if type(names) is list:
            return Record(name, {"demands": names, "plans": listed.rows()})
        column = list_column(offsets_for(listed.lengths), int_column(listed.vertices))
        return Record(name, {"demands": names, "plans": column})

    def restore(self, record: Record, demands: ReadInt64s) -> None:
        # A plan makes sense only with the links as they are at the end, so it waits until then.
        self._loaded.append((demands, record.columns["plans"]))

    def _latest_plans(self) -> tuple[Int64s, Array]:
        demands = np.concatenate([NONE, *(part for part, _ in self._loaded)])
        wide = pa.large_list(pa.int64())
        lists = pa.concat_arrays([pa.array([], wide), *(part.cast(wide) for _, part in self._loaded)])
        rows = last_of_each(demands)
        return demands[rows], lists.take(rows)

    def finish_loading(self) -> Iterator[str]:
        yield from super().finish_loading()
        (demands, lists), self._loaded = self._latest_plans(), []
        held = self.store.holds(demands)
        demands, lists = demands[held], lists.filter(held)
        dynamic.set_links(self.cube, *self.view(), np.arange(self.cube.n))
        numbers = as_ints(lists.flatten())
        if len(demands) != self.store.size or not self._take_plans(demands, list_lengths(lists), numbers):
            yield "the demands' segments are missing, unsound or out of balance"
        elif self._lay(demands).outcomes.any():
            yield "a path does not follow from its segments"

    def check(self) -> list[str]:
        return super().check() + list(audit.check_balancers(self.cube, *self.view(), self.store))

"""The memory of a graph's components, and the calls of their kernels."""

import secrets
from collections.abc import Iterable

import numpy as np

from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, Records, direct
from dynastruct_core.structures.graphs.components import reads, updates
from dynastruct_core.structures.graphs.components.state import (
    COUNTERS,
    NODE,
    NONE,
    SLOT,
    Forest,
    Lists,
    Trees,
)

NOTHING_TOUCHED = np.zeros((3, 0), np.int64)
NO_GROUPS = np.zeros(0, np.int64)
_SPARE_SLOTS = 2048
_PLANTED_BYTES = NODE.itemsize + 5
"""For each vertex: its node, its place in the queue, and its share of the remembered edges."""


class Tracker:
    def __init__(self, is_directed: bool) -> None:
        self.counters = counters = new_counters(COUNTERS)
        counters.is_directed, counters.slots, counters.next_id = is_directed, 1, 1
        # Not from the instance's seed: no reply depends on them, and nobody may be able to predict them.
        counters.first_key, counters.second_key = secrets.randbits(63), secrets.randbits(63)
        self._parents, self._slots = Growable(np.int32), Growable(SLOT, 1)
        self._nodes, self._queue, self._remembered = Growable(NODE), Growable(np.int32), Growable(np.int64)
        self._view: Forest | None = None
        self.span = self.nbytes = 0
        self.touched = NOTHING_TOUCHED
        """By the latest write: see `updates.take_touched`."""
        self.hold(1)

    def view(self) -> Forest:
        """Kept between calls, and dropped before a resize, which would otherwise have to copy."""
        if self._view is None:
            trees = Trees(self._parents.array[: self.span], self._nodes.array[: self.span])
            queue = self._queue.array[: self.span]
            self._view = Forest(trees, self._slots.array, self.counters.record, queue, self._remembered.array)
        return self._view

    @property
    def slots(self) -> Records:
        return self._slots.array[: self.counters.slots]

    @property
    def standby_bytes(self) -> int:
        """Deletes may plant the forest, and make a component of each vertex."""
        return self.span * (SLOT.itemsize + (0 if self.counters.is_planted else _PLANTED_BYTES))

    def bytes_to_insert(self, span: int, rows: int) -> int:
        """With the growth of `standby_bytes`."""
        nbytes = self._slots.bytes_to_hold(self.counters.slots + min(rows, span))
        if span > self.span:
            nbytes += self._parents.bytes_to_hold(span) + (span - self.span) * (
                SLOT.itemsize + _PLANTED_BYTES
            )
            if self.counters.is_planted:
                nbytes += self._nodes.bytes_to_hold(span) + 2 * self._queue.bytes_to_hold(span)
        return nbytes

    def hold(self, span: int) -> None:
        if span > self.span:
            self._view = None
            self._parents.hold(span)
            self._parents.array[self.span : span], self.span = NONE, span
            self._fit_forest(span if self.counters.is_planted else 0)

    def _fit_forest(self, span: int) -> None:
        self._view = None
        for array, length in (self._nodes, span), (self._queue, span), (self._remembered, -(-span // 16)):
            array.hold(length) if span else array.resize(0)
        self._count_bytes()

    def _count_bytes(self) -> None:
        arrays = self._parents, self._slots, self._nodes, self._queue, self._remembered
        self.nbytes = sum([each.nbytes for each in arrays]) + COUNTERS.itemsize

    def plant(self, lists: Lists) -> None:
        self._fit_forest(self.span)
        updates.plant(self.view(), lists)

    def uproot(self) -> None:
        """Go back to union-find, for which the forest's parents serve as they are."""
        self.counters.is_planted = False
        self._fit_forest(0)

    def insert(self, ends: ReadInt64s, created: Bools) -> tuple[Int64s, Int64s]:
        """Each row's component, and the one that it absorbed."""
        components, absorbed = np.empty(len(created), np.int64), np.empty(len(created), np.int64)
        first_id = self._begin_write(len(created))
        direct(updates.insert)(self.view(), ends, created, components, absorbed)
        self._end_write(first_id)
        return components, absorbed

    def delete(self, lists: Lists, ends: ReadInt64s, groups: Int64s) -> updates.Removals:
        rows = len(ends) // 2
        removals = updates.Removals(np.empty(rows, np.bool_), np.empty(rows, np.int64), groups)
        first_id = self._begin_write(rows)
        direct(updates.delete)(self.view(), lists, ends, removals)
        self._end_write(first_id)
        return removals

    def _begin_write(self, rows: int) -> int:
        """A write that begins a component uses up a vertex: one that had none, or that lay in another."""
        if (slots := self.counters.slots + min(rows, self.span)) > len(self._slots):
            self._view = None
            self._slots.hold(slots)
            self._count_bytes()
        return int(self.counters.next_id)

    def _end_write(self, first_id: int) -> None:
        counters, self.touched = self.counters, NOTHING_TOUCHED
        if counters.touched:
            rows = np.empty((3, counters.touched), np.int64)
            self.touched = rows[:, : direct(updates.take_touched)(self.view(), first_id, rows)]
            if counters.slots > 2 * counters.live + 64:
                direct(updates.pack_slots)(self.view())
        roomy = counters.slots + min(self.span, _SPARE_SLOTS)
        if len(self._slots) > 2 * roomy + 32:
            self._view = None
            self._slots.resize(roomy)
            self._count_bytes()

    def slots_at(self, vertices: ReadInt64s) -> Int64s:
        slots = np.empty(len(vertices), np.int64)
        direct(reads.find_slots)(self.view(), np.ascontiguousarray(vertices, np.int64), slots)
        return slots

    def slots_with(self, ids: ReadInt64s) -> Int64s:
        slots = np.empty(len(ids), np.int64)
        direct(reads.find_ids)(self.view(), np.ascontiguousarray(ids, np.int64), slots)
        return slots

    def ids_at(self, vertices: ReadInt64s) -> Int64s:
        return self.slots["id"][self.slots_at(vertices)]

    def assign(self, slot_by_vertex: Int64s, slots: Records) -> None:
        """Start over as a union-find with these components."""
        self.uproot()
        self.span = len(slot_by_vertex)
        self._parents.resize(self.span)
        self._slots.resize(len(slots))
        self._parents.array[:], self._slots.array[:] = ~slot_by_vertex, slots
        self.counters.slots, self.counters.live = len(slots), int(np.count_nonzero(slots["size"]))
        # Each vertex is a top now, and a component must have just one.
        vertices = np.flatnonzero(slot_by_vertex)
        anchors = slots["anchor"][slot_by_vertex[vertices]]
        self._parents.array[vertices[vertices != anchors]] = anchors[vertices != anchors]
        self._count_bytes()


def components_of(span: int, pages: Iterable[Int64s]) -> Tracker:
    """The components of these edges, under ids of no meaning."""
    tracker = Tracker(is_directed=False)
    tracker.hold(span)
    for edges in pages:
        tracker.insert(edges.ravel(), np.ones(len(edges), np.bool_))
    return tracker

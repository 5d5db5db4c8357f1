"""An optimal placement of numbered items in numbered bins, and the memory behind it."""

import numpy as np

from dynastruct_core.kernels.growable import Growable, with_slack
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int32s, Int64s, ReadInt64s
from dynastruct_core.structures.allocators import chains, edits, optimal, state
from dynastruct_core.structures.allocators.state import (
    ABSENT,
    BIN,
    CHOICES,
    EMPTY_BIN,
    HEAD,
    IS_FAILED,
    IS_MEMBER,
    LOAD,
    MAX_LOAD,
    MENTIONS,
    NONE,
    PARKED,
    POSITION,
    UNTOUCHED,
    State,
)

BULK_ROWS = 1024
"""A batch that touches this many items, and half of all, goes straight to the bulk solver."""
_SEARCH_PER_ITEM, _LEAST_SEARCH = 6, 10_000
"""Other batches go there once their searches have cost about as much as a bulk solve."""


class Placement:
    def __init__(self) -> None:
        self.width = 1
        self.counters = np.zeros(state.COUNTERS, np.int64)
        self.bulk_solves = 0
        self._item_count = self._bin_count = 0
        self._items, self._touched, self._at_least = (Growable(np.int32) for _ in range(3))
        self._bins, self._by_load, self._members, self._reached = (Growable(np.int32) for _ in range(4))
        self.hold(0, 0, 1)

    @property
    def items(self) -> Int32Rows:
        stride = CHOICES + self.width
        return self._items.array[: self._item_count * stride].reshape(-1, stride)

    @property
    def bins(self) -> Int32Rows:
        return self._bins.array[: self._bin_count * len(EMPTY_BIN)].reshape(-1, len(EMPTY_BIN))

    def view(self) -> State:
        lists = self._by_load, self._at_least, self._members, self._reached, self._touched
        return State(self.items, self.bins, *(each.array for each in lists), self.counters)  # type: ignore[call-arg]

    def _lengths(self, items: int, bins: int, width: int) -> list[tuple[Growable, int]]:
        return [
            (self._items, items * (CHOICES + width)),
            (self._touched, items),
            (self._at_least, items + 2),
            (self._bins, bins * len(EMPTY_BIN)),
            *((each, bins) for each in (self._by_load, self._members, self._reached)),
        ]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array, _ in self._lengths(0, 0, 0)) + self.counters.nbytes

    @property
    def standby_bytes(self) -> int:
        """A delete, or a request for the certificate, may run the bulk solver."""
        return _bulk_bytes(self._item_count, self._bin_count, self.width)

    def bytes_to_hold(self, items: int, bins: int, width: int) -> int:
        width = max(width, self.width)
        growth = sum(array.bytes_to_hold(length) for array, length in self._lengths(items, bins, width))
        copy = with_slack(self._items.nbytes) if width > self.width else 0
        return growth + copy + _bulk_bytes(items, bins, width) - self.standby_bytes

    def hold(self, items: int, bins: int, width: int) -> None:
        """Have rows for that many items and bins, and room for that many choices an item."""
        known_items, known_bins, narrow = self._item_count, self._bin_count, None
        if width > self.width:
            narrow, self.width, known_items = self.items.copy(), width, 0
        for array, length in self._lengths(items, bins, self.width):
            array.hold(length)
        self._item_count, self._bin_count = items, bins
        if items > known_items:
            self.items[known_items:] = (ABSENT, NONE, NONE, UNTOUCHED, *[NONE] * self.width)
        if bins > known_bins:
            self.bins[known_bins:] = EMPTY_BIN
        if narrow is not None:
            self.items[: len(narrow), : narrow.shape[1]] = narrow

    def put(self, items: ReadInt64s, choices: Int32Rows) -> Int64s:
        """Like `delete` and `set_failed`, this returns the other items that changed bin."""
        edits.put(self.view(), items, choices)
        return self._settle()

    def delete(self, items: ReadInt64s, deleted: Bools) -> Int64s:
        edits.delete(self.view(), items, deleted)
        return self._settle()

    def set_failed(self, bins: ReadInt64s, is_failed: bool, changed: Bools) -> Int64s:
        edits.set_failed(self.view(), bins, is_failed, changed)
        return self._settle()

    def _settle(self) -> Int64s:
        view, size = self.view(), int(self.counters[state.SIZE])
        is_large = self.counters[state.TOUCHED] >= max(BULK_ROWS, size // 2)
        if is_large or not chains.settle(view, _LEAST_SEARCH + _SEARCH_PER_ITEM * size):
            present, is_placed, choices = self.working_choices()
            placed = np.maximum(self.items[present[is_placed], BIN], NONE)
            self._adopt(present, is_placed, optimal.solve_near(self._bin_count, choices, placed))
            self.bulk_solves += 1
        return view.touched[: edits.finish(view)].astype(np.int64)

    def present(self, start: int = 0, stop: int | None = None) -> Int64s:
        return start + np.flatnonzero(self.items[start:stop, BIN] != ABSENT)

    def working_choices(self) -> tuple[Int64s, Bools, Int32Rows]:
        """The items, which of them have a working choice, and the table of working choices of those."""
        present = self.present()
        choices = np.ascontiguousarray(self.items.take(present, axis=0)[:, CHOICES:])
        if not self.bins[:, IS_FAILED].any():
            return present, np.ones(len(present), np.bool_), choices
        choices[(self.bins[:, IS_FAILED] != 0)[choices]] = NONE
        is_placed = (choices != NONE).any(axis=1)
        return present, is_placed, choices[is_placed]

    def certificate(self) -> Int32s:
        present, is_placed, choices = self.working_choices()
        return optimal.canonical_certificate(self._bin_count, choices, self.items[present[is_placed], BIN])

    def _adopt(self, present: Int64s, is_placed: Bools, solution: optimal.Solution) -> None:
        view, bins = self.view(), self.bins
        bins[:, LOAD], bins[:, HEAD], bins[:, IS_MEMBER] = 0, NONE, 0
        bins[solution.certificate, IS_MEMBER] = 1
        view.members[: len(solution.certificate)] = solution.certificate
        self.counters[[MAX_LOAD, state.MEMBERS]] = solution.max_load, len(solution.certificate)
        placed = np.full(len(present), PARKED, np.int32)
        placed[is_placed] = solution.placed
        edits.adopt(view, present.astype(np.int32), placed)
        loads = bins[:, LOAD]
        # Keys of 16 bits or fewer get NumPy's radix sort.
        order = np.argsort(
            (solution.max_load - loads).astype(np.min_scalar_type(solution.max_load)), stable=True
        )
        view.by_load[: len(order)], bins[order, POSITION] = order, np.arange(len(order))
        view.at_least[:] = 0
        view.at_least[: solution.max_load + 1] = np.bincount(loads, minlength=1)[::-1].cumsum()[::-1]

    def set_items(self, items: ReadInt64s, choices: Int32Rows, bins: Int64s | Int32s | int) -> None:
        """Overwrite rows with no upkeep. `recount` must follow."""
        self.items[items, BIN] = bins
        self.items[items, CHOICES:] = np.pad(
            choices, ((0, 0), (0, self.width - choices.shape[1])), constant_values=NONE
        )

    def recount(self) -> str | None:
        """Derive all else from the choices, bins and failures, or say what is wrong with them."""
        present, is_placed, choices = self.working_choices()
        holders = self.items[present, BIN]
        placed = holders[is_placed]
        if not np.array_equal(holders != PARKED, is_placed):
            return "an item must be parked exactly when it has no working choice"
        if not (choices == placed[:, None]).any(axis=1).all():
            return "an item is not in one of its working choices"
        certificate = optimal.canonical_certificate(self._bin_count, choices, placed)
        if len(placed) and not len(certificate):
            return "the placement is not optimal"
        self.bins[:, MENTIONS] = self.count_mentions()
        self.counters[[state.SIZE, state.BINS_IN_USE, state.FAILED_BINS]] = (
            len(present),
            np.count_nonzero(self.bins[:, MENTIONS]),
            np.count_nonzero(self.bins[:, IS_FAILED]),
        )
        self._adopt(
            present,
            is_placed,
            optimal.Solution(placed, int(np.bincount(placed, minlength=1).max()), certificate),
        )
        return None

    def count_mentions(self) -> Int64s:
        choices = self.items[:, CHOICES:]
        return np.bincount(choices[choices != NONE], minlength=self._bin_count) + self.bins[:, IS_FAILED]


def _bulk_bytes(items: int, bins: int, width: int) -> int:
    return optimal.scratch_bytes(bins, items, width) + (16 + 4 * width) * items

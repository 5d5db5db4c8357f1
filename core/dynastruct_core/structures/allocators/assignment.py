"""An optimal placement of numbered items in numbered bins, and the memory behind it."""

from collections.abc import Callable

import numpy as np

from dynastruct_core.contract.errors import TooLarge
from dynastruct_core.contract.limits import FEW_IDS
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import (
    Bools,
    Int32Rows,
    Int32s,
    Int64s,
    ReadInt64s,
    Records,
    direct,
)
from dynastruct_core.structures.allocators import chains, edits, optimal
from dynastruct_core.structures.allocators.state import (
    ABSENT,
    BIN,
    COUNTERS,
    EMPTY_BIN,
    ITEM,
    NAMED_IN_BATCH,
    NO_ITEM,
    NONE,
    PARKED,
    State,
)
from dynastruct_core.structures.shared.columns import NO_INTS

BULK_ROWS = 1024
"""A batch that touches this many items, and half of all, goes straight to the bulk solver."""
_SEARCH_PER_ITEM, _LEAST_SEARCH = 6, 10_000
"""Other batches go there once their searches have cost about as much as a bulk solve."""


Admit = Callable[[Int64s], None]
"""Sees the other items that a batch moves, in their new bins, if they are many. It may raise TooLarge."""


class Placement:
    """It has rows to spare, which read as absent items and empty bins."""

    def __init__(self) -> None:
        self.width = 1
        self.counters = new_counters(COUNTERS)
        self.bulk_solves = self.nbytes = self.standby_bytes = 0
        """A delete, or a request for the certificate, may run the bulk solver, so its memory stands by."""
        self._item_count = self._bin_count = 0
        self._items, self._bins = Growable(ITEM), Growable(BIN)
        self._choices, self._touched, self._at_least = (Growable(np.int32) for _ in range(3))
        self._by_load, self._members, self._reached = (Growable(np.int32) for _ in range(3))
        self._view: State | None = None
        self.hold(1, 1, 1)

    def view(self) -> State:
        if self._view is None:
            items, bins = self._items.array[: self._item_count], self._bins.array[: self._bin_count]
            choices = self._choices.array[: len(items) * self.width].reshape(-1, self.width)
            lists = self._by_load, self._at_least, self._members, self._reached, self._touched
            self._view = State(items, choices, bins, *(each.array for each in lists), self.counters.record)  # type: ignore[call-arg]
        return self._view

    @property
    def items(self) -> Records:
        return self.view().items

    @property
    def choices(self) -> Int32Rows:
        return self.view().choices

    @property
    def bins(self) -> Records:
        return self.view().bins

    def _lengths(self, items: int, bins: int, width: int) -> list[tuple[Growable, int]]:
        return [
            (self._items, items),
            (self._choices, items * width),
            (self._touched, items),
            (self._at_least, items + 2),
            *((each, bins) for each in (self._bins, self._by_load, self._members, self._reached)),
        ]

    def _grown(self, items: int, bins: int, width: int) -> tuple[int, int, int] | None:
        """The rows and the width to have for that many, or None if they fit."""
        if items <= self._item_count and bins <= self._bin_count and width <= self.width:
            return None
        return _roomy(items, self._item_count), _roomy(bins, self._bin_count), max(width, self.width)

    def bytes_to_hold(self, items: int, bins: int, width: int) -> int:
        if (grown := self._grown(items, bins, width)) is None:
            return 0
        growth = sum(array.bytes_to_hold(length) for array, length in self._lengths(*grown))
        copy = self._choices.nbytes if width > self.width else 0
        return growth + copy + _bulk_bytes(*grown) - self.standby_bytes

    def hold(self, items: int, bins: int, width: int) -> None:
        """Have rows for that many items and bins, and room for that many choices an item."""
        if (grown := self._grown(items, bins, width)) is None:
            return
        known_items, known_bins = self._item_count, self._bin_count
        narrow = self.choices.copy() if width > self.width else None
        self._view = None
        for array, length in self._lengths(*grown):
            array.hold(length)
        self._item_count, self._bin_count, self.width = grown
        self.nbytes = sum(array.nbytes for array, _ in self._lengths(*grown)) + COUNTERS.itemsize
        self.standby_bytes = _bulk_bytes(*grown)
        self.items[known_items:], self.bins[known_bins:] = NO_ITEM, EMPTY_BIN
        self.choices[known_items if narrow is None else 0 :] = NONE
        if narrow is not None:
            self.choices[: len(narrow), : narrow.shape[1]] = narrow

    def put(self, items: ReadInt64s, choices: Int32Rows, admit: Admit) -> Int64s:
        """Like `delete` and `set_failed`, this returns the other items that changed bin."""
        undo = self._undo_for(items)
        direct(edits.put)(self.view(), items, choices)
        return self._settle(admit, undo)

    def delete(self, items: ReadInt64s, deleted: Bools, admit: Admit) -> Int64s:
        undo = self._undo_for(items)
        direct(edits.delete)(self.view(), items, deleted)
        return self._settle(admit, undo)

    def set_failed(self, bins: ReadInt64s, is_failed: bool, changed: Bools, admit: Admit) -> Int64s:
        def undo() -> None:
            self.bins["is_failed"][bins[changed]] = not is_failed

        direct(edits.set_failed)(self.view(), bins, is_failed, changed)
        return self._settle(admit, undo)

    def _undo_for(self, items: ReadInt64s) -> Callable[[], None]:
        """Puts these items back as they are now. An index of -1 restores the last row, which does no harm."""
        view = self.view()
        choices, holders = view.choices.take(items, 0), view.items["bin"][items]
        return lambda: self.set_items(items, choices, holders)

    def _settle(self, admit: Admit, undo: Callable[[], None]) -> Int64s:
        view, size = self.view(), self.counters.size
        is_large = self.counters.touched >= max(BULK_ROWS, size // 2)
        if is_large or not direct(chains.settle)(view, _LEAST_SEARCH + _SEARCH_PER_ITEM * size):
            present, is_placed, choices = self.working_choices()
            placed = np.maximum(self.items["bin"][present[is_placed]], NONE)
            self._adopt(present, is_placed, optimal.solve_near(self._bin_count, choices, placed))
            self.bulk_solves += 1
        if 2 * self.counters.touched > FEW_IDS:
            self._admit_or_undo(admit, undo)
        moved = direct(edits.finish)(view)
        return view.touched[:moved].astype(np.int64) if moved else NO_INTS

    def _admit_or_undo(self, admit: Admit, undo: Callable[[], None]) -> None:
        """What moves is known only once it has, so a batch that would report too much is taken back."""
        items, touched = self.items, self.view().touched[: self.counters.touched]
        others = touched[items["before"][touched] != NAMED_IN_BATCH].astype(np.int64)
        try:
            admit(others[items["before"][others] != items["bin"][others]])
        except TooLarge:
            items["bin"][others] = items["before"][others]
            edits.finish(self.view())
            undo()
            self.recount()
            raise

    def present(self, start: int = 0, stop: int | None = None) -> Int64s:
        return start + np.flatnonzero(self.items["bin"][start:stop] != ABSENT)

    def working_choices(self) -> tuple[Int64s, Bools, Int32Rows]:
        """The items, which of them have a working choice, and the table of working choices of those."""
        present = self.present()
        choices = self.choices.take(present, axis=0)
        if not self.bins["is_failed"].any():
            return present, np.ones(len(present), np.bool_), choices
        choices[(self.bins["is_failed"] != 0)[choices]] = NONE
        is_placed = (choices != NONE).any(axis=1)
        return present, is_placed, choices[is_placed]

    def certificate(self) -> Int32s:
        present, is_placed, choices = self.working_choices()
        return optimal.canonical_certificate(self._bin_count, choices, self.items["bin"][present[is_placed]])

    def _adopt(self, present: Int64s, is_placed: Bools, solution: optimal.Solution) -> None:
        view, bins = self.view(), self.bins
        bins["load"], bins["head"], bins["is_member"] = 0, NONE, 0
        bins["is_member"][solution.certificate] = 1
        view.members[: len(solution.certificate)] = solution.certificate
        self.counters.max_load, self.counters.members = solution.max_load, len(solution.certificate)
        placed = np.full(len(present), PARKED, np.int32)
        placed[is_placed] = solution.placed
        edits.adopt(view, present.astype(np.int32), placed)
        loads = bins["load"]
        # Keys of 16 bits or fewer get NumPy's radix sort.
        order = np.argsort(
            (solution.max_load - loads).astype(np.min_scalar_type(solution.max_load)), stable=True
        )
        view.by_load[: len(order)], bins["position"][order] = order, np.arange(len(order))
        view.at_least[:] = 0
        view.at_least[: solution.max_load + 1] = np.bincount(loads, minlength=1)[::-1].cumsum()[::-1]

    def set_items(self, items: ReadInt64s, choices: Int32Rows, bins: Int64s | Int32s | int) -> None:
        """Overwrite rows with no upkeep. `recount` must follow."""
        self.items["bin"][items] = bins
        self.choices[items] = np.pad(
            choices, ((0, 0), (0, self.width - choices.shape[1])), constant_values=NONE
        )

    def recount(self) -> str | None:
        """Derive all else from the choices, bins and failures, or say what is wrong with them."""
        present, is_placed, choices = self.working_choices()
        holders = self.items["bin"][present]
        placed = holders[is_placed]
        if not np.array_equal(holders != PARKED, is_placed):
            return "an item must be parked exactly when it has no working choice"
        if not (choices == placed[:, None]).any(axis=1).all():
            return "an item is not in one of its working choices"
        certificate = optimal.canonical_certificate(self._bin_count, choices, placed)
        if len(placed) and not len(certificate):
            return "the placement is not optimal"
        self.bins["mentions"] = self.count_mentions()
        self.counters.size = len(present)
        self.counters.bins_in_use = np.count_nonzero(self.bins["mentions"])
        self.counters.failed_bins = np.count_nonzero(self.bins["is_failed"])
        self._adopt(
            present,
            is_placed,
            optimal.Solution(placed, int(np.bincount(placed, minlength=1).max()), certificate),
        )
        return None

    def count_mentions(self) -> Int64s:
        choices = self.choices
        mentions: Int64s = (
            np.bincount(choices[choices != NONE], minlength=self._bin_count) + self.bins["is_failed"]
        )
        return mentions


def _roomy(wanted: int, held: int) -> int:
    return held if wanted <= held else wanted + wanted // 256 + 8


def _bulk_bytes(items: int, bins: int, width: int) -> int:
    return optimal.scratch_bytes(bins, items, width) + (16 + 4 * width) * items

"""The Python side of a label array: its memory. `array` describes the whole."""

from collections.abc import Callable

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import (
    direct,
    kernel,
)
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact.arena import SPARE_WORDS, Arena
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels import audit
from dynastruct_core.structures.shared.compact.labels.array import (
    INDICES,
    SPLICE_WORDS,
    Elements,
)
from dynastruct_core.structures.shared.compact.labels.pages import ELEMENTS, LANE_BITS

_MAX_WORDS = 7 << 29
_NEW_PAGE_WORDS = 7
"""A header, rounding, and a node of the trie."""
_WORDS_FOR_AN_UPDATE = 16
"""Sliding this many words takes about as long as one update."""
_EXACT_BELOW_BYTES = 16 << 20
"""A larger arena keeps the slack that ends it on a huge page."""
_NO_DIRECTORY = np.zeros(0, np.uint32)


class LabelArray:
    """The arrays behind `Elements`. It starts empty, at about 500 bytes."""

    def __init__(self) -> None:
        self.words = Growable(np.int64, 1 + SPARE_WORDS)
        self.free_lists = np.zeros(blocks.SIZE_CLASSES, np.uint32)
        self.counters = new_counters(blocks.COUNTERS)
        self._asked = 0
        self.counters.top = 1

    @property
    def size(self) -> int:
        """The number of elements in use."""
        return int(self.counters.elements)

    @property
    def nbytes(self) -> int:
        return self.words.array.nbytes + blocks.FIXED_BYTES

    def view(self) -> Elements:
        """For one kernel call. Hold neither it nor its `words` across any other method."""
        return Arena(self.words.array, _NO_DIRECTORY, self.free_lists, self.counters.record)

    def check(self) -> list[str]:
        """If this finds nothing, `find` and `next_index` are safe, and each element lies in the arena."""
        problem = audit.first_problem(self.view())
        return [audit.PROBLEMS[problem]] if problem >= 0 else []

    def bytes_to_store(self, bits: int, updates: int, span: int = INDICES) -> int:
        """For `reserve`: a bound on the growth from that many splices that add `bits` in all.

        The bound is far lower if their indices are known to lie among `span` consecutive ones.
        """
        new_pages = min(updates, span // ELEMENTS + 2)
        words = (
            self.counters.top + (bits + LANE_BITS * min(updates, span)) // 48 + _NEW_PAGE_WORDS * new_pages
        )
        longest = min(self.counters.longest, self.counters.top)
        # Blocks that move leave holes, which slides keep to a share of the arena.
        words += (
            min((SPLICE_WORDS + longest) * updates, words // 8) + longest + longest // 8 + 4 * SPLICE_WORDS
        )
        if words >= _MAX_WORDS:
            raise OutOfMemory("a compact structure holds at most 28 GiB")
        return self.words.bytes_to_hold(words)

    def run(self, rows: int, step: Callable[[int], int]) -> None:
        """Do a batch of writes. `step(row)` calls a kernel from that row, and returns where it stopped."""
        row = step(0)
        while row < rows:
            self.make_room()
            row = step(row)
        self.trim(rows)

    def make_room(self) -> None:
        """Give a kernel that stopped the words it asked for."""
        self._asked = self.counters.wanted
        self.words.hold(self.counters.top + self._asked + SPARE_WORDS)

    def trim(self, rows: int) -> None:
        """Give memory back after a batch of writes. One that is large for the arena closes all holes."""
        updates, self.counters.updates = self.counters.updates, 0
        if _WORDS_FOR_AN_UPDATE * updates >= self.counters.top or self.counters.elements == 0:
            self.pack()
        else:
            self.words.trim(blocks.words_to_keep(self.counters.top, self._asked, rows))

    def pack(self) -> None:
        """Close every hole and drop the slack, in time that follows the arena's size."""
        direct(_close_holes)(self.view())
        needed = int(self.counters.top) + SPARE_WORDS
        if 8 * needed < _EXACT_BELOW_BYTES:
            self.words.resize(needed)
        else:
            self.words.trim(needed)


@kernel
def _close_holes(array: Elements) -> None:
    """Finish the slide that is under way, and then one over the whole arena."""
    counters = array.counters
    while counters.holes > 0 or counters.read > 0:
        if counters.read == 0:
            blocks.start_slide(array)
        counters.debt = counters.top
        label_array.slide(array)

"""The variable-bit-length array (section 3 of the paper), with pages in place of its one-word blocks.

A page holds 16 consecutive elements in one block of the arena:

    | header | sixteen 16-bit end offsets | element 0 | element 1 | ... | element 15 | slack |

That is 20 bits an element on top of the content, plus 2 for the directory. An update shifts the rest of its
page, which is at most 65,535 bits, so it takes constant time.
"""

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.bits import copy_bits, move_bits_up
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.intrinsics import load_word, move, widen, wrapping_add, wrapping_mul
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int64s,
    inline,
    jit,
)
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact.arena import (
    HINTS_SHIFT,
    PAGE,
    PAGE_NUMBER_SHIFT,
    SPARE_WORDS,
    Arena,
    capacity_of,
    round_up,
)

ELEMENTS = 16
MAX_PAGE_BITS = 0xFFFF
PREAMBLE_WORDS = 5
_EACH_LANE = 0x0001000100010001
_MAX_WORDS = 1 << 32


class ArrayMemory:
    """The arrays behind an `Arena`, which starts with one empty page."""

    def __init__(self) -> None:
        capacity = PREAMBLE_WORDS + 1
        self.words = Growable(np.int64, 1 + capacity + SPARE_WORDS)
        self.directory = Growable(np.uint32, 1)
        self.free_lists = np.zeros(blocks.SIZE_CLASSES, np.uint32)
        self.counters = new_counters(blocks.COUNTERS)
        self._asked = 0
        self.words.array[1], self.directory.array[0] = capacity << 2 | PAGE, 1
        self.counters.top, self.counters.pages = 1 + capacity, 1

    @property
    def nbytes(self) -> int:
        return self.words.array.nbytes + self.directory.array.nbytes + blocks.FIXED_BYTES

    def view(self) -> Arena:
        return Arena(self.words.array, self.directory.array, self.free_lists, self.counters.record)

    def bytes_to_store(self, bits: int, updates: int) -> int:
        """A bound on the growth from updates that add that many bits: the content, its slack, and holes."""
        words = self.counters.top
        words += bits // 48 + min(512 * updates, words // 8 + 1024)
        if words <= len(self.words.array):
            return 0
        if words >= _MAX_WORDS * 7 // 8:
            raise OutOfMemory("a compact structure holds at most 28 GiB")
        return self.words.bytes_to_hold(words)

    def make_room(self) -> None:
        """Give a kernel that stopped the words it asked for, and a place for one more page."""
        self._asked = self.counters.wanted
        self.words.hold(self.counters.top + self._asked + SPARE_WORDS)
        self.directory.hold(int(self.counters.pages) + 1)

    def has_surplus(self, rows: int) -> bool:
        """Whether to `trim`, after a batch of that many rows."""
        return self.words.has_surplus(blocks.words_to_keep(self.counters.top, self._asked, rows))

    def trim(self, rows: int) -> None:
        self.words.trim(blocks.words_to_keep(self.counters.top, self._asked, rows))
        self.directory.trim(self.counters.pages)


@inline
def block_of(arena: Arena, page: int) -> int:
    return widen(arena.directory[page])


@inline
def hints_of(words: Int64s, block: int) -> int:
    """Twenty bits that the array keeps for its user."""
    return load_word(words, block) >> HINTS_SHIFT & 0xFFFFF


@inline
def end_offset(words: Int64s, block: int, element: int) -> int:
    return load_word(words, block + 1 + (element >> 2)) >> 16 * (element & 3) & 0xFFFF


@inline
def content_start(block: int) -> int:
    return 64 * (block + PREAMBLE_WORDS)


@inline
def bounds(words: Int64s, block: int, element: int) -> tuple[int, int]:
    """The bits of the arena at which an element starts and ends."""
    start = end_offset(words, block, element - 1) if element else 0
    return content_start(block) + start, content_start(block) + end_offset(words, block, element)


@inline
def page_bits(words: Int64s, block: int) -> int:
    return end_offset(words, block, ELEMENTS - 1)


@inline
def capacity_for(bits: int) -> int:
    return round_up(PREAMBLE_WORDS + (bits + 63 >> 6))


@inline
def lengthen(words: Int64s, block: int, element: int, bits: int) -> None:
    """Add to the end offsets from this element on, four to a word. The content is the caller's to move."""
    each = wrapping_mul(bits, _EACH_LANE)
    change = wrapping_mul(bits, _EACH_LANE << 16 * (element & 3))
    for at in range(block + 1 + (element >> 2), block + PREAMBLE_WORDS):
        words[at], change = wrapping_add(words[at], change), each


@jit
def new_page(arena: Arena, page: int, bits: int, hints: int) -> int:
    """A block with room for that many bits and no content yet. It replaces the page's directory entry."""
    block = blocks.allocate(arena, capacity_for(bits))
    arena.words[block] = page << PAGE_NUMBER_SHIFT | hints << HINTS_SHIFT | capacity_for(bits) << 2 | PAGE
    for at in range(block + 1, block + PREAMBLE_WORDS):
        arena.words[at] = 0
    arena.directory[page] = block
    return block


@jit
def splice(arena: Arena, page: int, element: int, start: int, stop: int, bits: int) -> int:
    """Replace the arena's bits from `start` to `stop`, inside one element, by a gap; return where it is.

    The caller has checked that the page stays within MAX_PAGE_BITS, and the arena has room for it to move.
    """
    words, block = arena.words, block_of(arena, page)
    capacity, old_bits, change = capacity_of(words[block]), page_bits(words, block), bits - (stop - start)
    if BOUNDS_CHECKS:
        assert 0 <= old_bits + change <= MAX_PAGE_BITS, "the page overflows its offsets"
    rest = content_start(block) + old_bits - stop
    if capacity_for(old_bits + change) > capacity:
        moved = new_page(arena, page, old_bits + change, hints_of(words, block))
        move(words, moved + 1, words, block + 1, capacity - 1)
        blocks.release(arena, block, capacity)
        start, stop, block = start + 64 * (moved - block), stop + 64 * (moved - block), moved
    lengthen(words, block, element, change)
    if change > 0:
        move_bits_up(words, stop + change, stop, rest)
    elif change < 0:
        copy_bits(words, stop + change, words, stop, rest)
        # A word of slack stays, so that churn at a boundary does not move the page each time.
        spare = capacity - capacity_for(old_bits + change + 64)
        if spare > 0:
            words[block] -= spare << 2
            blocks.release(arena, block + capacity - spare, spare)
    return start

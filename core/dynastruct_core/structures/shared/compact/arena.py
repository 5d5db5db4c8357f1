"""The memory under a variable-bit-length array: blocks of words in one arena, kept dense by sliding.

This stands in for the paper's two-space collector (section 2.4). A block's first word is its header:

    page:  | page number: 31 | hints: 20 | capacity: 11 | PAGE  |
    loose: | owner's note: 40            | capacity: 22 | LOOSE |     content too long for a page
    hole:  | next hole of this size: 40  | capacity: 22 | HOLE  |

Word 0 is unused, so that position 0 can mean none.
"""

from typing import Annotated, NamedTuple

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import leading_zeros, move, shift_right, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int64s,
    OneRecord,
    UInt32s,
    inline,
    jit,
    one_of,
)
from dynastruct_core.structures.shared.short import MOST_ROWS

HOLE, PAGE, LOOSE = range(3)
PAGE_NUMBER_SHIFT, HINTS_SHIFT, NOTE_SHIFT = 33, 13, 24
SIZE_CLASSES = 100
_LARGEST_LISTED = 1088
SPARE_WORDS = 2

COUNTERS = counters_type("top holes read write debt wanted pages elements updates longest")
"""In words: the end of the last block, the holes, a slide's cursors (`read` is 0 between slides), the work
owed to it, and what `has_room` was last asked for. Only a flat array counts its `pages`. Only a label array
counts its `elements`, the `updates` since the last trim, and the most words that an element has had."""
FIXED_BYTES = COUNTERS.itemsize + 4 * SIZE_CLASSES
_MOST_KEPT_WORDS = 8192


class Arena(NamedTuple):
    words: Int64s
    directory: UInt32s
    """By page number: where its block is. Empty if the owner finds its pages in some other way."""
    free_lists: UInt32s
    counters: Annotated[OneRecord, one_of(COUNTERS)]


def words_to_keep(top: int, asked: int, rows: int) -> int:
    """After a batch. A short one leaves the room that a kernel last `asked` for, unless that dwarfs the rest.

    Otherwise each write of one row would grow a small arena, and cut it again.
    """
    is_kept = rows <= MOST_ROWS and asked <= 4 * top and asked <= _MOST_KEPT_WORDS
    return top + SPARE_WORDS + (asked if is_kept else 0)


@inline
def block_type(header: int) -> int:
    return header & 3


@inline
def capacity_of(header: int) -> int:
    return header >> 2 & (0x7FF if block_type(header) == PAGE else 0x3FFFFF)


@inline
def note_of(header: int) -> int:
    return shift_right(header, NOTE_SHIFT)


@inline
def _step_shift(words: int) -> int:
    return max(1, 59 - leading_zeros(words - 1))


@inline
def round_up(words: int) -> int:
    """Pages come in even sizes, and above 64 words in 16 sizes for each doubling."""
    return ((words - 1 >> _step_shift(words)) + 1) << _step_shift(words)


@inline
def _size_class(capacity: int) -> int:
    """The free list for this capacity, or -1 if no page has that size."""
    if capacity > _LARGEST_LISTED or capacity != round_up(capacity):
        return -1
    return 16 * (_step_shift(capacity) - 1) + (capacity >> _step_shift(capacity))


@inline
def has_room(arena: Arena, words: int) -> bool:
    """Whether that many words can come from the top. If not, `wanted` tells the caller how many."""
    arena.counters.wanted = words
    return bool(arena.counters.top + words + SPARE_WORDS <= len(arena.words))


@jit
def allocate(arena: Arena, capacity: int) -> int:
    size_class = _size_class(capacity)
    if size_class >= 0 and arena.free_lists[size_class]:
        position = widen(arena.free_lists[size_class])
        arena.free_lists[size_class] = note_of(arena.words[position])
        arena.counters.holes -= capacity
        return position
    arena.counters.top += capacity
    if BOUNDS_CHECKS:
        assert arena.counters.top + SPARE_WORDS <= len(arena.words), "has_room was not asked"
    arena.counters.debt += 32 * capacity
    return int(arena.counters.top - capacity)


@jit
def release(arena: Arena, position: int, capacity: int) -> None:
    if BOUNDS_CHECKS:
        assert 0 < position <= arena.counters.top - capacity, "not a block of the arena"
    size_class, following = _size_class(capacity), 0
    # A hole ahead of the slide is about to be closed, so it must not be on a list.
    if size_class >= 0 and (arena.counters.read == 0 or position < arena.counters.write):
        following = widen(arena.free_lists[size_class])
        arena.free_lists[size_class] = position
    arena.words[position] = following << NOTE_SHIFT | capacity << 2 | HOLE
    arena.counters.holes += capacity
    arena.counters.debt += 32 * capacity


@inline
def start_slide(arena: Arena) -> None:
    for size_class in range(SIZE_CLASSES):
        arena.free_lists[size_class] = 0
    arena.counters.read = arena.counters.write = 1


@inline
def should_slide(arena: Arena) -> bool:
    """Charge one update, and start a slide if holes have passed a sixteenth of the arena."""
    counters = arena.counters
    if counters.read == 0:
        if 16 * counters.holes <= counters.top:
            counters.debt = 0
            return False
        start_slide(arena)
    counters.debt += 256
    return True


@jit
def slide(arena: Arena) -> tuple[int, int]:
    """Move blocks down over the holes while work is owed, and return zeros.

    After moving a block that no directory lists, return its old and new position, for its owner to follow.
    """
    words, counters = arena.words, arena.counters
    while counters.debt > 0 and counters.read < counters.top:
        read, write = counters.read, counters.write
        header = words[read]
        capacity = capacity_of(header)
        counters.read += capacity
        counters.debt -= capacity
        if block_type(header) == HOLE:
            counters.holes -= capacity
            continue
        counters.write += capacity
        if write < read:
            move(words, write, words, read, capacity)
            if block_type(header) == LOOSE or len(arena.directory) == 0:
                return read, write
            arena.directory[shift_right(header, PAGE_NUMBER_SHIFT)] = write
    if counters.read == counters.top:
        counters.top, counters.read, counters.write = counters.write, 0, 0
    return 0, 0


@jit
def count_blocks(arena: Arena) -> tuple[int, int]:
    """Walk the arena: its pages and loose blocks, or -1 if blocks, directory and free lists disagree."""
    words, counters = arena.words, arena.counters
    position, pages, loose, holes = 1, 0, 0, 0
    top = min(counters.top, len(words) - SPARE_WORDS)
    while position < top:
        if position == counters.write < counters.read:
            position = counters.read
            continue
        header = words[position]
        page = shift_right(header, PAGE_NUMBER_SHIFT)
        listed = block_type(header) == PAGE and len(arena.directory) > 0
        if listed and (page >= counters.pages or arena.directory[page] != position):
            return -1, -1
        pages += block_type(header) == PAGE
        loose += block_type(header) == LOOSE
        holes += capacity_of(header) if block_type(header) == HOLE else 0
        position += max(capacity_of(header), 1)
    if position != counters.top or position > top or holes != counters.holes:
        return -1, -1
    for size_class in range(SIZE_CLASSES):
        position = widen(arena.free_lists[size_class])
        while position:
            if position >= top or block_type(words[position]) != HOLE or holes <= 0:
                return -1, -1
            if _size_class(capacity_of(words[position])) != size_class:
                return -1, -1
            holes -= capacity_of(words[position])
            position = note_of(words[position])
    return pages, loose

"""Recomputes the invariants of a label array, trusting nothing that it reads."""

from dynastruct_core.kernels.intrinsics import count_ones, shift_right, widen
from dynastruct_core.kernels.jit import Int64s, inline, kernel
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact.arena import (
    HOLE,
    LOOSE,
    PAGE,
    block_type,
    capacity_of,
)
from dynastruct_core.structures.shared.compact.labels import pages, trie
from dynastruct_core.structures.shared.compact.labels.array import Elements

PROBLEMS = (
    "the arena's blocks and free lists disagree",
    "the index of pages does not lead to each page once",
    "a page's offsets are out of order or past its capacity",
    "a long element does not point at its own block",
    "the count of elements differs from a recount",
)
_SOUND = -1
_BAD_ARENA, _BAD_TRIE, _BAD_OFFSETS, _BAD_POINTER, _BAD_COUNT = range(len(PROBLEMS))
_MAX_DEPTH = 6


@inline
def _is_reached(words: Int64s, top: int, block: int) -> bool:
    page, target = trie.first_page(words[block]), trie.target_of(words, trie.ROOT)
    for _ in range(_MAX_DEPTH):
        if target == block + trie.is_node(words[block]):
            return True
        if not trie.leads_to_node(target) or target >= top or not trie.covers(words[target - 1], page):
            break
        link, is_there = trie.child_link(words, target - 1, page)
        target = trie.target_of(words, link) if is_there and link < 64 * top else 0
    return False


@inline
def _check_page(words: Int64s, top: int, block: int) -> tuple[int, int]:
    """The page's problem, and how many of its elements are long."""
    end, long_ones = 64 * (block + capacity_of(words[block])), 0
    if pages.in_use(words, block) == 0 or pages.content_start(words, block) > end:
        return _BAD_OFFSETS, 0
    first = trie.first_page(words[block]) << pages.ELEMENT_BITS
    for index in range(first, first + pages.ELEMENTS):
        place = pages.place_of(words, block, index)
        if not place.start <= place.stop <= end:
            return _BAD_OFFSETS, 0
        if place.is_long:
            if place.stop - place.start != pages.POINTER_BITS:
                return _BAD_POINTER, 0
            start, bits = pages.bits_of(words, place)
            header = words[(start >> 6) - 1] if start + bits <= 64 * top else widen(HOLE)
            is_own = block_type(header) == LOOSE and shift_right(header, trie.KEY_SHIFT) == index
            if not is_own or trie.is_node(header) or trie.words_for(bits) > capacity_of(header):
                return _BAD_POINTER, 0
            long_ones += 1
    return _SOUND, long_ones


@kernel
def first_problem(array: Elements) -> int:
    """An index into PROBLEMS, or -1."""
    words, counters, top = array.words, array.counters, array.counters.top
    page_count, loose = blocks.count_blocks(array)
    if page_count < 0:
        return _BAD_ARENA
    block, size, links = 1, 0, widen(trie.target_of(words, trie.ROOT) != 0)
    while block < top:
        if block == counters.write < counters.read:
            block = counters.read
            continue
        header = words[block]
        if block_type(header) == PAGE or trie.is_node(header):
            if not _is_reached(words, top, block):
                return _BAD_TRIE
            links -= 1
        if block_type(header) == PAGE:
            problem, long_ones = _check_page(words, top, block)
            if problem != _SOUND:
                return problem
            size, loose = size + count_ones(pages.in_use(words, block)), loose - long_ones
        elif trie.is_node(header):
            children = count_ones(words[block + 1])
            if children < 2 or trie.words_for(64 + trie.LINK_BITS * children) > capacity_of(header):
                return _BAD_TRIE
            links, loose = links + children, loose - 1
        block += max(capacity_of(header), 1)
    if links or loose:
        return _BAD_TRIE if links else _BAD_POINTER
    return _SOUND if size == counters.elements else _BAD_COUNT

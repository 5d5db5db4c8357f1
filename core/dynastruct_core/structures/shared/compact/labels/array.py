"""A variable-bit-length array (section 3 of the paper) indexed by any number from 0 to 2^32 - 1.

An element is absent, or holds 0 to MAX_BITS bits. Dense elements cost 22 bits each on top of their content,
and one far from all others 15 to 55 bytes. `memory.LabelArray` owns the memory, and its `view()`
is the `Elements` that kernels pass to the functions here:

    find(array, index) -> position, length     the bits are in `array.words`; (0, 0) if absent
    next_index(array, index)                   the first index in use from this one on, or -1
    prefetch_page, prefetch_element            two stages of overlapping a batch's cache misses
    splice(array, index, skip, removed, added) swap a range for a gap, which the caller then fills
    replace(array, index, bits)                the same for the whole element
    remove(array, index)                       never needs room
    has_room(array, splices, bits)             promises that a row's several splices will all succeed

Read and write the bits with `kernels.bits`, and numbers of any size with `gamma`. Reading a word past an
element's end is safe. **Every splice, replace and remove may move every element**: call `find` again, and
copy from one element to another through a scratch array.

A kernel cannot allocate. When `splice` or `replace` returns NO_ROOM, or `has_room` is false, nothing has
changed: the kernel returns its row, and `LabelArray.run` makes room and calls it again. A delete that makes a
record longer does the same, and only skips `reserve`.

    @kernel
    def append_bytes(array: Elements, indices: ReadInt64s, start: int) -> int:
        for row in range(start, len(indices)):
            gap = splice(array, indices[row], find(array, indices[row])[1], 0, 8)
            if gap == NO_ROOM:
                return row
            write_bits(array.words, gap, 8, row)
        return len(indices)

    reserve(memory.bytes_to_store(8 * len(indices), len(indices)))
    memory.run(len(indices), lambda start: append_bytes(memory.view(), indices, start))

`value_array.ValueArray` keeps a column of users' values by label.
"""

from typing import TypeAlias

from dynastruct_core.kernels.bits import copy_bits, write_bits
from dynastruct_core.kernels.intrinsics import prefetch, shift_right, trailing_zeros, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int64s,
    inline,
    jit,
)
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact.arena import LOOSE, PAGE, PAGE_NUMBER_SHIFT, Arena
from dynastruct_core.structures.shared.compact.labels import pages, trie
from dynastruct_core.structures.shared.compact.labels.pages import (
    ELEMENT_BITS,
    ELEMENTS,
    LANE_BITS,
    POINTER_BITS,
    Edit,
    Place,
)
from dynastruct_core.structures.shared.compact.labels.trie import KEY_SHIFT, LINK_BITS, words_for

Elements: TypeAlias = Arena

NO_ROOM = -1
MAX_BITS = 30 << 23
"""30 MiB. The caller keeps elements within this."""
INDICES = 1 << 32

SPLICE_WORDS = pages.MAX_PAGE_WORDS + trie.MAX_NODE_WORDS
"""The most that a splice takes from the arena, apart from a long element's own block."""
_MAX_PREFETCH_BITS = 8192


@inline
def _page_of(words: Int64s, index: int) -> tuple[int, int]:
    """The link to the index's page, and the page's block or 0."""
    link, block = trie.descend(words, index >> ELEMENT_BITS)
    return link, block if shift_right(words[block], PAGE_NUMBER_SHIFT) == index >> ELEMENT_BITS else 0


@inline
def find(array: Elements, index: int) -> tuple[int, int]:
    """The bit of `array.words` at which the element starts, and its length; zeros if it is absent."""
    block = _page_of(array.words, index)[1]
    if block:
        place = pages.place_of(array.words, block, index)
        if place.is_there:
            return pages.bits_of(array.words, place)
    return 0, 0


@inline
def next_index(array: Elements, index: int) -> int:
    """The lowest index in use that is at least `index` (any number from 0 up), or -1."""
    while index < INDICES:
        block = trie.page_from(array.words, index >> ELEMENT_BITS)
        if block == 0:
            break
        first = trie.first_page(array.words[block]) << ELEMENT_BITS
        left = pages.in_use(array.words, block) & -1 << max(index - first, 0)
        if left:
            return first + trailing_zeros(left)
        index = first + ELEMENTS
    return -1


@inline
def prefetch_page(array: Elements, index: int) -> None:
    """Start loading the head of an element's page. Call it about 16 rows ahead."""
    block = trie.descend(array.words, index >> ELEMENT_BITS)[1]
    prefetch(array.words, block)
    prefetch(array.words, block + 4)


@inline
def prefetch_element(array: Elements, index: int, writing: bool) -> None:
    """Start loading the element, and for a write the bits that it will shift. Call it about 8 rows ahead."""
    words, block = array.words, trie.descend(array.words, index >> ELEMENT_BITS)[1]
    if block:
        place = pages.place_of(words, block, index)
        start, bits = pages.bits_of(words, place)
        if writing and not place.is_long:
            bits = 64 * (block + 1) + pages.used_bits(words, block) - start
        for line in range(start >> 9, (start + min(bits, _MAX_PREFETCH_BITS) >> 9) + 1):
            prefetch(words, 8 * line)


@inline
def has_room(array: Elements, splices: int, bits: int) -> bool:
    """Whether that many splices are sure to succeed, if none leaves its element longer than `bits`."""
    return blocks.has_room(array, splices * (SPLICE_WORDS + words_for(bits)))


@inline
def splice(array: Elements, index: int, skip: int, removed: int, added: int) -> int:
    """Keep the element's first `skip` bits, and swap the next `removed` for a gap of `added` bits.

    An absent element is created, empty, first. Returns the gap's position in `array.words`, or NO_ROOM.
    The element then starts `skip` bits before that.
    """
    return _splice(array, widen(index), widen(skip), widen(removed), widen(added))


@inline
def replace(array: Elements, index: int, bits: int) -> int:
    """Make the element a gap of that many bits. Returns its position, or NO_ROOM."""
    return splice(array, index, 0, find(array, index)[1], bits)


@jit
def _splice(array: Elements, index: int, skip: int, removed: int, added: int) -> int:
    words, page = array.words, index >> ELEMENT_BITS
    link, block = _page_of(words, index)
    place, content, used = Place(block, block, block < 0, block < 0), 0, 0
    if block:
        place = pages.place_of(words, block, index)
        content, used = pages.content_bits(words, block), pages.used_bits(words, block)
    bits = pages.bits_of(words, place)[1] + added - removed
    if BOUNDS_CHECKS:
        assert 0 <= index < INDICES, "no such index"
        assert skip + added <= bits, "the splice reaches past the element"
    is_long = pages.must_be_long(content, place.stop - place.start, bits)
    slack = 64 * (blocks.capacity_of(words[block]) - 1) - used
    if place.is_there & (not is_long) & (not place.is_long) & (0 <= added - removed <= slack):
        # The usual case: the element grows into the slack of its page.
        pages.lengthen_in_place(words, block, index, place.start + skip + removed, used, added - removed)
        return find(array, index)[0] + skip if _upkeep(array) else place.start + skip
    used += (
        (POINTER_BITS if is_long else bits) - (place.stop - place.start) + LANE_BITS * (not place.is_there)
    )
    if not blocks.has_room(array, _words_wanted(words, block, place, used, bits if is_long else -1)):
        return NO_ROOM
    if block == 0:
        block = blocks.allocate(array, words_for(used))
        words[block] = page << PAGE_NUMBER_SHIFT | words_for(used) << 2 | PAGE
        link = trie.attach(array, page, block)
    array.counters.elements += not place.is_there
    if is_long:
        array.counters.longest = max(array.counters.longest, words_for(bits))
    if is_long != place.is_long:
        gap = _move_house(array, link, index, place, Edit(skip, removed, added))
    elif is_long:
        gap = _splice_long(array, place.start, skip, removed, added)
    else:
        gap = pages.open_gap(array, link, index, Edit(skip, removed, added), is_long)
    return find(array, index)[0] + skip if _upkeep(array) else gap


@inline
def _words_wanted(words: Int64s, block: int, place: Place, page_bits: int, long_bits: int) -> int:
    """What a splice takes for the blocks that are new or must grow. `long_bits` is -1 for a short element."""
    wanted = 0
    if block == 0:
        wanted = words_for(page_bits) + trie.MAX_NODE_WORDS
    elif words_for(page_bits) > blocks.capacity_of(words[block]):
        wanted = words_for(page_bits)
    held = blocks.capacity_of(words[trie.target_of(words, place.start)]) if place.is_long else 0
    return wanted + words_for(long_bits) if long_bits >= 0 and words_for(long_bits) > held else wanted


@inline
def _splice_long(array: Elements, pointer: int, skip: int, removed: int, added: int) -> int:
    old_bits = trie.target_of(array.words, pointer + LINK_BITS)
    bits = old_bits + added - removed
    block = trie.grow(array, pointer, bits)
    start = 64 * (block + 1)
    trie.shift(array.words, start + skip + removed, start + old_bits, added - removed)
    trie.shrink(array, block, bits)
    write_bits(array.words, pointer + LINK_BITS, LINK_BITS, bits)
    return start + skip


@jit
def _move_house(array: Elements, link: int, index: int, place: Place, edit: Edit) -> int:
    """A splice that takes an element out of its page into a block of its own, or brings it back."""
    skip, removed, added = edit
    words, in_page, start = array.words, place.stop - place.start, widen(0)
    old, old_bits = pages.bits_of(words, place)
    bits, block = old_bits + added - removed, 0
    if place.is_long:
        new = pages.open_gap(array, link, index, Edit(start, in_page, bits), not place.is_long)
    else:
        block = blocks.allocate(array, words_for(bits))
        words[block] = index << KEY_SHIFT | words_for(bits) << 2 | LOOSE
        new = 64 * (block + 1)
    copy_bits(words, new, words, old, skip)
    copy_bits(words, new + skip + added, words, old + skip + removed, old_bits - skip - removed)
    if place.is_long:
        trie.discard(array, (old >> 6) - 1)
    else:
        pointer = pages.open_gap(
            array, link, index, Edit(start, in_page, widen(POINTER_BITS)), not place.is_long
        )
        write_bits(words, pointer, POINTER_BITS, bits << LINK_BITS | block)
    return new + skip


@jit
def remove(array: Elements, index: int) -> bool:
    """Make the element absent, and say whether it was there."""
    words, block = array.words, _page_of(array.words, index)[1]
    if block == 0:
        return False
    place = pages.place_of(words, block, index)
    if not place.is_there:
        return False
    if place.is_long:
        trie.discard(array, trie.target_of(words, place.start))
    if pages.in_use(words, block) == 1 << (index & ELEMENTS - 1):
        trie.detach(array, index >> ELEMENT_BITS)
        trie.discard(array, block)
    else:
        pages.take_out(array, block, index, place)
    array.counters.elements -= 1
    _upkeep(array)
    return True


@inline
def _upkeep(array: Elements) -> bool:
    """Do an update's share of closing holes, and say whether elements may have moved."""
    array.counters.updates += 1
    sliding = blocks.should_slide(array)
    if sliding:
        slide(array)
    return sliding


@jit
def slide(array: Elements) -> None:
    """Pay the arena's debt, and point each link at where its block has gone."""
    words = array.words
    old, new = blocks.slide(array)
    while old:
        if blocks.block_type(words[new]) == PAGE or trie.is_node(words[new]):
            link = trie.link_to(words, trie.first_page(words[new]), old)
        else:
            index = shift_right(words[new], KEY_SHIFT)
            link = pages.place_of(words, _page_of(words, index)[1], index).start
        trie.repoint(words, link, new - old)
        old, new = blocks.slide(array)

"""The pages of a label array. A page holds those of 16 consecutive elements that are in use:

    | header: page number, bitmap of elements | a 16-bit lane for each | their bits, in order | slack |

A lane is the 15-bit offset at which its element ends, and a flag for a *long* element. That one lies in a
loose block of its own, and the page holds a link to the block and the element's length, 32 bits each.
"""

from typing import NamedTuple

from dynastruct_core.kernels.bits import low_mask, move_bits_up, read_short, write_bits
from dynastruct_core.kernels.intrinsics import (
    choose,
    count_ones,
    load_word,
    widen,
    wrapping_add,
    wrapping_mul,
)
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.shared.compact.arena import HINTS_SHIFT, Arena
from dynastruct_core.structures.shared.compact.labels import trie

ELEMENT_BITS, ELEMENTS = 4, 16
LANE_BITS, POINTER_BITS = 16, 64
MAX_PAGE_WORDS = 544
_LONG, _OFFSET = 0x8000, 0x7FFF
_MAX_SHORT_BITS = 4096
_FULL = _OFFSET - ELEMENTS * POINTER_BITS
"""Short elements fill a page this far, so that there is always room for pointers."""
_EACH_LANE = 0x0001000100010001


class Place(NamedTuple):
    """The bits of the arena that an element has in its page. An absent one has none, where it would go."""

    start: int
    stop: int
    is_there: bool
    is_long: bool


class Edit(NamedTuple):
    """Keep an element's first `skip` bits, and swap the next `removed` for a gap of `added` bits."""

    skip: int
    removed: int
    added: int


@inline
def in_use(words: Int64s, block: int) -> int:
    """A bit for each element of the page that is there."""
    return load_word(words, block) >> HINTS_SHIFT & low_mask(ELEMENTS)


@inline
def _rank(words: Int64s, block: int, index: int) -> int:
    return count_ones(in_use(words, block) & ~(-1 << (index & ELEMENTS - 1)))


@inline
def _lane(block: int, rank: int) -> int:
    return 64 * (block + 1) + LANE_BITS * rank


@inline
def content_start(words: Int64s, block: int) -> int:
    return _lane(block, count_ones(in_use(words, block)))


@inline
def content_bits(words: Int64s, block: int) -> int:
    last_lane = read_short(words, content_start(words, block) - LANE_BITS)
    return choose(in_use(words, block), last_lane & _OFFSET, 0)


@inline
def used_bits(words: Int64s, block: int) -> int:
    """What the page holds after its header."""
    return LANE_BITS * count_ones(in_use(words, block)) + content_bits(words, block)


@inline
def place_of(words: Int64s, block: int, index: int) -> Place:
    rank, content = _rank(words, block, index), content_start(words, block)
    lanes = read_short(words, _lane(block, rank - 1))
    start, own = content + choose(rank, lanes & _OFFSET, 0), lanes >> LANE_BITS
    is_there = in_use(words, block) >> (index & ELEMENTS - 1) & 1 != 0
    return Place(
        start, choose(is_there, content + (own & _OFFSET), start), is_there, is_there & (own & _LONG != 0)
    )


@inline
def bits_of(words: Int64s, place: Place) -> tuple[int, int]:
    """The position and length of an element's own bits, wherever they are."""
    if place.is_long:
        return 64 * (trie.target_of(words, place.start) + 1), trie.target_of(
            words, place.start + trie.LINK_BITS
        )
    return place.start, place.stop - place.start


@inline
def must_be_long(content: int, old_bits: int, bits: int) -> bool:
    """For an element that gets `bits`, and has `old_bits` of its page's `content`."""
    return bits > _MAX_SHORT_BITS or (bits > old_bits and content + bits - old_bits > _FULL)


@inline
def _lengthen(words: Int64s, block: int, rank: int, bits: int) -> None:
    """Add to the lanes from this one on, four to a word."""
    count, lanes = count_ones(in_use(words, block)), _EACH_LANE << LANE_BITS * (rank & 3)
    for word in range(rank >> 2, count + 3 >> 2):
        lanes &= low_mask(LANE_BITS * min(count - 4 * word, 4))
        words[block + 1 + word] = wrapping_add(words[block + 1 + word], wrapping_mul(bits, lanes))
        lanes = _EACH_LANE


@inline
def lengthen_in_place(words: Int64s, block: int, index: int, position: int, used: int, bits: int) -> None:
    """Open a gap in a short element of a page that has `used` bits, and the slack for these."""
    if bits:
        move_bits_up(words, position + bits, position, _lane(block, 0) + used - position)
        _lengthen(words, block, _rank(words, block, index), bits)


@jit
def open_gap(arena: Arena, link: int, index: int, edit: Edit, is_long: bool) -> int:
    """Splice the bits that an element has in the linked page, adding the element if it is absent."""
    skip, removed, added = edit
    words, block, change = arena.words, trie.target_of(arena.words, link), added - removed
    used, place = used_bits(words, block), place_of(words, block, index)
    new_lane = 0 if place.is_there else LANE_BITS
    gap, rank = place.start + skip - _lane(block, 0), _rank(words, block, index)
    end = place.stop - content_start(words, block)
    if change + new_lane > 0:
        block = trie.grow(arena, link, used + change + new_lane)
    base = _lane(block, 0)
    trie.shift(words, base + gap + removed, base + used, change + new_lane)
    if new_lane:
        trie.shift(words, _lane(block, rank), base + gap, new_lane)
        words[block] |= 1 << HINTS_SHIFT + (index & ELEMENTS - 1)
    write_bits(words, _lane(block, rank), LANE_BITS, end | _LONG * is_long)
    _lengthen(words, block, rank, change)
    if change < 0:
        trie.shrink(arena, block, used + change)
    return base + gap + new_lane


@inline
def take_out(arena: Arena, block: int, index: int, place: Place) -> None:
    """Remove an element that is there from its page."""
    words, bits = arena.words, place.stop - place.start
    used, rank = used_bits(words, block), _rank(words, block, index)
    _lengthen(words, block, rank, -bits)
    trie.shift(words, _lane(block, rank + 1), place.start, widen(-LANE_BITS))
    trie.shift(words, place.stop, _lane(block, 0) + used, -LANE_BITS - bits)
    words[block] ^= 1 << HINTS_SHIFT + (index & ELEMENTS - 1)
    trie.shrink(arena, block, used - LANE_BITS - bits)

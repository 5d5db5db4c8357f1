"""Finds the pages of a label array: a 64-way radix trie on page numbers, whose nodes lie in the same arena.

    node:  | header: first page, digit's shift | bitmap of the digits in use | a 32-bit link for each |

A node has at least two children, and levels with no choice are left out. So dense pages cost a link each, as
in a flat directory, and a page far from all others costs a link and at most one small node.

A *link* is the bit position of a 32-bit field that points at a block; the root's is word 0. Blocks start on
odd words. A link to a node holds one more than that, so a descent knows a page without touching it.
"""

from dynastruct_core.kernels.bits import copy_bits, low_mask, move_bits_up, read_short, write_bits
from dynastruct_core.kernels.intrinsics import (
    count_ones,
    leading_zeros,
    load_word,
    move,
    shift_right,
    widen,
)
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.shared.compact import arena as blocks
from dynastruct_core.structures.shared.compact.arena import (
    LOOSE,
    NOTE_SHIFT,
    PAGE,
    PAGE_NUMBER_SHIFT,
    Arena,
    block_type,
    capacity_of,
    round_up,
)

ROOT, LINK_BITS, DIGIT_BITS = 0, 32, 6
MAX_NODE_WORDS = 34
KEY_SHIFT = 32
"""The top of a loose header is a node's first page, or a long element's index."""
_IS_NODE, _DIGIT_SHIFT = 1 << NOTE_SHIFT, NOTE_SHIFT + 1


@inline
def target_of(words: Int64s, link: int) -> int:
    return read_short(words, link) & low_mask(LINK_BITS)


@inline
def leads_to_node(target: int) -> bool:
    return target & 1 == 0 and target != 0


@inline
def block_at(target: int) -> int:
    return target - 1 | 1


@inline
def repoint(words: Int64s, link: int, distance: int) -> None:
    write_bits(words, link, LINK_BITS, target_of(words, link) + distance)


@inline
def words_for(bits: int) -> int:
    """The capacity of a block with that many bits after its header."""
    return round_up(1 + (bits + 63 >> 6))


@jit
def grow(arena: Arena, link: int, bits: int) -> int:
    """Let the linked block hold that many bits after its header, and return where it is then."""
    words, block = arena.words, block_at(target_of(arena.words, link))
    capacity = capacity_of(words[block])
    extra = words_for(bits) - capacity
    if extra <= 0:
        return block
    words[block] += extra << 2
    if block + capacity == arena.counters.top:
        arena.counters.top += extra
        return block
    moved = blocks.allocate(arena, capacity + extra)
    move(words, moved, words, block, capacity)
    blocks.release(arena, block, capacity)
    repoint(words, link, moved - block)
    return moved


@inline
def shrink(arena: Arena, block: int, bits: int) -> None:
    """Free the block's end. A word of slack stays, so that churn at a boundary does not move it each time."""
    capacity = capacity_of(arena.words[block])
    spare = capacity - words_for(bits + 64)
    if spare > 0:
        arena.words[block] -= spare << 2
        blocks.release(arena, block + capacity - spare, spare)


@inline
def discard(arena: Arena, block: int) -> None:
    blocks.release(arena, block, capacity_of(arena.words[block]))


@jit
def shift(words: Int64s, start: int, stop: int, distance: int) -> None:
    """Move the bits from `start` to `stop` up or down."""
    if distance > 0:
        move_bits_up(words, start + distance, start, stop - start)
    elif distance < 0:
        copy_bits(words, start + distance, words, start, stop - start)


@inline
def is_node(header: int) -> bool:
    return block_type(header) == LOOSE and header & _IS_NODE != 0


@inline
def first_page(header: int) -> int:
    """The lowest page that a node or a page covers."""
    return shift_right(header, PAGE_NUMBER_SHIFT if block_type(header) == PAGE else KEY_SHIFT)


@inline
def digit_shift(header: int) -> int:
    return header >> _DIGIT_SHIFT & 31


@inline
def covers(header: int, page: int) -> bool:
    """Whether a page belongs under the node with this header."""
    return (page ^ shift_right(header, KEY_SHIFT)) >> digit_shift(header) + DIGIT_BITS == 0


@inline
def _digit(words: Int64s, node: int, page: int) -> int:
    return page >> digit_shift(load_word(words, node)) & 63


@inline
def _link_of_rank(node: int, rank: int) -> int:
    return 64 * (node + 2) + LINK_BITS * rank


@inline
def child_link(words: Int64s, node: int, page: int) -> tuple[int, bool]:
    """Where the node's link for the page's digit is or would be, and whether it is there."""
    digit, bitmap = _digit(words, node, page), load_word(words, node + 1)
    return _link_of_rank(node, count_ones(bitmap & ~(-1 << digit))), bitmap >> digit & 1 != 0


@inline
def descend(words: Int64s, page: int) -> tuple[int, int]:
    """The only link that can lead to the page, and its block, or 0. It may be another page's."""
    link, target = widen(ROOT), target_of(words, ROOT)
    while leads_to_node(target):
        link, is_there = child_link(words, target - 1, page)
        target = target_of(words, link) if is_there else 0
    return link, target


@jit
def attach(arena: Arena, page: int, block: int) -> int:
    """Link a page that the trie lacks, and return the link. This takes up to MAX_NODE_WORDS."""
    words, link, target = arena.words, widen(ROOT), target_of(arena.words, ROOT)
    while leads_to_node(target) and covers(words[target - 1], page):
        below, is_there = child_link(words, target - 1, page)
        if not is_there:
            return _add_child(arena, link, page, block)
        link, target = below, target_of(words, below)
    if target:
        other = first_page(words[block_at(target)])
        by = (63 - leading_zeros(page ^ other)) // DIGIT_BITS * DIGIT_BITS
        capacity, first = words_for(64 + 2 * LINK_BITS), page & -1 << by + DIGIT_BITS
        node = blocks.allocate(arena, capacity)
        words[node] = first << KEY_SHIFT | by << _DIGIT_SHIFT | _IS_NODE | capacity << 2 | LOOSE
        words[node + 1] = 1 << _digit(words, node, page) | 1 << _digit(words, node, other)
        write_bits(words, link, LINK_BITS, node + 1)
        write_bits(words, child_link(words, node, other)[0], LINK_BITS, target)
        link = child_link(words, node, page)[0]
    write_bits(words, link, LINK_BITS, block)
    return link


@inline
def _add_child(arena: Arena, node_link: int, page: int, block: int) -> int:
    words = arena.words
    children = count_ones(words[target_of(words, node_link)])
    node = grow(arena, node_link, 64 + LINK_BITS * (children + 1))
    link = child_link(words, node, page)[0]
    shift(words, link, _link_of_rank(node, children), widen(LINK_BITS))
    words[node + 1] |= 1 << _digit(words, node, page)
    write_bits(words, link, LINK_BITS, block)
    return link


@jit
def detach(arena: Arena, page: int) -> None:
    """Unlink a page that the trie has."""
    words, node_link, link = arena.words, widen(ROOT), widen(ROOT)
    while leads_to_node(target_of(words, link)):
        node_link, link = link, child_link(words, target_of(words, link) - 1, page)[0]
    if link == ROOT:
        write_bits(words, link, LINK_BITS, 0)
        return
    node = target_of(words, node_link) - 1
    children = count_ones(words[node + 1])
    shift(words, link + LINK_BITS, _link_of_rank(node, children), widen(-LINK_BITS))
    words[node + 1] ^= 1 << _digit(words, node, page)
    if children > 2:
        shrink(arena, node, 64 + LINK_BITS * (children - 1))
    else:
        write_bits(words, node_link, LINK_BITS, target_of(words, _link_of_rank(node, 0)))
        discard(arena, node)


@inline
def link_to(words: Int64s, page: int, block: int) -> int:
    """The link that points at `block`, which covers the page. The block itself is not read."""
    link = widen(ROOT)
    while block_at(target_of(words, link)) != block:
        link = child_link(words, target_of(words, link) - 1, page)[0]
    return link


@jit
def page_from(words: Int64s, page: int) -> int:
    """The block of the first page from this number on, or 0."""
    target, later = target_of(words, ROOT), 0
    while leads_to_node(target) and covers(words[target - 1], page):
        link, is_there = child_link(words, target - 1, page)
        if words[target] & -2 << _digit(words, target - 1, page):
            later = target_of(words, link + LINK_BITS * is_there)
        target = target_of(words, link) if is_there else 0
    if target == 0 or first_page(words[block_at(target)]) < page:
        target = later
    while leads_to_node(target):
        target = target_of(words, _link_of_rank(target - 1, 0))
    return target

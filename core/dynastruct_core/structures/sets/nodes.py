"""The nodes of the B+ tree over a set's blocks. Each is one element of the same label array:

    | count: 8 | key width: 7 | id width: 6 | base: 64 | for each child: its low less the base, its element |

A child's *low* is the lowest key that it covers. The first child's is the node's own, and is not stored; the
second's is the base. Fields are as wide as the node's widest needs, so a block costs about 35 bits here.
"""

from typing import NamedTuple

from dynastruct_core.kernels.bits import read_bits, read_short, read_word, write_bits
from dynastruct_core.kernels.intrinsics import choose, leading_zeros, wrapping_add
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.sets.blocks import ID_BITS, distance
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

MIN_CHILDREN, MAX_CHILDREN = 16, 64
_FIELDS_BITS = 21
HEADER_BITS = _FIELDS_BITS + 64
MAX_NODE_BITS = HEADER_BITS + MAX_CHILDREN * (64 + ID_BITS)


class Node(NamedTuple):
    start: int
    children: int
    key_width: int
    id_width: int
    base: int


@inline
def read_node(words: Int64s, start: int) -> Node:
    fields = read_short(words, start)
    return Node(
        start, fields & 255, fields >> 8 & 127, fields >> 15 & 63, read_word(words, start + _FIELDS_BITS)
    )


@inline
def entry_at(node: Node, slot: int) -> int:
    return node.start + HEADER_BITS + slot * (node.key_width + node.id_width)


@inline
def child_low(words: Int64s, node: Node, slot: int) -> int:
    """For any child but the first."""
    return wrapping_add(node.base, read_bits(words, entry_at(node, slot), node.key_width))


@inline
def child_id(words: Int64s, node: Node, slot: int) -> int:
    return read_bits(words, entry_at(node, slot) + node.key_width, node.id_width)


@inline
def slot_for(words: Int64s, node: Node, key: int) -> int:
    """The child that covers the key, by a binary search with no branch to mispredict."""
    slot, left = 0, node.children
    while left > 1:
        half = left >> 1
        slot = choose(child_low(words, node, slot + half) <= key, slot + half, slot)
        left -= half
    return slot


@jit
def write_node(array: Elements, element: int, lows: Int64s, ids: Int64s, first: int, stop: int) -> None:
    """Make the element a node of the children from `first` to `stop`. The array has room."""
    words, base, widest = array.words, lows[first + 1], 0
    for child in range(first, stop):
        widest |= ids[child]
    key_width, id_width = 64 - leading_zeros(distance(base, lows[stop - 1])), 64 - leading_zeros(widest)
    start = label_array.replace(array, element, HEADER_BITS + (stop - first) * (key_width + id_width))
    write_bits(words, start, _FIELDS_BITS, stop - first | key_width << 8 | id_width << 15)
    write_bits(words, start + _FIELDS_BITS, 64, base)
    node = read_node(words, start)
    for child in range(first, stop):
        write_bits(words, entry_at(node, child - first), key_width, distance(base, max(lows[child], base)))
        write_bits(words, entry_at(node, child - first) + key_width, id_width, ids[child])

"""Where a compact graph's lists lie in its variable-bit-length array, and the kernels that read them.

Element i is a *group*: the lists of the tails 8i to 8i + 7, one after another. A list that outgrows MAX_COUNT
becomes a *hub*. Its header then has the count HUB, and its body the fields of `Hub`:

    | root: 32 | leaves: 32 | degree: 40 | height: 8 |

The heads move to a B-tree of *blocks*, which are the elements from FIRST_BLOCK up. A leaf is a list like any
other. A node above is up to FAN_OUT entries of 64 bits: | least head of the child's range: 32 | child: 32 |.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.kernels.bits import read_bits, write_bits
from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import choose, prefetch, widen
from dynastruct_core.kernels.jit import (
    Bools,
    Int64s,
    OneRecord,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.graphs.compact.coding import MAX_COUNT, Header, decode, read_header, seek
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

LABELS = 1 << 32
GROUP_BITS, GROUP = 3, 8
FIRST_BLOCK = LABELS >> GROUP_BITS
HUB, HUB_BITS = MAX_COUNT + 1, 112
MAX_LEAF_COUNT = MAX_COUNT // 2
"""Shorter than other lists, which makes up for the way down to it."""
FAN_OUT, ENTRY_BITS = 256, 64
_CACHED_WORDS = 1 << 18
"""Up to here the array stays in the processor's cache, and to prefetch would only cost time."""

COUNTERS = counters_type("arcs hubs blocks next_block")
Counters: TypeAlias = Annotated[OneRecord, one_of(COUNTERS)]
HEADER = record_type(heads=np.int64, body=np.int64, end=np.int64)
Headers: TypeAlias = Annotated[Records, rows_of(HEADER)]


class Hub(NamedTuple):
    root: int
    leaves: int
    degree: int
    height: int
    """0 if the root is a leaf."""


@inline
def read_hub(words: Int64s, body: int) -> Hub:
    root, leaves = read_bits(words, body, 32), read_bits(words, body + 32, 32)
    return Hub(root, leaves, read_bits(words, body + 64, 40), read_bits(words, body + 104, 8))


@jit
def write_hub(words: Int64s, body: int, hub: Hub) -> None:
    write_bits(words, body, 64, hub.root | hub.leaves << 32)
    write_bits(words, body + 64, 48, hub.degree | hub.height << 40)


@jit
def find_element(array: Elements, element: int) -> tuple[int, int]:
    """Compiled once, where `label_array.find` is copied into each caller."""
    return label_array.find(array, element)


@jit
def locate(array: Elements, tail: int) -> tuple[int, int, Header]:
    """The bits at which the tail's group and its list start, and the list's header. Zeros with no group."""
    group = find_element(array, tail >> GROUP_BITS)[0]
    start, header = group, Header(group, group, group)
    if group:
        for _ in range((tail & GROUP - 1) + 1):
            start, header = header.end, read_header(array.words, header.end)
    return group, start, header


@jit
def block_list(array: Elements, leaf: int) -> tuple[int, Header]:
    start = find_element(array, leaf)[0]
    return start, read_header(array.words, start)


@jit
def child_for(array: Elements, node: int, head: int, bound: int) -> tuple[int, int, int]:
    """The child whose range has the head, its place in the node, and the bound above that range."""
    start, bits = find_element(array, node)
    place, left = 0, bits // ENTRY_BITS
    while left > 1:
        middle = place + (left >> 1)
        place = choose(read_bits(array.words, start + ENTRY_BITS * middle, 32) <= head, middle, place)
        left -= left >> 1
    entry = start + ENTRY_BITS * place
    if entry + ENTRY_BITS < start + bits:
        bound = read_bits(array.words, entry + ENTRY_BITS, 32)
    return read_bits(array.words, entry + 32, 32), place, bound


@inline
def descend(array: Elements, hub: Hub, head: int, levels: int) -> tuple[int, int]:
    """The block that many levels under the root whose range has the head, and the bound above that range."""
    block, bound = hub.root, widen(LABELS)
    for _level in range(levels):
        block, _, bound = child_for(array, block, head, bound)
    return block, bound


@inline
def degree_of(words: Int64s, header: Header) -> int:
    return read_hub(words, header.body).degree if header.heads == HUB else header.heads


@jit
def append_heads(array: Elements, header: Header, tail: int, heads: Int64s, filled: int) -> int:
    if header.heads != HUB:
        return decode(array.words, header, tail, heads, filled)
    hub, bound = read_hub(array.words, header.body), widen(0)
    while bound < LABELS:
        leaf, bound = descend(array, hub, bound, hub.height)
        filled = decode(array.words, block_list(array, leaf)[1], tail, heads, filled)
    return filled


@jit
def look_ahead(array: Elements, tails: Int64s, at: int, step: int, writing: int) -> None:
    if len(array.words) > _CACHED_WORDS and at + 16 * step < len(tails):
        label_array.prefetch_page(array, tails[at + 16 * step] >> GROUP_BITS)
        label_array.prefetch_element(array, tails[at + 8 * step] >> GROUP_BITS, writing > 0)


@kernel
def find(array: Elements, ends: ReadInt64s, found: Bools) -> None:
    """The paper's adjacent: whether each arc is there. It reads one list, or one leaf of a hub."""
    for edge in range(len(found)):
        look_ahead(array, ends, 2 * edge, widen(2), widen(False))
        tail, head = ends[2 * edge], ends[2 * edge + 1]
        header = locate(array, tail)[2]
        if header.heads == HUB:
            hub = read_hub(array.words, header.body)
            header = block_list(array, descend(array, hub, head, hub.height)[0])[1]
        found[edge] = seek(array.words, header, tail, head).head == head


@kernel
def locate_all(array: Elements, tails: ReadInt64s, degrees: Int64s, headers: Headers) -> None:
    """Each tail's degree, and its header for `decode_all`, in constant time."""
    for at in range(len(tails)):
        look_ahead(array, tails, at, widen(1), widen(False))
        header = locate(array, tails[at])[2]
        headers[at].heads, headers[at].body, headers[at].end = header
        degrees[at] = degree_of(array.words, header)


@kernel
def decode_all(array: Elements, tails: ReadInt64s, headers: Headers, heads: Int64s) -> None:
    """The paper's listing of edges: each tail's heads in order, one list after another."""
    filled = widen(0)
    for at in range(len(tails)):
        prefetch(array.words, headers[min(at + 8, len(tails) - 1)].body >> 6)
        header = Header(headers[at].heads, headers[at].body, headers[at].end)
        filled = append_heads(array, header, tails[at], heads, filled)


@kernel
def first_heads(array: Elements, tail: int, heads: Int64s) -> int:
    """Decode a list, or those of a hub's first leaves that fit, and return the number of heads.

    `heads` has room for MAX_COUNT. Leaves may be empty, so its length also limits how many are read.
    """
    header = locate(array, tail)[2]
    if header.heads != HUB:
        return decode(array.words, header, tail, heads, widen(0))
    hub, bound, filled = read_hub(array.words, header.body), widen(0), widen(0)
    for _leaf in range(len(heads)):
        leaf, bound = descend(array, hub, bound, hub.height)
        filled = decode(array.words, block_list(array, leaf)[1], tail, heads, filled)
        if bound == LABELS or filled + MAX_COUNT > len(heads):
            break
    return filled


@kernel
def next_tails(array: Elements, start: int, arcs: int, tails: Int64s) -> int:
    """Fill `tails` with those from `start` on that have arcs, until they have `arcs`. Returns how many."""
    filled, group = 0, label_array.next_index(array, start >> GROUP_BITS)
    while 0 <= group < FIRST_BLOCK:
        position = find_element(array, group)[0]
        for tail in range(GROUP * group, GROUP * group + GROUP):
            header = read_header(array.words, position)
            if filled == len(tails) or arcs <= 0:
                return filled
            if header.heads and tail >= start:
                tails[filled], filled, arcs = tail, filled + 1, arcs - degree_of(array.words, header)
            position = header.end
        group = label_array.next_index(array, group + 1)
    return filled

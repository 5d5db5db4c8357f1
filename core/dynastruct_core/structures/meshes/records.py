"""A vertex's record: the simplices in which it is the lowest or the second lowest vertex.

    | spilled: 1 | lower count | upper count | gaps down | gaps up | entry | entry | ... |

The *neighbours*, the other vertices of those simplices, are named once, as gamma-coded gaps away from the
vertex. An *entry* is a bit for a simplex's orientation, then a bitmap of the neighbours that it has.
`spilled` says that more simplices are in the spill, because the record was full when they came.
"""

from typing import Annotated, TypeAlias

import numpy as np

from dynastruct_core.kernels.bits import copy_bits, read_short
from dynastruct_core.kernels.intrinsics import (
    choose,
    count_ones,
    leading_zeros,
    load_word,
    shift_right,
    trailing_zeros,
    widen,
)
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int64s, OneRecord, inline, jit, one_of, record_type
from dynastruct_core.structures.meshes import groups
from dynastruct_core.structures.shared.compact.gamma import read_gamma
from dynastruct_core.structures.shared.compact.labels.array import Elements

MAX_NEIGHBORS, MAX_ENTRIES = 56, 128
MAX_RECORD_BITS = 32 + 63 * MAX_NEIGHBORS + (MAX_NEIGHBORS + 1) * MAX_ENTRIES
STRANGER = 1 << 62
"""The bit of a vertex that is no neighbour. No entry has it."""

DECODED = record_type(
    vertex=np.int64,
    spilled=np.int64,
    lower=np.int64,
    neighbor_count=np.int64,
    entry_count=np.int64,
    is_changed=np.int64,
    stored_entries=np.int64,
    stored_bits=np.int64,
    neighbors=(np.int64, 64),  # A power of two, for the search.
    entries=(np.int64, MAX_ENTRIES),
)
Decoded: TypeAlias = Annotated[OneRecord, one_of(DECODED)]
"""The neighbours ascend. The first `stored_entries` are as the array has them, and end at `stored_bits`."""


@inline
def lower_bits(record: Decoded) -> int:
    """The bits of an entry that stand for lower neighbours."""
    return int((2 << record.lower) - 2)


@inline
def _place_of_code(lower: int, code: int) -> int:
    return choose(code < lower, lower - 1 - code, code)


@inline
def decode(words: Int64s, position: int, end: int, vertex: int, dimension: int, record: Decoded) -> int:
    """Returns where the reading stopped, which is `end` for a sound record. It never goes on from there."""
    start, lower, neighbors, entries = position, 0, 0, 0
    record.vertex, record.spilled = vertex, read_short(words, position) & (position < end)
    position = min(position + 1, end)
    if position < end:
        lower, position = read_gamma(words, position)
        upper, position = read_gamma(words, min(position, end))
        lower = min(lower - 1, MAX_NEIGHBORS)
        neighbors = min(lower + min(upper, MAX_NEIGHBORS) + dimension - 2, MAX_NEIGHBORS)
    below = above = vertex
    for code in range(neighbors):
        gap, position = read_gamma(words, min(position, end))
        below, above = below - gap, above + gap * (code >= lower)
        record.neighbors[_place_of_code(lower, code)] = choose(code < lower, below, above)
    while position < end and entries < MAX_ENTRIES:
        record.entries[entries] = read_short(words, position) & (2 << neighbors) - 1
        position, entries = position + neighbors + 1, entries + 1
    record.lower, record.neighbor_count, record.entry_count = lower, neighbors, entries
    record.stored_entries, record.stored_bits = entries, end - start
    return position


@inline
def load(array: Elements, vertex: int, dimension: int, record: Decoded) -> None:
    start, end = groups.locate(array, vertex)
    decode(array.words, start, end, vertex, dimension, record)


@inline
def _append(words: Int64s, written: tuple[int, int], value: int, bits: int) -> tuple[int, int]:
    """Write up to 63 bits without a branch or a load. `written` is the length so far, and its last word."""
    length, word = written
    word, over = word | value << (length & 63), shift_right(value >> 1, ~length & 63)
    words[length >> 6], words[(length >> 6) + 1] = word, over
    return length + bits, choose((length & 63) + bits >= 64, over, word)


@inline
def _append_gamma(words: Int64s, written: tuple[int, int], number: int) -> tuple[int, int]:
    lower = 63 - leading_zeros(number)
    return _append(words, written, ((number ^ 1 << lower) << 1 | 1) << lower, 2 * lower + 1)


@inline
def store(array: Elements, dimension: int, record: Decoded, scratch: Int64s) -> None:
    """Write the record, or only its new entries if nothing else has changed."""
    lower, neighbors, entries = record.lower, record.neighbor_count, record.entry_count
    stored, written = record.stored_entries, (0, 0)
    if stored == 0 and (entries or record.spilled):
        written = _append(scratch, written, record.spilled, 1)
    if stored == 0 and entries:
        written = _append_gamma(scratch, written, lower + 1)
        written = _append_gamma(scratch, written, neighbors - lower - dimension + 2)
        nearer = record.vertex
        for code in range(neighbors):
            neighbor = record.neighbors[_place_of_code(lower, code)]
            written = _append_gamma(
                scratch, written, abs(neighbor - choose(code == lower, record.vertex, nearer))
            )
            nearer = neighbor
    for at in range(stored, entries):
        written = _append(scratch, written, record.entries[at], neighbors + 1)
    kept, bits = choose(stored, record.stored_bits, 0), written[0]
    copy_bits(array.words, groups.resize(array, record.vertex, kept, kept + bits), scratch, 0, bits)


@inline
def _step_up(record: Decoded, vertex: int, place: int, step: int) -> int:
    """Signs stand in for comparisons, which the compiler would turn into branches."""
    last = place + step - 1
    is_below, is_neighbor = load_word(record.neighbors, last) - vertex, last - record.neighbor_count
    return int(place + ((is_below & is_neighbor) >> 63 & step))


@inline
def _place_of(record: Decoded, vertex: int) -> int:
    """How many neighbours are below the vertex, by a binary search with no branch to mispredict."""
    place = 0
    if record.neighbor_count >= 16:
        place = _step_up(record, vertex, _step_up(record, vertex, place, 32), 16)
    for level in range(4):
        place = _step_up(record, vertex, place, 8 >> level)
    return place


@inline
def bit_of(record: Decoded, vertex: int) -> int:
    place = _place_of(record, vertex)
    return choose((place < record.neighbor_count) & (record.neighbors[place] == vertex), 2 << place, STRANGER)


@inline
def neighbor_at(record: Decoded, bits: int) -> int:
    """The neighbour that the lowest of an entry's bits stands for."""
    return int(record.neighbors[trailing_zeros(bits >> 1)])


@inline
def set_spilled(record: Decoded, spilled: bool) -> None:
    record.spilled, record.stored_entries, record.is_changed = spilled, 0, True


@inline
def bits_of(record: Decoded, simplex: Int64s, rank: int) -> tuple[int, int]:
    """For the record of the simplex's vertex of this rank: the entry as far as the other vertices are
    neighbours, and a bit for the rank of each that is not."""
    entry = strangers = 0
    for other in range(len(simplex) - 1):
        at = other + (other >= rank)
        bit = bit_of(record, load_word(simplex, at))
        entry, strangers = entry | bit, strangers | widen(bit == STRANGER) << at
    return entry & STRANGER - 1, strangers


@inline
def is_full(record: Decoded, strangers: int) -> bool:
    return bool(
        (record.entry_count == MAX_ENTRIES) | (record.neighbor_count + count_ones(strangers) > MAX_NEIGHBORS)
    )


@inline
def add(record: Decoded, simplex: Int64s, entry: int, strangers: int) -> bool:
    """Add a simplex, given its `bits_of` and its orientation, unless the record is full."""
    if is_full(record, strangers):
        return False
    record.entries[record.entry_count], record.is_changed = entry, True
    record.entry_count += 1
    while strangers:
        _add_neighbor(record, simplex[trailing_zeros(strangers)])
        strangers &= strangers - 1
    return True


@inline
def _add_neighbor(record: Decoded, vertex: int) -> None:
    """The last entry gets it."""
    if BOUNDS_CHECKS:
        assert record.neighbor_count < MAX_NEIGHBORS, "the record is full"
    place = _place_of(record, vertex)
    for at in range(record.neighbor_count, place, -1):
        record.neighbors[at] = record.neighbors[at - 1]
    for at in range(record.entry_count):
        record.entries[at] += record.entries[at] & -2 << place
    record.neighbors[place], record.stored_entries = vertex, 0
    record.neighbor_count += 1
    record.lower += vertex < record.vertex
    record.entries[record.entry_count - 1] |= 2 << place


@jit
def discard(record: Decoded, wanted: int) -> bool:
    """Take out an entry, if it is there in either orientation, and the neighbours that no other has."""
    kept, picked = 0, 0
    for at in range(record.entry_count):
        if record.entries[at] & -2 != wanted:
            record.entries[kept], kept, picked = record.entries[at], kept + 1, picked | record.entries[at]
    if kept == record.entry_count:
        return False
    record.entry_count, record.stored_entries, unused = kept, 0, wanted & ~picked
    record.is_changed = True
    record.lower -= count_ones(unused & lower_bits(record))
    while unused:
        place = 62 - leading_zeros(unused)
        unused ^= 2 << place
        record.neighbor_count -= 1
        for at in range(place, record.neighbor_count):
            record.neighbors[at] = record.neighbors[at + 1]
        for at in range(kept):
            record.entries[at] -= (record.entries[at] & -2 << place) >> 1
    return True

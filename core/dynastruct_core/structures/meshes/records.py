"""A vertex's record: the simplices in which it is the lowest or the second lowest vertex.

    | spilled: 1 | lower count | upper count | gaps down | gaps up | entry | entry | ... |

The *neighbours*, the other vertices of those simplices, are named once, as gamma-coded gaps away from the
vertex. An *entry* is a bit for a simplex's orientation, then a bitmap of the neighbours that it has.
`spilled` says that more simplices are in the spill, because the record was full when they came.

Decoded, a record is an array: the counts, the neighbours in ascending order, and the entries.
"""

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
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.meshes import groups
from dynastruct_core.structures.shared.compact.gamma import read_gamma
from dynastruct_core.structures.shared.compact.labels.array import Elements

MAX_NEIGHBORS, MAX_ENTRIES = 56, 128
MAX_RECORD_BITS = 32 + 63 * MAX_NEIGHBORS + (MAX_NEIGHBORS + 1) * MAX_ENTRIES
STRANGER = 1 << 62
"""The bit of a vertex that is no neighbour. No entry has it."""

# A decoded record. Its first STORED_ENTRIES entries are as the array has them, and end at STORED_BITS.
VERTEX, SPILLED, LOWER, NEIGHBOR_COUNT, ENTRY_COUNT = range(5)
IS_CHANGED, STORED_ENTRIES, STORED_BITS, NEIGHBORS = range(5, 9)
ENTRIES = NEIGHBORS + MAX_NEIGHBORS
RECORD_WORDS = ENTRIES + MAX_ENTRIES


@inline
def lower_bits(record: Int64s) -> int:
    """The bits of an entry that stand for lower neighbours."""
    return int((2 << record[LOWER]) - 2)


@inline
def _place_of_code(lower: int, code: int) -> int:
    return NEIGHBORS + choose(code < lower, lower - 1 - code, code)


@inline
def decode(words: Int64s, position: int, end: int, vertex: int, dimension: int, record: Int64s) -> int:
    """Returns where the reading stopped, which is `end` for a sound record. It never goes on from there."""
    start, lower, neighbors, entries = position, 0, 0, 0
    record[VERTEX], record[SPILLED] = vertex, read_short(words, position) & (position < end)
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
        record[_place_of_code(lower, code)] = choose(code < lower, below, above)
    while position < end and entries < MAX_ENTRIES:
        record[ENTRIES + entries] = read_short(words, position) & (2 << neighbors) - 1
        position, entries = position + neighbors + 1, entries + 1
    record[LOWER], record[NEIGHBOR_COUNT], record[ENTRY_COUNT] = lower, neighbors, entries
    record[STORED_ENTRIES], record[STORED_BITS] = entries, end - start
    return position


@inline
def load(array: Elements, vertex: int, dimension: int, record: Int64s) -> None:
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
def store(array: Elements, dimension: int, record: Int64s, scratch: Int64s) -> None:
    """Write the record, or only its new entries if nothing else has changed."""
    lower, neighbors, entries = record[LOWER], record[NEIGHBOR_COUNT], record[ENTRY_COUNT]
    stored, written = record[STORED_ENTRIES], (0, 0)
    if stored == 0 and (entries or record[SPILLED]):
        written = _append(scratch, written, record[SPILLED], 1)
    if stored == 0 and entries:
        written = _append_gamma(scratch, written, lower + 1)
        written = _append_gamma(scratch, written, neighbors - lower - dimension + 2)
        nearer = record[VERTEX]
        for code in range(neighbors):
            neighbor = record[_place_of_code(lower, code)]
            written = _append_gamma(
                scratch, written, abs(neighbor - choose(code == lower, record[VERTEX], nearer))
            )
            nearer = neighbor
    for at in range(ENTRIES + stored, ENTRIES + entries):
        written = _append(scratch, written, record[at], neighbors + 1)
    kept, bits = choose(stored, record[STORED_BITS], 0), written[0]
    copy_bits(array.words, groups.resize(array, record[VERTEX], kept, kept + bits), scratch, 0, bits)


@inline
def _step_up(record: Int64s, vertex: int, place: int, step: int) -> int:
    """Signs stand in for comparisons, which the compiler would turn into branches."""
    last = place + step - 1
    is_below, is_neighbor = load_word(record, NEIGHBORS + last) - vertex, last - record[NEIGHBOR_COUNT]
    return int(place + ((is_below & is_neighbor) >> 63 & step))


@inline
def _place_of(record: Int64s, vertex: int) -> int:
    """How many neighbours are below the vertex, by a binary search with no branch to mispredict."""
    place = 0
    if record[NEIGHBOR_COUNT] >= 16:
        place = _step_up(record, vertex, _step_up(record, vertex, place, 32), 16)
    for level in range(4):
        place = _step_up(record, vertex, place, 8 >> level)
    return place


@inline
def bit_of(record: Int64s, vertex: int) -> int:
    place = _place_of(record, vertex)
    return choose(
        (place < record[NEIGHBOR_COUNT]) & (record[NEIGHBORS + place] == vertex), 2 << place, STRANGER
    )


@inline
def neighbor_at(record: Int64s, bits: int) -> int:
    """The neighbour that the lowest of an entry's bits stands for."""
    return int(record[NEIGHBORS + trailing_zeros(bits >> 1)])


@inline
def set_spilled(record: Int64s, spilled: bool) -> None:
    record[SPILLED], record[STORED_ENTRIES], record[IS_CHANGED] = spilled, 0, True


@inline
def bits_of(record: Int64s, simplex: Int64s, rank: int) -> tuple[int, int]:
    """For the record of the simplex's vertex of this rank: the entry as far as the other vertices are
    neighbours, and a bit for the rank of each that is not."""
    entry = strangers = 0
    for other in range(len(simplex) - 1):
        at = other + (other >= rank)
        bit = bit_of(record, load_word(simplex, at))
        entry, strangers = entry | bit, strangers | widen(bit == STRANGER) << at
    return entry & STRANGER - 1, strangers


@inline
def is_full(record: Int64s, strangers: int) -> bool:
    return bool(
        (record[ENTRY_COUNT] == MAX_ENTRIES)
        | (record[NEIGHBOR_COUNT] + count_ones(strangers) > MAX_NEIGHBORS)
    )


@inline
def add(record: Int64s, simplex: Int64s, entry: int, strangers: int) -> bool:
    """Add a simplex, given its `bits_of` and its orientation, unless the record is full."""
    if is_full(record, strangers):
        return False
    record[ENTRIES + record[ENTRY_COUNT]], record[IS_CHANGED] = entry, True
    record[ENTRY_COUNT] += 1
    while strangers:
        _add_neighbor(record, simplex[trailing_zeros(strangers)])
        strangers &= strangers - 1
    return True


@inline
def _add_neighbor(record: Int64s, vertex: int) -> None:
    """The last entry gets it."""
    place = _place_of(record, vertex)
    for at in range(NEIGHBORS + record[NEIGHBOR_COUNT], NEIGHBORS + place, -1):
        record[at] = record[at - 1]
    for at in range(ENTRIES, ENTRIES + record[ENTRY_COUNT]):
        record[at] += record[at] & -2 << place
    record[NEIGHBORS + place], record[STORED_ENTRIES] = vertex, 0
    record[NEIGHBOR_COUNT] += 1
    record[LOWER] += vertex < record[VERTEX]
    record[ENTRIES + record[ENTRY_COUNT] - 1] |= 2 << place


@jit
def discard(record: Int64s, wanted: int) -> bool:
    """Take out an entry, if it is there in either orientation, and the neighbours that no other has."""
    kept, picked = ENTRIES, 0
    for at in range(ENTRIES, ENTRIES + record[ENTRY_COUNT]):
        if record[at] & -2 != wanted:
            record[kept], kept, picked = record[at], kept + 1, picked | record[at]
    if kept == ENTRIES + record[ENTRY_COUNT]:
        return False
    record[ENTRY_COUNT], record[STORED_ENTRIES], unused = kept - ENTRIES, 0, wanted & ~picked
    record[IS_CHANGED] = True
    record[LOWER] -= count_ones(unused & lower_bits(record))
    while unused:
        place = 62 - leading_zeros(unused)
        unused ^= 2 << place
        record[NEIGHBOR_COUNT] -= 1
        for at in range(NEIGHBORS + place, NEIGHBORS + record[NEIGHBOR_COUNT]):
            record[at] = record[at + 1]
        for at in range(ENTRIES, kept):
            record[at] -= (record[at] & -2 << place) >> 1
    return True

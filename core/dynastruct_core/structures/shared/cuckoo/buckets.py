"""Where a key lives in a bucketed cuckoo table.

    hash:   | prefix: 32 bits       | 1 | tag: 7 | first bucket: 24 |     second bucket: from all 64
                  |
    table:  | segment 0 | segment 1 | ...          the prefix picks a segment, which holds both buckets
    bucket: one word of 8 tag bytes (0 is an empty slot), and 8 slots of `width` words: key word, value

A key word is the key itself, or 28 bits of a long key's hash above its address in a heap; `mask` selects
the part that identifies the key. A key's buckets within its segment do not depend on how many segments
there are, which is what lets the table resize one segment at a time.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import (
    choose,
    count_ones,
    equal_bytes,
    load_word,
    prefetch,
    shift_right,
    trailing_zeros,
)
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int64s,
    OneRecord,
    ReadInt64s,
    inline,
    new_record,
    one_of,
    record_type,
)
from dynastruct_core.structures.shared.cuckoo.tabulation import tabulate
from dynastruct_core.structures.shared.short import PerThread

SLOTS = 8
PREFIXES = 1 << 32
EMPTY, OCCUPIED = 0, 0x80

_ODD = 0x61C88647
# Masks that change no value tell the compiler that a product fits its 32-bit vector multiply.
_HALF_WORD = 0xFFFFFFFF

# A search expands both buckets and two more levels, so an insert moves at most three keys.
SEARCH_NODES = 2 + 2 * SLOTS + 2 * SLOTS * SLOTS

BLOCK = 64
_BLOCK_WORDS = (np.int64, BLOCK)
_SCRATCH = record_type(
    hashes=_BLOCK_WORDS,
    first=_BLOCK_WORDS,
    second=_BLOCK_WORDS,
    tag=_BLOCK_WORDS,
    candidate=_BLOCK_WORDS,
    queue=(np.int64, SEARCH_NODES),
)
Scratch: TypeAlias = Annotated[OneRecord, one_of(_SCRATCH)]
"""What `prepare_block` works out for each key of a block, and the queue of a search."""
SCRATCH = PerThread(lambda: new_record(_SCRATCH))

COUNTERS = counters_type("size inserts kickouts max_kickouts")


class Occupant(NamedTuple):
    """What a slot holds."""

    word: int
    value: int
    tag: int


class Buckets(NamedTuple):
    """A table as kernels see it. During a resize, the two sides of `frontier` have different layouts."""

    tags: Int64s
    slots: Int64s
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    most_keys: int
    """A kernel stops at a new key once the table has this many."""
    width: int
    per_segment: int
    segments_below: int
    segments_above: int
    frontier: int
    seed: int
    mask: int
    characters: Int64s
    """For tabulation hashing, or empty."""
    walks: bool
    """Whether eviction is by random walk."""


@inline
def hash_by(table: Buckets, tabulated: bool, word: int, tag: int) -> int:
    """For a long key, the tag adds seven bits to the 28 in the key word.

    A hot loop passes a constant for `tabulated`, so that the compiler can turn the mix into vector code.
    """
    identity = (word & table.mask) | (tag & 0x7F & ~table.mask)
    return tabulate(table.characters, identity) if tabulated else mix(identity ^ table.seed)


@inline
def hash_of(table: Buckets, word: int, tag: int) -> int:
    return hash_by(table, len(table.characters) > 0, word, tag)


@inline
def tag_for(table: Buckets, word: int, hashed: int) -> int:
    return ((hashed >> 24 & table.mask) | (word & ~table.mask)) & 0x7F | OCCUPIED


@inline
def prefix_of(hashed: int) -> int:
    return shift_right(hashed, 32)


@inline
def choices(table: Buckets, hashed: int) -> tuple[int, int]:
    """The two buckets, counted from the start of the segment."""
    buckets = table.per_segment & _HALF_WORD
    scrambled = ((hashed ^ prefix_of(hashed)) & _HALF_WORD) * _ODD & _HALF_WORD
    return (hashed & 0xFFFFFF) * buckets >> 24, scrambled * buckets >> 32


@inline
def buckets_of(table: Buckets, hashed: int) -> tuple[int, int]:
    prefix = prefix_of(hashed)
    segments = table.segments_below if prefix < table.frontier else table.segments_above
    base = (prefix * (segments & _HALF_WORD) >> 32 & _HALF_WORD) * (table.per_segment & _HALF_WORD)
    first, second = choices(table, hashed)
    return base + first, base + second


@inline
def other_bucket(table: Buckets, base: int, bucket: int, word: int, tag: int) -> int:
    """For a key that may be in `bucket`, of the segment that starts at `base`."""
    one, two = choices(table, hash_of(table, word, tag))
    return base + (one ^ two ^ (bucket - base))


@inline
def matching(table: Buckets, first: int, second: int, tag: int) -> int:
    """Marks: a bit for each of the two buckets' 16 slots that has this tag."""
    return equal_bytes(load_word(table.tags, first), load_word(table.tags, second), tag)


@inline
def first_marked(first: int, second: int, marks: int) -> int:
    """The slot of the lowest mark, or -1 if there is none."""
    slot = choose(marks & 0xFF, first, second) * SLOTS + (trailing_zeros(marks) & 7)
    return choose(marks, slot, -1)


@inline
def other_marks(marks: int) -> int:
    return marks & (marks - 1)


@inline
def free_slot(table: Buckets, bucket: int) -> int:
    return first_marked(bucket, bucket, matching(table, bucket, bucket, EMPTY))


@inline
def word_at(table: Buckets, slot: int) -> int:
    return load_word(table.slots, slot * table.width)


@inline
def tag_at(table: Buckets, slot: int) -> int:
    return shift_right(load_word(table.tags, slot >> 3), 8 * (slot & 7)) & 0xFF


@inline
def value_at(table: Buckets, slot: int) -> int:
    """The slot's last word: its value, or the key word where there are no values."""
    return load_word(table.slots, (slot + 1) * table.width - 1)


@inline
def fill(table: Buckets, slot: int, word: int, value: int, tag: int) -> None:
    """Write an empty slot."""
    if BOUNDS_CHECKS:
        assert slot >= 0, "no slot"
        assert tag_at(table, slot) == EMPTY, "the slot is taken"
    table.tags[slot >> 3] |= tag << 8 * (slot & 7)
    table.slots[(slot + 1) * table.width - 1] = value
    table.slots[slot * table.width] = word


@inline
def vacate(table: Buckets, slot: int) -> None:
    if BOUNDS_CHECKS:
        assert slot >= 0, "no slot"
    table.tags[slot >> 3] &= ~(0xFF << 8 * (slot & 7))


@inline
def find_word(table: Buckets, first: int, second: int, tag: int, word: int) -> int:
    """The slot that holds exactly this key word, or -1."""
    marks = matching(table, first, second, tag)
    while marks:
        slot = first_marked(first, second, marks)
        if word_at(table, slot) == word:
            return slot
        marks = other_marks(marks)
    return -1


@inline
def _hash_block(
    table: Buckets, tabulated: bool, words: ReadInt64s, start: int, count: int, scratch: Scratch
) -> None:
    for at in range(count):
        word = load_word(words, start + at)
        hashed = hash_by(table, tabulated, word, word)
        scratch.first[at], scratch.second[at] = buckets_of(table, hashed)
        scratch.tag[at] = tag_for(table, word, hashed)


@inline
def prepare_block(table: Buckets, words: ReadInt64s, start: int, count: int, scratch: Scratch) -> None:
    """Overlap the cache misses of a block of keys: first their tag words, then their likely slots.

    `candidate` is the first slot with the key's tag, or -1. It is only a hint once the table is written.
    """
    if len(table.characters):
        _hash_block(table, True, words, start, count, scratch)
    else:
        _hash_block(table, False, words, start, count, scratch)
    for at in range(count):
        prefetch(table.tags, scratch.first[at])
        prefetch(table.tags, scratch.second[at])
    for at in range(count):
        first, second = scratch.first[at], scratch.second[at]
        slot = first_marked(first, second, matching(table, first, second, scratch.tag[at]))
        scratch.candidate[at] = slot
        prefetch(table.slots, slot * table.width)


@inline
def emptier_slot(table: Buckets, first: int, second: int) -> int:
    """A free slot of the emptier bucket, or -1 if both are full."""
    marks = matching(table, first, second, EMPTY)
    second_is_emptier = count_ones(marks >> 8) > count_ones(marks & 0xFF)
    return first_marked(first, second, choose(second_is_emptier, marks & 0xFF00, marks))


@inline
def prefetch_vacancies(table: Buckets, count: int, scratch: Scratch) -> None:
    """After `prepare_block`, also fetch the slots that new keys will take, or the keys they may move."""
    for at in range(count):
        slot = emptier_slot(table, scratch.first[at], scratch.second[at])
        prefetch(table.slots, choose(slot < 0, scratch.first[at] * SLOTS, slot) * table.width)


@inline
def count_insert(table: Buckets, kickouts: int) -> None:
    table.counters.size += 1
    table.counters.inserts += 1
    if kickouts:
        table.counters.kickouts += kickouts
        table.counters.max_kickouts = max(table.counters.max_kickouts, kickouts)

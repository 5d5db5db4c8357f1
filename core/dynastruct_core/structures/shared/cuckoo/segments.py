"""Kernels over ranges of hash prefixes: listing, resizing and checking a table."""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import move, trailing_zeros, widen
from dynastruct_core.kernels.jit import Int64s, inline, kernel
from dynastruct_core.structures.shared.cuckoo.buckets import (
    SLOTS,
    Buckets,
    Occupant,
    Scratch,
    buckets_of,
    fill,
    find_word,
    free_slot,
    hash_by,
    hash_of,
    other_marks,
    prefix_of,
    tag_at,
    tag_for,
    value_at,
    word_at,
)
from dynastruct_core.structures.shared.cuckoo.placing import place


class Prefixes(NamedTuple):
    """From `low` up to `high`."""

    low: int
    high: int


@inline
def _bucket_span(table: Buckets, segments: int, low: int, high: int) -> tuple[int, int]:
    """The buckets that can hold prefixes from `low` up to `high`, in a layout of that many segments."""
    if low >= high:
        return 0, 0
    return (low * segments >> 32) * table.per_segment, (((high - 1) * segments >> 32) + 1) * table.per_segment


@kernel
def list_slots(table: Buckets, low: int, high: int, slots: Int64s) -> int:
    """Count the keys with a prefix from `low` up to `high`, and list as many of their slots as fit.

    The test on the prefix also hides the copies that a resize leaves in a half-moved segment.
    """
    count = 0
    for above in range(2):
        segments = table.segments_above if above else table.segments_below
        start = max(low, table.frontier) if above else low
        stop = high if above else min(high, table.frontier)
        first, last = _bucket_span(table, segments, start, stop)
        for bucket in range(first, last):
            marks = _in_range(table, bucket, start, stop)
            while marks:
                if count < len(slots):
                    slots[count] = bucket * SLOTS + trailing_zeros(marks)
                count += 1
                marks = other_marks(marks)
    return count


@kernel
def place_all(table: Buckets, words: Int64s, values: Int64s, tags: Int64s, scratch: Scratch) -> bool:
    """Fill an empty table with distinct keys. False if one of them finds no room."""
    for row in range(len(words)):
        hashed = hash_of(table, words[row], tags[row])
        first, second = buckets_of(table, hashed)
        tag = tag_for(table, tags[row], hashed)
        if place(table, first, second, Occupant(words[row], values[row], tag), scratch) < 0:
            return False
    return True


@kernel
def build_segment(
    table: Buckets, old_segments: int, prefixes: Prefixes, spare: Buckets, target: int, scratch: Scratch
) -> bool:
    """Gather a range of prefixes from the old layout into segment `target` of the new one.

    Keys keep their buckets, so nearly all of them are copied in one sequential pass. They go by way of
    `spare`, a table of one segment, so that False (no room for some key) leaves `table` as it was.
    """
    low, high = prefixes
    for bucket in range(len(spare.tags)):
        spare.tags[bucket] = 0
    first, last = _bucket_span(table, old_segments, low, high)
    for base in range(first, last, table.per_segment):
        for bucket in range(table.per_segment):
            marks = _in_range(table, base + bucket, low, high)
            while marks:
                slot = (base + bucket) * SLOTS + trailing_zeros(marks)
                marks = other_marks(marks)
                word, value, tag = word_at(table, slot), value_at(table, slot), tag_at(table, slot)
                free = free_slot(spare, bucket)
                if free >= 0:
                    fill(spare, free, word, value, tag)
                    continue
                one, two = buckets_of(spare, hash_of(table, word, tag))
                if place(spare, one, two, Occupant(word, value, tag), scratch) < 0:
                    return False
    move(table.tags, target * len(spare.tags), spare.tags, 0, len(spare.tags))
    move(table.slots, target * len(spare.slots), spare.slots, 0, len(spare.slots))
    return True


@inline
def _in_range(table: Buckets, bucket: int, low: int, high: int) -> int:
    """A bit for each slot of the bucket that holds a key in the range."""
    if len(table.characters):
        return _marks_in_range(table, True, bucket, low, high)
    return _marks_in_range(table, False, bucket, low, high)


@inline
def _marks_in_range(table: Buckets, tabulated: bool, bucket: int, low: int, high: int) -> int:
    marks = 0
    for position in range(SLOTS):
        slot = bucket * SLOTS + position
        prefix = prefix_of(hash_by(table, tabulated, word_at(table, slot), tag_at(table, slot)))
        marks |= (widen(low <= prefix) & widen(prefix < high) & tag_at(table, slot) >> 7) << position
    return marks


@kernel
def count_misplaced(table: Buckets, slots: Int64s) -> int:
    """How many of these slots a lookup of their own key word would not reach first."""
    misplaced = 0
    for slot in slots:
        word, tag = word_at(table, slot), tag_at(table, slot)
        hashed = hash_of(table, word, tag)
        first, second = buckets_of(table, hashed)
        misplaced += find_word(table, first, second, tag_for(table, tag, hashed), word) != slot
    return misplaced

"""Random-walk eviction: take a random key's slot, and carry that key to its other bucket."""

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import choose, wrapping_add
from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.shared.cuckoo.buckets import (
    SLOTS,
    Buckets,
    fill,
    free_slot,
    other_bucket,
    tag_at,
    vacate,
    value_at,
    word_at,
)

MAX_KICKOUTS = 500


@inline
def _swap(table: Buckets, slot: int, word: int, value: int, tag: int) -> tuple[int, int, int]:
    evicted = word_at(table, slot), value_at(table, slot), tag_at(table, slot)
    vacate(table, slot)
    fill(table, slot, word, value, tag)
    return evicted


@jit
def place(table: Buckets, first: int, second: int, word: int, value: int, tag: int) -> int:
    """Store a key whose buckets are both full. Returns the kickouts, or -1, having changed nothing.

    A step's choice is a hash of its number, so a walk that fails can be retraced without a record of it.
    """
    base = first - first % table.per_segment
    walk = wrapping_add(mix(word ^ ~table.seed), table.counters.inserts * MAX_KICKOUTS)
    bucket = choose(mix(~walk) & 1, first, second)
    for step in range(MAX_KICKOUTS):
        slot = bucket * SLOTS + (mix(wrapping_add(walk, step)) & 7)
        word, value, tag = _swap(table, slot, word, value, tag)
        bucket = other_bucket(table, base, bucket, word, tag)
        free = free_slot(table, bucket)
        if free >= 0:
            fill(table, free, word, value, tag)
            return step + 1
    for step in range(MAX_KICKOUTS - 1, -1, -1):
        bucket = other_bucket(table, base, bucket, word, tag)
        slot = bucket * SLOTS + (mix(wrapping_add(walk, step)) & 7)
        word, value, tag = _swap(table, slot, word, value, tag)
    return -1

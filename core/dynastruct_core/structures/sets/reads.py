"""A set's kernels that only read. `order` lists a batch's rows by key, so that the finger moves one way."""

from typing import NamedTuple

from dynastruct_core.contract.kind import INT_MAX, INT_MIN
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, kernel
from dynastruct_core.structures.sets.blocks import HEADER_BITS, Store, value_at
from dynastruct_core.structures.sets.finger import Finger, holds, reset, seek
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings


class Nearest(NamedTuple):
    found: Bools
    keys: Int64s


class Range(NamedTuple):
    """The keys from `low` to `high`, until their values have `max_bits`."""

    low: int
    high: int
    max_bits: int


@kernel
def get(
    store: Store, finger: Finger, keys: ReadInt64s, order: ReadInt64s, found: Bools, places: BitStrings
) -> None:
    """Finger search (section 6) for where each key's value lies. An absent key gets an empty value."""
    reset(store, finger)
    for row in order:
        spot = seek(store, finger, keys[row])
        found[row] = holds(spot, keys[row])
        places.starts[row], places.lengths[row] = value_at(store, spot.field) if found[row] else (0, 0)


@kernel
def neighbors(
    store: Store, finger: Finger, keys: ReadInt64s, order: ReadInt64s, up: bool, answers: Nearest
) -> None:
    """The paper's findNext if `up`, and otherwise its mirror image. No block is empty, so two will do."""
    reset(store, finger)
    found, nearest = answers
    for row in order:
        passed, found[row], nearest[row] = keys[row], False, 0
        while not found[row] and passed != (INT_MAX if up else INT_MIN):
            key = passed + 1 if up else passed - 1
            spot = seek(store, finger, key)
            if spot.entry < spot.end and (up or spot.key == key):
                found[row], nearest[row] = True, spot.key
            elif not up and spot.entry > spot.start + HEADER_BITS:
                found[row], nearest[row] = True, spot.floor - 1
            passed = finger.last[0] if up else finger.low[0]


@kernel
def list_range(
    store: Store, finger: Finger, wanted: Range, keys: Int64s, places: BitStrings
) -> tuple[int, bool, int]:
    """List the entries of a range while they fit. Returns how many, whether more follow, and where."""
    reset(store, finger)
    (low, high, max_bits), rows, bits = wanted, 0, 0
    while True:
        spot = seek(store, finger, low)
        passed = spot.key if spot.entry < spot.end else finger.last[0]
        if spot.entry < spot.end and spot.key <= high:
            if rows == len(keys) or bits >= max_bits:
                return rows, True, spot.key
            keys[rows] = spot.key
            places.starts[rows], places.lengths[rows] = value_at(store, spot.field)
            rows, bits = rows + 1, bits + places.lengths[rows]
        if passed >= high:
            return rows, False, high
        low = passed + 1

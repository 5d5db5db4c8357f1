"""An allocator's arrays as kernels see them, and the single steps that keep them in agreement."""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int32Rows,
    Int32s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)

NONE = -1
PARKED, WAITING, ABSENT = NONE, -2, -3
"""An item's `bin` while it has none. An item waits only in the middle of a batch."""
UNTOUCHED, NAMED_IN_BATCH = -4, -5
"""An item's `before`, unless that is the bin which the batch found it in."""

ITEM = record_type(bin=np.int32, next=np.int32, previous=np.int32, before=np.int32)
NO_ITEM = (ABSENT, NONE, NONE, UNTOUCHED)
BIN = record_type(
    load=np.int32,
    head=np.int32,  # The first of its items, which are linked by `next` and `previous`.
    is_failed=np.int32,
    is_member=np.int32,  # Of the certificate.
    mentions=np.int32,  # The choices that name it, and one more while it is failed.
    position=np.int32,  # In `by_load`.
    via=np.int32,  # During a search: the item that led here, and the next of its own items to look at.
    cursor=np.int32,
)
EMPTY_BIN = (0, NONE, 0, 0, 0, 0, NONE, NONE)
COUNTERS = record_type(
    size=np.int64,
    parked=np.int64,
    bins_in_use=np.int64,
    failed_bins=np.int64,
    max_load=np.int64,
    members=np.int64,
    confined=np.int64,  # The placed items with all their working choices in the certificate.
    touched=np.int64,
    work=np.int64,  # The items that the searches of the last batch looked at.
)


class State(NamedTuple):
    items: Annotated[Records, rows_of(ITEM)]
    choices: Int32Rows
    """Each item's, as given, padded with NONE."""
    bins: Annotated[Records, rows_of(BIN)]
    by_load: Int32s
    """The bins that hold anything, fullest first."""
    at_least: Int32s
    """For each load from 1, how many bins hold that much or more."""
    members: Int32s
    """The certificate S."""
    reached: Int32s
    touched: Int32s
    """The items whose `before` is set."""
    counters: Annotated[OneRecord, one_of(COUNTERS)]


@inline
def prefetch_item(state: State, item: int) -> None:
    prefetch(state.items, item)
    prefetch(state.choices, state.choices.shape[1] * item)


@inline
def is_working(state: State, choice: int) -> bool:
    return bool(choice != NONE and not state.bins[choice].is_failed)


@inline
def is_confined(state: State, item: int) -> bool:
    for column in range(state.choices.shape[1]):
        choice = state.choices[item, column]
        if is_working(state, choice) and not state.bins[choice].is_member:
            return False
    return True


@inline
def touch(state: State, item: int) -> None:
    """Remember where the batch found an item. Call it before the item's bin changes."""
    if state.items[item].before == UNTOUCHED:
        state.items[item].before = state.items[item].bin
        state.touched[state.counters.touched] = item
        state.counters.touched += 1


@inline
def mention(state: State, index: int, change: int) -> None:
    if BOUNDS_CHECKS:
        assert state.bins[index].mentions + change >= 0, "a bin that nothing names"
    was_used = state.bins[index].mentions > 0
    state.bins[index].mentions += change
    state.counters.bins_in_use += int(state.bins[index].mentions > 0) - int(was_used)


@inline
def _trade_places(state: State, index: int, position: int) -> None:
    other, vacated = state.by_load[position], state.bins[index].position
    state.by_load[vacated], state.bins[other].position = other, vacated
    state.by_load[position], state.bins[index].position = index, position


@inline
def link(state: State, item: int, holder: int) -> None:
    """Put an item at the head of a bin's list. The load is the caller's to change."""
    if BOUNDS_CHECKS:
        assert holder >= 0, "no bin"
    items, head = state.items, state.bins[holder].head
    items[item].bin, items[item].next, items[item].previous = holder, head, NONE
    if head != NONE:
        items[head].previous = item
    state.bins[holder].head = item


@jit
def hold(state: State, item: int, holder: int) -> None:
    """Give a waiting item to a bin."""
    if BOUNDS_CHECKS:
        assert state.items[item].bin == WAITING, "the item is somewhere"
        assert is_working(state, holder), "the bin is down"
    link(state, item, holder)
    load = state.bins[holder].load + 1
    if load == 1:
        state.by_load[state.at_least[1]], state.bins[holder].position = holder, state.at_least[1]
    else:
        _trade_places(state, holder, state.at_least[load])
    state.at_least[load] += 1
    state.bins[holder].load = load
    state.counters.confined += is_confined(state, item)


@jit
def lift(state: State, item: int) -> None:
    """Take an item out of its bin, or out of the parked ones, to wait."""
    touch(state, item)
    items, holder = state.items, state.items[item].bin
    items[item].bin = WAITING
    state.counters.parked -= holder == PARKED
    if holder < 0:
        return
    following, previous = items[item].next, items[item].previous
    if previous == NONE:
        state.bins[holder].head = following
    else:
        items[previous].next = following
    if following != NONE:
        items[following].previous = previous
    load = state.bins[holder].load
    state.at_least[load] -= 1
    _trade_places(state, holder, state.at_least[load])
    state.bins[holder].load = load - 1
    state.counters.confined -= is_confined(state, item)

"""The first and last steps of a batch. In between, `chains` or the bulk solver places the waiting items."""

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int32s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.allocators.state import (
    ABSENT,
    BEFORE,
    BIN,
    CHOICES,
    CONFINED,
    FAILED_BINS,
    HEAD,
    IS_FAILED,
    IS_MEMBER,
    LOAD,
    MEMBERS,
    NAMED_IN_BATCH,
    NONE,
    PARKED,
    PARKED_ITEMS,
    SIZE,
    TOUCHED,
    UNTOUCHED,
    State,
    hold,
    is_confined,
    is_working,
    lift,
    link,
    mention,
    touch,
)

_AHEAD = 8


@inline
def _prefetch_rows(state: State, indices: ReadInt64s, row: int) -> None:
    items, last = state.items, len(indices) - 1
    prefetch(items, items.shape[1] * indices[min(row + 2 * _AHEAD, last)])
    soon = max(indices[min(row + _AHEAD, last)], 0)
    for column in range(CHOICES, items.shape[1]):
        prefetch(state.bins, state.bins.shape[1] * items[soon, column])


@jit
def _withdraw(state: State, item: int) -> None:
    """Leaves the item waiting, with no choices, and outside the size."""
    state.counters[SIZE] -= state.items[item, BIN] != ABSENT
    lift(state, item)
    state.items[item, BEFORE] = NAMED_IN_BATCH
    for column in range(CHOICES, state.items.shape[1]):
        if state.items[item, column] != NONE:
            mention(state, state.items[item, column], -1)
            state.items[item, column] = NONE


@kernel
def put(state: State, indices: ReadInt64s, choices: Int32Rows) -> None:
    """Give items their choices. One whose bin is still among them stays there, and the others wait."""
    for row in range(len(indices)):
        _prefetch_rows(state, indices, row)
        item, stays = indices[row], False
        holder = state.items[item, BIN]
        _withdraw(state, item)
        state.counters[SIZE] += 1
        for column in range(choices.shape[1]):
            prefetch(state.bins, state.bins.shape[1] * choices[min(row + _AHEAD, len(indices) - 1), column])
            choice = state.items[item, CHOICES + column] = choices[row, column]
            if choice != NONE:
                mention(state, choice, 1)
                stays = stays or choice == holder
        if stays:
            hold(state, item, holder)


@kernel
def delete(state: State, indices: ReadInt64s, deleted: Bools) -> None:
    for row in range(len(indices)):
        if len(state.items):
            _prefetch_rows(state, indices, row)
        item = indices[row]
        deleted[row] = item != NONE and state.items[item, BIN] != ABSENT
        if deleted[row]:
            _withdraw(state, item)
            state.items[item, BIN] = ABSENT


@kernel
def set_failed(state: State, indices: ReadInt64s, is_failed: bool, changed: Bools) -> None:
    """The items of failed bins wait, and so do the parked ones that have a working choice again."""
    bins, any_changed = state.bins, False
    for row in range(len(indices)):
        index = indices[row]
        changed[row] = index != NONE and bins[index, IS_FAILED] != is_failed
        if changed[row]:
            bins[index, IS_FAILED], bins[index, IS_MEMBER], any_changed = is_failed, 0, True
            mention(state, index, 1 if is_failed else -1)
            state.counters[FAILED_BINS] += 1 if is_failed else -1
            while bins[index, HEAD] != NONE:
                lift(state, bins[index, HEAD])
    if any_changed:
        _review(state)


@jit
def _review(state: State) -> None:
    """Bins do not list the items that merely name them, so this reads every item, in memory order."""
    counters, kept = state.counters, 0
    for at in range(counters[MEMBERS]):
        state.members[kept] = state.members[at]
        kept += state.bins[state.members[at], IS_MEMBER]
    counters[MEMBERS], counters[CONFINED] = kept, 0
    for item in range(len(state.items)):
        if state.items[item, BIN] >= 0:
            counters[CONFINED] += is_confined(state, item)
        elif state.items[item, BIN] == PARKED:
            for column in range(CHOICES, state.items.shape[1]):
                if is_working(state, state.items[item, column]):
                    lift(state, item)


@kernel
def adopt(state: State, indices: Int32s, placed: Int32s) -> None:
    """Put every item where `placed` says, or park it. The bins start empty, and S is already in place."""
    counters, last = state.counters, len(indices) - 1
    counters[CONFINED] = counters[PARKED_ITEMS] = 0
    for row in range(len(indices)):
        prefetch(state.bins, state.bins.shape[1] * placed[min(row + 2 * _AHEAD, last)])
        if placed[min(row + _AHEAD, last)] != PARKED:
            prefetch(state.items, state.items.shape[1] * state.bins[placed[min(row + _AHEAD, last)], HEAD])
        item, holder = indices[row], placed[row]
        if state.items[item, BIN] != holder:
            touch(state, item)
        if holder == PARKED:
            state.items[item, BIN] = PARKED
            counters[PARKED_ITEMS] += 1
        else:
            link(state, item, holder)
            state.bins[holder, LOAD] += 1
            counters[CONFINED] += state.bins[holder, IS_MEMBER] and is_confined(state, item)


@kernel
def finish(state: State) -> int:
    """End the batch. Returns how many other items it left in a new bin; they are first in `touched`."""
    items, moved, count = state.items, 0, state.counters[TOUCHED]
    for at in range(count):
        prefetch(items, items.shape[1] * state.touched[min(at + 2 * _AHEAD, count - 1)])
        item = state.touched[at]
        state.touched[moved] = item
        moved += items[item, BEFORE] != NAMED_IN_BATCH and items[item, BEFORE] != items[item, BIN]
        items[item, BEFORE] = UNTOUCHED
    state.counters[TOUCHED] = 0
    return moved

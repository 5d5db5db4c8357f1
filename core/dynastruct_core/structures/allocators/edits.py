"""The first and last steps of a batch. In between, `chains` or the bulk solver places the waiting items."""

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import Bools, Int32Rows, ReadInt32s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.allocators.state import (
    ABSENT,
    NAMED_IN_BATCH,
    NONE,
    PARKED,
    UNTOUCHED,
    State,
    hold,
    is_confined,
    is_working,
    lift,
    link,
    mention,
    prefetch_item,
    touch,
)

_AHEAD = 8


@inline
def _prefetch_rows(state: State, indices: ReadInt64s, row: int) -> None:
    last = len(indices) - 1
    prefetch_item(state, indices[min(row + 2 * _AHEAD, last)])
    soon = max(indices[min(row + _AHEAD, last)], 0)
    for column in range(state.choices.shape[1]):
        prefetch(state.bins, state.choices[soon, column])


@jit
def _withdraw(state: State, item: int) -> None:
    """Leaves the item waiting, with no choices, and outside the size."""
    state.counters.size -= state.items[item].bin != ABSENT
    lift(state, item)
    state.items[item].before = NAMED_IN_BATCH
    for column in range(state.choices.shape[1]):
        if state.choices[item, column] != NONE:
            mention(state, state.choices[item, column], -1)
            state.choices[item, column] = NONE


@kernel
def put(state: State, indices: ReadInt64s, choices: Int32Rows) -> None:
    """Give items their choices. One whose bin is still among them stays there, and the others wait."""
    for row in range(len(indices)):
        _prefetch_rows(state, indices, row)
        item, stays = indices[row], False
        holder = state.items[item].bin
        _withdraw(state, item)
        state.counters.size += 1
        for column in range(choices.shape[1]):
            prefetch(state.bins, choices[min(row + _AHEAD, len(indices) - 1), column])
            choice = state.choices[item, column] = choices[row, column]
            if choice != NONE:
                mention(state, choice, 1)
                stays = stays or choice == holder
        if stays:
            hold(state, item, holder)


@kernel
def delete(state: State, indices: ReadInt64s, deleted: Bools) -> None:
    """Remove items, where NONE is an unknown one. Nothing moves yet, so a row takes constant time."""
    for row in range(len(indices)):
        _prefetch_rows(state, indices, row)
        item = indices[row]
        deleted[row] = item != NONE and state.items[item].bin != ABSENT
        if deleted[row]:
            _withdraw(state, item)
            state.items[item].bin = ABSENT


@kernel
def set_failed(state: State, indices: ReadInt64s, is_failed: bool, changed: Bools) -> None:
    """The items of failed bins wait, and so do the parked ones that have a working choice again."""
    bins, any_changed = state.bins, False
    for row in range(len(indices)):
        index = indices[row]
        changed[row] = index != NONE and bins[index].is_failed != is_failed
        if changed[row]:
            bins[index].is_failed, bins[index].is_member, any_changed = is_failed, 0, True
            mention(state, index, 1 if is_failed else -1)
            state.counters.failed_bins += 1 if is_failed else -1
            while bins[index].head != NONE:
                lift(state, bins[index].head)
    if any_changed:
        _review(state)


@jit
def _review(state: State) -> None:
    """Bins do not list the items that merely name them, so this reads every item, in memory order."""
    counters, kept = state.counters, 0
    for at in range(counters.members):
        state.members[kept] = state.members[at]
        kept += state.bins[state.members[at]].is_member
    counters.members, counters.confined = kept, 0
    for item in range(len(state.items)):
        if state.items[item].bin >= 0:
            counters.confined += is_confined(state, item)
        elif state.items[item].bin == PARKED:
            for column in range(state.choices.shape[1]):
                if is_working(state, state.choices[item, column]):
                    lift(state, item)


@kernel
def adopt(state: State, indices: ReadInt32s, placed: ReadInt32s) -> None:
    """Put every item where `placed` says, or park it. The bins start empty, and S is already in place."""
    counters, last = state.counters, len(indices) - 1
    counters.confined = counters.parked = 0
    for row in range(len(indices)):
        prefetch(state.bins, placed[min(row + 2 * _AHEAD, last)])
        if placed[min(row + _AHEAD, last)] != PARKED:
            prefetch(state.items, state.bins[placed[min(row + _AHEAD, last)]].head)
        item, holder = indices[row], placed[row]
        if state.items[item].bin != holder:
            touch(state, item)
        if holder == PARKED:
            state.items[item].bin = PARKED
            counters.parked += 1
        else:
            link(state, item, holder)
            state.bins[holder].load += 1
            counters.confined += state.bins[holder].is_member and is_confined(state, item)


@kernel
def finish(state: State) -> int:
    """End the batch. Returns how many other items it left in a new bin; they are first in `touched`."""
    items, moved, count = state.items, 0, state.counters.touched
    for at in range(count):
        prefetch(items, state.touched[min(at + 2 * _AHEAD, count - 1)])
        item = state.touched[at]
        state.touched[moved] = item
        moved += items[item].before != NAMED_IN_BATCH and items[item].before != items[item].bin
        items[item].before = UNTOUCHED
    state.counters.touched = 0
    return moved

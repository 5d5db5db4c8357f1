"""An allocator's arrays as kernels see them, and the single steps that keep them in agreement."""

from typing import NamedTuple

from dynastruct_core.kernels.jit import Int32Rows, Int32s, Int64s, inline, jit

NONE = -1
BIN, NEXT, PREVIOUS, BEFORE, CHOICES = range(5)
PARKED, WAITING, ABSENT = NONE, -2, -3
"""An item's BIN while it has none. An item waits only in the middle of a batch."""
UNTOUCHED, NAMED_IN_BATCH = -4, -5
"""An item's BEFORE, unless that is the bin which the batch found it in."""

LOAD, HEAD, IS_FAILED, IS_MEMBER, MENTIONS, POSITION, VIA, CURSOR = range(8)
EMPTY_BIN = (0, NONE, 0, 0, 0, 0, NONE, NONE)

MAX_LOAD, CONFINED, MEMBERS, SIZE, PARKED_ITEMS, BINS_IN_USE, FAILED_BINS, TOUCHED, WORK = range(9)
COUNTERS = 9


class State(NamedTuple):
    items: Int32Rows
    """Each item's BIN, its links in that bin's list, and its CHOICES as given, padded with NONE."""
    bins: Int32Rows
    """MENTIONS counts the choices that name the bin, and its failure. VIA and CURSOR serve a search."""
    by_load: Int32s
    """The bins that hold anything, fullest first. A bin's POSITION is its place here."""
    at_least: Int32s
    """For each load from 1, how many bins hold that much or more."""
    members: Int32s
    """The certificate S. CONFINED counts the placed items with all their working choices in it."""
    reached: Int32s
    touched: Int32s
    """The items whose BEFORE is set."""
    counters: Int64s


@inline
def is_working(state: State, choice: int) -> bool:
    return bool(choice != NONE and not state.bins[choice, IS_FAILED])


@inline
def is_confined(state: State, item: int) -> bool:
    for column in range(CHOICES, state.items.shape[1]):
        choice = state.items[item, column]
        if is_working(state, choice) and not state.bins[choice, IS_MEMBER]:
            return False
    return True


@inline
def touch(state: State, item: int) -> None:
    """Remember where the batch found an item. Call it before the item's bin changes."""
    if state.items[item, BEFORE] == UNTOUCHED:
        state.items[item, BEFORE] = state.items[item, BIN]
        state.touched[state.counters[TOUCHED]] = item
        state.counters[TOUCHED] += 1


@inline
def mention(state: State, index: int, change: int) -> None:
    was_used = state.bins[index, MENTIONS] > 0
    state.bins[index, MENTIONS] += change
    state.counters[BINS_IN_USE] += int(state.bins[index, MENTIONS] > 0) - int(was_used)


@inline
def _trade_places(state: State, index: int, position: int) -> None:
    other, vacated = state.by_load[position], state.bins[index, POSITION]
    state.by_load[vacated], state.bins[other, POSITION] = other, vacated
    state.by_load[position], state.bins[index, POSITION] = index, position


@inline
def link(state: State, item: int, holder: int) -> None:
    """Put an item at the head of a bin's list. The load is the caller's to change."""
    items, head = state.items, state.bins[holder, HEAD]
    items[item, BIN], items[item, NEXT], items[item, PREVIOUS] = holder, head, NONE
    if head != NONE:
        items[head, PREVIOUS] = item
    state.bins[holder, HEAD] = item


@jit
def hold(state: State, item: int, holder: int) -> None:
    """Give a waiting item to a bin."""
    link(state, item, holder)
    load = state.bins[holder, LOAD] + 1
    if load == 1:
        state.by_load[state.at_least[1]], state.bins[holder, POSITION] = holder, state.at_least[1]
    else:
        _trade_places(state, holder, state.at_least[load])
    state.at_least[load] += 1
    state.bins[holder, LOAD] = load
    state.counters[CONFINED] += is_confined(state, item)


@jit
def lift(state: State, item: int) -> None:
    """Take an item out of its bin, or out of the parked ones, to wait."""
    touch(state, item)
    items, holder = state.items, state.items[item, BIN]
    items[item, BIN] = WAITING
    state.counters[PARKED_ITEMS] -= holder == PARKED
    if holder < 0:
        return
    following, previous = items[item, NEXT], items[item, PREVIOUS]
    if previous == NONE:
        state.bins[holder, HEAD] = following
    else:
        items[previous, NEXT] = following
    if following != NONE:
        items[following, PREVIOUS] = previous
    load = state.bins[holder, LOAD]
    state.at_least[load] -= 1
    _trade_places(state, holder, state.at_least[load])
    state.bins[holder, LOAD] = load - 1
    state.counters[CONFINED] -= is_confined(state, item)

"""Keeps a placement optimal one item at a time.

No bin holds more than k = MAX_LOAD, and a set S of bins confines more than (k - 1) |S| items, so no placement
does better. A search for a chain of moves either finds room, or ends in a set of full bins: the next S.
"""

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import inline, jit, kernel
from dynastruct_core.structures.allocators.state import (
    BIN,
    CHOICES,
    CONFINED,
    CURSOR,
    HEAD,
    IS_MEMBER,
    LOAD,
    MAX_LOAD,
    MEMBERS,
    NEXT,
    NONE,
    PARKED,
    PARKED_ITEMS,
    TOUCHED,
    VIA,
    WAITING,
    WORK,
    State,
    hold,
    is_confined,
    is_working,
    lift,
)

_ROOT = -2
_FIRST_TURN = 16
_AHEAD = 8


@kernel
def settle(state: State, budget: int) -> bool:
    """Place the waiting items, then lower k as far as it goes.

    Returns False, with some of that undone, once searches have looked at more than `budget` items.
    """
    counters, items, touched = state.counters, state.items, state.touched
    counters[WORK], count = 0, counters[TOUCHED]
    for at in range(count):
        prefetch(items, items.shape[1] * touched[min(at + 2 * _AHEAD, count - 1)])
        for column in range(CHOICES, items.shape[1]):
            prefetch(state.bins, state.bins.shape[1] * items[touched[min(at + _AHEAD, count - 1)], column])
        if items[touched[at], BIN] == WAITING:
            if counters[WORK] > budget:
                return False
            _place(state, touched[at])
    while counters[MAX_LOAD] > 0 and counters[CONFINED] <= (counters[MAX_LOAD] - 1) * counters[MEMBERS]:
        if counters[WORK] > budget:
            return False
        _lower(state)
    return True


@jit
def _place(state: State, item: int) -> None:
    counters, bins, best, roots = state.counters, state.bins, NONE, 0
    choices = state.items[item, CHOICES:]
    for choice in choices:
        if is_working(state, choice) and (best == NONE or bins[choice, LOAD] < bins[best, LOAD]):
            best = choice
    if best == NONE:
        state.items[item, BIN] = PARKED
        counters[PARKED_ITEMS] += 1
        return
    limit = counters[MAX_LOAD]
    if bins[best, LOAD] == limit:
        # When S is already full of its own items, one more proves the rise with no search.
        freed = NONE
        if not (is_confined(state, item) and counters[CONFINED] == limit * counters[MEMBERS]):
            for choice in choices:
                if is_working(state, choice) and bins[choice, VIA] == NONE:
                    roots = _reach(state, choice, _ROOT, roots)
            freed = _free_a_place(state, roots, limit)
        if freed == NONE:
            counters[MAX_LOAD] += 1
        else:
            best = freed
    hold(state, item, best)


@jit
def _lower(state: State) -> None:
    """One step towards k - 1: unload a bin that holds k, or find a new S, or lower k."""
    limit = state.counters[MAX_LOAD]
    if state.at_least[limit] == 0:
        state.counters[MAX_LOAD] -= 1
    else:
        _free_a_place(state, _reach(state, state.by_load[0], _ROOT, 0), limit - 1)


@inline
def _reach(state: State, index: int, via: int, count: int) -> int:
    state.bins[index, VIA], state.bins[index, CURSOR] = via, state.bins[index, HEAD]
    state.reached[count] = index
    prefetch(state.items, state.items.shape[1] * state.bins[index, HEAD])
    return count + 1


@jit
def _free_a_place(state: State, roots: int, limit: int) -> int:
    """Shift items from one of the roots to a bin below `limit`, and return that root.

    If there is no such chain, the bins that were reached become S, and the result is NONE.
    """
    free, count = _search(state, roots, limit)
    if free == NONE:
        _certify(state, count)
    while free != NONE and state.bins[free, VIA] != _ROOT:
        item = state.bins[free, VIA]
        giver = state.items[item, BIN]
        lift(state, item)
        hold(state, item, free)
        free = giver
    for at in range(count):
        state.bins[state.reached[at], VIA] = NONE
    return free


@jit
def _search(state: State, count: int, limit: int) -> tuple[int, int]:
    """Returns a bin below `limit` or NONE, and the number of bins reached.

    Breadth first, but in turns: a few items of a large bin usually show all the bins that it leads to.
    """
    items, bins, turn, is_unfinished = state.items, state.bins, _FIRST_TURN, True
    while is_unfinished:
        at, is_unfinished = 0, False
        while at < count:
            holder, looked = state.reached[at], 0
            item = bins[holder, CURSOR]
            while item != NONE and looked < turn:
                for column in range(CHOICES, items.shape[1]):
                    choice = items[item, column]
                    if is_working(state, choice) and bins[choice, VIA] == NONE:
                        count = _reach(state, choice, item, count)
                        if bins[choice, LOAD] < limit:
                            return choice, count
                item, looked = items[item, NEXT], looked + 1
            bins[holder, CURSOR] = item
            state.counters[WORK] += looked
            at, is_unfinished = at + 1, is_unfinished or item != NONE
        turn *= 4
    return NONE, count


@jit
def _certify(state: State, count: int) -> None:
    """No item of the reached bins has a choice outside them, so they confine exactly what they hold."""
    for at in range(state.counters[MEMBERS]):
        state.bins[state.members[at], IS_MEMBER] = 0
    state.counters[MEMBERS], state.counters[CONFINED] = count, 0
    for at in range(count):
        member = state.members[at] = state.reached[at]
        state.bins[member, IS_MEMBER] = 1
        state.counters[CONFINED] += state.bins[member, LOAD]

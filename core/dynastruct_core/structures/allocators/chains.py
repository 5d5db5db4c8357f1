"""Keeps a placement optimal one item at a time.

No bin holds more than k = max_load, and a set S of bins confines more than (k - 1) |S| items, so no placement
does better. A search for a chain of moves either finds room, or ends in a set of full bins: the next S.
"""

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import inline, jit, kernel
from dynastruct_core.structures.allocators.state import (
    NONE,
    PARKED,
    WAITING,
    State,
    hold,
    is_confined,
    is_working,
    lift,
    prefetch_item,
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
    counters.work, count = 0, counters.touched
    for at in range(count):
        prefetch_item(state, touched[min(at + 2 * _AHEAD, count - 1)])
        for column in range(state.choices.shape[1]):
            prefetch(state.bins, state.choices[touched[min(at + _AHEAD, count - 1)], column])
        if items[touched[at]].bin == WAITING:
            if counters.work > budget:
                return False
            _place(state, touched[at])
    while counters.max_load > 0 and counters.confined <= (counters.max_load - 1) * counters.members:
        if counters.work > budget:
            return False
        _lower(state)
    return True


@jit
def _place(state: State, item: int) -> None:
    counters, bins, best, roots = state.counters, state.bins, NONE, 0
    choices = state.choices[item]
    for choice in choices:
        if is_working(state, choice) and (best == NONE or bins[choice].load < bins[best].load):
            best = choice
    if best == NONE:
        state.items[item].bin = PARKED
        counters.parked += 1
        return
    limit = counters.max_load
    if bins[best].load == limit:
        # When S is already full of its own items, one more proves the rise with no search.
        freed = NONE
        if not (is_confined(state, item) and counters.confined == limit * counters.members):
            for choice in choices:
                if is_working(state, choice) and bins[choice].via == NONE:
                    roots = _reach(state, choice, _ROOT, roots)
            freed = _free_a_place(state, roots, limit)
        if freed == NONE:
            counters.max_load += 1
        else:
            best = freed
    hold(state, item, best)


@jit
def _lower(state: State) -> None:
    """One step towards k - 1: unload a bin that holds k, or find a new S, or lower k."""
    limit = state.counters.max_load
    if state.at_least[limit] == 0:
        state.counters.max_load -= 1
    else:
        _free_a_place(state, _reach(state, state.by_load[0], _ROOT, 0), limit - 1)


@inline
def _reach(state: State, index: int, via: int, count: int) -> int:
    state.bins[index].via, state.bins[index].cursor = via, state.bins[index].head
    state.reached[count] = index
    prefetch_item(state, state.bins[index].head)
    return count + 1


@jit
def _free_a_place(state: State, roots: int, limit: int) -> int:
    """Shift items from one of the roots to a bin below `limit`, and return that root.

    If there is no such chain, the bins that were reached become S, and the result is NONE.
    """
    free, count = _search(state, roots, limit)
    if free == NONE:
        _certify(state, count)
    while free != NONE and state.bins[free].via != _ROOT:
        item = state.bins[free].via
        giver = state.items[item].bin
        lift(state, item)
        hold(state, item, free)
        free = giver
    for at in range(count):
        state.bins[state.reached[at]].via = NONE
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
            item = bins[holder].cursor
            while item != NONE and looked < turn:
                for column in range(state.choices.shape[1]):
                    choice = state.choices[item, column]
                    if is_working(state, choice) and bins[choice].via == NONE:
                        count = _reach(state, choice, item, count)
                        if bins[choice].load < limit:
                            return choice, count
                item, looked = items[item].next, looked + 1
            bins[holder].cursor = item
            state.counters.work += looked
            at, is_unfinished = at + 1, is_unfinished or item != NONE
        turn *= 4
    return NONE, count


@jit
def _certify(state: State, count: int) -> None:
    """No item of the reached bins has a choice outside them, so they confine exactly what they hold."""
    for at in range(state.counters.members):
        state.bins[state.members[at]].is_member = 0
    state.counters.members, state.counters.confined = count, 0
    for at in range(count):
        member = state.members[at] = state.reached[at]
        state.bins[member].is_member = 1
        state.counters.confined += state.bins[member].load

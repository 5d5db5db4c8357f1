"""Items of several sizes, for which the optimum is NP-hard: a local search, and chains that keep a bound."""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import (
    Int32Rows,
    OneRecord,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.placements.chains import close_group, find_chain, search
from dynastruct_core.structures.placements.state import (
    ANYWHERE,
    NONE,
    ORDER,
    PLANNED,
    Plan,
    away,
    choices_of,
    is_chosen,
    may_enter,
    move,
    pass_copy,
    put,
    rewind,
    scanned_copy,
    size_of,
)

NEAR = 0.005
"""Utilizations that differ by less than this part are not worth a move."""
FAR = 0.02
"""A bin that lacks more than this part of its share is filled, even if that does not lower the maximum."""
_ROUNDING = 1e-9
_SAMPLE = 64
"""A step takes the best of this many moves that would help."""
_ROOMIEST, _FULLEST = range(2)

AIM = record_type(share=np.float64, goal=np.float64, floor=np.float64, place=np.int32, is_stuck=np.bool_)
"""For a bin: its load in an even placement, the load above which it sheds copies, and that below which it
takes them."""
TERMS = record_type(bound=np.float64, max_moves=np.int64, was_capped=np.bool_)
"""No load may pass `bound` times the capacity by more than the largest size."""


class Search(NamedTuple):
    aims: Annotated[Records, rows_of(AIM)]
    trees: Int32Rows
    """Two tournaments of the working bins, whose leaves are in the order of zones."""
    terms: Annotated[OneRecord, one_of(TERMS)]


@inline
def _score(nodes: Records, aims: Records, tree: int, index: int) -> float:
    if tree == _ROOMIEST:
        return aims[index].share - nodes[index].load  # type: ignore[no-any-return]
    is_done = aims[index].is_stuck or nodes[index].load <= aims[index].goal
    return -1.0 if is_done else nodes[index].load / nodes[index].capacity


@inline
def _winner(nodes: Records, aims: Records, tree: int, one: int, two: int) -> int:
    """Ties go by index, so that the shape of a tournament decides nothing."""
    if one == NONE:
        return two
    first, second = _score(nodes, aims, tree, one), _score(nodes, aims, tree, two)
    return one if first > second or (first == second and one < two) else two


@jit
def _replay(nodes: Records, state: Search, index: int, trees: int) -> None:
    """Bring the first so many tournaments up to date for one bin."""
    for tree in range(trees):
        games, at = state.trees[tree], state.aims[index].place >> 1
        while at:
            games[at] = _winner(nodes, state.aims, tree, games[2 * at], games[2 * at + 1])
            at >>= 1


@jit
def _start_tournaments(plan: Plan, state: Search) -> None:
    count = plan.head.working
    for place in range(count):
        index = state.trees[_ROOMIEST, count + place] = state.trees[_FULLEST, count + place] = plan.work[
            ORDER, place
        ]
        state.aims[index].place, state.aims[index].is_stuck = count + place, False
    for tree in range(2):
        games = state.trees[tree]
        for at in range(count - 1, 0, -1):
            games[at] = _winner(plan.nodes, state.aims, tree, games[2 * at], games[2 * at + 1])


@jit
def _best_target(plan: Plan, state: Search, copy: int) -> int:
    """The choice that a copy leaves emptiest; for a free copy, the bin with most room; or NONE."""
    nodes, best, start, width = plan.nodes, NONE, choices_of(plan, copy), plan.head.copies
    if start != ANYWHERE:
        size, least = size_of(plan, copy), np.inf
        for at in range(start + 1, start + 1 + plan.choices[start]):
            node = nodes[plan.choices[at]]
            if (
                node.zone != NONE
                and (node.load + size) / node.capacity < least
                and may_enter(plan, copy, node.zone)
            ):
                best, least = plan.choices[at], (node.load + size) / node.capacity
        return best
    games, count = state.trees[_ROOMIEST], plan.head.working
    if may_enter(plan, copy, nodes[games[1]].zone):
        return games[1]  # type: ignore[no-any-return]
    table, number = (plan.loose, copy) if copy >= 0 else (plan.copies, -2 - copy)
    while start < count:
        stop = count  # The next zone that another copy is in.
        for other in range(number - number % width, number - number % width + width):
            if other != number and table[other].bin != NONE and nodes[table[other].bin].zone >= start:
                stop = min(stop, nodes[table[other].bin].zone)
        left, right = count + start, count + stop
        while left < right:
            if left & 1:
                best = _winner(nodes, state.aims, _ROOMIEST, best, games[left])
            if right & 1:
                best = _winner(nodes, state.aims, _ROOMIEST, best, games[right - 1])
            left, right = (left + 1) >> 1, right >> 1
        start = plan.zones[stop].end if stop < count else count
    return best


@inline
def _ceiling(plan: Plan, state: Search, index: int) -> float:
    return state.terms.bound * plan.nodes[index].capacity + plan.totals[PLANNED].largest  # type: ignore[no-any-return]


@jit
def _peak(plan: Plan, state: Search, source: int, target: int, size: float) -> float:
    """The higher of two bins' utilizations once `size` has gone over, or infinity if that does not help."""
    giver, taker = plan.nodes[source], plan.nodes[target]
    before, after = giver.load / giver.capacity, (taker.load + size) / taker.capacity
    if taker.load >= state.aims[target].floor:
        return np.inf
    is_worth_it = taker.load / taker.capacity * (1 + NEAR) < before and after < before * (1 - _ROUNDING)
    if not is_worth_it or size <= giver.load * _ROUNDING or taker.load + size > _ceiling(plan, state, target):
        return np.inf
    return max(after, (giver.load - size) / giver.capacity)  # type: ignore[no-any-return]


@inline
def _affords(plan: Plan, state: Search, cost: int) -> bool:
    is_within = plan.head.moves + cost <= state.terms.max_moves
    state.terms.was_capped |= not is_within
    return bool(is_within)


@jit
def _move_one(plan: Plan, state: Search, source: int) -> int:
    """Make the best of a sample of moves out of a bin, costless ones first. Returns its target, or NONE."""
    node, helpful, laps = plan.nodes[source], 0, 0
    best, best_target, least_cost, least_peak = NONE, NONE, 2, np.inf
    while helpful < _SAMPLE:
        copy = scanned_copy(plan, source)
        if copy == NONE:
            rewind(node)
            laps = laps + 1
            if laps == 2:
                break
            continue
        pass_copy(plan, node)
        target = _best_target(plan, state, copy)
        peak = _peak(plan, state, source, target, size_of(plan, copy))
        if peak < np.inf:
            cost = away(plan, copy, target) - away(plan, copy, source)
            if _affords(plan, state, cost):
                helpful += 1
                if cost < least_cost or (cost == least_cost and peak < least_peak):
                    best, best_target, least_cost, least_peak = copy, target, cost, peak
    if best != NONE:
        move(plan, best, best_target)
    return best_target


@jit
def _swap_one(plan: Plan, state: Search, source: int) -> int:
    """Make the best swap of a copy for a smaller one in its best target. Returns that bin, or NONE."""
    node, best, best_back, best_target = plan.nodes[source], NONE, NONE, NONE
    before = node.load / node.capacity
    least_peak = before * (1 - NEAR / 4)
    rewind(node)
    while True:
        copy = scanned_copy(plan, source)
        if copy == NONE:
            break
        pass_copy(plan, node)
        target, size = _best_target(plan, state, copy), size_of(plan, copy)
        other = plan.nodes[target]
        if (
            other.load / other.capacity * (1 + NEAR) >= before
            or other.load >= state.aims[target].floor
            or (node.load - size) / node.capacity >= least_peak
        ):
            continue
        rewind(other)
        while True:
            back = scanned_copy(plan, target)
            if back == NONE:
                break
            pass_copy(plan, other)
            peak = _peak(plan, state, source, target, size - size_of(plan, back))
            if peak >= least_peak or not may_enter(plan, back, node.zone):
                continue
            cost = away(plan, copy, target) - away(plan, copy, source) + away(plan, back, source)
            is_allowed = is_chosen(plan.choices, choices_of(plan, back), source)
            if is_allowed and _affords(plan, state, cost - away(plan, back, target)):
                best, best_back, best_target, least_peak = copy, back, target, peak
    if best != NONE:
        move(plan, best, best_target)
        move(plan, best_back, source)
    return best_target


@kernel
def improve(plan: Plan, state: Search, turns: ReadInt64s) -> bool:
    """Place the missing copies of these rows in turn. Then relieve the fullest bins while that helps.

    Returns whether a copy moved. Each move lowers the utilizations, from the fullest down, so this ends.
    """
    head, nodes, width = plan.head, plan.nodes, plan.head.copies
    _start_tournaments(plan, state)
    for row in turns:
        for copy in range(row * width, (row + 1) * width):
            target = _best_target(plan, state, copy) if plan.loose[copy].bin == NONE else NONE
            if target != NONE:
                put(plan, copy, target)
                _replay(nodes, state, target, 1)
    has_moved, laps = True, 0
    while has_moved and not head.is_full:
        has_moved, state.terms.was_capped, takers, laps = False, False, 0, laps + 1
        _start_tournaments(plan, state)
        for place in range(head.working):
            index = plan.work[ORDER, place]
            rewind(nodes[index])
            takers += nodes[index].load < state.aims[index].floor
        while (
            takers and _score(nodes, state.aims, _FULLEST, state.trees[_FULLEST, 1]) > 0 and not head.is_full
        ):
            source = state.trees[_FULLEST, 1]
            target = _move_one(plan, state, source)
            if target == NONE:
                target = _swap_one(plan, state, source)
            if target == NONE:
                state.aims[source].is_stuck = True
            else:
                has_moved, takers = True, takers - (nodes[target].load >= state.aims[target].floor)
                _replay(nodes, state, target, 2)
            _replay(nodes, state, source, 2)
    return laps > 1


@inline
def _is_over(plan: Plan, state: Search, index: int) -> bool:
    return bool(plan.nodes[index].load > _ceiling(plan, state, index) * (1 + _ROUNDING / 1000))


@kernel
def keep_bound(plan: Plan, state: Search) -> bool:
    """Bring every bin within the bound plus the largest size. Returns whether a copy moved.

    As in Gairing, Lücking, Mavronicolas and Monien (2004), a bin over that passes a copy toward the nearest
    bin within the bound itself, and so does each on the way that this takes over. There is always such a bin,
    or the bins in reach would prove a higher bound. No distance to one ever falls, so this ends.
    """
    head, nodes, order = plan.head, plan.nodes, plan.work[ORDER]
    head.move_cost, has_moved, place, calm = 0, False, 0, 0
    while calm < head.working and not head.is_full:
        at, end = order[place], NONE
        if _is_over(plan, state, at):
            for each in range(head.working):
                node = nodes[order[each]]
                node.least = node.most = node.quota = 0
                node.excess = -int(node.load <= state.terms.bound * node.capacity)
            nodes[at].excess, nodes[-1].excess = 1, 0
            end = NONE if search(plan, False) == NONE else find_chain(plan, at)
            close_group(plan)
        if end == NONE or not _affords(plan, state, nodes[end].layer):
            place, calm = (place + 1) % head.working, calm + 1
            continue
        has_moved, calm = True, 0
        while at != end and _is_over(plan, state, at) and not head.is_full:
            move(plan, nodes[at].via, nodes[at].onward)
            at = nodes[at].onward
    return has_moved

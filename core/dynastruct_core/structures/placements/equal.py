"""Items of one size: the least utilizations from the fullest bin down, by the fewest moves."""

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import shift_right, wrapping_add
from dynastruct_core.kernels.jit import Int32s, inline, jit, kernel
from dynastruct_core.structures.placements.chains import UNREACHED, close_group, route, search, sort_group
from dynastruct_core.structures.placements.prices import is_dearer, share_out
from dynastruct_core.structures.placements.state import (
    ANYWHERE,
    GROUP_END,
    NONE,
    ORDER,
    PLANNED,
    QUEUE,
    SPARE,
    Plan,
    may_enter,
    put,
)

LEVEL, FIT, PROVE = range(3)
_DRAWS = 24


@inline
def _draw(seed: int, turn: int, bound: int) -> int:
    return shift_right(mix(wrapping_add(seed, turn)), 33) * bound >> 31


@jit
def _cheapest_choice(plan: Plan, copy: int, start: int) -> int:
    nodes, best = plan.nodes, NONE
    for at in range(start + 1, start + 1 + plan.choices[start]):
        node = nodes[plan.choices[at]]
        if node.zone != NONE and may_enter(plan, copy, node.zone):  # noqa: SIM102
            if best == NONE or is_dearer(
                nodes[best].count + 1, nodes[best].capacity, node.count + 1, node.capacity
            ):
                best = plan.choices[at]
    return best


@inline
def _missing(plan: Plan, row: int) -> int:
    """The copies that a row which may go anywhere lacks, and has zones for."""
    if plan.rows[row].size == 0 or plan.rows[row].choices != ANYWHERE:
        return 0
    width = plan.head.copies
    missing: int = min(width, plan.head.zones)
    for copy in range(row * width, (row + 1) * width):
        missing -= plan.loose[copy].bin != NONE
    return missing


@kernel
def deal(plan: Plan, tickets: Int32s) -> None:
    """Give a bin to every copy that can have one, near enough to the optimum that few must move again.

    Free copies draw from a ticket for each copy that a bin is due, which also scatters a bin's partners.
    """
    head, nodes, order, width = plan.head, plan.nodes, plan.work[ORDER], plan.head.copies
    total = 0
    for row in range(head.rows):
        total += _missing(plan, row)
        start = plan.rows[row].choices
        if start != ANYWHERE:
            for copy in range(row * width, (row + 1) * width):
                target = _cheapest_choice(plan, copy, start) if plan.loose[copy].bin == NONE else NONE
                if target != NONE:
                    put(plan, copy, target)
    if total == 0:
        return
    for place in range(head.working):
        total += nodes[order[place]].count
    share_out(plan, total)
    head.has_shares, left, turn = True, 0, total << 24
    for place in range(head.working):
        for _ in range(min(nodes[order[place]].most - nodes[order[place]].count, len(tickets) - left)):
            tickets[left], left = order[place], left + 1
    for row in range(head.rows):
        copy = row * width
        for _ in range(_missing(plan, row)):
            while plan.loose[copy].bin != NONE:
                copy += 1
            target = NONE
            for _ in range(_DRAWS if left else 0):
                at, turn = _draw(head.seed, turn, left), turn + 1
                if may_enter(plan, copy, nodes[tickets[at]].zone):
                    target, tickets[at], left = tickets[at], tickets[left - 1], left - 1
                    break
            if target == NONE:
                zone = nodes[order[_draw(head.seed, turn, head.working)]].zone
                while not may_enter(plan, copy, zone):
                    zone = plan.zones[zone].end % head.working
                target = order[zone + _draw(head.seed, turn + 1, plan.zones[zone].end - zone)]
                turn += 2
            put(plan, copy, target)


@kernel
def free_optimum(plan: Plan) -> float:
    """For a dealt plan whose items may all go anywhere: the least maximum utilization, or 0 if zones bind.

    Such items can fill any shares that give no zone more copies than there are items. Takes O(bins).
    """
    head, nodes, order, totals = plan.head, plan.nodes, plan.work[ORDER], plan.totals[PLANNED]
    if not head.has_shares:
        share_out(plan, totals.size * min(head.copies, head.zones))
    head.has_shares, most, in_zone = True, 0.0, 0
    for place in range(head.working):
        node = nodes[order[place]]
        in_zone = node.most + (in_zone if node.zone != place else 0)
        if in_zone > totals.size:
            return 0.0
        most = max(most, node.most * totals.largest / node.capacity)
    return most


@inline
def _split(plan: Plan) -> None:
    """Make two groups, of the bins that the last search reached and the rest. Each keeps its order."""
    head, order, spare = plan.head, plan.work[ORDER], plan.work[SPARE]
    middle, others = head.start, 0
    for place in range(head.start, head.stop):
        if plan.nodes[order[place]].layer != UNREACHED:
            order[middle], middle = order[place], middle + 1
        else:
            spare[others], others = order[place], others + 1
    for at in range(others):
        order[middle + at] = spare[at]
    plan.work[GROUP_END, head.start], plan.work[GROUP_END, middle] = middle, head.stop


@jit
def _level(plan: Plan, may_reprice: bool) -> None:
    """The decomposition algorithm (Fujishige, 1980; Groenevelt, 1991), on each group in turn.

    It aims at the group's ideal shares. Where they cannot be met, the bins that no chain leaves hold the same
    number of copies in every optimum, so they and the rest are two problems of their own.
    """
    head = plan.head
    head.start = 0
    while head.start < head.working and not head.is_full:
        head.stop = plan.work[GROUP_END, head.start]
        if not head.has_shares:
            total = 0
            for place in range(head.start, head.stop):
                total += plan.nodes[plan.work[ORDER, place]].count
            share_out(plan, total)
        head.has_shares = False
        if route(plan, may_reprice):
            head.start = head.stop
        elif not head.is_full:
            _split(plan)
    head.start, head.stop = 0, head.working


@inline
def _group_by_potential(plan: Plan) -> None:
    sort_group(plan, False)
    order, end = plan.work[ORDER], plan.head.working
    for place in range(plan.head.working - 1, -1, -1):
        order[place] = plan.work[QUEUE, place]
        if place + 1 < end and plan.nodes[order[place]].potential != plan.nodes[order[place + 1]].potential:
            end = place + 1
        plan.work[GROUP_END, place] = end


@inline
def _reach_from_dearest(plan: Plan) -> None:
    nodes, order = plan.nodes, plan.work[ORDER]
    top = nodes[order[0]]
    for place in range(plan.head.working):
        if is_dearer(nodes[order[place]].count, nodes[order[place]].capacity, top.count, top.capacity):
            top = nodes[order[place]]
    for place in range(plan.head.working):
        node = nodes[order[place]]
        node.excess = node.count > 0 and node.count == top.count and node.capacity == top.capacity
        node.least = node.most = node.quota = node.potential = 0
    nodes[-1].excess = plan.head.move_cost = 0
    search(plan, False)
    close_group(plan)


@kernel
def solve(plan: Plan, task: int) -> None:
    """One of three tasks, which share their machine code. Each needs a working bin.

    LEVEL makes the dealt plan optimal. FIT brings it within each node's `most` by the fewest moves, and then
    evens out what that costs no move. PROVE, after LEVEL, gives a layer to the bins of the certificate.
    """
    if task == PROVE:
        _reach_from_dearest(plan)
        return
    plan.work[GROUP_END, 0] = plan.head.working
    if task == FIT:
        plan.head.has_shares = False
        route(plan, True)
        _group_by_potential(plan)
    _level(plan, task == LEVEL)

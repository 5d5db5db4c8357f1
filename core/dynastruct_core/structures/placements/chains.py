"""A min-cost flow over bins, whose graph is never built: the primal-dual method, with Dinic's phases.

There is an arc from one bin to another if a copy may move that way. It costs 1 if the copy leaves home, -1 if
it goes back, and else 0. No arc leads to a `potential` above its source's plus its cost. Copies move only
along arcs that are *tight* in this, so the plan always has the fewest moves for its loads.

Each bin has a `quota` from `least` to `most`, and an `excess` over it. Quota is traded by way of the hub, a
node with arcs of cost 0, so the flow itself decides which of several tied bins hold one copy more.
"""

from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.placements.state import (
    ANYWHERE,
    DIGITS,
    FREE,
    LOOSE,
    NONE,
    ORDER,
    PLANNED,
    QUEUE,
    SPARE,
    Plan,
    away,
    choices_of,
    home_at,
    home_count,
    may_enter,
    move,
    pass_copy,
    rewind,
    scanned_copy,
)

UNREACHED = -1
RADIX = 256
_LAYER = 1 << 34
"""A candidate's key is its layer times this, plus its potential."""
_ANY = 1 << 32
"""As the slack of a step: more than potentials differ, so that every arc counts as tight."""


@jit
def sort_group(plan: Plan, by_layer: bool) -> None:
    """The group's bins into the row QUEUE, by layer and then potential. A radix sort, so zones stay whole."""
    head, nodes, digits = plan.head, plan.nodes, plan.work[DIGITS]
    count, ranked, spare = head.stop - head.start, plan.work[QUEUE], plan.work[SPARE]
    lowest, highest, deepest = _ANY, -_ANY, UNREACHED
    for at in range(count):
        ranked[at] = plan.work[ORDER, head.start + at]
        node = nodes[ranked[at]]
        lowest, highest = min(lowest, node.potential), max(highest, node.potential)
        deepest = max(deepest, node.layer)
    spread, shift = (highest - lowest + 1) * by_layer, 0
    while ((deepest + 1) * spread + highest - lowest) >> shift > 0:
        for digit in range(RADIX + 1):
            digits[digit] = 0
        for at in range(count):
            spare[at] = ranked[at]
            node = nodes[ranked[at]]
            node.place = ((node.layer + 1) * spread + node.potential - lowest) >> shift & (RADIX - 1)
            digits[node.place + 1] += 1
        for digit in range(RADIX):
            digits[digit + 1] += digits[digit]
        for at in range(count):
            digit = nodes[spare[at]].place
            ranked[digits[digit]] = spare[at]
            digits[digit] += 1
        shift += 8


@jit
def _open_group(plan: Plan) -> None:
    """Make the group's nodes the open candidates, in an order that can pass over a zone in one step."""
    sort_group(plan, True)
    count, nodes, candidates = plan.head.stop - plan.head.start, plan.nodes, plan.candidates
    plan.head.candidates, candidates[count].skip, candidates[count].key = count, count, 1 << 62
    zone = NONE
    for at in range(count - 1, -1, -1):
        entry, node = candidates[at], nodes[plan.work[QUEUE, at]]
        entry.bin, entry.skip, entry.key = plan.work[QUEUE, at], at, node.layer * _LAYER + node.potential
        goes_on = node.zone == zone and candidates[at + 1].key == entry.key
        entry.zone_end = candidates[at + 1].zone_end if goes_on else at + 1
        node.place, node.is_open, zone = at, True, node.zone
        rewind(node)
    nodes[-1].is_open, nodes[-1].cursor = True, plan.head.start


@inline
def _close(plan: Plan, index: int) -> None:
    node = plan.nodes[index]
    node.is_open = False
    if index != len(plan.nodes) - 1:
        plan.candidates[node.place].skip = node.place + 1


@inline
def close_group(plan: Plan) -> None:
    for place in range(plan.head.start, plan.head.stop):
        plan.nodes[plan.work[ORDER, place]].is_open = False


@jit
def _candidate(plan: Plan, copy: int, zone: int, key: int, slack: int) -> int:
    """An open bin with a key within `slack` of this one, that the copy may enter from its zone; or NONE.

    With no copy: one that some free copy may enter, for all that the zones' counts say. With no zone: any.
    """
    candidates, at, end = plan.candidates, 0, plan.head.candidates
    while at < end and candidates[at].key < key - slack:
        middle = (at + end) >> 1
        at, end = (middle + 1, end) if candidates[middle].key < key - slack else (at, middle)
    while True:
        while candidates[at].skip != at:
            candidates[at].skip = candidates[candidates[at].skip].skip
            at = candidates[at].skip
        if candidates[at].key > key + slack:
            return NONE
        there = plan.nodes[candidates[at].bin].zone
        if zone == NONE or there == zone:
            break
        if (
            may_enter(plan, copy, there)
            if copy != NONE
            else plan.zones[there].free < plan.totals[PLANNED].free
        ):
            break
        at = candidates[at].zone_end
    return candidates[at].bin  # type: ignore[no-any-return]


@inline
def _has_key(plan: Plan, index: int, key: int, slack: int) -> bool:
    node = plan.nodes[index]
    return bool(node.is_open and abs(node.layer * _LAYER + node.potential - key) <= slack)


@jit
def _target(plan: Plan, source: int, copy: int, key: int, slack: int) -> int:
    """An open bin that this copy reaches by a tight arc, where `key` is that of an arc of cost 0."""
    node, cost, start = plan.nodes[source], plan.head.move_cost, choices_of(plan, copy)
    row = copy // plan.head.copies
    homes = home_count(plan, row) if copy >= 0 else 0
    if copy >= 0:
        cost *= homes > 0
        key -= cost and away(plan, copy, source)
    if start != ANYWHERE:
        while node.choice < plan.choices[start]:
            target = plan.choices[start + 1 + node.choice]
            if _has_key(plan, target, key, slack + 1):
                is_tight = _has_key(plan, target, key + (cost and away(plan, copy, target)), slack)
                if is_tight and may_enter(plan, copy, plan.nodes[target].zone):
                    return target  # type: ignore[no-any-return]
            node.choice += 1
        return NONE
    for at in range(homes):
        target = home_at(plan, row, at)
        if (
            target != NONE
            and _has_key(plan, target, key, slack)
            and may_enter(plan, copy, plan.nodes[target].zone)
        ):
            return target
    return _candidate(plan, copy, node.zone, key + cost, slack)


@jit
def _step(plan: Plan, source: int, key: int, slack: int) -> int:
    """The next open node that a tight arc leads to, with the arc's copy in `via`; or NONE.

    It goes on where the node's last step stopped, and reads no list whose copies could have nowhere to go.
    """
    node, hub = plan.nodes[source], len(plan.nodes) - 1
    node.via = NONE
    if source == hub:
        while node.cursor < plan.head.stop:
            target = plan.work[ORDER, node.cursor]
            if plan.nodes[target].quota > plan.nodes[target].least and _has_key(plan, target, key, slack):
                return target  # type: ignore[no-any-return]
            node.cursor += 1
        return NONE
    if node.quota < node.most and _has_key(plan, hub, key, slack):
        return hub
    hopeful = LOOSE - 1
    while True:
        if node.list != hopeful and node.cursor != NONE:
            is_loose, zone = node.list == LOOSE, node.zone if node.list == FREE else NONE
            if (
                _candidate(plan, NONE, zone, key + plan.head.move_cost * (not is_loose), slack + is_loose)
                == NONE
            ):
                node.cursor = NONE
            hopeful = node.list
        if node.cursor == NONE:
            if node.list == FREE:
                return NONE
            node.list, node.choice = node.list + 1, 0
            node.cursor = plan.bins[source].first[node.list]
            continue
        copy = scanned_copy(plan, source)
        if copy != NONE and node.list == hopeful:
            target = _target(plan, source, copy, key, slack)
            if target != NONE:
                node.via = copy
                return target
            pass_copy(plan, node)


@inline
def _member(plan: Plan, place: int) -> int:
    """The group's nodes have the places from `start` to `stop`, where the last is the hub."""
    return plan.work[ORDER, place] if place < plan.head.stop else len(plan.nodes) - 1


@inline
def _restart(plan: Plan, index: int) -> None:
    rewind(plan.nodes[index])
    if index == len(plan.nodes) - 1:
        plan.nodes[index].cursor = plan.head.start


@jit
def search(plan: Plan, may_reprice: bool) -> int:
    """Give a `layer` to what the excess reaches by tight arcs, until enough nodes below quota are found.

    If none is, and it `may_reprice`, each further round lowers the reached potentials by one, as Dijkstra's
    algorithm would. Returns the number of such rounds, or NONE if the reached nodes have no way out.
    """
    head, nodes, queue = plan.head, plan.nodes, plan.work[QUEUE]
    for place in range(head.start, head.stop + 1):
        nodes[_member(plan, place)].layer = UNREACHED
    _open_group(plan)
    count = wanted = found = done = rounds = 0
    for place in range(head.start, head.stop + 1):
        index = _member(plan, place)
        if nodes[index].excess > 0:
            _close(plan, index)
            nodes[index].layer, nodes[index].round, queue[count] = 0, 0, index
            count, wanted = count + 1, wanted + nodes[index].excess
    while count and found < wanted:
        if done < count:
            node = nodes[queue[done]]
            target = _step(plan, queue[done], UNREACHED * _LAYER + node.potential - rounds + node.round, 0)
            if target == NONE:
                done += 1
                continue
            _close(plan, target)
            nodes[target].layer, nodes[target].round, queue[count] = node.layer + 1, rounds, target
            count, found = count + 1, found + max(-nodes[target].excess, 0)
        elif found or not may_reprice:
            break
        else:
            count = 0
            for at in range(done):
                index = queue[at]
                _restart(plan, index)
                if rounds == 0 or _step(plan, index, UNREACHED * _LAYER, _ANY) != NONE:
                    _restart(plan, index)
                    queue[count], count = index, count + 1
            done, rounds = 0, rounds + 1
    for place in range(head.start, head.stop + 1):
        node = nodes[_member(plan, place)]
        if node.layer != UNREACHED:
            node.potential -= rounds - node.round
    if found and rounds == 0:
        _open_group(plan)
    return rounds if found else NONE


@jit
def find_chain(plan: Plan, source: int) -> int:
    """After a search of 0 rounds: a node below quota, which `onward` leads to layer by layer; or NONE."""
    nodes, at = plan.nodes, source
    while nodes[at].excess >= 0:
        target = _step(plan, at, (nodes[at].layer + 1) * _LAYER + nodes[at].potential, 0)
        if target != NONE:
            nodes[at].onward, nodes[target].parent, at = target, at, target
            continue
        _close(plan, at)
        if at == source:
            return NONE
        at = nodes[at].parent
    return at


@inline
def _set_quotas(plan: Plan) -> int:
    """Quotas as near to the counts as the potentials allow. Returns the whole excess."""
    head, nodes, order, hub = plan.head, plan.nodes, plan.work[ORDER], plan.nodes[-1]
    hub.excess = excess = 0
    for place in range(head.start, head.stop):
        node = nodes[order[place]]
        if node.least < node.most:
            hub.potential = node.potential
            break
    for place in range(head.start, head.stop):
        node = nodes[order[place]]
        node.quota = min(max(node.count, node.least), node.most)
        if node.potential != hub.potential:
            node.quota = node.most if node.potential < hub.potential else node.least
        node.excess = node.count - node.quota
        hub.excess -= node.excess
        excess += max(node.excess, 0)
    return excess + max(hub.excess, 0)


@jit
def route(plan: Plan, may_reprice: bool) -> bool:
    """Bring each bin of the group to between `least` and `most`, by the fewest moves.

    If that cannot be, it returns False, and the bins with a layer are a set that no chain leaves. A chain has
    the fewest steps, so it never takes two copies of an item into one zone.
    """
    head, nodes, hub = plan.head, plan.nodes, len(plan.nodes) - 1
    excess = _set_quotas(plan)
    if excess == 0:
        return True
    while excess and not head.is_full:
        rounds = search(plan, may_reprice)
        if rounds == NONE:
            break
        for place in range(head.start, head.stop + 1 if rounds == 0 else 0):
            source = _member(plan, place)
            while nodes[source].excess > 0 and not head.is_full:
                at, end = source, find_chain(plan, source)
                if end == NONE:
                    break
                while at != end and not head.is_full:
                    onward = nodes[at].onward
                    if at == hub:
                        nodes[onward].quota -= 1
                    elif onward == hub:
                        nodes[at].quota += 1
                    else:
                        move(plan, nodes[at].via, onward)
                    at = onward
                nodes[source].excess -= 1
                nodes[end].excess += 1
                excess -= 1
    close_group(plan)
    return excess == 0

"""Inserts and deletes in a compact graph. Each recodes two differences, and splices them into one list."""

from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int8s, Int64s, inline, jit, kernel
from dynastruct_core.structures.graphs.adjacency import Arcs
from dynastruct_core.structures.graphs.compact import coding, hubs, lists
from dynastruct_core.structures.graphs.compact.coding import MAX_COUNT, MAX_LIST_BITS, NONE, Cursor, Header
from dynastruct_core.structures.graphs.compact.lists import (
    GROUP,
    GROUP_BITS,
    HUB,
    MAX_LEAF_COUNT,
    Counters,
    Hub,
)
from dynastruct_core.structures.graphs.compact.plan import ERASE, MAX_EDITS, Plan, set_edit
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import NO_ROOM, Elements

ADD, REMOVE, DISSOLVE = 1, -1, 0
"""What to do with each arc. DISSOLVE empties the list of a tail that is a hub."""

UNCHANGED, CHANGED, THINNED, _PREPARED, _FULL = range(5)
"""THINNED is a change that left a hub with too many leaves for its degree."""

LEAST_PER_LEAF = MAX_LEAF_COUNT // 4
MAX_ELEMENT_BITS = GROUP * MAX_LIST_BITS


@kernel
def update(array: Elements, counters: Counters, plan: Plan, arcs: Arcs, change: int, outcomes: Int8s) -> int:
    """The paper's addEdge and deleteEdge: constant amortized time, and O(log n) at a hub.

    Returns the arc that it stopped at for lack of room, which is not yet changed, or a number past the
    last.
    """
    ends, arc = arcs.ends, arcs.first
    while arc < len(ends):
        lists.look_ahead(array, ends, arc, arcs.step, widen(True))
        tail, head = ends[arc], ends[arc ^ 1]
        outcome = _FULL if change == DISSOLVE else _plan_change(array, plan, tail, head, change)
        if outcome == NO_ROOM:
            return arc
        edits = widen(outcome != UNCHANGED)
        if outcome == _FULL:
            if not label_array.has_room(array, MAX_EDITS, MAX_ELEMENT_BITS):
                return arc
            if change == DISSOLVE:
                edits = hubs.dissolve(array, counters, plan, tail)
            else:
                edits = hubs.make_way(array, counters, plan, tail, head)
            outcome = _PREPARED if edits else UNCHANGED
        for number in range(edits):
            element, skip, removed, added = plan.edits[number]
            if added == ERASE:
                label_array.remove(array, element)
                continue
            gap = label_array.splice(array, element, skip, removed, added)
            if gap == NO_ROOM:
                return arc
            copy_bits(array.words, gap, plan.drafts[number], widen(0), added)
        if outcome != _PREPARED:
            counters.arcs += change * edits
            outcomes[arc] = outcome
            arc += arcs.step
    return arc


@jit
def _plan_change(array: Elements, plan: Plan, tail: int, head: int, change: int) -> int:
    """Plan the one edit that adds or removes an arc, or that prepares for it."""
    element, zero = tail >> GROUP_BITS, widen(0)
    origin, start, header = lists.locate(array, tail)
    is_hub, fields = header.heads == HUB, header.body
    if is_hub:
        hub = lists.read_hub(array.words, fields)
        element = lists.descend(array, hub, head, hub.height)[0]
        start, header = lists.block_list(array, element)
        origin = start
    cursor = coding.seek(array.words, header, tail, head)
    if (cursor.head == head) == (change == ADD):
        return UNCHANGED
    if change == ADD and header.heads >= (MAX_LEAF_COUNT if is_hub else MAX_COUNT):
        return _FULL
    if origin == 0:
        bits = zero
        for _ in range(GROUP):
            bits = coding.write_header(plan.drafts[0], bits, zero, zero)
        set_edit(plan.edits[0], (element, zero, zero, bits))
        return _PREPARED
    stop, bits = _draft(plan.drafts[0], array.words, header, cursor, (tail, head), change)
    if header.heads + change == 0 and not is_hub and hubs.is_only_list(array, tail, header.end - start):
        bits = ERASE
    set_edit(plan.edits[0], (element, start - origin, stop - start, bits))
    if not is_hub:
        return CHANGED
    # The edit may move the hub's fields, so they change first, once the edit is sure to succeed.
    if not label_array.has_room(array, 1, MAX_LIST_BITS):
        return NO_ROOM
    root, leaves, degree, height = lists.read_hub(array.words, fields)
    lists.write_hub(array.words, fields, Hub(root, leaves, degree + change, height))
    return THINNED if change == REMOVE and degree <= LEAST_PER_LEAF * leaves else CHANGED


@inline
def _draft(
    draft: Int64s, words: Int64s, header: Header, cursor: Cursor, arc: tuple[int, int], change: int
) -> tuple[int, int]:
    """Draft the list up to the end of the change. Returns that end in `words`, and the draft's length."""
    tail, head = arc
    previous, following, stop = cursor.previous, cursor.head, cursor.stop
    if change == ADD:
        added, before_following = head, head
    else:
        added, before_following, following = widen(NONE), previous, widen(NONE)
        if stop < header.end:
            following, stop = coding.read_head(words, stop, tail, head)
    kept = cursor.start - header.body
    recoded = coding.head_bits(tail, previous, added) + coding.head_bits(tail, before_following, following)
    position = coding.write_header(draft, widen(0), header.heads + change, kept + recoded + header.end - stop)
    copy_bits(draft, position, words, header.body, kept)
    position = coding.write_head(draft, position + kept, tail, previous, added)
    return stop, coding.write_head(draft, position, tail, before_following, following)

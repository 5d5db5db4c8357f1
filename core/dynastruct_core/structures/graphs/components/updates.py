"""Merges and splits, and the rule for ids: the part with more vertices keeps the id.

Of two equal components that merge, the older id stays. Of two equal parts, that of the row's first vertex
keeps it. In a reply, id 0 stands for null.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import Bools, Int64Rows, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.graphs.components.replacement import find_replacement, remember
from dynastruct_core.structures.graphs.components.state import (
    NONE,
    Forest,
    Lists,
    has_arc,
    is_bare,
    mark_of,
    name_of,
    neighbour_at,
    parent_of,
    places_of,
)
from dynastruct_core.structures.graphs.components.trees import (
    add_above,
    cut_off,
    flat_top_of,
    hang,
    start_tree,
    top_of,
    tree_parent,
)
from dynastruct_core.structures.graphs.hopscotch.rows import Csr
from dynastruct_core.structures.graphs.hopscotch.updates import remove_arc

_AHEAD = 32


class Removals(NamedTuple):
    deleted: Bools
    split: Int64s
    groups: Int64s
    """Empty, or equal for the edges that go together because their vertex does."""


@inline
def _touch(forest: Forest, slot: int, gained: int) -> None:
    """Have the write store this component."""
    record, counters = forest.slots[slot], forest.counters
    record.gained = max(record.gained, gained)
    if record.next_touched == 0:
        record.next_touched = counters.first_touched if counters.touched else NONE
        counters.first_touched = slot
        counters.touched += 1


@inline
def _begin_component(forest: Forest, anchor: int, size: int) -> int:
    counters = forest.counters
    slot = int(counters.slots)
    record = forest.slots[slot]
    record.id, record.size, record.anchor = counters.next_id, size, anchor
    record.gained = record.next_touched = 0
    counters.slots += 1
    counters.next_id += 1
    counters.live += 1
    _touch(forest, slot, size)
    return slot


@inline
def _shrink(forest: Forest, slot: int, vertices: int) -> None:
    forest.slots[slot].size -= vertices
    if forest.slots[slot].size == 0:
        forest.counters.live -= 1
        _touch(forest, slot, 0)


@kernel
def insert(forest: Forest, ends: ReadInt64s, created: Bools, components: Int64s, absorbed: Int64s) -> None:
    """Follow the inserts that a graph has made, in O(log n) amortized time each. Needs a slot for each."""
    trees, slots, is_planted = forest.trees, forest.slots, forest.counters.is_planted
    for row in range(len(created)):
        if 2 * row + _AHEAD < len(ends):
            prefetch(trees.parents, ends[2 * row + _AHEAD])
            prefetch(trees.parents, ends[2 * row + _AHEAD + 1])
        tail, head = ends[2 * row], ends[2 * row + 1]
        if is_planted:
            one, two = _mark_ends(forest, tail, head, created[row])
        else:
            one, two = flat_top_of(trees, tail), flat_top_of(trees, head)
        slot, other = ~parent_of(trees, one), ~parent_of(trees, two)
        absorbed[row] = 0
        if slot == other == 0:
            slot = _begin_component(forest, tail, 1)
            trees.parents[one] = ~slot
            other = slot if tail == head else 0
        if slot != other:
            size, other_size = slots[slot].size, slots[other].size
            if other_size > size or (other_size == size and other < slot):
                tail, head, one, two, slot, other = head, tail, two, one, other, slot
            if is_planted:
                hang(trees, head, tail)
            else:
                trees.parents[two] = one
            moved = widen(slots[other].size)
            slots[slot].size += max(moved, 1)
            if other:
                absorbed[row] = slots[other].id
                _touch(forest, slot, moved)
                _shrink(forest, other, moved)
        components[row] = slots[slot].id


@inline
def _mark_ends(forest: Forest, tail: int, head: int, is_new: bool) -> tuple[int, int]:
    """Returns their tops. Where both are in one tree, that is the same vertex."""
    trees, name = forest.trees, name_of(forest, tail, head)
    for end in (tail, head):
        if parent_of(trees, end) == NONE:
            start_tree(trees, end)
    if is_new and trees.nodes[tail].zone != trees.nodes[head].zone:
        remember(forest, name)
    mark = mark_of(forest, name) if is_new else 0
    one, two = add_above(trees, tail, 0, mark), add_above(trees, head, 0, mark)
    return one if parent_of(trees, one) < 0 else two, two


@jit
def _remove_arc(csr: Csr, tail: int, head: int) -> bool:
    return remove_arc(csr, tail, head)


@kernel
def delete(forest: Forest, lists: Lists, ends: ReadInt64s, removals: Removals) -> None:
    """Remove edges from the graph and its planted forest, row by row. Needs a slot for each.

    A row takes O(log n) amortized time, plus a search if it is a tree edge that several others could replace.
    """
    trees, groups = forest.trees, removals.groups
    first_slot, first_new = 0, forest.counters.slots
    for row in range(len(removals.deleted)):
        tail, head = ends[2 * row], ends[2 * row + 1]
        removals.deleted[row], removals.split[row] = _remove_arc(lists.out, tail, head), 0
        if removals.deleted[row]:
            _remove_arc(lists.into, head, tail)
            mark = mark_of(forest, name_of(forest, tail, head))
            add_above(trees, tail, 0, mark)
            slot = ~parent_of(trees, add_above(trees, head, 0, mark))
            first_slot = first_slot or slot
            if tail == head:
                if is_bare(lists, tail):
                    trees.parents[tail] = NONE
                    _shrink(forest, slot, 1)
            elif not (forest.counters.is_directed and has_arc(lists.out, head, tail)):
                child = tail if tree_parent(trees, tail) == head else head
                if child == tail or tree_parent(trees, head) == tail:
                    removals.split[row] = _cut(forest, lists, (tail, head), child, slot)
        if len(groups) and (row + 1 == len(groups) or groups[row + 1] != groups[row]):
            _give_id_to_largest(forest, first_slot, first_new)
            first_slot, first_new = 0, forest.counters.slots


@inline
def _cut(forest: Forest, lists: Lists, edge: tuple[int, int], child: int, slot: int) -> int:
    """A tree edge has gone. Returns the id of the part that this cuts off."""
    trees, (tail, head), record = forest.trees, edge, forest.slots[slot]
    cut_off(trees, child)
    cut, below = trees.nodes[child].cut, widen(trees.nodes[child].size)
    head_size = below if child == head else record.size - below
    size = min(head_size, record.size - head_size)
    small, large = (head, tail) if size == head_size and not is_bare(lists, tail) else (tail, head)
    if cut:
        near, far = find_replacement(forest, lists, small, size, cut)
        trees.parents[hang(trees, near, far)] = ~slot
        return 0
    if is_bare(lists, large):
        trees.parents[small] = trees.parents[large] = NONE
        _shrink(forest, slot, 2)
        return 0
    part = 0 if is_bare(lists, small) else _begin_component(forest, small, size)
    trees.parents[top_of(trees, small)] = ~part
    trees.parents[top_of(trees, large)] = ~slot
    record.size -= size
    if part or record.anchor == small:
        record.anchor = large
        _touch(forest, slot, 0)
    return int(forest.slots[part].id)


@jit
def _give_id_to_largest(forest: Forest, slot: int, first_new: int) -> None:
    """A vertex has gone edge by edge, which can leave its component's id with any of the parts."""
    slots, trees, largest = forest.slots, forest.trees, slot
    for part in range(first_new, forest.counters.slots):
        if slots[part].size > slots[largest].size:
            largest = part
    if largest == slot:
        return
    old, new = slots[slot], slots[largest]
    old.size, new.size, old.anchor, new.anchor = new.size, old.size, new.anchor, old.anchor
    for each in (slot, largest):
        if slots[each].size:
            trees.parents[top_of(trees, widen(slots[each].anchor))] = ~each


@kernel
def take_touched(forest: Forest, first_id: int, rows: Int64Rows) -> int:
    """End a write: list the id, anchor and gain of what it touched, with NONE as an ended one's anchor.

    One that began at `first_id` or later and has ended is left out, unless it has the last id.
    """
    counters, count = forest.counters, 0
    slot = counters.first_touched
    for _ in range(counters.touched):
        record = forest.slots[slot]
        if record.size or record.id < first_id or record.id == counters.next_id - 1:
            rows[0, count], rows[2, count] = record.id, record.gained
            rows[1, count] = record.anchor if record.size else NONE
            count += 1
        slot = widen(record.next_touched)
        record.gained = record.next_touched = 0
    counters.touched = 0
    return count


@kernel
def pack_slots(forest: Forest) -> None:
    """Drop the slots of components that have ended."""
    slots, trees, count = forest.slots, forest.trees, 1
    for slot in range(1, forest.counters.slots):
        if slots[slot].size:
            anchor = widen(slots[slot].anchor)
            top = top_of(trees, anchor) if forest.counters.is_planted else flat_top_of(trees, anchor)
            slots[count], trees.parents[top] = slots[slot], ~count
            count += 1
    forest.counters.slots = count


@kernel
def plant(forest: Forest, lists: Lists) -> None:
    """Replace the union-find by a breadth-first tree for each component, in linear time."""
    trees, queue = forest.trees, forest.queue
    for vertex in range(len(trees.parents)):
        trees.parents[vertex] = NONE
    for slot in range(1, forest.counters.slots):
        if forest.slots[slot].size == 0:
            continue
        queue[0], done, seen = forest.slots[slot].anchor, 0, 1
        trees.parents[queue[0]] = ~slot
        while done < seen:
            vertex, done, cut = widen(queue[done]), done + 1, 0
            for side in range(1 + forest.counters.is_directed):
                for place in places_of(lists, vertex, side):
                    other = neighbour_at(lists, side, place)
                    if other != vertex:
                        name = name_of(forest, other, vertex) if side else name_of(forest, vertex, other)
                        cut ^= mark_of(forest, name)
                    if parent_of(trees, other) == NONE:
                        trees.parents[other], queue[seen], seen = vertex, other, seen + 1
            start_tree(trees, vertex)
            trees.nodes[vertex].cut = cut
        for at in range(seen - 1, 0, -1):
            node, above = trees.nodes[queue[at]], trees.nodes[trees.parents[queue[at]]]
            above.size += node.size
            above.cut ^= node.cut
    forest.counters.is_planted = True

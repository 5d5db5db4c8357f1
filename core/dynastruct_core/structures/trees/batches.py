"""The operations of the paper's Lemma 7.1, in batches: parent, child, and insert and delete of leaves."""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Bools, Int8s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements
from dynastruct_core.structures.shared.compact.spill import cursor, updates
from dynastruct_core.structures.shared.compact.spill.cursor import END, Spill
from dynastruct_core.structures.trees import groups
from dynastruct_core.structures.trees.groups import (
    GROUP,
    GROUP_SHIFT,
    MAX_GROUP_BITS,
    MAX_LINKS,
    NONE,
    Group,
    Members,
    member_of,
)

# In the order of the contract's statuses.
INSERTED, EXISTS, NO_PARENT, SLOT_TAKEN = range(4)
DELETED, ABSENT, HAS_CHILDREN = range(3)

MAX_ELEMENT_BITS = 2 * MAX_GROUP_BITS
"""No node of the spill is longer either."""
_ANY_SLOT = -1
_PARENT, _SLOT, _CHILD = range(3)
"""The fields of the spill's tuples."""


class Scratch(NamedTuple):
    members: Members
    parents_members: Members
    bits: Int64s


class Rows(NamedTuple):
    """A root has NONE for its parent and its slot."""

    nodes: ReadInt64s
    parents: ReadInt64s
    slots: ReadInt64s
    loading: bool
    """Whether a child may come before its parent."""


class Lists(NamedTuple):
    """Where each node's children end, and the children."""

    ends: Int64s
    children: Int64s


@inline
def _look_ahead(array: Elements, nodes: ReadInt64s, row: int) -> None:
    label_array.prefetch_page(array, max(nodes[min(row + 8, len(nodes) - 1)], 0) >> GROUP_SHIFT)
    label_array.prefetch_element(array, max(nodes[min(row + 4, len(nodes) - 1)], 0) >> GROUP_SHIFT, False)


@inline
def _is_child(group: Group, members: Members, member: int, parent: int) -> bool:
    return bool(groups.has(group, member) & (members.parents[member] == parent))


@jit
def _child_in_record(
    words: Int64s, group: Group, members: Members, parent: int, slot: int
) -> tuple[int, int]:
    """The child in that slot or NONE; and then the record's number of links."""
    for member in range(GROUP):
        if _is_child(group, members, member, parent) & (
            (slot == _ANY_SLOT) | (members.slots[member] == slot)
        ):
            return group.first + member, 0
    position, links = group.links, 0
    while position < group.end:
        owner, taken, child, position = groups.read_link(words, group, position)
        if (owner == parent) & ((slot == _ANY_SLOT) | (taken == slot)):
            return child, 0
        links += 1
    return NONE, links


@jit
def _seek(array: Elements, spill: Spill, parent: int, slot: int) -> int:
    """The spill's row for that slot, or END."""
    spill.key[_PARENT], spill.key[_SLOT], spill.key[_CHILD] = parent, max(slot, 0), 0
    row = cursor.seek(array, spill)
    return row if cursor.matches(spill, row, 1 if slot == _ANY_SLOT else 2) else END


@inline
def _child(
    array: Elements, spill: Spill, group: Group, members: Members, parent: int, slot: int
) -> tuple[int, int]:
    child, links = _child_in_record(array.words, group, members, parent, slot)
    if child == NONE and groups.is_spilled(group):
        row = _seek(array, spill, parent, slot)
        child = NONE if row == END else spill.rows[row, _CHILD]
    return child, links


@inline
def has_spilled_links(array: Elements, spill: Spill, group: Group) -> bool:
    row = cursor.seek_owner(array, spill, group.first)
    return row != END and bool(spill.rows[row, _PARENT] < group.first + GROUP)


@inline
def _has_room(array: Elements, may_spill: bool) -> bool:
    return label_array.has_room(array, 2 + updates.UPDATE_SPLICES * may_spill, MAX_ELEMENT_BITS)


@kernel
def insert(array: Elements, spill: Spill, scratch: Scratch, rows: Rows, start: int, statuses: Int8s) -> int:
    """Lemma 7.1's insert of a leaf, for the rows from `start` on: constant time, and O(log n) under a hub.

    Returns the first row that lacks room, which has changed nothing, or the number of rows.
    """
    members, above_members = scratch.members, scratch.parents_members
    for row in range(start, len(statuses)):
        _look_ahead(array, rows.nodes, row)
        _look_ahead(array, rows.parents, row)
        node, parent, slot = rows.nodes[row], rows.parents[row], rows.slots[row]
        above = group = groups.load(array, node, members)
        needs_link, links = parent != NONE and parent & -GROUP != group.first, 0
        statuses[row] = EXISTS if groups.has(group, node) else INSERTED
        if statuses[row] == INSERTED and parent != NONE:
            if needs_link:
                above = groups.load(array, parent, above_members)
            child, links = _child(array, spill, above, above_members if needs_link else members, parent, slot)
            if child != NONE:
                statuses[row] = SLOT_TAKEN
            if not (rows.loading or groups.has(above, parent)):
                statuses[row] = NO_PARENT
        if statuses[row] != INSERTED:
            continue
        spills = needs_link and links >= MAX_LINKS
        if not _has_room(array, spills):
            return row
        if spills:
            spill.key[_PARENT], spill.key[_SLOT], spill.key[_CHILD] = parent, slot, node
            updates.insert(array, spill)
            if not groups.is_spilled(above):
                groups.store(array, above, groups.with_spilled(above, spills), above_members, scratch.bits)
        elif needs_link:
            groups.append_link(array, above, parent, slot, node)
        members.parents[member_of(node)], members.slots[member_of(node)] = parent, slot
        groups.store(array, group, group.head | 1 << member_of(node), members, scratch.bits)
    return len(statuses)


@kernel
def delete(
    array: Elements, spill: Spill, scratch: Scratch, nodes: ReadInt64s, start: int, statuses: Int8s
) -> int:
    """Lemma 7.1's delete of a leaf. Its cost and its result are those of `insert`."""
    members, above_members = scratch.members, scratch.parents_members
    for row in range(start, len(nodes)):
        _look_ahead(array, nodes, row)
        node = nodes[row]
        group = groups.load(array, node, members)
        statuses[row] = DELETED if groups.has(group, node) else ABSENT
        if (
            statuses[row] == DELETED
            and _child(array, spill, group, members, node, widen(_ANY_SLOT))[0] != NONE
        ):
            statuses[row] = HAS_CHILDREN
        if statuses[row] != DELETED:
            continue
        parent, slot = members.parents[member_of(node)], members.slots[member_of(node)]
        has_link = parent != NONE and parent & -GROUP != group.first
        above = groups.load(array, parent, above_members) if has_link else group
        if not _has_room(array, groups.is_spilled(above)):
            return row
        if has_link and not groups.remove_link(array, above, node):
            updates.remove(array, spill, _seek(array, spill, parent, slot))
            if not has_spilled_links(array, spill, above):
                groups.store(array, above, groups.present(above), above_members, scratch.bits)
        groups.store(array, group, group.head ^ 1 << member_of(node), members, scratch.bits)
    return len(nodes)


@kernel
def find_parents(
    array: Elements, members: Members, nodes: ReadInt64s, found: Bools, parents: Int64s, slots: Int64s
) -> None:
    """Lemma 7.1's parent, with the slot, from the node's own group. NONE for a root or an absent node."""
    for row in range(len(nodes)):
        _look_ahead(array, nodes, row)
        found[row] = groups.has(groups.load(array, nodes[row], members), nodes[row])
        parents[row] = members.parents[member_of(nodes[row])] if found[row] else NONE
        slots[row] = members.slots[member_of(nodes[row])] if found[row] else NONE


@kernel
def find_child(
    array: Elements, spill: Spill, members: Members, nodes: ReadInt64s, slots: ReadInt64s, children: Int64s
) -> None:
    """Lemma 7.1's child: the node in each slot, or NONE."""
    for row in range(len(nodes)):
        _look_ahead(array, nodes, row)
        group = groups.load(array, nodes[row], members)
        children[row] = _child(array, spill, group, members, nodes[row], slots[row])[0]


@inline
def _insert_in_order(found: Int64s, first: int, count: int, slot: int, child: int) -> None:
    """Until a node's list is whole, a child has its slot in the upper half, less 2^31 to stay signed."""
    if count < len(found):
        entry = slot - (1 << 31) << 32 | child
        while count > first and found[count - 1] > entry:
            found[count], count = found[count - 1], count - 1
        found[count] = entry


@kernel
def find_children(
    array: Elements, spill: Spill, members: Members, nodes: ReadInt64s, most: int, lists: Lists
) -> int:
    """List each node's children by slot, as far as there is room, and count them all or past `most`.

    The spill's come first and in order, so each of the record's few moves back over them at most once.
    """
    (ends, found), count = lists, 0
    for row in range(len(nodes)):
        _look_ahead(array, nodes, row)
        node, first = nodes[row], count
        group = groups.load(array, node, members)
        at = _seek(array, spill, node, widen(_ANY_SLOT)) if groups.is_spilled(group) else END
        while cursor.matches(spill, at, 1):
            _insert_in_order(found, first, count, spill.rows[at, _SLOT], spill.rows[at, _CHILD])
            count, at = count + 1, cursor.advance(array, spill, at)
        for member in range(GROUP):
            if _is_child(group, members, member, node):
                _insert_in_order(found, first, count, members.slots[member], group.first + member)
                count += 1
        position = group.links
        while position < group.end:
            parent, slot, child, position = groups.read_link(array.words, group, position)
            if parent == node:
                _insert_in_order(found, first, count, slot, child)
                count += 1
        ends[row] = count
        if count > most:
            break
    for at in range(min(count, len(found))):
        found[at] &= 0xFFFFFFFF
    return count

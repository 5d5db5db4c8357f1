"""The record of eight consecutive nodes, which is one element of the label array:

    | which are there: 8 | spilled: 1 | each one's parent and slot | link | link | ... |

A node's parent is the gamma code of its distance, or one bit if it is that of the node before; its slot then
counts from that node's. A *link* names a child that lies in another group: (its parent among the eight, its
slot, its distance). Children within the group need none, and in preorder most are. `spilled` says that more
links are in the spill, as tuples (parent, slot, child), because the record had MAX_LINKS when they came.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.kernels.bits import copy_bits, read_short, unzigzag, write_bits, zigzag
from dynastruct_core.kernels.intrinsics import choose, trailing_zeros
from dynastruct_core.kernels.jit import BOUNDS_CHECKS, Int64s, OneRecord, inline, jit, one_of, record_type
from dynastruct_core.structures.shared.compact.gamma import gamma_bits, read_gamma, write_gamma
from dynastruct_core.structures.shared.compact.labels.array import Elements, find, remove, splice

GROUP_SHIFT, GROUP = 3, 8
GROUPS = 1 << 32 - GROUP_SHIFT
MAX_LINKS = 48
MAX_GROUP_BITS = GROUP + 1 + (GROUP + MAX_LINKS) * (GROUP_SHIFT + 2 * 67)
NONE = -1
"""A root's parent and slot, and the child in an empty slot."""
_SIBLING, _ROOT = 1, 2
_SPILLED = 1 << GROUP

MEMBERS = record_type(parents=(np.int64, GROUP), slots=(np.int64, GROUP))
Members: TypeAlias = Annotated[OneRecord, one_of(MEMBERS)]
"""A group's nodes, decoded."""


class Group(NamedTuple):
    """Positions in `array.words` hold until the next write, and their differences until one to this group."""

    first: int
    """The lowest label that it covers."""
    head: int
    start: int
    links: int
    end: int


@inline
def member_of(node: int) -> int:
    return node & GROUP - 1


@inline
def has(group: Group, node: int) -> bool:
    return group.head >> member_of(node) & 1 != 0


@inline
def is_spilled(group: Group) -> bool:
    return group.head & _SPILLED != 0


@inline
def present(group: Group) -> int:
    return group.head & _SPILLED - 1


@jit
def _decode(words: Int64s, position: int, end: int, first: int, left: int, members: Members) -> int:
    """Returns where the links start. Even in a broken record it reads no code from beyond `end`."""
    parent = slot = NONE
    while left:
        member, left = trailing_zeros(left), left & left - 1
        code, position = read_gamma(words, min(position, end))
        if code != _SIBLING:
            parent = choose(code == _ROOT, NONE, first + member + unzigzag(code - _ROOT))
        if parent == NONE:
            slot = NONE
        else:
            number, position = read_gamma(words, min(position, end))
            slot = choose(code == _SIBLING, slot - unzigzag(number), number - 1)
        members.parents[member], members.slots[member] = parent, slot
    return position


@inline
def load(array: Elements, node: int, members: Members) -> Group:
    """The node's group, whose members are decoded into `members`."""
    start, bits = find(array, node >> GROUP_SHIFT)
    first = node & -GROUP
    if bits == 0:
        return Group(first, 0, 0, 0, 0)
    head, end = read_short(array.words, start) & 2 * _SPILLED - 1, start + bits
    links = _decode(array.words, start + GROUP + 1, end, first, head & _SPILLED - 1, members)
    return Group(first, head, start, links, end)


@inline
def _codes(members: Members, node: int, parent_before: int, slot_before: int) -> tuple[int, int]:
    """The numbers that code a member. The second is 0 for a root, which has none."""
    parent, slot = members.parents[member_of(node)], members.slots[member_of(node)]
    if parent == parent_before:
        return _SIBLING, zigzag(slot_before - slot)
    return choose(parent == NONE, _ROOT, _ROOT + zigzag(parent - node)), slot + 1


@jit
def store(array: Elements, group: Group, head: int, members: Members, scratch: Int64s) -> None:
    """Write a new head and its members, and keep the links. `scratch` holds MAX_GROUP_BITS."""
    if head == 0 and group.links == group.end:
        remove(array, group.first >> GROUP_SHIFT)
        return
    left, bits, parent, slot = head & _SPILLED - 1, GROUP + 1, NONE, NONE
    scratch[0] = head
    while left:
        member, left = trailing_zeros(left), left & left - 1
        one, two = _codes(members, group.first + member, parent, slot)
        bits = write_gamma(scratch, bits, one)
        if two:
            bits = write_gamma(scratch, bits, two)
        parent, slot = members.parents[member], members.slots[member]
    position = splice(array, group.first >> GROUP_SHIFT, 0, group.links - group.start, bits)
    copy_bits(array.words, position, scratch, 0, bits)


@inline
def read_link(words: Int64s, group: Group, position: int) -> tuple[int, int, int, int]:
    """The link's parent, slot and child, and the position after it."""
    parent = group.first + member_of(read_short(words, position))
    slot, position = read_gamma(words, min(position + GROUP_SHIFT, group.end))
    distance, position = read_gamma(words, min(position, group.end))
    return parent, slot - 1, parent + unzigzag(distance), position


@inline
def append_link(array: Elements, group: Group, parent: int, slot: int, child: int) -> None:
    """An absent group, which only a load can meet, gets an empty head first."""
    if BOUNDS_CHECKS:
        assert parent & -GROUP == group.first != child & -GROUP, "a link leads out of its parent's group"
    bits = GROUP_SHIFT + gamma_bits(slot + 1) + gamma_bits(zigzag(child - parent))
    head_bits = 0 if group.end else GROUP + 1
    position = splice(array, parent >> GROUP_SHIFT, group.end - group.start, 0, head_bits + bits)
    write_bits(array.words, position, head_bits, 0)
    position += head_bits
    write_bits(array.words, position, GROUP_SHIFT, parent)
    write_gamma(
        array.words, write_gamma(array.words, position + GROUP_SHIFT, slot + 1), zigzag(child - parent)
    )


@inline
def remove_link(array: Elements, group: Group, child: int) -> bool:
    """False if the link is not in the record."""
    position = group.links
    while position < group.end:
        _, _, linked, stop = read_link(array.words, group, position)
        if linked == child:
            if group.head == 0 and stop - position == group.end - group.links:
                remove(array, group.first >> GROUP_SHIFT)
            else:
                splice(array, group.first >> GROUP_SHIFT, position - group.start, stop - position, 0)
            return True
        position = stop
    return False


@inline
def with_spilled(group: Group, spilled: bool) -> int:
    """The group's head with that flag."""
    return present(group) | _SPILLED * spilled

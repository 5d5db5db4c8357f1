"""Walks over a whole tree: to list its nodes, and to check its records."""

from dynastruct_core.kernels.intrinsics import count_ones
from dynastruct_core.kernels.jit import Int64Rows, kernel
from dynastruct_core.structures.shared.compact.labels.array import Elements, next_index
from dynastruct_core.structures.shared.compact.spill.cursor import Spill
from dynastruct_core.structures.trees import groups
from dynastruct_core.structures.trees.batches import has_spilled_links
from dynastruct_core.structures.trees.groups import GROUP, GROUP_SHIFT, GROUPS, Members


@kernel
def list_nodes(array: Elements, members: Members, low: int, found: Int64Rows) -> tuple[int, int]:
    """Fill the rows of `found` with nodes from `low` on, their parents and their slots.

    Returns their number and the first node left out, or -1.
    """
    count, index = 0, next_index(array, low >> GROUP_SHIFT)
    while 0 <= index < GROUPS:
        group = groups.load(array, index << GROUP_SHIFT, members)
        for member in range(GROUP):
            if groups.has(group, member) and group.first + member >= low:
                if count == found.shape[1]:
                    return count, group.first + member
                found[0, count], found[1, count] = group.first + member, members.parents[member]
                found[2, count], count = members.slots[member], count + 1
        index = next_index(array, index + 1)
    return count, -1


@kernel
def count_records(array: Elements, spill: Spill, members: Members) -> tuple[int, int]:
    """The nodes and the links in all records, or -1 if one is malformed."""
    nodes, links, index = 0, 0, next_index(array, 0)
    while 0 <= index < GROUPS:
        group = groups.load(array, index << GROUP_SHIFT, members)
        position = group.links
        while position < group.end:
            position, links = groups.read_link(array.words, group, position)[3], links + 1
        if position != group.end or groups.is_spilled(group) != has_spilled_links(array, spill, group):
            return -1, -1
        nodes, index = nodes + count_ones(groups.present(group)), next_index(array, index + 1)
    return nodes, links

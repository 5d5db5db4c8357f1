"""Plans the changes to the shape of a hub's B-tree, a step at a time. Each returns its number of edits.

The caller has made sure that there is room for the edits, so the hub's own fields are changed at once.
"""

from dynastruct_core.kernels.bits import copy_bits, read_bits
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.graphs.compact import coding, lists
from dynastruct_core.structures.graphs.compact.coding import EMPTY_BITS
from dynastruct_core.structures.graphs.compact.lists import (
    ENTRY_BITS,
    FAN_OUT,
    FIRST_BLOCK,
    GROUP,
    GROUP_BITS,
    HUB,
    HUB_BITS,
    LABELS,
    Counters,
    Hub,
    find_element,
)
from dynastruct_core.structures.graphs.compact.plan import ERASE, Plan, set_edit
from dynastruct_core.structures.shared.compact.labels.array import Elements

BLOCK_STRIDE = 4
"""An update shifts the rest of its page, so blocks, which are long, take only every fourth element."""


@inline
def _new_block(array: Elements, counters: Counters) -> int:
    """The search for a free number goes round a range that is at least half empty."""
    counters.blocks += 1
    while True:
        counters.next_block = counters.next_block + 1 if counters.next_block < 2 * counters.blocks else 0
        block = widen(FIRST_BLOCK + BLOCK_STRIDE * counters.next_block)
        if find_element(array, block)[0] == 0:
            return block


@jit
def make_way(array: Elements, counters: Counters, plan: Plan, tail: int, head: int) -> int:
    """Work towards room for a head whose list is full: start a hub, raise it, or split a block.

    The highest full block on the way down is split first, so its parent always has room.
    """
    words, drafts, zero = array.words, plan.drafts, widen(0)
    group, start, header = lists.locate(array, tail)
    fresh = _new_block(array, counters)
    if header.heads != HUB:
        copy_bits(drafts[0], zero, words, start, header.end - start)
        set_edit(plan.edits[0], (fresh, zero, zero, header.end - start))
        body = coding.write_header(drafts[1], zero, widen(HUB), widen(HUB_BITS))
        lists.write_hub(drafts[1], body, Hub(fresh, widen(1), header.heads, zero))
        set_edit(plan.edits[1], (tail >> GROUP_BITS, start - group, header.end - start, body + HUB_BITS))
        counters.hubs += 1
        return 2
    root, leaves, degree, height = lists.read_hub(words, header.body)
    parent, place, block, level = root, zero, root, height
    while level and find_element(array, block)[1] < FAN_OUT * ENTRY_BITS:
        parent, level = block, level - 1
        block, place, _ = lists.child_for(array, parent, head, widen(LABELS))
    if block == root:
        drafts[0, 0] = root << 32
        set_edit(plan.edits[0], (fresh, zero, zero, widen(ENTRY_BITS)))
        lists.write_hub(words, header.body, Hub(fresh, leaves, degree, height + 1))
        return 1
    start, bits = find_element(array, block)
    if level:
        copy_bits(drafts[0], zero, words, start + bits // 2, bits // 2)
        least = read_bits(drafts[0], zero, 32)
        set_edit(plan.edits[0], (fresh, zero, zero, bits // 2))
        set_edit(plan.edits[1], (block, bits // 2, bits // 2, zero))
    else:
        count = coding.decode(words, coding.read_header(words, start), tail, plan.heads, zero)
        lower, upper = plan.heads[: count // 2], plan.heads[count // 2 : count]
        least = upper[0]
        set_edit(plan.edits[0], (fresh, zero, zero, coding.encode(drafts[0], tail, upper)))
        set_edit(plan.edits[1], (block, zero, bits, coding.encode(drafts[1], tail, lower)))
        lists.write_hub(words, header.body, Hub(root, leaves + 1, degree, height))
    drafts[2, 0] = fresh << 32 | least
    set_edit(plan.edits[2], (parent, ENTRY_BITS * (place + 1), zero, widen(ENTRY_BITS)))
    return 3


@jit
def dissolve(array: Elements, counters: Counters, plan: Plan, tail: int) -> int:
    """Work towards an empty list in place of a hub: erase its last block that has none under it."""
    group, start, header = lists.locate(array, tail)
    if header.heads != HUB:
        return 0
    hub, zero = lists.read_hub(array.words, header.body), widen(0)
    parent, place, block, level = hub.root, zero, hub.root, hub.height
    while level and find_element(array, block)[1]:
        parent, level = block, level - 1
        block, place, _ = lists.child_for(array, parent, widen(LABELS), widen(LABELS))
    set_edit(plan.edits[0], (block, zero, zero, widen(ERASE)))
    counters.blocks -= 1
    if block != hub.root:
        set_edit(plan.edits[1], (parent, ENTRY_BITS * place, widen(ENTRY_BITS), zero))
        return 2
    bits = coding.write_header(plan.drafts[1], zero, zero, zero)
    if is_only_list(array, tail, header.end - start):
        bits = ERASE
    set_edit(plan.edits[1], (tail >> GROUP_BITS, start - group, header.end - start, bits))
    counters.arcs -= hub.degree
    counters.hubs -= 1
    return 2


@inline
def is_only_list(array: Elements, tail: int, bits: int) -> bool:
    """Whether all the other lists in the group are empty, given the length of this tail's."""
    return find_element(array, tail >> GROUP_BITS)[1] == bits + (GROUP - 1) * EMPTY_BITS

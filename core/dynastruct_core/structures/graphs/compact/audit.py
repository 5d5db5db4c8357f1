"""Recomputes the invariants of a compact graph's lists. It trusts the array under them, and no bit in it."""

from dynastruct_core.kernels.bits import read_bits
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int64s, jit, kernel
from dynastruct_core.structures.graphs.compact import coding, lists
from dynastruct_core.structures.graphs.compact.coding import EMPTY_BITS, MAX_COUNT, NONE, SHORT
from dynastruct_core.structures.graphs.compact.lists import (
    ENTRY_BITS,
    FAN_OUT,
    FIRST_BLOCK,
    GROUP,
    HUB,
    HUB_BITS,
    LABELS,
    Counters,
    Hub,
)
from dynastruct_core.structures.shared.compact.gamma import read_gamma
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels.array import Elements

PROBLEMS = ("a group of lists is malformed", "a hub's blocks are malformed")
_GROUP_PROBLEM, _HUB_PROBLEM = range(2)
_MAX_HEIGHT = 8


@kernel
def first_problem(array: Elements, tally: Counters) -> int:
    """An index of PROBLEMS, or -1. `tally` gets the counts of arcs, hubs and blocks."""
    group = label_array.next_index(array, 0)
    while 0 <= group < FIRST_BLOCK:
        position, bits = lists.find_element(array, group)
        end = position + bits
        for tail in range(GROUP * group, GROUP * group + GROUP):
            count, position = _pass_list(array.words, position, end, tail, widen(0), widen(LABELS))
            if count < 0:
                return _GROUP_PROBLEM
            if count == HUB:
                hub = lists.read_hub(array.words, position - HUB_BITS)
                if not _is_sound_hub(array, hub, tail, tally):
                    return _HUB_PROBLEM
                count = hub.degree
                tally.hubs += 1
            tally.arcs += count
        if position != end or bits == GROUP * EMPTY_BITS:
            return _GROUP_PROBLEM
        group = label_array.next_index(array, group + 1)
    return -1


@jit
def _pass_list(words: Int64s, position: int, end: int, tail: int, low: int, bound: int) -> tuple[int, int]:
    """The list's count, or -1 if it passes `end` or has a head out of range, and the position after it."""
    if position + EMPTY_BITS > end:
        return -1, end
    count, position = coding.read_number(words, position)
    stated_end, head = -1, widen(NONE)
    if count > SHORT and position < end:
        bits, position = read_gamma(words, position)
        stated_end = position + min(bits, end)
    if count == HUB:
        position += HUB_BITS
    elif 0 <= count <= MAX_COUNT:
        for _ in range(count):
            if position + (EMPTY_BITS if head == NONE else 1) > end:
                return -1, end
            head, position = coding.read_head(words, position, tail, head)
            if not low <= head < bound:
                return -1, end
    is_sound = position <= end and count <= HUB and (count <= SHORT or position == stated_end)
    return count if is_sound else -1, position


@jit
def _is_sound_hub(array: Elements, hub: Hub, tail: int, tally: Counters) -> bool:
    """A level at a time from the root, so that each descent passes only nodes that are sound."""
    degree = leaves = 0
    for levels in range(min(hub.height, _MAX_HEIGHT) + 1):
        low = widen(0)
        while low < LABELS:
            block, bound = lists.descend(array, hub, low, levels)
            start, bits = lists.find_element(array, block)
            tally.blocks += 1
            if block < FIRST_BLOCK or start == 0 or tally.blocks > array.counters.elements:
                return False
            if levels == hub.height:
                count, position = _pass_list(array.words, start, start + bits, tail, low, bound)
                if not 0 <= count <= MAX_COUNT or position != start + bits:
                    return False
                degree, leaves = degree + count, leaves + 1
            elif not _is_sound_node(array.words, start, bits, low, bound):
                return False
            low = bound
    return degree == hub.degree > 0 and leaves == hub.leaves


@jit
def _is_sound_node(words: Int64s, start: int, bits: int, low: int, bound: int) -> bool:
    if bits % ENTRY_BITS or not 0 < bits <= FAN_OUT * ENTRY_BITS or read_bits(words, start, 32) != low:
        return False
    for entry in range(start + ENTRY_BITS, start + bits, ENTRY_BITS):
        if not read_bits(words, entry - ENTRY_BITS, 32) < read_bits(words, entry, 32) < bound:
            return False
    return True

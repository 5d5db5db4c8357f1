"""Quick first placements, which the exact solver then repairs.

A table of choices has a row for each item, with -1 where the item has no choice to put. So an array with an
entry for each bin has one more, which -1 indexes.
"""

from typing import Any

import numpy as np

from dynastruct_core.kernels.intrinsics import choose, prefetch, widen
from dynastruct_core.kernels.jit import Int32Rows, Int32s, ReadInt32s, inline, kernel

NO_BIN = (1 << 31) - 1
"""The spare entry's figure, which no rule prefers."""
_AHEAD, _CACHED_BINS = 32, 1 << 17


@inline
def _entry(figures: Int32s, choice: int) -> Any:
    """Where a choice's figure is. It is unsigned, as are other hot indices, to skip Numba's test for < 0."""
    return min(np.uint32(choice), np.uint32(len(figures) - 1))


@kernel
def count(bins: ReadInt32s, counts: Int32s) -> None:
    """Add to each bin's count how often it is named."""
    for index in bins:
        counts[_entry(counts, index)] += 1


@inline
def _least(row: Any, figures: Int32s) -> tuple[int, int]:
    """The first choice with the least figure, and that figure.

    Two choices can come as a tuple, which the compiler unrolls and keeps in registers.
    """
    best, least = -1, NO_BIN
    for choice in row:
        figure = widen(figures[_entry(figures, choice)])
        best, least = choose(figure < least, choice, best), min(figure, least)
    return best, least


@kernel
def greedy(choices: Int32Rows, loads: Int32s, placed: Int32s) -> None:
    """Plain greedy: each item in turn goes to the emptiest of its choices, the first on a tie."""
    loads[-1] = NO_BIN
    for item in range(len(choices)):
        placed[item], _ = _least(choices[item], loads)
        loads[placed[item]] += 1


@inline
def _prefetch_pair(choices: Int32Rows, items: Int32s, at: int, figures: Int32s) -> None:
    if len(figures) > _CACHED_BINS and at + _AHEAD < len(items):
        prefetch(figures, choices[items[at + _AHEAD], 0])
        prefetch(figures, choices[items[at + _AHEAD], 1])


@inline
def _take_if_safe(row: Any, limit: int, reach: Int32s) -> int:
    best, least = _least(row, reach)
    for choice in row:
        reach[_entry(reach, choice)] -= (least <= limit) & (choice != best) & (choice >= 0)
    return choose(least <= limit, best, -1)


@inline
def _take_pair_if_safe(one: int, two: int, limit: int, reach: Int32s) -> int:
    """`_take_if_safe` for the usual two choices, with fewer instructions."""
    first, second = _entry(reach, one), _entry(reach, two)
    is_safe, is_second = min(reach[first], reach[second]) <= limit, reach[second] < reach[first]
    has_loser = is_safe & (one != two) & ((one | two) >= 0)
    reach[first] -= has_loser & is_second
    reach[second] -= has_loser & (not is_second)
    return choose(is_second, two, one) | (widen(is_safe) - 1)  # -1 unless safe, with no branch.


@kernel
def settle_safe(choices: Int32Rows, items: Int32s, limit: int, reach: Int32s, placed: Int32s) -> int:
    """One pass of the paper's priority rule: a bin that can take all its open items within `limit` may.

    A bin's `reach` is its load plus its open items. Moves the items that stay open to the front, and returns
    their number.
    """
    kept, reach[-1] = 0, NO_BIN
    if choices.shape[1] == 2:
        for at in range(len(items)):
            _prefetch_pair(choices, items, at, reach)
            item = np.uint32(items[at])
            placed[item] = _take_pair_if_safe(choices[item, 0], choices[item, 1], limit, reach)
    else:
        for each in items:
            placed[each] = _take_if_safe(choices[each], limit, reach)
    for each in items:
        items[np.uint32(kept)] = each
        kept += placed[np.uint32(each)] < 0
    return kept


@inline
def _take_lightest(row: Any, load_degrees: Int32s) -> int:
    best, _ = _least(row, load_degrees)
    for choice in row:
        load_degrees[_entry(load_degrees, choice)] += choose(
            choice == best, len(row) - 1, -widen(choice >= 0)
        )
    return best


@kernel
def by_load_degree(choices: Int32Rows, items: ReadInt32s, load_degrees: Int32s, placed: Int32s) -> None:
    """Each of these items in turn goes to the choice with the least load-degree.

    That is a bin's open items, plus its load times the table's width: the paper's figure at width 2.
    """
    load_degrees[-1] = NO_BIN
    for at in range(len(items)):
        item = np.uint32(items[at])
        if choices.shape[1] == 2:
            _prefetch_pair(choices, items, at, load_degrees)
            placed[item] = _take_lightest((choices[item, 0], choices[item, 1]), load_degrees)
        else:
            placed[item] = _take_lightest(choices[item], load_degrees)

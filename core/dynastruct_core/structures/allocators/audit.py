"""Recomputes an allocator's invariants with array operations alone, so that it is safe on a corrupted one."""

import numpy as np

from dynastruct_core.structures.allocators import state
from dynastruct_core.structures.allocators.assignment import Placement
from dynastruct_core.structures.allocators.state import BIN, CHOICES, LOAD, NEXT, NONE, PREVIOUS


def problems_of(placement: Placement) -> list[str]:
    view = placement.view()
    items, bins, counters = view.items, view.bins, view.counters
    pointers = (
        (items[:, CHOICES:], bins),
        (items[:, NEXT : PREVIOUS + 1], items),
        (bins[:, state.HEAD], items),
    )
    if any(((indices < NONE) | (indices >= len(rows))).any() for indices, rows in pointers):
        return ["an index is out of range"]
    present, is_placed, choices = placement.working_choices()
    holders = items[present, BIN]
    placed = holders[is_placed]
    if (holders[~is_placed] != state.PARKED).any() or (placed < 0).any():
        return ["an item must be parked exactly when it has no working choice"]
    if not (choices == placed[:, None]).any(axis=1).all():
        return ["an item is not in one of its working choices"]
    loads, is_member = np.bincount(placed, minlength=len(bins)), bins[:, state.IS_MEMBER] != 0
    max_load, members = int(loads.max(initial=0)), np.flatnonzero(is_member)
    confined = np.count_nonzero((is_member[choices] | (choices == NONE)).all(axis=1))
    counted = {
        state.MAX_LOAD: max_load,
        state.CONFINED: confined,
        state.SIZE: len(present),
        state.PARKED_ITEMS: len(present) - len(placed),
        state.BINS_IN_USE: np.count_nonzero(bins[:, state.MENTIONS]),
        state.FAILED_BINS: np.count_nonzero(bins[:, state.IS_FAILED]),
    }
    by_load = view.by_load[: np.count_nonzero(loads)].clip(0, len(bins) - 1)
    holds = {
        "the loads are miscounted": np.array_equal(loads, bins[:, LOAD]),
        "the counters are wrong": all(counters[name] == value for name, value in counted.items()),
        "the bins' mentions are miscounted": np.array_equal(
            placement.count_mentions(), bins[:, state.MENTIONS]
        ),
        "the certificate does not prove the maximum load": not max_load
        or confined > (max_load - 1) * len(members),
        "the certificate's list and marks disagree": np.array_equal(
            np.sort(view.members[: counters[state.MEMBERS]]), members
        ),
        "the bins are not in order of load": np.array_equal(loads[by_load], -np.sort(-loads[loads > 0]))
        and np.array_equal(bins[by_load, state.POSITION], np.arange(len(by_load)))
        and np.array_equal(view.at_least[1 : max_load + 2], [*np.bincount(loads)[:0:-1].cumsum()[::-1], 0]),
        "the bins' lists are broken": _lists_agree(view, present[is_placed], loads),
    }
    return [problem for problem, is_fine in holds.items() if not is_fine]


def _lists_agree(view: state.State, placed: np.ndarray, loads: np.ndarray) -> bool:
    items, heads = view.items, view.bins[:, state.HEAD]
    linked, first = placed[items[placed, NEXT] != NONE], placed[items[placed, PREVIOUS] == NONE]
    following = items[linked, NEXT]
    return (
        np.array_equal(items[following, PREVIOUS], linked)
        and np.array_equal(items[following, BIN], items[linked, BIN])
        and np.array_equal(heads[items[first, BIN]], first)
        and np.array_equal(heads != NONE, loads > 0)
        and len(first) + len(linked) == len(placed)
    )

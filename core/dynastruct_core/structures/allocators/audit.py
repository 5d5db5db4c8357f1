"""Recomputes an allocator's invariants with array operations alone, so that it is safe on a corrupted one."""

import numpy as np

from dynastruct_core.structures.allocators import state
from dynastruct_core.structures.allocators.assignment import Placement
from dynastruct_core.structures.allocators.state import NONE


def problems_of(placement: Placement) -> list[str]:
    view = placement.view()
    items, bins, counters = view.items, view.bins, view.counters
    pointers = (
        (view.choices, bins),
        (items["next"], items),
        (items["previous"], items),
        (bins["head"], items),
    )
    if any(((indices < NONE) | (indices >= len(rows))).any() for indices, rows in pointers):
        return ["an index is out of range"]
    present, is_placed, choices = placement.working_choices()
    holders = items["bin"][present]
    placed = holders[is_placed]
    if (holders[~is_placed] != state.PARKED).any() or (placed < 0).any():
        return ["an item must be parked exactly when it has no working choice"]
    if not (choices == placed[:, None]).any(axis=1).all():
        return ["an item is not in one of its working choices"]
    loads, is_member = np.bincount(placed, minlength=len(bins)), bins["is_member"] != 0
    max_load, members = int(loads.max(initial=0)), np.flatnonzero(is_member)
    confined = np.count_nonzero((is_member[choices] | (choices == NONE)).all(axis=1))
    counted = {
        "max_load": max_load,
        "confined": confined,
        "size": len(present),
        "parked": len(present) - len(placed),
        "bins_in_use": np.count_nonzero(bins["mentions"]),
        "failed_bins": np.count_nonzero(bins["is_failed"]),
    }
    by_load = view.by_load[: np.count_nonzero(loads)].clip(0, len(bins) - 1)
    holds = {
        "the loads are miscounted": np.array_equal(loads, bins["load"]),
        "the counters are wrong": all(counters[name] == value for name, value in counted.items()),
        "the bins' mentions are miscounted": np.array_equal(placement.count_mentions(), bins["mentions"]),
        "the certificate does not prove the maximum load": not max_load
        or confined > (max_load - 1) * len(members),
        "the certificate's list and marks disagree": np.array_equal(
            np.sort(view.members[: counters["members"]]), members
        ),
        "the bins are not in order of load": np.array_equal(loads[by_load], -np.sort(-loads[loads > 0]))
        and np.array_equal(bins["position"][by_load], np.arange(len(by_load)))
        and np.array_equal(view.at_least[1 : max_load + 2], [*np.bincount(loads)[:0:-1].cumsum()[::-1], 0]),
        "the bins' lists are broken": _lists_agree(view, present[is_placed], loads),
    }
    return [problem for problem, is_fine in holds.items() if not is_fine]


def _lists_agree(view: state.State, placed: np.ndarray, loads: np.ndarray) -> bool:
    items, heads = view.items, view.bins["head"]
    linked, first = placed[items["next"][placed] != NONE], placed[items["previous"][placed] == NONE]
    following = items["next"][linked]
    return (
        np.array_equal(items["previous"][following], linked)
        and np.array_equal(items["bin"][following], items["bin"][linked])
        and np.array_equal(heads[items["bin"][first]], first)
        and np.array_equal(heads != NONE, loads > 0)
        and len(first) + len(linked) == len(placed)
    )

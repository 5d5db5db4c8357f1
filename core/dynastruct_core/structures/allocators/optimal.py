"""The exact solver for a whole table of choices.

By Hakimi's theorem the least maximum load is the largest ceil(confined(S) / |S|) over sets S of bins, where
confined(S) counts the items with all their choices in S. So the solver raises a lower bound, with its set
as the proof, until a placement meets it.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int32Rows, Int32s
from dynastruct_core.structures.allocators import repair, start

_WORTHWHILE_SHRINK = 0.9


class Solution(NamedTuple):
    placed: Int32s
    max_load: int
    certificate: Int32s


def scratch_bytes(bins: int, items: int, width: int) -> int:
    """The most memory that a solve takes. A bin has a slot for each item that it could get, at worst."""
    return 64 * bins + (32 + 4 * width * width) * items + 1024


def solve(bins: int, choices: Int32Rows) -> Solution:
    """Place items, each with at least one choice, so that the fullest bin is as empty as is possible."""
    reach, placed = _count(bins, choices), np.full(len(choices), -1, np.int32)
    items, limit, certificate = _core(choices, reach, placed)
    # A bin with a load is safe, whatever else it gets, so its reach will do as its load-degree.
    start.by_load_degree(choices, items, reach.copy(), placed)
    loads = _count(bins, placed)
    while len(stuck := repair.unload(choices, items, placed, loads, reach, limit)):
        limit, certificate = -(-int(loads[stuck].sum()) // len(stuck)), stuck
        # Every overloaded bin is among these, and their items have no choice elsewhere.
        is_stuck = np.zeros(bins + 1, np.bool_)
        is_stuck[stuck] = True
        items, reach = items[is_stuck[placed[items]]], reach * is_stuck
    return Solution(placed, limit, certificate)


def solve_near(bins: int, choices: Int32Rows, placed: Int32s) -> Solution:
    """Like `solve`, but items stay where `placed` has them unless a chain needs them. -1 marks a new one."""
    best = solve(bins, choices)
    if placed.max(initial=-1) < 0:
        return best
    # A repair towards too low a limit would move items for nothing, so the optimum is found first.
    new = np.flatnonzero(placed < 0).astype(np.int32)
    load_degrees = _count(bins, choices[new]) + choices.shape[1] * _count(bins, placed)
    start.by_load_degree(choices, new, load_degrees, placed)
    repair.unload(choices, _all(choices), placed, _count(bins, placed), _count(bins, choices), best.max_load)
    return best._replace(placed=placed)


def canonical_certificate(bins: int, choices: Int32Rows, placed: Int32s) -> Int32s:
    """The certificate that depends on the choices alone. Empty if the placement is not optimal.

    It is the smallest S that maximises confined(S) - (max_load - 1) |S|: the source side of a minimum cut.
    """
    loads = _count(bins, placed)
    limit = max(int(loads[:bins].max(initial=0)) - 1, 0)
    return repair.unload(choices, _all(choices), placed.copy(), loads, _count(bins, choices), limit)


def _all(choices: Int32Rows) -> Int32s:
    return np.arange(len(choices), dtype=np.int32)


def _count(bins: int, indices: Int32s) -> Int32s:
    """How often each bin is named, with a spare last entry for -1."""
    counts = np.zeros(bins + 1, np.int32)
    start.count(indices.ravel(), counts)
    return counts


def _core(choices: Int32Rows, reach: Int32s, placed: Int32s) -> tuple[Int32s, int, Int32s]:
    """Place the items that a bin can safely take. Returns the rest, a lower bound and its certificate.

    What is left is denser, which often raises the bound and so makes more bins safe.
    """
    items, degrees = _all(choices), reach[:-1]
    limit, certificate = 0, degrees > 0
    in_core, confined = certificate, len(items)
    # The degrees alone give a first bound: at worst, all the items of the safe bins leave the core.
    while (bound := _density(confined, in_core)) > limit:
        limit, certificate, in_core = bound, in_core, degrees > bound
        confined = len(items) - int((degrees * ~in_core).sum())
    is_promising = confined < _WORTHWHILE_SHRINK * len(items)
    while is_promising:
        in_core = degrees > limit
        kept = start.settle_safe(choices, items, limit, reach, placed)
        items, is_promising = items[:kept], 0 < kept < _WORTHWHILE_SHRINK * len(items)
        if (bound := _density(kept, in_core)) > limit:
            limit, certificate, is_promising = bound, in_core, True
    return items, limit, np.flatnonzero(certificate).astype(np.int32)


def _density(confined: int, is_member: Bools) -> int:
    return -(-confined // max(int(np.count_nonzero(is_member)), 1))

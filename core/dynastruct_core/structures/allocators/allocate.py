"""Solves one batch of choices by a named method, and keeps nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.kinds.allocators import TWO_CHOICE_METHODS
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Int8s, Int32Rows, Int32s
from dynastruct_core.structures.allocators import min_degree, optimal, start
from dynastruct_core.structures.allocators.choices import as_table, count_choices
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.shared.id_map import new_id_map
from dynastruct_core.structures.shared.orienting import selfless

Orient = Callable[[int, Int32Rows, int, int], Int8s | None]
"""(bins, edges, limit, seed) to the side that takes each edge, or None if the limit was not met."""

ORIENTERS: dict[str, Orient] = {
    "selfless": selfless.orient,
    "rrr": selfless.round_robin,
    "edr": min_degree.reduce_excess_degree,
}


def allocate(choices: Array, ids: str, method: str, seed: int, reserve: Reserve) -> Batch:
    if method in TWO_CHOICE_METHODS:
        counts = count_choices(choices, 2, 2, f"{method} takes two choices an item")
    else:
        counts = count_choices(choices)
    named, bin_ids = choices.flatten(), new_id_map(ids, seed)
    reserve(bin_ids.plan(named, 0)[1] + 8 * len(named))
    indices = bin_ids.add(named, 0)
    span, width = bin_ids.span, int(counts.max(initial=1))
    scratch = max(optimal.scratch_bytes(span, len(counts), width), selfless.scratch_bytes(span, len(counts)))
    reserve(bin_ids.nbytes + 12 * width * len(counts) + scratch)
    table = as_table(counts, width, indices)
    summary: dict[str, Any]
    if method == "optimal":
        placed, max_load, certificate = optimal.solve(span, table)
        summary = {"max_load": max_load, "certificate": bin_ids.ids(certificate)}
    else:
        placed = by_heuristic(method, span, table, derive_seed(seed, "allocate"))
        summary = {"max_load": int(np.bincount(placed, minlength=1).max())}
    return Batch({"bins": bin_ids.ids(placed)}, summary)


def by_heuristic(method: str, bins: int, table: Int32Rows, seed: int) -> Int32s:
    placed = np.empty(len(table), np.int32)
    if len(table) == 0:
        return placed
    if method == "greedy":
        start.greedy(table, np.zeros(bins + 1, np.int32), placed)
        return placed
    if method == "peel":
        return min_degree.peel(bins, table, seed)
    return np.where(_with_least_limit(ORIENTERS[method], bins, table, seed), table[:, 1], table[:, 0])


def _with_least_limit(orient: Orient, bins: int, edges: Int32Rows, seed: int) -> Int8s:
    """The paper tries ceil(m/n), and then one more each time, which on skewed input takes thousands of runs.

    This makes the same first two tries, then doubles the step until one succeeds, and bisects.
    """
    in_use = int(np.count_nonzero(np.bincount(edges.ravel())))
    failed, tries = -(-len(edges) // in_use) - 1, 0
    limit = failed + 1
    while (sides := orient(bins, edges, limit, seed)) is None:
        failed, limit, tries = limit, limit + (1 << tries), tries + 1
    while limit - failed > 1:
        middle = (failed + limit) // 2
        if (better := orient(bins, edges, middle, seed)) is None:
            failed = middle
        else:
            limit, sides = middle, better
    return sides

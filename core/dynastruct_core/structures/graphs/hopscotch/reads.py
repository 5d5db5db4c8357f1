"""Lookups in a hopscotch CSR, and the check of its invariants."""

import numpy as np

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadInt64s, Records, kernel
from dynastruct_core.structures.graphs.hopscotch.rows import (
    HUB_DEGREE,
    Csr,
    degree_of,
    look_ahead,
    slot_of,
    start_of,
)


@kernel
def find(csr: Csr, ends: ReadInt64s, found: Bools, weights: Floats) -> None:
    """Look each arc up, by a scan of a short row or a probe of a hub's table. `weights` may be empty."""
    for edge in range(len(found)):
        look_ahead(csr, ends, 2 * edge, 2)
        slot = slot_of(csr, ends[2 * edge], ends[2 * edge + 1]) if ends[2 * edge] >= 0 else -1
        found[edge] = slot >= 0
        if len(weights):
            weights[edge] = csr.weights[slot] if slot >= 0 else 0.0


@kernel
def count_heads(csr: Csr, tails: ReadInt64s, degrees: Int64s) -> int:
    """Write each tail's degree, which is 0 for -1, and return their sum."""
    total = 0
    for at in range(len(tails)):
        degrees[at] = degree_of(csr, tails[at]) if tails[at] >= 0 else 0
        total += degrees[at]
    return total


@kernel
def list_rows(csr: Csr, tails: ReadInt64s, heads: Int64s, weights: Floats) -> None:
    """Copy these tails' heads, and their weights unless that array is empty, one row after another."""
    filled = 0
    for at in range(len(tails)):
        if at + 8 < len(tails) and tails[at + 8] >= 0:
            prefetch(csr.heads, start_of(csr, tails[at + 8]))
        if tails[at] < 0:
            continue
        start = start_of(csr, tails[at])
        for slot in range(start, start + degree_of(csr, tails[at])):
            heads[filled] = csr.heads[slot]
            if len(weights):
                weights[filled] = csr.weights[slot]
            filled += 1


def first_problem(csr: Csr) -> str | None:
    """Each test relies on those before it, so that no kernel follows a bad position."""
    starts, degrees, capacities, tables = _fields(csr.rows)
    if (degrees < 0).any() or (degrees > capacities).any():
        return "a row's degree is outside its capacity"
    if (starts < 0).any() or not _are_apart(starts, capacities, min(csr.counters["top"], len(csr.heads))):
        return "rows overlap, or pass the top of the array"
    if degrees.sum() != csr.counters["arcs"]:
        return "the rows' degrees do not add up to the count of arcs"
    heads = np.empty(degrees.sum(), np.int64)
    weights = np.empty(len(heads) if len(csr.weights) else 0)
    list_rows(csr, np.arange(len(degrees)), heads, weights)
    if ((heads < 0) | (heads >= len(degrees))).any():
        return "an arc's head is no vertex"
    tails = np.repeat(np.arange(len(degrees)), degrees)
    if (np.diff(np.sort(tails << 32 | heads)) == 0).any():
        return "an arc is stored twice"
    if not np.isfinite(weights).all() or (weights < 0).sum() != csr.counters["negative"]:
        return "a weight is not finite, or the count of negative ones is wrong"
    if (tables[degrees >= HUB_DEGREE] == 0).any() or not _are_sound_tables(csr, np.flatnonzero(tables)):
        return "a hub's table is missing or malformed"
    found = np.empty(len(heads), np.bool_)
    find(csr, np.column_stack([tails, heads]).ravel(), found, weights)
    return None if found.all() else "a hub's table does not lead to all of its arcs"


def _fields(rows: Records) -> list[Int64s]:
    return [rows[name].astype(np.int64) for name in ("start", "degree", "capacity", "table")]


def _are_apart(starts: Int64s, lengths: Int64s, top: int) -> bool:
    order = np.lexsort([lengths, starts])
    order = order[lengths[order] > 0]
    ends = starts[order] + lengths[order]
    return bool((ends <= np.append(starts[order][1:], top)).all())


def _are_sound_tables(csr: Csr, hubs: Int64s) -> bool:
    starts, degrees, _, tables = _fields(csr.rows[hubs])
    top = min(csr.counters["tables_top"], len(csr.tables))
    if len(hubs) != csr.counters["hubs"] or ((tables < 0) | (tables >= top)).any():
        return False
    sizes = csr.tables[tables].astype(np.int64) + 1
    if (sizes & (sizes - 1)).any() or (sizes < np.maximum(2 * degrees, 1)).any():
        return False
    if (sizes + 1).sum() != csr.counters["tables_live"] or not _are_apart(tables, sizes + 1, top):
        return False
    owners = np.repeat(np.arange(len(hubs)), sizes)
    entries = csr.tables[np.arange(len(owners)) + (tables + 1 + sizes - sizes.cumsum())[owners]]
    owners, slots = owners[entries != 0], entries[entries != 0] - 1
    in_row = (slots >= starts[owners]) & (slots < (starts + degrees)[owners])
    return bool(in_row.all()) and np.array_equal(np.bincount(owners, minlength=len(hubs)), degrees)

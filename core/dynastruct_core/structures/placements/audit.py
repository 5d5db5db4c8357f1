"""Recomputes a placement's invariants with NumPy alone, trusting no index."""

import math
from typing import Any

import numpy as np

from dynastruct_core.contract.kinds.placements import LARGEST, SMALLEST
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.placements.state import ANYWHERE, FREE, LISTED, NONE, PINNED, STORED
from dynastruct_core.structures.placements.tables import Bins, Tables


def totals_of(tables: Tables) -> tuple[Any, ...]:
    """A row of TOTALS, from the items."""
    present = np.flatnonzero(tables.items.array["size"])
    sizes, starts = tables.items.array["size"][present], tables.items.array["choices"][present]
    free, largest = sizes[starts == ANYWHERE].tolist(), sizes.max(initial=0)
    load = math.fsum(free)
    short = np.count_nonzero((tables.holders(present) == NONE).any(axis=1))
    words = tables.choices.array[starts].sum() + len(sizes) - len(free)
    return (
        load,
        math.fsum([*free, -load]),
        largest,
        len(sizes),
        len(free),
        short,
        (sizes == largest).sum(),
        words,
    )


def broken_rule(tables: Tables) -> str | None:
    """What stored records can get wrong, though each of them is sound."""
    bins, present = tables.bins, np.flatnonzero(tables.items.array["size"])
    holders, is_working, zones = tables.holders(present), bins.is_working, bins.zones
    is_placed, span = holders != NONE, len(zones)
    if not is_working[holders[is_placed]].all():
        return "a copy is in a bin that does not work"
    held_zones = np.sort(np.append(zones, NONE)[holders], axis=1)
    if ((held_zones[:, 1:] == held_zones[:, :-1]) & (held_zones[:, 1:] != NONE)).any():
        return "two copies of an item are in one zone"
    starts = tables.items.array["choices"][present]
    listed = np.flatnonzero(starts != ANYWHERE)
    counts, chosen = tables.chosen(starts[listed])
    owners = np.repeat(listed, counts)
    if not np.isin(
        (listed[:, None] * span + holders[listed])[is_placed[listed]], owners * span + chosen
    ).all():
        return "a copy is not in one of its item's choices"
    usable, zone_span = np.full(len(present), len(np.unique(zones[is_working]))), zones.max(initial=0) + 1
    pairs = np.unique((owners * zone_span + zones[chosen])[is_working[chosen]])
    usable[listed] = np.bincount(pairs // zone_span, minlength=len(present))[listed]
    if (is_placed.sum(axis=1) != np.minimum(usable, tables.width)).any():
        return "an item lacks a copy that it has a zone for"
    return None


def problems_of(tables: Tables) -> list[str]:
    present = np.flatnonzero(tables.items.array["size"])
    if problem := _bad_value(tables, present):
        return [problem]
    kept, found = tables.totals.item(STORED), totals_of(tables)
    are_totals_right = math.isclose(kept[0], found[0]) and kept[2:] == found[2:]
    problems = [
        broken_rule(tables),
        *_bad_lists(tables, present),
        None if are_totals_right else "the totals are not those of the items",
        None
        if np.array_equal(Bins.of(tables.bins.records).by_zone, tables.bins.by_zone)
        else "bins are unsorted",
    ]
    return [problem for problem in problems if problem]


def _within(values: Any, least: float, most: float) -> bool:
    return bool(((values >= least) & (values <= most)).all())


def _bad_value(tables: Tables, present: Int64s) -> str | None:
    items, last_bin = tables.items.array[present], len(tables.bins.records) - 1
    if not _within(items["size"], SMALLEST, LARGEST) or not _within(
        tables.bins.records["capacity"], 0, LARGEST
    ):
        return "a size or a capacity is out of range"
    if not _within(tables.holders(present), NONE, last_bin):
        return "a copy is in no bin that exists"
    starts, last = items["choices"], tables.choices_end - 1
    if not _within(starts, 0, last) or not _within(tables.choices.array[starts], 0, last - starts):
        return "an item's choices lie outside their array"
    return None if _within(tables.chosen(starts)[1], 0, last_bin) else "a choice is no bin that exists"


def _bad_lists(tables: Tables, present: Int64s) -> list[str]:
    bins, copies, holders = tables.bins.records, tables.copies.array, tables.holders(present)
    rows, slots = np.nonzero(holders != NONE)
    items, numbers, held = (
        tables.items.array[present[rows]],
        present[rows] * tables.width + slots,
        holders[rows, slots],
    )
    is_pinned = tables.choices.array[items["choices"]] <= np.bincount(rows)[rows]
    kinds = np.where(items["choices"] == ANYWHERE, FREE, np.where(is_pinned, PINNED, LISTED))
    problems = []
    counts, free, loads = (
        np.bincount(held, each, len(bins)) for each in (None, kinds == FREE, items["size"])
    )
    are_counts_right = np.array_equal(counts, bins["count"]) and np.array_equal(free, bins["free"])
    if not are_counts_right or not np.allclose(loads, bins["load"], rtol=1e-7, atol=0):
        problems.append("a bin's load is not that of its copies")
    list_of, firsts = np.full(len(copies), NONE), np.full(3 * len(bins), NONE)
    list_of[numbers] = 3 * held + kinds
    after, is_first = copies["next"][numbers], copies["previous"][numbers] == NONE
    firsts[list_of[numbers[is_first]]] = numbers[is_first]
    inner, following = numbers[after != NONE], after[after != NONE]
    if not (
        _within(following, 0, len(copies) - 1)
        and np.array_equal(copies["previous"][following], inner)
        and np.array_equal(list_of[following], list_of[inner])
        and np.array_equal(firsts, bins["first"].ravel())
        and len(inner) + np.count_nonzero(firsts != NONE) == len(numbers)
    ):
        problems.append("a bin's lists are not those of its copies")
    return problems

"""The Dancing-Kickout algorithm (section 4 of the forest paper). Bins are vertices, and keys are edges.

A phase puts keys in one half of each bin, by the forest's rank-based walk, while it sweeps the keys of the
phase before out of the other half. A half has three slots for tree edges and one for an edge that closes a
cycle. Rank trees cannot forget a deleted edge, so each phase starts with new ones.
"""

from dynastruct_core.kernels.intrinsics import prefetch, widen
from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.cuckoo_tables.chains import (
    HALF,
    IGNORED,
    WORD,
    Chains,
    bins_of,
    count_marked,
    entry_at,
    link_after,
    link_to_marked,
    other_bin,
    splice_in,
    splice_out,
    stash_of,
)
from dynastruct_core.structures.shared.orienting import rank_tree
from dynastruct_core.structures.shared.orienting.walk import Walks, flipper, walker

PRIMARIES, TREE_SLOTS, HALF_SLOTS = 2, 3, 4
MAX_STASH = 8

MAX_LOAD, SWEEP_BINS = 0.4, 13
"""Keys for each bin, and the paper's 1 / epsilon. A phase then sees under 0.5 keys a bin, which is viable."""

RANK_STAMP = 64
"""Added to the ranks of odd phases. A bin with the wrong stamp is a tree of its own."""

_ALL = HALF | IGNORED
_AHEAD = 16


@inline
def _degree(table: Chains, holder: int) -> int:
    return count_marked(table, holder, _ALL, table.counters.active)


@inline
def _used_slots(table: Chains, holder: int) -> int:
    return count_marked(table, holder, HALF, table.counters.active)


@inline
def _has_room(table: Chains, holder: int) -> bool:
    return _degree(table, holder) < TREE_SLOTS and _used_slots(table, holder) < HALF_SLOTS


@inline
def _link_to_slot(table: Chains, holder: int, slot: int) -> int:
    return link_to_marked(table, holder, _ALL, table.counters.active, slot)


@inline
def _head_at(table: Chains, holder: int, slot: int) -> int:
    return other_bin(table, entry_at(table, _link_to_slot(table, holder, slot)), holder)


@inline
def _exchange(table: Chains, holder: int, slot: int, entry: int) -> tuple[int, int]:
    link = _link_to_slot(table, holder, slot)
    kicked = splice_out(table, link)
    splice_in(table, link, entry)
    return other_bin(table, kicked, holder), kicked


@inline
def _append(table: Chains, holder: int, entry: int) -> None:
    splice_in(table, _link_to_slot(table, holder, TREE_SLOTS), entry)


_walk = walker(_degree, _head_at, _has_room)
_flip = flipper(_exchange, _append)


@inline
def _enter_phase(table: Chains, holder: int) -> None:
    stamp = RANK_STAMP * table.counters.active
    if table.ranks[holder] & RANK_STAMP != stamp:
        table.parents[holder], table.ranks[holder] = 0, stamp


@jit
def place(table: Chains, entry: int) -> None:
    """Put an entry that is in no chain into the active half or, failing that, the stash."""
    counters = table.counters
    one, two = bins_of(table, table.entries[entry, WORD])
    _enter_phase(table, one)
    _enter_phase(table, two)
    counters.inserts += 1
    rank_one, rank_two = rank_tree.join(table.parents, table.ranks, one, two)
    if rank_one:
        source = one if rank_one <= rank_two else two
        steps = _walk(
            table, source, Walks(PRIMARIES, table.length, table.attempts), table.random, table.trail
        )
        if steps >= 0:
            table.marks[entry] = counters.active
            _flip(table, source, entry, steps, table.trail)
            counters.kickouts += steps
            counters.max_kickouts = max(counters.max_kickouts, steps)
            return
    _set_aside(table, entry, one, two)


@inline
def _set_aside(table: Chains, entry: int, one: int, two: int) -> None:
    """For the paper's bad edges. A key that was deleted earlier in the phase looks like one too.

    Those can be many, so any free slot serves, where the paper stashes a key whose bins both hold one.
    """
    mark = table.marks[entry] = table.counters.active | IGNORED
    if count_marked(table, two, _ALL, mark) < count_marked(table, one, _ALL, mark):
        one, two = two, one
    if _used_slots(table, one) < HALF_SLOTS:
        splice_in(table, one, entry)
    elif _used_slots(table, two) < HALF_SLOTS:
        splice_in(table, two, entry)
    else:
        splice_in(table, stash_of(table), entry)
        table.counters.stashed += 1


@inline
def prefetch_bins(table: Chains, word: int) -> None:
    for holder in bins_of(table, word):
        prefetch(table.links, holder)
        prefetch(table.parents, holder)
        prefetch(table.ranks, holder)


@inline
def prefetch_entry(table: Chains, entry: int) -> None:
    prefetch(table.entries, entry * table.entries.shape[1])
    prefetch(table.marks, entry)
    prefetch(table.links, link_after(table, entry))


@jit
def _reinsert_old_keys(table: Chains, chain: int) -> None:
    old_half = table.counters.active ^ HALF
    while True:
        link = link_to_marked(table, chain, HALF, old_half, 0)
        if not table.links[link]:
            return
        table.counters.stashed -= chain == stash_of(table)
        table.counters.reinserts += 1
        place(table, splice_out(table, link))


@jit
def sweep(table: Chains) -> None:
    """One operation's share of the gradual rebuild. The first of a phase also reinserts the stash."""
    counters, bins = table.counters, stash_of(table)
    counters.writes += 1
    if counters.sweep == bins:
        counters.sweep, counters.active = 0, counters.active ^ HALF
        _reinsert_old_keys(table, bins)
    start = counters.sweep
    counters.sweep = min(start + SWEEP_BINS, bins)
    for holder in range(start, counters.sweep):
        if holder + 2 * _AHEAD < bins:
            prefetch_entry(table, max(entry_at(table, holder + 2 * _AHEAD), 0))
            prefetch_bins(table, widen(table.entries[max(entry_at(table, holder + _AHEAD), 0), WORD]))
        _enter_phase(table, holder)
        if table.links[holder]:
            _reinsert_old_keys(table, holder)

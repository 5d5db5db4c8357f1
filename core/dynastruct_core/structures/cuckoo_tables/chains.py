"""Where a key lives in a Dancing-Kickout table: in a chain, so that a bin's 8 slots cost nothing while empty.

    links:    | a chain for each bin | the stash's chain | the link after each entry |
    entries:  key word, then the address of the key's record (long keys) and the value (int values)
    marks:    for each entry, its HALF of the bin, and whether it is an edge that walks ignore

A link holds the index of the next entry's own link, or 0. Entries are dense, and a kickout moves no key.
"""

from typing import Annotated, NamedTuple

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import shift_right, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int8s,
    Int32s,
    Int64Rows,
    Int64s,
    OneRecord,
    inline,
    one_of,
)
from dynastruct_core.structures.shared.cuckoo.tabulation import tabulate

WORD, RECORD = 0, 1
HALF, IGNORED = 1, 2

COUNTERS = counters_type("size inserts kickouts max_kickouts stashed sweep active reinserts writes")
"""`sweep` is the next bin to be rebuilt, and `active` the half that takes keys in this phase."""


class Chains(NamedTuple):
    """A table as kernels see it. `parents` and `ranks` are the rank trees of the active half."""

    links: Int32s
    entries: Int64Rows
    marks: Int8s
    parents: Int32s
    ranks: Int8s
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    characters: Int64s
    random: Int64s
    trail: Int32s
    seed: int
    length: int
    attempts: int


@inline
def stash_of(table: Chains) -> int:
    """The stash's chain, which is also the number of bins."""
    return len(table.parents)


@inline
def bins_of(table: Chains, word: int) -> tuple[int, int]:
    hashed = tabulate(table.characters, word) if len(table.characters) else mix(word ^ table.seed)
    return shift_right(hashed, 32) * stash_of(table) >> 32, (hashed & 0xFFFFFFFF) * stash_of(table) >> 32


@inline
def other_bin(table: Chains, entry: int, holder: int) -> int:
    one, two = bins_of(table, table.entries[entry, WORD])
    return one + two - holder


@inline
def link_after(table: Chains, entry: int) -> int:
    return stash_of(table) + 1 + entry


@inline
def entry_at(table: Chains, link: int) -> int:
    """The entry that a link points to, which is negative at a chain's end."""
    return widen(table.links[link]) - link_after(table, 0)


@inline
def splice_in(table: Chains, link: int, entry: int) -> None:
    table.links[link_after(table, entry)], table.links[link] = table.links[link], link_after(table, entry)


@inline
def splice_out(table: Chains, link: int) -> int:
    entry = entry_at(table, link)
    if BOUNDS_CHECKS:
        assert entry >= 0, "the end of a chain"
    table.links[link] = table.links[link_after(table, entry)]
    return entry


@inline
def link_to_marked(table: Chains, chain: int, mask: int, mark: int, skip: int) -> int:
    """The link to the chain's first entry with these marks, after skipping some, or to the chain's end."""
    link = chain
    while table.links[link]:
        if table.marks[entry_at(table, link)] & mask == mark:
            if skip == 0:
                break
            skip -= 1
        link = widen(table.links[link])
    return link


@inline
def count_marked(table: Chains, chain: int, mask: int, mark: int) -> int:
    link, count = chain, 0
    while table.links[link]:
        count += table.marks[entry_at(table, link)] & mask == mark
        link = widen(table.links[link])
    return count

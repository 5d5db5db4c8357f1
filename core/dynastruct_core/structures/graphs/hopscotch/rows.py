"""The rows of a hopscotch CSR, and the hash tables that find an arc in a long one.

    heads: | row 0 . . | row 1 . | hole | row 3 | row 2 . . . . |  free
                  ^ gaps                        ^ relocated     ^ top

A row is unordered. A hub's table is `| mask | entry ... |` in `tables`. It probes linearly and is at most
half full, and an entry is 1 + a slot of `heads`, or 0. Position 0 is unused, so that 0 means no table.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import leading_zeros, prefetch, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Floats,
    Int32s,
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.kernels.scan import position_of

HUB_DEGREE = 128
"""From here a table beats a scan. A hub keeps its table down to half of this."""

ROW = record_type(start=np.int32, degree=np.int32, capacity=np.int32, table=np.int32)
STATISTICS = ("inserts", "probes", "max_probes", "copies", "relocations", "rebuilds")
COUNTERS = record_type(
    arcs=np.int64,
    top=np.int64,
    negative=np.int64,  # The arcs whose weight is.
    hubs=np.int64,
    tables_top=np.int64,
    tables_live=np.int64,  # The entries of `tables` that belong to a hub now.
    **dict.fromkeys(STATISTICS, np.int64),
)


class Csr(NamedTuple):
    rows: Annotated[Records, rows_of(ROW)]
    heads: Int32s
    weights: Floats
    """Parallel to `heads`, or empty."""
    tables: Int32s
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    seed: int


@inline
def start_of(csr: Csr, row: int) -> int:
    """Here and below, an unsigned index spares the test for a negative one."""
    return widen(csr.rows[np.uint64(row)].start)


@inline
def degree_of(csr: Csr, row: int) -> int:
    return widen(csr.rows[np.uint64(row)].degree)


@inline
def capacity_of(csr: Csr, row: int) -> int:
    return widen(csr.rows[np.uint64(row)].capacity)


@inline
def table_of(csr: Csr, row: int) -> int:
    return widen(csr.rows[np.uint64(row)].table)


@inline
def table_size(degree: int) -> int:
    """The least power of two that is at least twice the degree."""
    return 1 << (64 - leading_zeros(2 * degree - 1))


@inline
def _home(csr: Csr, head: int) -> int:
    return mix(head ^ csr.seed)


@inline
def entry_of(csr: Csr, table: int, head: int) -> int:
    """Where in `tables` the head's entry is, or the empty entry at which it belongs."""
    mask = widen(csr.tables[table])
    place = _home(csr, head) & mask
    while True:
        entry = csr.tables[np.uint64(table + 1 + place)]
        if entry == 0 or csr.heads[np.uint64(entry - 1)] == head:
            return table + 1 + place
        place = (place + 1) & mask


@inline
def slot_of(csr: Csr, tail: int, head: int) -> int:
    """The arc's place in `heads`, or -1."""
    if table_of(csr, tail):
        return widen(csr.tables[entry_of(csr, table_of(csr, tail), head)]) - 1
    start = start_of(csr, tail)
    return position_of(csr.heads, start, start + degree_of(csr, tail), head)


@inline
def look_ahead(csr: Csr, ends: Int64s, arc: int, step: int) -> None:
    """Start loading the row of a later arc, and what the row of a nearer one points at."""
    if arc + 32 * step < len(ends):
        prefetch(csr.rows, ends[arc + 32 * step])
        near = arc + 16 * step
        tail = max(ends[near], 0)
        table, start = table_of(csr, tail), start_of(csr, tail)
        stop = start + degree_of(csr, tail)
        # Hub or not, since a branch on that would often be mispredicted.
        prefetch(csr.tables, table + 1 + (_home(csr, ends[near ^ 1]) & widen(csr.tables[np.uint64(table)])))
        prefetch(csr.heads, start)
        prefetch(csr.heads, (start + stop) >> 1)
        prefetch(csr.heads, stop)


@inline
def move_arc(csr: Csr, row: int, to: int, slot: int) -> None:
    if table_of(csr, row):
        csr.tables[entry_of(csr, table_of(csr, row), widen(csr.heads[slot]))] = to + 1
    csr.heads[to] = csr.heads[slot]
    if len(csr.weights):
        csr.weights[to] = csr.weights[slot]


@jit
def shift_entries(csr: Csr, table: int, distance: int) -> None:
    """Follow a row that has moved as a whole."""
    entries = csr.tables[table + 1 : table + 2 + csr.tables[table]]
    for place in range(len(entries)):
        entries[place] += distance * (entries[place] != 0)


@jit
def drop_table(csr: Csr, row: int) -> None:
    if table_of(csr, row):
        csr.counters.tables_live -= csr.tables[table_of(csr, row)] + 2
        csr.counters.hubs -= 1
        csr.rows[row].table = 0


@jit
def build_table(csr: Csr, row: int, table: int, size: int) -> None:
    """Index a row afresh, in room that the caller has found."""
    if BOUNDS_CHECKS:
        assert size >= 2 * degree_of(csr, row), "more than half full"
    drop_table(csr, row)
    csr.rows[row].table, csr.tables[table] = table, size - 1
    csr.counters.tables_live += size + 1
    csr.counters.hubs += 1
    entries, start = csr.tables[table + 1 : table + 1 + size], start_of(csr, row)
    for place in range(size):
        entries[place] = 0
    for slot in range(start, start + degree_of(csr, row)):
        place = _home(csr, widen(csr.heads[slot])) & (size - 1)
        while entries[place]:
            place = (place + 1) & (size - 1)
        entries[place] = slot + 1


@jit
def erase_entry(csr: Csr, table: int, head: int) -> None:
    """Backward-shift deletion, which leaves no tombstone."""
    if BOUNDS_CHECKS:
        assert csr.tables[entry_of(csr, table, head)] != 0, "no such arc"
    mask = widen(csr.tables[table])
    entries = csr.tables[table + 1 : table + 2 + mask]
    hole = entry_of(csr, table, head) - table - 1
    place = (hole + 1) & mask
    while entries[place]:
        home = _home(csr, widen(csr.heads[entries[place] - 1]))
        if (place - home) & mask >= (place - hole) & mask:
            entries[hole], hole = entries[place], place
        place = (place + 1) & mask
    entries[hole] = 0

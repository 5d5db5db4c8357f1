"""The rows of a hopscotch CSR, and the hash tables that find an arc in a long one.

    heads: | row 0 . . | row 1 . | hole | row 3 | row 2 . . . . |  free
                  ^ gaps                        ^ relocated     ^ TOP

A row is unordered. A hub's table is `| mask | entry ... |` in `tables`. It probes linearly and is at most
half full, and an entry is 1 + a slot of `heads`, or 0. Position 0 is unused, so that 0 means no table.
"""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import leading_zeros, prefetch, widen
from dynastruct_core.kernels.jit import Floats, Int32Rows, Int32s, Int64s, inline, jit
from dynastruct_core.kernels.scan import position_of

HUB_DEGREE = 128
"""From here a table beats a scan. A hub keeps its table down to half of this."""

# Columns of `Csr.rows`.
START, DEGREE, CAPACITY, TABLE = range(4)
COLUMNS = 4

# Entries of `Csr.counters`. Those from INSERTS on are running statistics.
ARCS, TOP, NEGATIVE, HUBS, TABLES_TOP, TABLES_LIVE = range(6)
INSERTS, PROBES, MAX_PROBES, COPIES, RELOCATIONS, REBUILDS = range(6, 12)
COUNTERS = 12


class Csr(NamedTuple):
    rows: Int32Rows
    heads: Int32s
    weights: Floats
    """Parallel to `heads`, or empty."""
    tables: Int32s
    counters: Int64s
    seed: int


@inline
def field(csr: Csr, row: int, column: int) -> int:
    """An unsigned index spares the test for a negative one."""
    return widen(csr.rows[np.uint64(row), column])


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
    if field(csr, tail, TABLE):
        return widen(csr.tables[entry_of(csr, field(csr, tail, TABLE), head)]) - 1
    start = field(csr, tail, START)
    return position_of(csr.heads, start, start + field(csr, tail, DEGREE), head)


@inline
def look_ahead(csr: Csr, ends: Int64s, arc: int, step: int) -> None:
    """Start loading the row of a later arc, and what the row of a nearer one points at."""
    if arc + 32 * step < len(ends):
        prefetch(csr.rows, COLUMNS * ends[arc + 32 * step])
        near = arc + 16 * step
        tail = max(ends[near], 0)
        table, start = field(csr, tail, TABLE), field(csr, tail, START)
        stop = start + field(csr, tail, DEGREE)
        # Hub or not, since a branch on that would often be mispredicted.
        prefetch(csr.tables, table + 1 + (_home(csr, ends[near ^ 1]) & widen(csr.tables[np.uint64(table)])))
        prefetch(csr.heads, start)
        prefetch(csr.heads, (start + stop) >> 1)
        prefetch(csr.heads, stop)


@inline
def move_arc(csr: Csr, row: int, to: int, slot: int) -> None:
    if field(csr, row, TABLE):
        csr.tables[entry_of(csr, field(csr, row, TABLE), widen(csr.heads[slot]))] = to + 1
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
    if field(csr, row, TABLE):
        csr.counters[TABLES_LIVE] -= csr.tables[field(csr, row, TABLE)] + 2
        csr.counters[HUBS] -= 1
        csr.rows[row, TABLE] = 0


@jit
def build_table(csr: Csr, row: int, table: int, size: int) -> None:
    """Index a row afresh, in room that the caller has found."""
    drop_table(csr, row)
    csr.rows[row, TABLE], csr.tables[table] = table, size - 1
    csr.counters[TABLES_LIVE] += size + 1
    csr.counters[HUBS] += 1
    entries, start = csr.tables[table + 1 : table + 1 + size], field(csr, row, START)
    for place in range(size):
        entries[place] = 0
    for slot in range(start, start + field(csr, row, DEGREE)):
        place = _home(csr, widen(csr.heads[slot])) & (size - 1)
        while entries[place]:
            place = (place + 1) & (size - 1)
        entries[place] = slot + 1


@jit
def erase_entry(csr: Csr, table: int, head: int) -> None:
    """Backward-shift deletion, which leaves no tombstone."""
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

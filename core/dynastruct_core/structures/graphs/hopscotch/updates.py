"""Inserts, deletes and rebuilds of a hopscotch CSR."""

from dynastruct_core.kernels.intrinsics import move, prefetch, unlikely, widen
from dynastruct_core.kernels.jit import (
    Bools,
    Floats,
    Int32s,
    Int64s,
    ReadFloats,
    ReadInt64s,
    inline,
    jit,
    kernel,
)
from dynastruct_core.kernels.scan import position_of
from dynastruct_core.structures.graphs.adjacency import Arcs
from dynastruct_core.structures.graphs.hopscotch.rows import (
    ARCS,
    CAPACITY,
    COPIES,
    DEGREE,
    HUB_DEGREE,
    INSERTS,
    MAX_PROBES,
    NEGATIVE,
    PROBES,
    RELOCATIONS,
    START,
    TABLE,
    TABLES_TOP,
    TOP,
    Csr,
    build_table,
    drop_table,
    entry_of,
    erase_entry,
    field,
    look_ahead,
    move_arc,
    shift_entries,
    slot_of,
    table_size,
)

MAX_HOPS = 4
LEAST_CAPACITY = 4
UNBOUNDED = -1
DONE, NEEDS_REBUILD = 0, -1


@kernel
def insert(
    csr: Csr, arcs: Arcs, weights: ReadFloats, max_hops: int, most_arcs: int, created: Bools
) -> tuple[int, int]:
    """Returns the arc it stopped at, and why: DONE, NEEDS_REBUILD, or the room that it needs in `tables`."""
    ends, counters = arcs.ends, csr.counters
    for arc in range(arcs.first, len(ends), arcs.step):
        look_ahead(csr, ends, arc, arcs.step)
        tail, head = ends[arc], ends[arc ^ 1]
        start, degree, table = field(csr, tail, START), field(csr, tail, DEGREE), field(csr, tail, TABLE)
        entry = entry_of(csr, table, head) if table else 0
        slot = widen(csr.tables[entry]) - 1 if table else position_of(csr.heads, start, start + degree, head)
        is_new = slot < 0
        if is_new:
            if unlikely(2 * degree > csr.tables[table] if table else degree + 1 >= HUB_DEGREE):
                # A row with many gaps is expected to fill them, so its table skips a size.
                expected = min(max(field(csr, tail, CAPACITY), degree + 1), 4 * degree)
                table, size = counters[TABLES_TOP], table_size(expected)
                if table + size + 1 > len(csr.tables):
                    return arc, size + 1
                build_table(csr, tail, table, size)
                counters[TABLES_TOP] += size + 1
                entry = entry_of(csr, table, head)
            if counters[ARCS] >= most_arcs:
                return arc, NEEDS_REBUILD
            if degree == field(csr, tail, CAPACITY) and not _find_room(csr, tail, max_hops):
                return arc, NEEDS_REBUILD
            slot = field(csr, tail, START) + degree
            if table:
                csr.tables[entry] = slot + 1
            csr.heads[slot], csr.rows[tail, DEGREE] = head, degree + 1
            counters[ARCS] += 1
            counters[INSERTS] += 1
            created[arc >> 1] = True
        if len(csr.weights):
            counters[NEGATIVE] += widen(weights[arc >> 1] < 0) - (not is_new and csr.weights[slot] < 0)
            csr.weights[slot] = weights[arc >> 1]
    return len(ends), DONE


@inline
def _end(csr: Csr, row: int) -> int:
    return field(csr, row, START) + field(csr, row, CAPACITY)


@inline
def _find_room(csr: Csr, row: int, max_hops: int) -> bool:
    """The paper's insert: hop the nearest gap on the right over to a full row. Failing that, relocate it."""
    counters, last = csr.counters, row
    while (
        field(csr, last, DEGREE) == field(csr, last, CAPACITY)
        and last - row != max_hops
        and last + 1 < len(csr.rows)
        and field(csr, last + 1, START) == _end(csr, last)
    ):
        last += 1
    counters[PROBES] += last - row
    counters[MAX_PROBES] = max(counters[MAX_PROBES], last - row)
    if field(csr, last, DEGREE) == field(csr, last, CAPACITY):
        if max_hops != UNBOUNDED:
            return _relocate(csr, row)
        # The search ran off the last row, where the paper is silent. The free space serves as its gap.
        if counters[TOP] == len(csr.heads):
            return False
        counters[TOP] += 1
    else:
        csr.rows[last, CAPACITY] -= 1
    for passed in range(last, row, -1):
        start = field(csr, passed, START)
        move_arc(csr, passed, start + field(csr, passed, DEGREE), start)
        csr.rows[passed, START] = start + 1
    csr.rows[row, CAPACITY] += 1
    return True


@jit
def _relocate(csr: Csr, row: int) -> bool:
    """Double a full row, at the top of the array. Its old place becomes gaps of the row before."""
    counters, start, degree = csr.counters, field(csr, row, START), field(csr, row, DEGREE)
    to = start if start + degree == counters[TOP] else counters[TOP]
    capacity = max(LEAST_CAPACITY, 2 * degree)
    if to + capacity > len(csr.heads):
        return False
    if to != start:
        _copy_row(csr, row, csr.heads, csr.weights, to)
        if row and _end(csr, row - 1) == start:
            csr.rows[row - 1, CAPACITY] += degree
        counters[RELOCATIONS] += 1
    csr.rows[row, CAPACITY], counters[TOP] = capacity, to + capacity
    return True


@inline
def _copy_row(csr: Csr, row: int, heads: Int32s, weights: Floats, to: int) -> None:
    start, degree = field(csr, row, START), field(csr, row, DEGREE)
    move(heads, to, csr.heads, start, degree)
    if len(weights):
        move(weights, to, csr.weights, start, degree)
    if field(csr, row, TABLE):
        shift_entries(csr, field(csr, row, TABLE), to - start)
    csr.rows[row, START] = to
    csr.counters[COPIES] += degree


@kernel
def delete(csr: Csr, arcs: Arcs, deleted: Bools) -> None:
    """The row's last arc fills the hole, so the gap is at the row's end like any other."""
    ends = arcs.ends
    for arc in range(arcs.first, len(ends), arcs.step):
        look_ahead(csr, ends, arc, arcs.step)
        tail, head = ends[arc], ends[arc ^ 1]
        slot = slot_of(csr, tail, head) if tail >= 0 else -1
        if slot < 0:
            continue
        deleted[arc >> 1] = True
        degree, table = field(csr, tail, DEGREE) - 1, field(csr, tail, TABLE)
        csr.counters[ARCS] -= 1
        csr.counters[NEGATIVE] -= len(csr.weights) > 0 and csr.weights[slot] < 0
        if table:
            erase_entry(csr, table, head)
        if slot != field(csr, tail, START) + degree:
            move_arc(csr, tail, slot, field(csr, tail, START) + degree)
        csr.rows[tail, DEGREE] = degree
        if table and 2 * degree < HUB_DEGREE:
            drop_table(csr, tail)
        elif table and 16 * degree < csr.tables[table]:
            build_table(csr, tail, table, table_size(2 * degree))


@kernel
def count_tails(arcs: Arcs, counts: Int64s) -> None:
    """Add each vertex's number of these arcs to its count."""
    for arc in range(arcs.first, len(arcs.ends), arcs.step):
        counts[arcs.ends[arc]] += 1


@kernel
def rebuild(csr: Csr, gaps: ReadInt64s, heads: Int32s, weights: Floats) -> None:
    """Copy the rows into new arrays, in vertex order and each followed by its gaps."""
    top = 0
    for row in range(len(csr.rows)):
        prefetch(csr.heads, field(csr, min(row + 16, len(csr.rows) - 1), START))
        _copy_row(csr, row, heads, weights, top)
        csr.rows[row, CAPACITY] = field(csr, row, DEGREE) + gaps[row]
        top += field(csr, row, CAPACITY)
    csr.counters[TOP] = top


@kernel
def pack_tables(csr: Csr, hubs: ReadInt64s) -> None:
    """Slide the tables of these rows, given in order of position, down over those that were outgrown."""
    top = 1
    for row in hubs:
        length = widen(csr.tables[field(csr, row, TABLE)]) + 2
        move(csr.tables, top, csr.tables, field(csr, row, TABLE), length)
        csr.rows[row, TABLE], top = top, top + length
    csr.counters[TABLES_TOP] = top

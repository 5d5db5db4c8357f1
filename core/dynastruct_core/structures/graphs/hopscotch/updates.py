"""Inserts, deletes and rebuilds of a hopscotch CSR."""

from dynastruct_core.kernels.intrinsics import move, prefetch, unlikely, widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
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
    HUB_DEGREE,
    Csr,
    build_table,
    capacity_of,
    degree_of,
    drop_table,
    entry_of,
    erase_entry,
    look_ahead,
    move_arc,
    shift_entries,
    slot_of,
    start_of,
    table_of,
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
    """The hopscotch insert of the paper, for each arc in turn. An arc that is there gets the new weight.

    Returns the arc it stopped at, which is not stored, and why: DONE, NEEDS_REBUILD, or the room that it
    needs in `tables`.
    """
    ends, counters = arcs.ends, csr.counters
    for arc in range(arcs.first, len(ends), arcs.step):
        look_ahead(csr, ends, arc, arcs.step)
        tail, head = ends[arc], ends[arc ^ 1]
        start, degree, table = start_of(csr, tail), degree_of(csr, tail), table_of(csr, tail)
        entry = entry_of(csr, table, head) if table else 0
        slot = widen(csr.tables[entry]) - 1 if table else position_of(csr.heads, start, start + degree, head)
        is_new = slot < 0
        if is_new:
            if unlikely(2 * degree > csr.tables[table] if table else degree + 1 >= HUB_DEGREE):
                # A row with many gaps is expected to fill them, so its table skips a size.
                expected = min(max(capacity_of(csr, tail), degree + 1), 4 * degree)
                table, size = counters.tables_top, table_size(expected)
                if table + size + 1 > len(csr.tables):
                    return arc, size + 1
                build_table(csr, tail, table, size)
                counters.tables_top += size + 1
                entry = entry_of(csr, table, head)
            if counters.arcs >= most_arcs:
                return arc, NEEDS_REBUILD
            if degree == capacity_of(csr, tail) and not _find_room(csr, tail, max_hops):
                return arc, NEEDS_REBUILD
            slot = start_of(csr, tail) + degree
            if table:
                csr.tables[entry] = slot + 1
            csr.heads[slot], csr.rows[tail].degree = head, degree + 1
            counters.arcs += 1
            counters.inserts += 1
            created[arc >> 1] = True
        if len(csr.weights):
            counters.negative += widen(weights[arc >> 1] < 0) - (not is_new and csr.weights[slot] < 0)
            csr.weights[slot] = weights[arc >> 1]
    return len(ends), DONE


@inline
def _end(csr: Csr, row: int) -> int:
    return start_of(csr, row) + capacity_of(csr, row)


@inline
def _find_room(csr: Csr, row: int, max_hops: int) -> bool:
    """The paper's insert: hop the nearest gap on the right over to a full row. Failing that, relocate it."""
    counters, last = csr.counters, row
    while (
        degree_of(csr, last) == capacity_of(csr, last)
        and last - row != max_hops
        and last + 1 < len(csr.rows)
        and start_of(csr, last + 1) == _end(csr, last)
    ):
        last += 1
    counters.probes += last - row
    counters.max_probes = max(counters.max_probes, last - row)
    if degree_of(csr, last) == capacity_of(csr, last):
        if max_hops != UNBOUNDED:
            return _relocate(csr, row)
        # The search ran off the last row, where the paper is silent. The free space serves as its gap.
        if counters.top == len(csr.heads):
            return False
        counters.top += 1
    else:
        csr.rows[last].capacity -= 1
    for passed in range(last, row, -1):
        start = start_of(csr, passed)
        move_arc(csr, passed, start + degree_of(csr, passed), start)
        csr.rows[passed].start = start + 1
    csr.rows[row].capacity += 1
    return True


@jit
def _relocate(csr: Csr, row: int) -> bool:
    """Double a full row, at the top of the array. Its old place becomes gaps of the row before."""
    if BOUNDS_CHECKS:
        assert degree_of(csr, row) == capacity_of(csr, row), "the row has a gap"
    counters, start, degree = csr.counters, start_of(csr, row), degree_of(csr, row)
    to = start if start + degree == counters.top else counters.top
    capacity = max(LEAST_CAPACITY, 2 * degree)
    if to + capacity > len(csr.heads):
        return False
    if to != start:
        _copy_row(csr, row, csr.heads, csr.weights, to)
        if row and _end(csr, row - 1) == start:
            csr.rows[row - 1].capacity += degree
        counters.relocations += 1
    csr.rows[row].capacity, counters.top = capacity, to + capacity
    return True


@inline
def _copy_row(csr: Csr, row: int, heads: Int32s, weights: Floats, to: int) -> None:
    start, degree = start_of(csr, row), degree_of(csr, row)
    move(heads, to, csr.heads, start, degree)
    if len(weights):
        move(weights, to, csr.weights, start, degree)
    if table_of(csr, row):
        shift_entries(csr, table_of(csr, row), to - start)
    csr.rows[row].start = to
    csr.counters.copies += degree


@kernel
def delete(csr: Csr, arcs: Arcs, deleted: Bools) -> None:
    """Remove arcs, in expected constant time. The row's last arc fills the hole, so gaps stay at its end."""
    ends = arcs.ends
    for arc in range(arcs.first, len(ends), arcs.step):
        look_ahead(csr, ends, arc, arcs.step)
        if remove_arc(csr, ends[arc], ends[arc ^ 1]):
            deleted[arc >> 1] = True


@inline
def remove_arc(csr: Csr, tail: int, head: int) -> bool:
    """Whether it was there."""
    slot = slot_of(csr, tail, head) if tail >= 0 else -1
    if slot < 0:
        return False
    degree, table = degree_of(csr, tail) - 1, table_of(csr, tail)
    csr.counters.arcs -= 1
    csr.counters.negative -= len(csr.weights) > 0 and csr.weights[slot] < 0
    if table:
        erase_entry(csr, table, head)
    if slot != start_of(csr, tail) + degree:
        move_arc(csr, tail, slot, start_of(csr, tail) + degree)
    csr.rows[tail].degree = degree
    if table and 2 * degree < HUB_DEGREE:
        drop_table(csr, tail)
    elif table and 16 * degree < csr.tables[table]:
        build_table(csr, tail, table, table_size(2 * degree))
    return True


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
        prefetch(csr.heads, start_of(csr, min(row + 16, len(csr.rows) - 1)))
        _copy_row(csr, row, heads, weights, top)
        csr.rows[row].capacity = degree_of(csr, row) + gaps[row]
        top += capacity_of(csr, row)
    csr.counters.top = top


@kernel
def pack_tables(csr: Csr, hubs: ReadInt64s) -> None:
    """Slide the tables of these rows, given in order of position, down over those that were outgrown."""
    top = 1
    for row in hubs:
        length = widen(csr.tables[table_of(csr, row)]) + 2
        move(csr.tables, top, csr.tables, table_of(csr, row), length)
        csr.rows[row].table, top = top, top + length
    csr.counters.tables_top = top

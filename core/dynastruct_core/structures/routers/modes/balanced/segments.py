"""The recursive demands of Algorithm 4, and their places in its load balancers.

A segment is a demand pair in the lowest cluster that holds both its ends. Segment s is the clients 2s and
2s + 1: one for the link out of its source's child and, if it takes two, one for the link into its target's.
What is left are up to three smaller segments. The balancer B^dir(i, j) has the number of the matching (i, j)
with i < j, and B^ovf(i) that of (i, i). A bucket is a port, counted from the end of all ports for B^ovf.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Int64Rows,
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)
from dynastruct_core.structures.routers.modes.balanced.balancer import (
    Balancers,
    add_client,
    join,
    leave,
    remove_client,
)
from dynastruct_core.structures.routers.space.geometry import Cube, digit, matching_of, parting_level, port

# Segment 0 stands for none.
SEGMENT = record_type(
    next=np.int32,
    previous=np.int32,
    source=np.int32,
    target=np.int32,
    demand=np.int32,
    kind=np.int32,
    level=np.int32,
    pieces=(np.int32, 3),
)
HEAD, MIDDLE, TAIL = range(3)
# Kinds, as stored. DIRECT is the middle of an overflowing segment. RELAY is a middle whose children have no
# link, where the paper is stuck: it goes through a third child.
UNUSED, BASE, OVERFLOW, DIRECT, RELAY = range(5)
PAIR = record_type(
    base_count=np.int32,
    firsts=(np.int32, 2),  # Of D^base and D^ovf.
    touched=np.int32,  # 0 if it is on no list of touched balancers. Else 2 more than the next, -1 at the end.
)
ROOT = record_type(
    root=np.int32,
    source=np.int32,
    target=np.int32,
    is_changed=np.int32,
    changed_list=np.int32,  # A list of demands, which only shares the array.
)
COUNTERS = counters_type("in_use top free relays changed")


class Segments(NamedTuple):
    rows: Annotated[Records, rows_of(SEGMENT)]
    roots: Annotated[Records, rows_of(ROOT)]
    """By demand."""
    pairs: Annotated[Records, rows_of(PAIR)]
    """By balancer."""
    touched: Int64Rows
    """By level: the first touched B^dir and B^ovf, or -1."""
    load_bounds: Int64s
    """By level: the paper's L times 20^level."""
    counters: Annotated[OneRecord, one_of(COUNTERS)]
    stack: Int64Rows


@inline
def has_room(segments: Segments) -> bool:
    return bool(segments.counters.in_use + 4 < len(segments.rows))


@inline
def takes_two_links(kind: int) -> bool:
    return kind in (OVERFLOW, RELAY)


@inline
def touch(segments: Segments, balancer: int, level: int, is_overflow: bool) -> None:
    if not segments.pairs[balancer].touched:
        segments.pairs[balancer].touched = segments.touched[level, widen(is_overflow)] + 2
        segments.touched[level, widen(is_overflow)] = balancer


@inline
def mark_changed(segments: Segments, demand: int) -> None:
    if not segments.roots[demand].is_changed:
        segments.roots[demand].is_changed = True
        segments.roots[segments.counters.changed].changed_list = demand
        segments.counters.changed += 1


@jit
def balancer_of(cube: Cube, vertex: int, level: int, far_digit: int) -> int:
    """B^dir between the vertex's child and another, or B^ovf if that is its own."""
    own = digit(cube, vertex, level)
    return matching_of(cube, vertex, level, min(own, far_digit), max(own, far_digit))


@jit
def bucket_of(cube: Cube, vertex: int, level: int, far_digit: int, is_overflow: bool) -> int:
    through, own = port(cube, vertex, level, far_digit), digit(cube, vertex, level)
    if is_overflow:
        return len(cube.neighbors) + through
    return through if own < far_digit else port(cube, widen(cube.neighbors[through]), level, own)


@jit
def link_of(cube: Cube, segments: Segments, loads: Balancers, client: int) -> tuple[int, int]:
    """A client's link: first the end in the child of the segment's source, or for 2s + 1 of its target."""
    row, through = segments.rows[client >> 1], loads.clients[client].bucket % len(cube.neighbors)
    one, two, span = through // (cube.d * cube.k), widen(cube.neighbors[through]), cube.spans[row.level + 1]
    return (one, two) if one // span == (row.target if client & 1 else row.source) // span else (two, one)


@inline
def threshold(cube: Cube, segments: Segments, loads: Balancers, balancer: int, level: int) -> int:
    """T^ovf."""
    links = widen(loads.balancers[balancer].bucket_count)
    return int(max(0, segments.load_bounds[level] * (4 * links - cube.spans[level + 1])))


@jit
def enlist(cube: Cube, segments: Segments, loads: Balancers, segment: int, kind: int, third: int) -> None:
    """Make a segment a client of the balancers that its kind calls for. Only a RELAY has a `third` child."""
    row = segments.rows[segment]
    level, is_overflow = widen(row.level), kind == OVERFLOW
    row.kind = kind
    segments.counters.relays += kind == RELAY
    for side in range(1 + takes_two_links(kind)):
        end, other = widen(row.target if side else row.source), widen(row.source if side else row.target)
        own, far = digit(cube, end, level), third if kind == RELAY else digit(cube, other, level)
        balancer = balancer_of(cube, end, level, own if is_overflow else far)
        second = 0 if takes_two_links(kind) else bucket_of(cube, other, level, own, is_overflow)
        add_client(loads, balancer, 2 * segment + side, bucket_of(cube, end, level, far, is_overflow), second)
        touch(segments, balancer, level, is_overflow)
    if kind <= OVERFLOW:
        pair = balancer_of(cube, widen(row.source), level, digit(cube, widen(row.target), level))
        firsts = segments.pairs[pair].firsts
        firsts[kind - BASE] = join(segments.rows, segment, firsts[kind - BASE])
        segments.pairs[pair].base_count += kind == BASE


@jit
def release(cube: Cube, segments: Segments, loads: Balancers, segment: int) -> None:
    """Undo `enlist`."""
    row = segments.rows[segment]
    level, kind = widen(row.level), widen(row.kind)
    row.kind = UNUSED
    segments.counters.relays -= kind == RELAY
    for client in range(2 * segment, 2 * segment + 1 + takes_two_links(kind)):
        remove_client(loads, client)
        touch(segments, widen(loads.clients[client].balancer), level, kind == OVERFLOW)
    if kind <= OVERFLOW:
        pair = balancer_of(cube, widen(row.source), level, digit(cube, widen(row.target), level))
        firsts = segments.pairs[pair].firsts
        firsts[kind - BASE] = leave(segments.rows, segment, firsts[kind - BASE])
        segments.pairs[pair].base_count -= kind == BASE


@jit
def enlist_middle(cube: Cube, segments: Segments, loads: Balancers, segment: int) -> None:
    """Direct if it can be. If not, on-demand pruning has left a third child that is joined to both."""
    row, counts = segments.rows[segment], loads.balancers
    source, target, level = widen(row.source), widen(row.target), widen(row.level)
    chosen, least = -1, 0.0
    if counts[balancer_of(cube, source, level, digit(cube, target, level))].bucket_count == 0:
        for third in range(cube.k):
            one, two = (
                counts[balancer_of(cube, source, level, third)],
                counts[balancer_of(cube, target, level, third)],
            )
            if one.bucket_count and two.bucket_count:
                cost = (one.client_count + 1) / one.bucket_count + (two.client_count + 1) / two.bucket_count
                if chosen < 0 or cost < least:
                    chosen, least = third, cost
    enlist(cube, segments, loads, segment, DIRECT if chosen < 0 else RELAY, chosen)


@jit
def allocate(cube: Cube, segments: Segments, demand: int, source: int, target: int) -> int:
    counters, segment = segments.counters, segments.counters.free
    if segment:
        counters.free = segments.rows[segment].next
    else:
        counters.top += 1
        segment = counters.top
    counters.in_use += 1
    row = segments.rows[segment]
    row.source, row.target, row.demand = source, target, demand
    row.level = parting_level(cube, source, target)
    row.pieces[HEAD] = row.pieces[MIDDLE] = row.pieces[TAIL] = 0
    return int(segment)


@jit
def destroy(cube: Cube, segments: Segments, loads: Balancers, segment: int) -> None:
    """Remove a segment, if it is not 0, with all that it was split into."""
    stack, depth = segments.stack, 1
    stack[0, 0] = segment
    while depth:
        depth -= 1
        segment = stack[depth, 0]
        if segment:
            for slot in range(HEAD, TAIL + 1):
                stack[depth, 0] = segments.rows[segment].pieces[slot]
                depth += 1
            release(cube, segments, loads, segment)
            segments.rows[segment].next, segments.counters.free = segments.counters.free, segment
            segments.counters.in_use -= 1


@jit
def piece(cube: Cube, segments: Segments, loads: Balancers, segment: int, slot: int) -> tuple[int, int]:
    """The ends of what is left to route before, between or after a segment's links."""
    row = segments.rows[segment]
    leaving, entered = link_of(cube, segments, loads, 2 * segment)
    last = before_last = entered
    if takes_two_links(widen(row.kind)):
        last, before_last = link_of(cube, segments, loads, 2 * segment + 1)
    if slot == HEAD:
        return widen(row.source), leaving
    return (entered, before_last) if slot == MIDDLE else (last, widen(row.target))

"""The recursive demands of Algorithm 4, and their places in its load balancers.

A segment is a demand pair in the lowest cluster that holds both its ends. Segment s is the clients 2s and
2s + 1: one for the link out of its source's child and, if it takes two, one for the link into its target's.
What is left are up to three smaller segments. The balancer B^dir(i, j) has the number of the matching (i, j)
with i < j, and B^ovf(i) that of (i, i). A bucket is a port, counted from the end of all ports for B^ovf.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32Rows, Int64Rows, Int64s, inline, jit
from dynastruct_core.structures.routers.modes.balanced.balancer import (
    BALANCER,
    BUCKET,
    BUCKET_COUNT,
    CLIENT_COUNT,
    NEXT,
    Balancers,
    add_client,
    join,
    leave,
    remove_client,
)
from dynastruct_core.structures.routers.space.geometry import Cube, digit, matching_of, parting_level, port

# A segment's row, after the two links of its list. Segment 0 stands for none.
SOURCE, TARGET, DEMAND, KIND, LEVEL, HEAD, MIDDLE, TAIL = range(2, 10)
SEGMENT_WIDTH = 10
# Kinds, as stored. DIRECT is the middle of an overflowing segment. RELAY is a middle whose children have no
# link, where the paper is stuck: it goes through a third child.
UNUSED, BASE, OVERFLOW, DIRECT, RELAY = range(5)
# A balancer's row in `pairs`: the size of D^base, the heads of D^base and D^ovf, and its place on a list of
# touched balancers: 0 if it is on none, and else 2 more than the next, which is -1 at the end.
BASE_COUNT, TOUCHED = 0, 3
PAIR_WIDTH = 4
# A demand's row. CHANGED_LIST is a list of demands that only shares the array.
ROOT, ROOT_SOURCE, ROOT_TARGET, IS_CHANGED, CHANGED_LIST = range(5)
ROOT_WIDTH = 5
IN_USE, TOP, FREE, RELAYS, CHANGED = range(5)


class Segments(NamedTuple):
    rows: Int32Rows
    roots: Int32Rows
    pairs: Int32Rows
    touched: Int64Rows
    """By level: the first touched B^dir and B^ovf, or -1."""
    load_bounds: Int64s
    """By level: the paper's L times 20^level."""
    counters: Int64s
    stack: Int64Rows


@inline
def has_room(segments: Segments) -> bool:
    return bool(segments.counters[IN_USE] + 4 < len(segments.rows))


@inline
def takes_two_links(kind: int) -> bool:
    return kind in (OVERFLOW, RELAY)


@inline
def touch(segments: Segments, balancer: int, level: int, is_overflow: bool) -> None:
    if not segments.pairs[balancer, TOUCHED]:
        segments.pairs[balancer, TOUCHED] = segments.touched[level, widen(is_overflow)] + 2
        segments.touched[level, widen(is_overflow)] = balancer


@inline
def mark_changed(segments: Segments, demand: int) -> None:
    if not segments.roots[demand, IS_CHANGED]:
        segments.roots[demand, IS_CHANGED] = True
        segments.roots[segments.counters[CHANGED], CHANGED_LIST] = demand
        segments.counters[CHANGED] += 1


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
    row, through = segments.rows[client >> 1], loads.clients[client, BUCKET] % len(cube.neighbors)
    one, two, span = through // (cube.d * cube.k), widen(cube.neighbors[through]), cube.spans[row[LEVEL] + 1]
    return (one, two) if one // span == row[SOURCE + (client & 1)] // span else (two, one)


@inline
def threshold(cube: Cube, segments: Segments, loads: Balancers, balancer: int, level: int) -> int:
    """T^ovf."""
    links = widen(loads.balancers[balancer, BUCKET_COUNT])
    return int(max(0, segments.load_bounds[level] * (4 * links - cube.spans[level + 1])))


@jit
def enlist(cube: Cube, segments: Segments, loads: Balancers, segment: int, kind: int, third: int) -> None:
    """Make a segment a client of the balancers that its kind calls for. Only a RELAY has a `third` child."""
    row = segments.rows[segment]
    level, is_overflow = widen(row[LEVEL]), kind == OVERFLOW
    row[KIND] = kind
    segments.counters[RELAYS] += kind == RELAY
    for side in range(1 + takes_two_links(kind)):
        end, other = widen(row[SOURCE + side]), widen(row[TARGET - side])
        own, far = digit(cube, end, level), third if kind == RELAY else digit(cube, other, level)
        balancer = balancer_of(cube, end, level, own if is_overflow else far)
        second = 0 if takes_two_links(kind) else bucket_of(cube, other, level, own, is_overflow)
        add_client(loads, balancer, 2 * segment + side, bucket_of(cube, end, level, far, is_overflow), second)
        touch(segments, balancer, level, is_overflow)
    if kind <= OVERFLOW:
        pair = balancer_of(cube, widen(row[SOURCE]), level, digit(cube, widen(row[TARGET]), level))
        join(segments.rows, segment, segments.pairs, pair, kind)
        segments.pairs[pair, BASE_COUNT] += kind == BASE


@jit
def release(cube: Cube, segments: Segments, loads: Balancers, segment: int) -> None:
    """Undo `enlist`."""
    row = segments.rows[segment]
    level, kind = widen(row[LEVEL]), widen(row[KIND])
    row[KIND] = UNUSED
    segments.counters[RELAYS] -= kind == RELAY
    for client in range(2 * segment, 2 * segment + 1 + takes_two_links(kind)):
        remove_client(loads, client)
        touch(segments, widen(loads.clients[client, BALANCER]), level, kind == OVERFLOW)
    if kind <= OVERFLOW:
        pair = balancer_of(cube, widen(row[SOURCE]), level, digit(cube, widen(row[TARGET]), level))
        leave(segments.rows, segment, segments.pairs, pair, kind)
        segments.pairs[pair, BASE_COUNT] -= kind == BASE


@jit
def enlist_middle(cube: Cube, segments: Segments, loads: Balancers, segment: int) -> None:
    """Direct if it can be. If not, on-demand pruning has left a third child that is joined to both."""
    row, counts = segments.rows[segment], loads.balancers
    source, target, level = widen(row[SOURCE]), widen(row[TARGET]), widen(row[LEVEL])
    chosen, least = -1, 0.0
    if counts[balancer_of(cube, source, level, digit(cube, target, level)), BUCKET_COUNT] == 0:
        for third in range(cube.k):
            one, two = (
                counts[balancer_of(cube, source, level, third)],
                counts[balancer_of(cube, target, level, third)],
            )
            if one[BUCKET_COUNT] and two[BUCKET_COUNT]:
                cost = (one[CLIENT_COUNT] + 1) / one[BUCKET_COUNT] + (two[CLIENT_COUNT] + 1) / two[
                    BUCKET_COUNT
                ]
                if chosen < 0 or cost < least:
                    chosen, least = third, cost
    enlist(cube, segments, loads, segment, DIRECT if chosen < 0 else RELAY, chosen)


@jit
def allocate(cube: Cube, segments: Segments, demand: int, source: int, target: int) -> int:
    counters, segment = segments.counters, segments.counters[FREE]
    if segment:
        counters[FREE] = segments.rows[segment, NEXT]
    else:
        counters[TOP] += 1
        segment = counters[TOP]
    counters[IN_USE] += 1
    row = segments.rows[segment]
    row[SOURCE], row[TARGET], row[DEMAND], row[LEVEL] = (
        source,
        target,
        demand,
        parting_level(cube, source, target),
    )
    row[HEAD] = row[MIDDLE] = row[TAIL] = 0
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
                stack[depth, 0] = segments.rows[segment, slot]
                depth += 1
            release(cube, segments, loads, segment)
            segments.rows[segment, NEXT], segments.counters[FREE] = segments.counters[FREE], segment
            segments.counters[IN_USE] -= 1


@jit
def piece(cube: Cube, segments: Segments, loads: Balancers, segment: int, slot: int) -> tuple[int, int]:
    """The ends of what is left to route before, between or after a segment's links."""
    row = segments.rows[segment]
    leaving, entered = link_of(cube, segments, loads, 2 * segment)
    last = before_last = entered
    if takes_two_links(widen(row[KIND])):
        last, before_last = link_of(cube, segments, loads, 2 * segment + 1)
    if slot == HEAD:
        return widen(row[SOURCE]), leaving
    return (entered, before_last) if slot == MIDDLE else (last, widen(row[TARGET]))

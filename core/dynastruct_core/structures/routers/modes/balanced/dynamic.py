"""Algorithm 4's DYNAMICUPDATE and GETPATH.

`set_links` and `set_demands` hand E^+, E^-, D^+ and D^- to the balancers, and `update` then runs
DYNAMICRECUPDATE, a level at a time, on the clusters that were touched. STATICRECROUTE is the update that adds
every demand.
"""

from typing import NamedTuple

from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import shift_right, widen
from dynastruct_core.kernels.jit import Int8s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.routers.modes.balanced.balancer import Balancers, set_bucket, settle
from dynastruct_core.structures.routers.modes.balanced.segments import (
    BASE,
    HEAD,
    MIDDLE,
    OVERFLOW,
    TAIL,
    Segments,
    allocate,
    balancer_of,
    bucket_of,
    destroy,
    enlist,
    enlist_middle,
    has_room,
    mark_changed,
    piece,
    release,
    threshold,
    touch,
)
from dynastruct_core.structures.routers.paths import pool as stored
from dynastruct_core.structures.routers.paths.search import Search, fewest_hops, is_detour
from dynastruct_core.structures.routers.paths.trail import Trail, extend
from dynastruct_core.structures.routers.space.geometry import Cube, cross, digit, first_in_child, port


class Wanted(NamedTuple):
    """A demand, and the two vertices that one of its segments must join."""

    demand: int
    source: int
    target: int


class Laying(NamedTuple):
    """Where paths go, and the search that replaces a detour."""

    store: stored.Store
    search: Search


@jit
def _set_link(
    cube: Cube, segments: Segments, loads: Balancers, near: int, level: int, far_digit: int
) -> None:
    """A link is a bucket of its matching's B^dir, and of B^ovf at each end."""
    works, own = cross(cube, near, level, far_digit) >= 0, digit(cube, near, level)
    far = widen(cube.neighbors[port(cube, near, level, far_digit)])
    for vertex, toward, other in (
        (near, far_digit, far_digit),
        (near, far_digit, own),
        (far, own, far_digit),
    ):
        balancer, is_overflow = balancer_of(cube, vertex, level, other), toward != other
        if set_bucket(loads, balancer, bucket_of(cube, vertex, level, toward, is_overflow), works):
            touch(segments, balancer, level, is_overflow)


@kernel
def set_links(cube: Cube, segments: Segments, loads: Balancers, vertices: ReadInt64s) -> None:
    """Bring the buckets up to date with the links at these distinct vertices."""
    for vertex in vertices:
        for level in range(cube.d):
            own, span = digit(cube, vertex, level), cube.spans[level + 1]
            for far_digit in range(cube.k):
                near = vertex
                if len(vertices) == cube.n:
                    # Ties follow this order. If all of a child's matchings shared it, a few vertices got all
                    # paths.
                    turn = shift_right(mix(balancer_of(cube, vertex, level, far_digit) + 1), 2)
                    near = first_in_child(cube, vertex, level, own) + (vertex + turn) % span
                if far_digit > own or (far_digit < own and len(vertices) < cube.n):
                    _set_link(cube, segments, loads, near, level, far_digit)


@jit
def _replace(cube: Cube, segments: Segments, loads: Balancers, old: int, wanted: Wanted, above: int) -> int:
    """The segment between two vertices, under one at level `above`: `old` if that has these ends."""
    demand, source, target = wanted
    if old and segments.rows[old].source == source and segments.rows[old].target == target:
        return old
    destroy(cube, segments, loads, old)
    if source == target:
        return 0
    segment = allocate(cube, segments, demand, source, target)
    level = widen(segments.rows[segment].level)
    if level == above:
        enlist_middle(cube, segments, loads, segment)
    else:
        pair = balancer_of(cube, source, level, digit(cube, target, level))
        fits = segments.pairs[pair].base_count < threshold(cube, segments, loads, pair, level)
        enlist(cube, segments, loads, segment, BASE if fits else OVERFLOW, widen(-1))
    return segment


@kernel
def set_demands(
    cube: Cube, segments: Segments, loads: Balancers, demands: ReadInt64s, ends: ReadInt64s, start: int
) -> int:
    """Give demands these ends, or with -1 none, from row `start` while room lasts. Returns the next row."""
    for row in range(start, len(demands)):
        demand, source, target = demands[row], ends[2 * row], ends[2 * row + 1]
        root = segments.roots[demand]
        if source >= 0:
            if not has_room(segments):
                return row
            root.source, root.target = source, target
            mark_changed(segments, demand)
        if source < 0 or not (cube.alive[source] and cube.alive[target]):
            target = source
        root.root = _replace(
            cube, segments, loads, widen(root.root), Wanted(demand, source, target), widen(-1)
        )
    return len(demands)


@inline
def _split(cube: Cube, segments: Segments, loads: Balancers, pair: int, level: int) -> None:
    """Step 1: D^base is as large as the threshold allows, and the rest overflows."""
    row, most = segments.pairs[pair], threshold(cube, segments, loads, pair, level)
    while row.base_count > most or (row.base_count < most and row.firsts[OVERFLOW - BASE]):
        kind = OVERFLOW if row.base_count > most else BASE
        segment = widen(row.firsts[OVERFLOW - kind])
        # Line 134 cannot wait: the middle is a client at this level, and step 3 must not count it.
        destroy(cube, segments, loads, widen(segments.rows[segment].pieces[MIDDLE]))
        segments.rows[segment].pieces[MIDDLE] = 0
        release(cube, segments, loads, segment)
        enlist(cube, segments, loads, segment, kind, widen(-1))


@inline
def _relay_stranded(cube: Cube, segments: Segments, loads: Balancers, pair: int) -> None:
    while loads.balancers[pair].waiting and not loads.balancers[pair].bucket_count:
        segment = widen(loads.balancers[pair].waiting) >> 1
        release(cube, segments, loads, segment)
        enlist_middle(cube, segments, loads, segment)


@jit
def _pass_down(cube: Cube, segments: Segments, loads: Balancers) -> bool:
    """Lines 128 to 141 and 146 to 153: change the recursive demands of the clients that moved, given room."""
    while loads.moved[0]:
        if not has_room(segments):
            return False
        segment = loads.moved[0] >> 1
        loads.moved[0] = loads.clients[loads.moved[0]].next_moved
        row = segments.rows[segment]
        demand, level = widen(row.demand), widen(row.level)
        mark_changed(segments, demand)
        for slot in range(HEAD, TAIL + 1):
            source, target = piece(cube, segments, loads, segment, slot)
            row.pieces[slot] = _replace(
                cube, segments, loads, widen(row.pieces[slot]), Wanted(demand, source, target), level
            )
    return True


@kernel
def update(cube: Cube, segments: Segments, loads: Balancers) -> bool:
    """DYNAMICRECUPDATE. False if it ran out of room, and must be called again with more."""
    if not _pass_down(cube, segments, loads):
        return False
    for level in range(cube.d):
        # Step 2 is for B^ovf, and step 3 for B^dir. Each begins by seeing that its clients are the right
        # ones.
        for is_overflow in range(1, -1, -1):
            pair = segments.touched[level, 0]
            while pair >= 0:
                if is_overflow:
                    _split(cube, segments, loads, pair, level)
                else:
                    _relay_stranded(cube, segments, loads, pair)
                pair = segments.pairs[pair].touched - 2
            while segments.touched[level, is_overflow] >= 0:
                balancer = segments.touched[level, is_overflow]
                segments.touched[level, is_overflow] = segments.pairs[balancer].touched - 2
                segments.pairs[balancer].touched = 0
                settle(loads, balancer)
            if not _pass_down(cube, segments, loads):
                return False
    return True


@inline
def _get_path(cube: Cube, segments: Segments, loads: Balancers, trail: Trail, demand: int) -> int:
    """GETPATH, with loops erased. The stack holds segments, each with the vertex that it starts at."""
    root, stack, depth, length = segments.roots[demand], segments.stack, 1, 0
    if not (cube.alive[root.source] and cube.alive[root.target]):
        return 0
    stack[0, 0], stack[0, 1] = root.root, root.source
    while depth:
        depth -= 1
        segment = stack[depth, 0]
        length = extend(trail, length, stack[depth, 1])
        for slot in range(TAIL, HEAD - 1 if segment else TAIL, -1):
            stack[depth, 0] = segments.rows[segment].pieces[slot]
            stack[depth, 1] = piece(cube, segments, loads, segment, slot)[0]
            depth += 1
    return length


@kernel
def lay_paths(
    cube: Cube, segments: Segments, loads: Balancers, laying: Laying, demands: ReadInt64s, outcomes: Int8s
) -> int:
    """GETPATH for each demand, stored while the pool has room. Returns the number of rows done.

    A demand whose segments make a detour keeps the path that it has if that works, and else gets a shortest.
    """
    graph, paths, trail, old, _ = laying.store
    for row in range(len(demands)):
        demand, root = demands[row], segments.roots[demands[row]]
        ends, length = (
            (widen(root.source), widen(root.target)),
            _get_path(cube, segments, loads, trail, demand),
        )
        if is_detour(graph, length):
            if stored.still_serves(graph, paths, demand, ends):
                outcomes[row] = stored.SAME
                continue
            length = fewest_hops(graph, paths.loads, laying.search, trail, ends)
        if not stored.has_room(paths, length):
            return row
        old_length = stored.lift(graph, paths, demand, old)
        stored.lay(graph, paths, demand, ends, trail.vertices, length)
        outcomes[row] = stored.outcome(old, old_length, trail.vertices, length)
    return len(demands)

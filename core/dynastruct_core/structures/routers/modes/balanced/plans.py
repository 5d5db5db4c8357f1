"""A demand's segments as a list of numbers, which is how the balancers' state is stored.

A plan gives a segment's kind, then each of its links as the end in the source's (or target's) child and the
other end, and then the plans of its head, middle and tail. A segment whose ends are one vertex has an empty
plan.
"""

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import ReadInt64s, inline, kernel
from dynastruct_core.structures.routers.modes.balanced.balancer import Balancers, seat
from dynastruct_core.structures.routers.modes.balanced.segments import (
    BASE,
    DIRECT,
    HEAD,
    OVERFLOW,
    RELAY,
    TAIL,
    Segments,
    allocate,
    bucket_of,
    enlist,
    link_of,
    piece,
    takes_two_links,
)
from dynastruct_core.structures.routers.space.geometry import Cube, cross, digit, parting_level
from dynastruct_core.structures.routers.space.records import PathList


@kernel
def export(
    cube: Cube, segments: Segments, loads: Balancers, demands: ReadInt64s, start: int, out: PathList
) -> tuple[int, int]:
    """Write plans from row `start` while there is room. Returns the next row and how much is filled."""
    stack, (lengths, plans), filled = segments.stack, out, 0
    for row in range(start, len(demands)):
        stack[0, 0], depth, at = segments.roots[demands[row]].root, 1, filled
        while depth:
            depth -= 1
            segment = stack[depth, 0]
            if segment == 0:
                continue
            if at + 5 > len(plans):
                return row, filled
            plans[at] = kind = widen(segments.rows[segment].kind)
            at += 1
            for client in range(2 * segment, 2 * segment + 1 + takes_two_links(kind)):
                plans[at], plans[at + 1] = link_of(cube, segments, loads, client)
                at += 2
            for slot in range(TAIL, HEAD - 1, -1):
                stack[depth, 0] = segments.rows[segment].pieces[slot]
                depth += 1
        lengths[row], filled = at - filled, at
    return len(demands), filled


@inline
def _is_sound(cube: Cube, source: int, target: int, above: int, plan: ReadInt64s) -> bool:
    """Whether the plan starts with a kind and working links that a segment with these ends can have."""
    level = parting_level(cube, source, target)
    least, most = (DIRECT, RELAY) if level == above else (BASE, OVERFLOW)
    if len(plan) < 3 or not least <= plan[0] <= most or len(plan) < 3 + 2 * takes_two_links(plan[0]):
        return False
    span = cube.spans[level + 1]
    for side in range(1 + takes_two_links(plan[0])):
        near, far = plan[1 + 2 * side], plan[2 + 2 * side]
        if near // span != (target if side else source) // span or near == far or far < 0:
            return False
        if cross(cube, near, level, digit(cube, far, level)) != far:
            return False
    return bool(plan[0] == OVERFLOW or plan[2] // span == (plan[4] if plan[0] == RELAY else target) // span)


@kernel
def restore(
    cube: Cube, segments: Segments, loads: Balancers, demands: ReadInt64s, ends: ReadInt64s, given: PathList
) -> bool:
    """Give demands with no segments those of their plans. False, half done, if one is not sound."""
    stack, (lengths, plans), at = segments.stack, given, 0
    for row in range(len(demands)):
        root, stop = segments.roots[demands[row]], at + lengths[row]
        source, target = ends[2 * row], ends[2 * row + 1]
        root.source, root.target = source, target
        stack[0, 0], depth = 0, widen(cube.alive[source] and cube.alive[target])
        while depth:
            depth -= 1
            parent, slot, above = stack[depth, 0], stack[depth, 1], -1
            if parent:
                source, target = piece(cube, segments, loads, parent, slot)
                above = widen(segments.rows[parent].level)
            if source == target:
                continue
            if not _is_sound(cube, source, target, above, plans[at:stop]):
                return False
            segment, kind = allocate(cube, segments, demands[row], source, target), plans[at]
            level = widen(segments.rows[segment].level)
            enlist(cube, segments, loads, segment, kind, digit(cube, plans[at + 2], level))
            at += 1
            for client in range(2 * segment, 2 * segment + 1 + takes_two_links(kind)):
                far_digit = digit(cube, plans[at + 1], level)
                seat(loads, client, bucket_of(cube, plans[at], level, far_digit, kind == OVERFLOW))
                at += 2
            if parent:
                segments.rows[parent].pieces[slot] = segment
            else:
                root.root = segment
            for slot in range(TAIL, HEAD - 1, -1):
                stack[depth, 0], stack[depth, 1] = segment, slot
                depth += 1
        if at != stop:
            return False
    return True

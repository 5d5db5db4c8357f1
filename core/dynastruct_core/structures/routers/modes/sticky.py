"""Sticky routing: the recursion of Algorithm 4, with no rebalancing.

A segment crosses the lowest cluster that holds both its ends, on one link or by way of a third child, and the
pieces inside the children are segments in turn. The children differ, so a path never meets itself.
"""

from typing import NamedTuple

from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.kernels.hashing import mix
from dynastruct_core.kernels.intrinsics import shift_right, widen
from dynastruct_core.kernels.jit import Int8s, Int32s, ReadInt64s, direct, inline, jit, kernel
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.modes.base import CubeRouting
from dynastruct_core.structures.routers.paths.pool import (
    SAME,
    Paths,
    Store,
    has_room,
    lay,
    lift,
    outcome,
    still_serves,
)
from dynastruct_core.structures.routers.paths.search import Search, fewest_hops, is_detour
from dynastruct_core.structures.routers.paths.store import Moves
from dynastruct_core.structures.routers.paths.trail import Trail, extend, peek, push
from dynastruct_core.structures.routers.space.base import Update
from dynastruct_core.structures.routers.space.geometry import (
    Cube,
    cross,
    digit,
    first_in_child,
    matching_of,
    parting_level,
    port,
)

OWN_LINK_MARGIN = 2
"""A link at the segment's own end saves hops, so it may carry this much more than the least loaded one."""
RELAY_PENALTY = 2.0
_UNUSABLE = 1 << 40
_NO_OLD_PATH = -1


class Sticky(NamedTuple):
    cube: Cube
    search: Search


@inline
def _load_at(cube: Cube, paths: Paths, vertex: int, level: int, far_digit: int) -> int:
    if vertex < 0 or cross(cube, vertex, level, far_digit) < 0:
        return _UNUSABLE
    return widen(paths.loads[port(cube, vertex, level, far_digit)])


@jit
def _choose_link(
    cube: Cube, paths: Paths, ends: tuple[int, int], level: int, far_digit: int, salt: int
) -> tuple[int, int]:
    """A working link from the source's child to another, which holds `target` unless that is -1."""
    source, target = ends
    near_digit = digit(cube, source, level)
    matching = matching_of(cube, source, level, near_digit, far_digit)
    own, own_load = source, _load_at(cube, paths, source, level, far_digit)
    if _load_at(cube, paths, target, level, near_digit) < own_load:
        own = cross(cube, target, level, near_digit)
        own_load = _load_at(cube, paths, own, level, far_digit)
    if own_load > paths.floors[matching] + OWN_LINK_MARGIN:
        span, lowest = cube.spans[level + 1], first_in_child(cube, source, level, near_digit)
        best, least, offset = -1, _UNUSABLE, shift_right(mix(salt ^ source), 1) % span
        for step in range(offset, offset + span):
            vertex = lowest + (step if step < span else step - span)
            load = _load_at(cube, paths, vertex, level, far_digit)
            if load < least:
                best, least = vertex, load
                if load <= paths.floors[matching]:
                    break
        paths.floors[matching] = least
        if own_load > least + OWN_LINK_MARGIN:
            own = best
    return own, cross(cube, own, level, far_digit)


@inline
def _cost(cube: Cube, paths: Paths, matching: int) -> float:
    links = cube.links[matching]
    return float((paths.clients[matching] + 1) / links) if links else float(_UNUSABLE)


@jit
def _choose_relay(cube: Cube, paths: Paths, inside: int, level: int, one: int, two: int) -> int:
    """The cheapest third child, if going through it beats the direct links; else -1."""
    from_one, from_two = matching_of(cube, inside, level, one, 0), matching_of(cube, inside, level, two, 0)
    chosen, to_beat = -1, _cost(cube, paths, from_one + two) - RELAY_PENALTY
    if to_beat > 0:
        for third in range(cube.k):
            cost = _cost(cube, paths, from_one + third) + _cost(cube, paths, from_two + third)
            if cost < to_beat and not cube.pruned[from_one // cube.k - one + third]:
                chosen, to_beat = third, cost
    return chosen


@jit
def _keep_crossings(
    cube: Cube, trail: Trail, depth: int, old: Int32s, part: tuple[int, int], level: int
) -> int:
    """Split a part of the old path at its links across this level, if they all work. Else return -1."""
    (low, high), crossings = part, 0
    for at in range(high, low, -1):
        near, far = widen(old[at - 1]), widen(old[at])
        link_level = parting_level(cube, near, far)
        if link_level <= level:
            crossings += 1
            if link_level < level or crossings > 2 or cross(cube, near, level, digit(cube, far, level)) < 0:
                return -1
            depth = push(trail, depth, far, widen(old[high]), at, high)
            high = at - 1
    return push(trail, depth, widen(old[low]), widen(old[high]), low, high)


@jit
def _route(
    cube: Cube, paths: Paths, trail: Trail, ends: tuple[int, int], old: Int32s, old_length: int
) -> int:
    """Route between active vertices, re-placing only the broken segments of an old path if there is one."""
    source, target = ends
    salt = mix(source * cube.n + target + paths.counters.demands)
    length, depth = 0, push(trail, 0, source, target, 0, old_length - 1)
    while depth:
        depth -= 1
        source, target, low, high = peek(trail, depth)
        if source == target:
            length = extend(trail, length, source)
            continue
        level = parting_level(cube, source, target)
        kept = _keep_crossings(cube, trail, depth, old, (low, high), level) if high != _NO_OLD_PATH else -1
        if kept >= 0:
            depth = kept
            continue
        one, two = digit(cube, source, level), digit(cube, target, level)
        relay = _choose_relay(cube, paths, source, level, one, two)
        if relay < 0:
            near, far = _choose_link(cube, paths, (source, target), level, two, salt)
        else:
            near, far = _choose_link(cube, paths, (source, widen(-1)), level, relay, salt)
            leaving, entering = _choose_link(cube, paths, (far, target), level, two, salt)
            depth = push(trail, depth, entering, target, 0, _NO_OLD_PATH)
            target = leaving
        depth = push(trail, depth, far, target, 0, _NO_OLD_PATH)
        depth = push(trail, depth, source, near, 0, _NO_OLD_PATH)
    return length


@kernel
def place(
    store: Store, sticky: Sticky, demands: ReadInt64s, ends: ReadInt64s, start: int, outcomes: Int8s
) -> int:
    """Route, repair or park demands from row `start`, while the pool has room. Returns the next row."""
    (graph, paths, trail, old, longest), (cube, search) = store, sticky
    for row in range(start, len(demands)):
        if not has_room(paths, longest):
            return row
        demand, pair = demands[row], (ends[2 * row], ends[2 * row + 1])
        same_pair = paths.demands[demand].source == pair[0] and paths.demands[demand].target == pair[1]
        if same_pair and still_serves(graph, paths, demand, pair):
            outcomes[row] = SAME
            continue
        old_length, length = lift(graph, paths, demand, old), 0
        if cube.alive[pair[0]] and cube.alive[pair[1]]:
            length = _route(cube, paths, trail, pair, old, old_length if same_pair else 0)
            if is_detour(graph, length):
                length = fewest_hops(graph, paths.loads, search, trail, pair)
        lay(graph, paths, demand, pair, trail.vertices, length)
        outcomes[row] = outcome(old, old_length, trail.vertices, length)
    return len(demands)


@kernel
def reset_floors(cube: Cube, paths: Paths, vertices: ReadInt64s) -> None:
    """Links at these vertices have come back, with no load."""
    for vertex in vertices:
        for level in range(cube.d):
            own = digit(cube, vertex, level)
            for other in range(cube.k):
                paths.floors[matching_of(cube, vertex, level, own, other)] = 0
                paths.floors[matching_of(cube, vertex, level, other, own)] = 0


class StickyRouting(CubeRouting):
    def __init__(self, topology: Topology, config: RouterConfig) -> None:
        super().__init__(topology, config, growth=3)

    def usual_length(self) -> int:
        return 2 * self.cube.d + 2

    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        store, sticky = self.store, Sticky(self.cube, self.search)
        return store.fill(
            demands, lambda row, outcomes: direct(place)(store.whole(), sticky, demands, ends, row, outcomes)
        )

    def repair(self, update: Update) -> tuple[Update, Moves]:
        for returned in (update.restored, update.gained_links):
            if len(returned):
                direct(reset_floors)(self.cube, self.store.view(), returned)
        return super().repair(update)

"""The `fallback` sampler: Algorithm 3 without ESCAPE, and with a fallback in place of endless retries."""

from typing import NamedTuple

from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int64s, jit
from dynastruct_core.structures.routers.paths.trail import Trail, extend, peek, push
from dynastruct_core.structures.routers.space.geometry import (
    Cube,
    child_of,
    cross,
    digit,
    first_in_child,
    matching_of,
    parting_level,
)

MIDPOINT_TRIES = 16
_BLIND_DRAWS = 4


class Crossing(NamedTuple):
    """Two vertices to join inside their cluster at a level, and the midpoints to try."""

    source: int
    target: int
    level: int
    tries: int


@jit
def random_active(cube: Cube, inside: int, level: int, random: Int64s) -> int:
    """A uniformly random active vertex of the cluster, which holds the active vertex `inside`."""
    vertex = first_in_child(cube, inside, level, 0)
    for _ in range(_BLIND_DRAWS):
        drawn = vertex + random_below(random, cube.spans[level])
        if cube.alive[drawn]:
            return drawn
    for lower in range(level, cube.d):
        first, total = child_of(cube, vertex, lower), 0
        for child in range(first, first + cube.k):
            total += 0 if cube.pruned[child] else cube.sizes[child]
        rank = random_below(random, total)
        for child in range(first, first + cube.k):
            rank -= 0 if cube.pruned[child] else cube.sizes[child]
            if rank < 0:
                break
            vertex += cube.spans[lower + 1]
    return vertex


@jit
def greedy(cube: Cube, source: int, target: int, level: int, path: Int64s) -> int:
    """GREEDY: write the vertices after `source` and return how many there are, or -1."""
    hops = 0
    for lower in range(level, cube.d):
        wanted = digit(cube, target, lower)
        if digit(cube, source, lower) != wanted:
            source = cross(cube, source, lower, wanted)
            if source < 0:
                return -1
            path[hops] = source
            hops += 1
    return hops


@jit
def via_midpoint(
    cube: Cube, trail: Trail, length: int, crossing: Crossing, random: Int64s, legs: Int64s
) -> int:
    """Lines 28 to 33 of SAMPLEPATH, inside one cluster. Returns the trail's new length, or -1."""
    source, target, level, tries = crossing
    back, forth = legs[: cube.d], legs[cube.d :]
    for _ in range(tries):
        midpoint = random_active(cube, source, level, random)
        back_hops = greedy(cube, midpoint, source, level, back)
        forth_hops = greedy(cube, midpoint, target, level, forth) if back_hops >= 0 else -1
        if forth_hops >= 0:
            for at in range(back_hops - 1, -1, -1):
                length = extend(trail, length, back[at])
            length = extend(trail, length, midpoint)
            for at in range(forth_hops):
                length = extend(trail, length, forth[at])
            return length
    return -1


@jit
def _random_link(cube: Cube, inside: int, level: int, one: int, two: int, random: Int64s) -> tuple[int, int]:
    """A uniformly random working link from child `one` to child `two`; the caller knows there is one."""
    near = first_in_child(cube, inside, level, one)
    rank = random_below(random, widen(cube.links[matching_of(cube, inside, level, one, two)]))
    while True:
        far = cross(cube, near, level, two)
        if far >= 0:
            if rank == 0:
                return near, far
            rank -= 1
        near += 1


@jit
def _choose_relay(cube: Cube, inside: int, level: int, one: int, two: int, random: Int64s) -> int:
    """A third child, drawn by the links it has to both, if the direct links are too few; else -1."""
    from_one, from_two = matching_of(cube, inside, level, one, 0), matching_of(cube, inside, level, two, 0)
    first_child, chosen, total, best = from_one // cube.k - one, -1, 0, 0
    for third in range(cube.k):
        weight = widen(min(cube.links[from_one + third], cube.links[from_two + third]))
        if weight > 0 and not cube.pruned[first_child + third]:
            total, best = total + weight, max(best, weight)
            if random_below(random, total) < weight:
                chosen = third
    return chosen if 4 * cube.links[from_one + two] < best else -1


@jit
def sample(cube: Cube, trail: Trail, source: int, target: int, random: Int64s, legs: Int64s) -> int:
    length, depth = 0, push(trail, 0, source, target, 0, 0)
    while depth:
        depth -= 1
        source, target, level, _ = peek(trail, depth)
        if source == target:
            length = extend(trail, length, source)
            continue
        sampled = via_midpoint(
            cube, trail, length, Crossing(source, target, level, widen(MIDPOINT_TRIES)), random, legs
        )
        if sampled >= 0:
            length = sampled
            continue
        level = parting_level(cube, source, target)
        one, two = digit(cube, source, level), digit(cube, target, level)
        relay = _choose_relay(cube, source, level, one, two, random)
        if relay >= 0:
            near, far = _random_link(cube, source, level, relay, two, random)
            depth = push(trail, depth, far, target, level + 1, 0)
            two, target = relay, near
        near, far = _random_link(cube, source, level, one, two, random)
        depth = push(trail, depth, far, target, level + 1, 0)
        depth = push(trail, depth, source, near, level + 1, 0)
    return length

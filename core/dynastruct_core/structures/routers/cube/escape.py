"""The `escape` sampler: Algorithm 3, with a bound on each of its retry loops.

`least[level]` is the fewest vertices that a cluster at that level can have and not be critical. A cluster is
named by its level and a vertex in it.
"""

from typing import Annotated, NamedTuple

from dynastruct_core.kernels.counters import counters_type
from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Int64Rows,
    Int64s,
    OneRecord,
    ReadInt64s,
    inline,
    jit,
    kernel,
    one_of,
)
from dynastruct_core.structures.routers.cube.sampler import (
    Crossing,
    greedy,
    random_active,
    sample,
    via_midpoint,
)
from dynastruct_core.structures.routers.paths.pool import Store
from dynastruct_core.structures.routers.paths.search import Search, fewest_hops, is_detour
from dynastruct_core.structures.routers.paths.trail import Trail, emit, extend
from dynastruct_core.structures.routers.space.geometry import Cube, child_of, cross
from dynastruct_core.structures.routers.space.records import PathList

TRIES = 200
"""Where the paper's conditions hold a try succeeds with probability 1/9 or more, so all fail under 10^-10."""


COUNTERS = counters_type("fallbacks")


class Sampling(NamedTuple):
    least: Int64s
    """If it is empty, every path comes from the fallback sampler."""
    walks: Int64Rows
    search: Search
    counters: Annotated[OneRecord, one_of(COUNTERS)]


def walk_length(d: int) -> int:
    """Room for one ESCAPE: each step lowers the isolation, and takes at most d + 1 hops."""
    return (d * d + 1) * (d + 1)


@inline
def _size_in_use(cube: Cube, child: int) -> int:
    return 0 if cube.pruned[child] else widen(cube.sizes[child])


@jit
def _size(cube: Cube, vertex: int, level: int) -> int:
    """The active vertices in a cluster around an active vertex."""
    if level:
        return widen(cube.sizes[child_of(cube, vertex, level - 1)])
    total = 0
    for child in range(cube.k):
        total += _size_in_use(cube, child)
    return total


@jit
def _home_and_isolation(cube: Cube, least: Int64s, vertex: int) -> tuple[int, int]:
    """Definitions 6.4 and 6.9. The root would add the same to every isolation, so it is left out."""
    home = isolation = 0
    for level in range(1, cube.d):
        if _size(cube, vertex, level) < least[level]:
            home, isolation = level, isolation + cube.d - level
    return home, isolation


@jit
def _random_noncritical_child(cube: Cube, least: Int64s, vertex: int, level: int, random: Int64s) -> int:
    """A uniformly random member of line 16's S, or -1 if it is empty."""
    first, chosen, count = child_of(cube, vertex, level) // cube.k * cube.k, -1, 0
    for child in range(cube.k):
        if _size_in_use(cube, first + child) >= least[level + 1]:
            count += 1
            if random_below(random, count) == 0:
                chosen = child
    return chosen


@jit
def _escape(cube: Cube, least: Int64s, vertex: int, random: Int64s, legs: Int64s, walk: Int64s) -> int:
    """ESCAPE: write a walk from `vertex` to one whose home is the root. Returns its length, or -1."""
    walk[0], length = vertex, 1
    while True:
        home, isolation = _home_and_isolation(cube, least, vertex)
        # Line 15. With no such ancestor, the home is rep(root) or above it.
        above = home - 1
        while above >= 0 and _size(cube, vertex, above) == _size(cube, vertex, home):
            above -= 1
        if above < 0:
            return length
        tries = 0
        while True:
            sibling = _random_noncritical_child(cube, least, vertex, above, random)
            tries += 1
            if sibling < 0 or tries > TRIES:
                return -1
            inside = random_active(cube, vertex, home, random)
            outside, hops = cross(cube, inside, above, sibling), greedy(cube, inside, vertex, home, legs)
            if outside >= 0 and hops >= 0 and _home_and_isolation(cube, least, outside)[1] < isolation:
                break
        for at in range(hops):
            walk[length + at] = legs[hops - 2 - at] if at < hops - 1 else inside
        walk[length + hops] = vertex = outside
        length += hops + 1


@inline
def _sample_path(
    cube: Cube, sampling: Sampling, trail: Trail, source: int, target: int, random: Int64s
) -> int:
    """SAMPLEPATH. Returns the trail's length, or -1 if a loop ran out of tries."""
    least, walks = sampling.least, sampling.walks
    legs, out, back = walks[0], walks[1], walks[2]
    out_length = _escape(cube, least, source, random, legs, out)
    back_length = _escape(cube, least, target, random, legs, back)
    if min(out_length, back_length) < 0:
        return -1
    length = 0
    for at in range(out_length):
        length = extend(trail, length, out[at])
    source, target = out[out_length - 1], back[back_length - 1]
    length = via_midpoint(cube, trail, length, Crossing(source, target, widen(0), widen(TRIES)), random, legs)
    if length >= 0:
        for at in range(back_length - 1, -1, -1):
            length = extend(trail, length, back[at])
    return length


@kernel
def sample_paths(
    cube: Cube, store: Store, sampling: Sampling, random: Int64s, ends: ReadInt64s, out: PathList
) -> tuple[int, int]:
    """Algorithm 3 for each pair, while `out` has room. Returns the rows done, and the vertices written.

    It leaves `random` as it was before the row that did not fit.
    """
    graph, trail, filled = store.graph, store.trail, 0
    for row in range(len(out.lengths)):
        source, target, state = ends[2 * row], ends[2 * row + 1], random[0]
        length, gave_up = 0, False
        if cube.alive[source] and cube.alive[target]:
            if len(sampling.least):
                length = _sample_path(cube, sampling, trail, source, target, random)
                gave_up = length < 0
            if length <= 0:
                length = sample(cube, trail, source, target, random, sampling.walks[0])
            if is_detour(graph, length):
                length = fewest_hops(graph, store.paths.loads, sampling.search, trail, (source, target))
        if not emit(trail, length, out.vertices, filled):
            random[0] = state
            return row, filled
        out.lengths[row] = length
        sampling.counters.fallbacks += gave_up
        filled += length
    return len(out.lengths), filled

"""A (k,d)-semi-hypercube (Definition 5.1) as kernels see it.

A vertex is a number of d digits in base k. Its cluster at level l is its first l digits, so level 0 is the
whole cube, and digit l says which child of that cluster it is in. At each level a vertex has one port for
each child, leading to its partner in the matching with that child; its own child's port leads to itself.
"""

from typing import NamedTuple, Protocol

from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Bools, Int32s, Int64s, inline, kernel


class Layout(Protocol):
    """What it takes to find a cube's ports. A `Cube` has it, and so has its `Graph`."""

    @property
    def k(self) -> int: ...
    @property
    def d(self) -> int: ...
    @property
    def spans(self) -> Int64s: ...
    @property
    def first_cluster(self) -> Int64s: ...
    @property
    def neighbors(self) -> Int32s: ...


class Cube(NamedTuple):
    k: int
    d: int
    n: int
    spans: Int64s
    """By level, up to d: the number of vertices in a cluster."""
    first_cluster: Int64s
    """By level: where its clusters start, when all are numbered from the top down."""
    neighbors: Int32s
    """By port."""
    link_down: Bools
    """By port; both ports of a link agree."""
    alive: Bools
    """At `level * n + vertex`: admitted, and not pruned on demand by a cluster at this level or below."""
    sizes: Int32s
    """By child (`cluster * k + digit`): its vertices that are alive one level down."""
    pruned: Bools
    """By child."""
    links: Int32s
    """By matching (`child * k + sibling's digit`): working links between the vertices counted in `sizes`."""


@inline
def digit(cube: Layout, vertex: int, level: int) -> int:
    return int(vertex % cube.spans[level] // cube.spans[level + 1])


@inline
def child_of(cube: Cube, vertex: int, level: int) -> int:
    return int(cube.first_cluster[level] * cube.k + vertex // cube.spans[level + 1])


@inline
def cluster_of(cube: Cube, vertex: int, level: int) -> int:
    """The children of cluster c are the clusters `c * k + 1` to `c * k + k`."""
    return int(cube.first_cluster[level] + vertex // cube.spans[level])


@inline
def first_in_child(cube: Cube, vertex: int, level: int, child_digit: int) -> int:
    """The lowest vertex in one child of the cluster that holds `vertex`."""
    return int(vertex - vertex % cube.spans[level] + child_digit * cube.spans[level + 1])


@inline
def port(cube: Layout, vertex: int, level: int, child_digit: int) -> int:
    return (vertex * cube.d + level) * cube.k + child_digit


@inline
def parting_level(cube: Layout, one: int, two: int) -> int:
    """The level of the lowest cluster that holds two different vertices."""
    level = 0
    while one // cube.spans[level + 1] == two // cube.spans[level + 1]:
        level += 1
    return level


@inline
def port_to(cube: Layout, one: int, two: int) -> int:
    """The port of `one` that leads to `two`, or -1 if they are not linked."""
    if one == two:
        return -1
    level = parting_level(cube, one, two)
    found = port(cube, one, level, digit(cube, two, level))
    return found if cube.neighbors[found] == two else -1


@inline
def cross(cube: Cube, vertex: int, level: int, child_digit: int) -> int:
    """The vertex's partner in a sibling child, or -1 unless both are active and their link works."""
    through = port(cube, vertex, level, child_digit)
    partner = widen(cube.neighbors[through])
    return partner if cube.alive[vertex] and cube.alive[partner] and not cube.link_down[through] else -1


@inline
def matching_of(cube: Layout, vertex: int, level: int, one_digit: int, two_digit: int) -> int:
    """The matching between two children of the cluster that holds `vertex`."""
    cluster = cube.first_cluster[level] + vertex // cube.spans[level]
    return int((cluster * cube.k + one_digit) * cube.k + two_digit)


@kernel
def draw_matchings(cube: Cube, shuffled: bool, random: Int64s, partners: Int32s) -> None:
    """Fill `neighbors`. Stored routers rebuild their links from the seed, so the draws must never change."""
    for level in range(cube.d):
        span = cube.spans[level + 1]
        for base in range(0, cube.n, cube.spans[level]):
            for one in range(cube.k):
                for two in range(one, cube.k):
                    for at in range(span):
                        other = random_below(random, at + 1) if shuffled and one != two else at
                        partners[at] = partners[other]
                        partners[other] = at
                    for at in range(span):
                        near, far = base + one * span + at, base + two * span + partners[at]
                        cube.neighbors[port(cube, near, level, two)] = far
                        cube.neighbors[port(cube, far, level, one)] = near

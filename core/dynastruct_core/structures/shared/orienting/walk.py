"""The dancing walk (section 2 of Bender et al.), for forests and for cuckoo tables.

A vertex's first k out-edges are its primary ones, and the next is the secondary edge that it takes when it
volunteers. A walk changes nothing: it writes the slots that it follows in a trail, and `flip` follows that.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from dynastruct_core.kernels.hashing import random_below
from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32s, Int64s, inline

G = TypeVar("G")

MAX_STEPS = 62
"""No walk or search among 2^31 vertices is longer."""


class Walks(NamedTuple):
    """The paper's k, the steps of one walk, and the walks to try."""

    primaries: int
    length: int
    attempts: int


def walk_length(vertices: int, walk_factor: float, primaries: int = 2) -> int:
    """Theorem 6's c log_k log n, which gives a walk (log n)^c ends whatever k is."""
    return math.ceil(walk_factor * math.log2(math.log2(max(vertices, 4))) / math.log2(primaries))


def walk_attempts(vertices: int, attempt_factor: float) -> int:
    return math.ceil(attempt_factor * math.log2(max(vertices, 4)))


def walker(
    degree: Callable[[G, int], int], head_at: Callable[[G, int, int], int], has_room: Callable[[G, int], bool]
) -> Callable[[G, int, Walks, Int64s, Int32s], int]:
    """The walk, over any layout that gives a vertex's out-degree, a slot's head, and whether an edge fits."""

    @inline
    def walk(graph: G, source: int, walks: Walks, random: Int64s, trail: Int32s) -> int:
        """The steps to a vertex with a free primary slot or to a volunteer, or -1 if every walk fails."""
        primaries, length, attempts = walks
        for _ in range(attempts):
            vertex, steps = source, 0
            while steps < length and degree(graph, vertex) >= primaries:
                trail[steps] = slot = random_below(random, primaries)
                vertex, steps = head_at(graph, vertex, slot), steps + 1
            if has_room(graph, vertex):
                return steps
        return -1

    return walk


def flipper(
    exchange: Callable[[G, int, int, int], tuple[int, int]], append: Callable[[G, int, int], None]
) -> Callable[[G, int, int, int, Int32s], None]:
    """The flips. `exchange` puts an edge in a vertex's slot, and returns where the old one goes, and that."""

    @inline
    def flip(graph: G, source: int, edge: int, steps: int, trail: Int32s) -> None:
        """Give `source` the edge and reverse the trail, whose slots become the `steps` + 1 vertices on it."""
        vertex = source
        for step in range(steps):
            slot, trail[step] = widen(trail[step]), vertex
            vertex, edge = exchange(graph, vertex, slot, edge)
        append(graph, vertex, edge)
        trail[steps] = vertex

    return flip

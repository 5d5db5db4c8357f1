"""The vertex set V that a pruning scheme maintains, with the sizes of its clusters."""

from typing import NamedTuple

from dynastruct_core.kernels.jit import Bools, Int32s, Int64s, jit
from dynastruct_core.structures.routers.space.geometry import Cube, cluster_of


class Remaining(NamedTuple):
    present: Bools
    sizes: Int32s
    """By cluster, the single vertices at level d included."""
    removed: Int64s
    """The vertices that the call in progress has taken out."""
    removed_count: Int64s


@jit
def remove(cube: Cube, remaining: Remaining, vertex: int) -> None:
    remaining.present[vertex] = False
    for level in range(cube.d + 1):
        remaining.sizes[cluster_of(cube, vertex, level)] -= 1
    remaining.removed[remaining.removed_count[0]] = vertex
    remaining.removed_count[0] += 1

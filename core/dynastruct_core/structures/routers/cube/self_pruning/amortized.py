"""Lemma 5.4: a cluster that becomes critical loses all its vertices.

Lemma 5.5 (Appendix C) is the same rule with a threshold that rises from batch to batch. Being critical is
monotone, so deleting a batch one vertex at a time ends with the same set as deleting it at once.
"""

from dynastruct_core.kernels.jit import Int64s, ReadInt64s, kernel
from dynastruct_core.structures.routers.cube.self_pruning.remaining import Remaining, remove
from dynastruct_core.structures.routers.space.geometry import Cube, cluster_of


@kernel
def delete(cube: Cube, remaining: Remaining, least: Int64s, vertices: ReadInt64s) -> None:
    """`least[level]` is the fewest vertices that a cluster at that level can have and not be critical."""
    for vertex in vertices:
        if not remaining.present[vertex]:
            continue
        remove(cube, remaining, vertex)
        for level in range(cube.d - 1, -1, -1):
            if 0 < remaining.sizes[cluster_of(cube, vertex, level)] < least[level]:
                lowest = vertex - vertex % cube.spans[level]
                for other in range(lowest, lowest + cube.spans[level]):
                    if remaining.present[other]:
                        remove(cube, remaining, other)

"""From paths in an embedded cube to paths in the network: the queries of Algorithms 5 and 6.

The embedding is a store of paths. A cube's link has the row of the port at its lower end, and runs from that
end.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32s, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.routers.paths.pool import Paths, Store, unpack
from dynastruct_core.structures.routers.paths.trail import Trail, emit, extend
from dynastruct_core.structures.routers.space.geometry import Cube, port_to
from dynastruct_core.structures.routers.space.records import PathList


class Access(NamedTuple):
    """By node: its way to the cube."""

    representatives: Int32s
    """GETREP: a vertex of the cube, or -1."""
    hops: Int32s
    rows: Int32s
    """The paper's conn: the embedded path that the way is the start of. With -1, it follows `parents`."""
    parents: Int32s


class CubePaths(NamedTuple):
    """Path i is `vertices[offsets[i] : offsets[i + 1]]`."""

    cube: Cube
    offsets: Int64s
    vertices: Int64s


@kernel
def connect(embedded: Paths, rows: ReadInt64s, owners: ReadInt64s, access: Access, path: Int32s) -> None:
    """Give each node on these embedded paths the one that it is earliest on, and on a tie the first."""
    for at in range(len(rows)):
        for hops in range(unpack(embedded, rows[at], path)):
            node = path[hops]
            if access.representatives[node] < 0 or hops < access.hops[node]:
                access.representatives[node], access.hops[node], access.rows[node] = (
                    owners[at],
                    hops,
                    rows[at],
                )


@jit
def _get_connection(embedded: Paths, access: Access, node: int, path: Int32s) -> int:
    """GETCONNECTION, from the representative to the node. Returns its length."""
    length = widen(access.hops[node]) + 1
    if access.rows[node] >= 0:
        unpack(embedded, widen(access.rows[node]), path)
    else:
        for at in range(length - 1, -1, -1):
            path[at], node = node, widen(access.parents[node])
    return length


@inline
def _follow(trail: Trail, length: int, path: Int32s, count: int, backwards: bool) -> int:
    for at in range(count):
        length = extend(trail, length, widen(path[count - 1 - at if backwards else at]))
    return length


@kernel
def project(
    store: Store, access: Access, given: CubePaths, ends: ReadInt64s, start: int, out: PathList
) -> tuple[int, int]:
    """Project the cube's paths, with loops erased, from row `start` while `out` has room.

    Returns the next row and how much is filled.
    """
    (cube, offsets, vertices), (lengths, paths) = given, out
    embedded, trail, path, filled = store.paths, store.trail, store.old, 0
    for row in range(start, len(lengths)):
        length = _follow(trail, widen(0), path, _get_connection(embedded, access, ends[2 * row], path), True)
        for at in range(offsets[row] + 1, offsets[row + 1]):
            one, two = vertices[at - 1], vertices[at]
            count = unpack(embedded, port_to(cube, min(one, two), max(one, two)), path)
            length = _follow(trail, length, path, count, two < one)
        length = _follow(
            trail, length, path, _get_connection(embedded, access, ends[2 * row + 1], path), False
        )
        if not emit(trail, length, paths, filled):
            return row, filled
        lengths[row] = length
        filled += length
    return len(lengths), filled

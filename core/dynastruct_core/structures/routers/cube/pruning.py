"""On-demand pruning, which is not in the paper.

The invariant: in every cluster, any two children with active vertices are joined by a working link, or are
both joined to a third. Levels are settled from the bottom up, and each touched cluster decides afresh from
all its children, so the active set depends on what has failed and not on the order. Under one of the paper's
modes it is a guard: it starts from the vertices that the mode admits.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    Bools,
    Int8s,
    Int32s,
    Int64Rows,
    Int64s,
    ReadInt64s,
    inline,
    jit,
    kernel,
)
from dynastruct_core.structures.routers.space.geometry import (
    Cube,
    child_of,
    digit,
    matching_of,
    parting_level,
    port,
    port_to,
)
from dynastruct_core.structures.routers.space.status import ACTIVE, FAILED, PRUNED


class Workspace(NamedTuple):
    """Scratch arrays. `is_touched` and `is_listed` are all false between calls."""

    changed: Int32s
    is_listed: Bools
    touched: Int32s
    """The clusters to decide, with one stretch for each level, from `first_cluster[level]`."""
    touched_counts: Int64s
    is_touched: Bools
    reach: Int64Rows
    """For each child, a bit for itself and for each sibling that it is joined to."""
    verdicts: Bools


class Standing(NamedTuple):
    """By vertex. `update` reads the first two, and keeps the third up to date."""

    healthy: Bools
    admitted: Bools
    statuses: Int8s


class Changes(NamedTuple):
    """Room for the vertices that are newly pruned, newly active, and no longer active."""

    pruned: Int64s
    restored: Int64s
    stopped: Int64s


@inline
def _touch(cube: Cube, work: Workspace, vertex: int, level: int) -> None:
    cluster = child_of(cube, vertex, level) // cube.k
    if not work.is_touched[cluster]:
        work.is_touched[cluster] = True
        work.touched[cube.first_cluster[level] + work.touched_counts[level]] = cluster
        work.touched_counts[level] += 1


@inline
def _count_link(cube: Cube, vertex: int, level: int, far_digit: int, change: int) -> None:
    own = digit(cube, vertex, level)
    forward = matching_of(cube, vertex, level, own, far_digit)
    cube.links[forward] += change
    cube.links[forward + (far_digit - own) * (cube.k - 1)] += change


@jit
def _toggle(cube: Cube, work: Workspace, vertex: int, level: int) -> None:
    """Flip whether a vertex is alive at `level`, and update the counts of the level above."""
    at = level * cube.n
    cube.alive[at + vertex] = not cube.alive[at + vertex]
    if level == 0:
        return
    change = 1 if cube.alive[at + vertex] else -1
    cube.sizes[child_of(cube, vertex, level - 1)] += change
    for far_digit in range(cube.k):
        through = port(cube, vertex, level - 1, far_digit)
        partner = cube.neighbors[through]
        if partner != vertex and cube.alive[at + partner] and not cube.link_down[through]:
            _count_link(cube, vertex, level - 1, far_digit, change)
    _touch(cube, work, vertex, level - 1)


@inline
def _meet(reach: Int64Rows, one: int, two: int) -> bool:
    for word in range(reach.shape[1]):  # noqa: SIM110 - Numba has no generators here
        if reach[one, word] & reach[two, word]:
            return True
    return False


@inline
def _has_hub(cube: Cube, first: int) -> bool:
    """Whether one child is joined to all others that have vertices, as nearly always. Then none is pruned."""
    for hub in range(first, first + cube.k):
        other = 0
        while other < cube.k and (
            first + other == hub or not cube.sizes[first + other] or cube.links[hub * cube.k + other]
        ):
            other += 1
        if other == cube.k:
            return True
    return False


@jit
def _decide(cube: Cube, work: Workspace, cluster: int) -> None:
    """Set `verdicts` to the children to prune: while some pair is apart, the most cut off for its size."""
    k, first, reach, verdicts = cube.k, cluster * cube.k, work.reach, work.verdicts
    for one in range(k):
        verdicts[one] = False
    if _has_hub(cube, first):
        return
    for one in range(k):
        for word in range(reach.shape[1]):
            bits = 0
            for two in range(64 * word, min(64 * word + 64, k)):
                bits |= widen(one == two or cube.links[(first + one) * k + two] > 0) << (two & 63)
            reach[one, word] = bits
    while True:
        worst, worst_lost, worst_size = -1, 0, 1
        for one in range(k):
            size, lost = widen(cube.sizes[first + one]), 0
            if size == 0 or verdicts[one]:
                continue
            for two in range(k):
                if not verdicts[two] and not _meet(reach, one, two):
                    lost += cube.sizes[first + two]
            if lost > 0 and lost * worst_size >= worst_lost * size:
                worst, worst_lost, worst_size = one, lost, size
        if worst < 0:
            return
        verdicts[worst] = True
        for one in range(k):
            reach[one, worst >> 6] &= ~(1 << (worst & 63))


@inline
def _list(work: Workspace, vertex: int, listed: int) -> int:
    if work.is_listed[vertex]:
        return listed
    work.is_listed[vertex], work.changed[listed] = True, vertex
    return listed + 1


@jit
def _settle(cube: Cube, work: Workspace, listed: int) -> int:
    """Carry changes up through the levels. `changed` ends with every vertex whose state may differ."""
    for level in range(cube.d - 1, -1, -1):
        span = cube.spans[level + 1]
        for at in range(work.touched_counts[level]):
            cluster = widen(work.touched[cube.first_cluster[level] + at])
            work.is_touched[cluster] = False
            _decide(cube, work, cluster)
            for child in range(cluster * cube.k, (cluster + 1) * cube.k):
                if cube.pruned[child] != work.verdicts[child - cluster * cube.k]:
                    cube.pruned[child] = not cube.pruned[child]
                    lowest = (child - cube.first_cluster[level] * cube.k) * span
                    for vertex in range(lowest, lowest + span):
                        listed = _list(work, vertex, listed)
        work.touched_counts[level] = 0
        if level == 0:
            break
        for at in range(listed):
            vertex = widen(work.changed[at])
            if cube.alive[level * cube.n + vertex] != _survives(cube, vertex, level):
                _toggle(cube, work, vertex, level)
    return listed


@inline
def _survives(cube: Cube, vertex: int, level: int) -> bool:
    return bool(cube.alive[(level + 1) * cube.n + vertex] and not cube.pruned[child_of(cube, vertex, level)])


@kernel
def set_links(cube: Cube, work: Workspace, ends: ReadInt64s, up: bool, changed: Bools) -> None:
    """Fail or recover links. `update` must follow."""
    for row in range(len(changed)):
        one, two = ends[2 * row], ends[2 * row + 1]
        through = port_to(cube, one, two)
        changed[row] = through >= 0 and cube.link_down[through] == up
        if changed[row]:
            cube.link_down[through] = cube.link_down[port_to(cube, two, one)] = not up
            level = parting_level(cube, one, two)
            if cube.alive[(level + 1) * cube.n + one] and cube.alive[(level + 1) * cube.n + two]:
                _count_link(cube, one, level, digit(cube, two, level), 1 if up else -1)
                _touch(cube, work, one, level)


@kernel
def update(
    cube: Cube, work: Workspace, vertices: ReadInt64s, standing: Standing, out: Changes
) -> tuple[int, int, int]:
    """Take in what has changed at these vertices, and prune. Returns the lengths of the lists in `out`."""
    healthy, admitted, statuses = standing
    listed = pruned = restored = stopped = 0
    for vertex in vertices:
        if cube.alive[cube.d * cube.n + vertex] != admitted[vertex]:
            _toggle(cube, work, vertex, cube.d)
        listed = _list(work, vertex, listed)
    for at in range(_settle(cube, work, listed)):
        vertex = widen(work.changed[at])
        work.is_listed[vertex] = False
        cube.alive[vertex] = _survives(cube, vertex, 0)
        before, now = (
            statuses[vertex],
            ACTIVE if cube.alive[vertex] else PRUNED if healthy[vertex] else FAILED,
        )
        statuses[vertex] = now
        if now != before:
            out.pruned[pruned] = out.restored[restored] = out.stopped[stopped] = vertex
            pruned += now == PRUNED
            restored += now == ACTIVE
            stopped += before == ACTIVE
    return pruned, restored, stopped


@kernel
def count_wrong_verdicts(cube: Cube, work: Workspace) -> int:
    """Decide every cluster afresh, and count the children whose stored verdict differs."""
    wrong = 0
    for cluster in range(len(cube.sizes) // cube.k):
        _decide(cube, work, cluster)
        for one in range(cube.k):
            wrong += cube.pruned[cluster * cube.k + one] != work.verdicts[one]
    return wrong

"""A cube's memory, and the state of its vertices and links."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int8s, Int64s, ReadInt64s
from dynastruct_core.structures.router import pruning
from dynastruct_core.structures.router.cube import Cube, draw_matchings

ACTIVE, PRUNED, FAILED = range(3)


class Update(NamedTuple):
    """What a report of failures or repairs did."""

    changed: Bools
    """By row of the report."""
    pruned: Int64s
    restored: Int64s
    stopped: Int64s
    """The vertices that were active and no longer are."""


def cluster_count(k: int, d: int) -> int:
    return int((k**d - 1) // (k - 1))


def estimate_bytes(k: int, d: int) -> int:
    """At least what a new `Topology` takes."""
    return int(
        5 * k**d * d * k + (d + 6) * k**d + cluster_count(k, d) * (4 * k * k + 5 * k + 5) + 64 * k + 512
    )


class Topology:
    def __init__(self, k: int, d: int, shuffled: bool, seed: int) -> None:
        n, clusters = k**d, cluster_count(k, d)
        spans = k ** np.arange(d, -1, -1, dtype=np.int64)
        sizes = np.repeat(spans[1:], n // spans[1:]).astype(np.int32)
        self.cube = Cube(
            k,
            d,
            n,
            spans,
            first_cluster=np.array([cluster_count(k, level) for level in range(d + 1)], np.int64),
            neighbors=np.empty(n * d * k, np.int32),
            link_down=np.zeros(n * d * k, np.bool_),
            alive=np.ones((d + 1) * n, np.bool_),
            sizes=sizes,
            pruned=np.zeros(clusters * k, np.bool_),
            links=(sizes.reshape(-1, k, 1) * (1 - np.eye(k, dtype=np.int32))).ravel(),
        )
        self._work = pruning.Workspace(
            changed=np.empty(n, np.int32),
            is_listed=np.zeros(n, np.bool_),
            touched=np.empty(clusters, np.int32),
            touched_counts=np.zeros(d, np.int64),
            is_touched=np.zeros(clusters, np.bool_),
            reach=np.empty((k, (k + 63) // 64), np.int64),
            verdicts=np.empty(k, np.bool_),
        )
        self.nbytes = sum(part.nbytes for part in (*self.cube, *self._work) if isinstance(part, np.ndarray))
        self.active = self.cube.alive[:n]
        self.healthy = self.cube.alive[d * n :]
        self.failed_links = 0
        random = np.array([derive_seed(seed, "matchings")], np.int64)
        draw_matchings(self.cube, shuffled, random, self._work.changed)

    def statuses(self, vertices: ReadInt64s) -> Int8s:
        return (FAILED - self.healthy[vertices].view(np.int8) - self.active[vertices]).astype(np.int8)

    def set_vertices(self, vertices: ReadInt64s, up: bool) -> Update:
        changed = np.empty(len(vertices), np.bool_)
        listed = pruning.set_vertices(self.cube, self._work, vertices, up, changed)
        # The kernel lists the reported vertices first.
        return self._finish(changed, listed, recovered=int(changed.sum()) if up else 0)

    def set_links(self, ends: ReadInt64s, up: bool) -> Update:
        changed = np.empty(len(ends) // 2, np.bool_)
        listed = pruning.set_links(self.cube, self._work, ends, up, changed)
        self.failed_links += int(np.count_nonzero(changed)) * (-1 if up else 1)
        return self._finish(changed, listed, recovered=0)

    def _finish(self, changed: Bools, listed: int, recovered: int) -> Update:
        vertices = self._work.changed[:listed].astype(np.int64)
        was_active = self.active[vertices]
        pruning.activate(self.cube, self._work, vertices)
        is_active = self.active[vertices]
        was_not_pruned = was_active.copy()
        was_not_pruned[:recovered] = True
        pruned = vertices[was_not_pruned & ~is_active & self.healthy[vertices]]
        return Update(changed, pruned, vertices[is_active & ~was_active], vertices[was_active & ~is_active])

    def neighbors(self, vertices: ReadInt64s) -> tuple[Int64s, Int64s]:
        """How many active neighbours each vertex has over working links, and all of them in order."""
        partners = self.cube.neighbors.reshape(self.cube.n, -1)[vertices]
        usable = ~self.cube.link_down.reshape(self.cube.n, -1)[vertices] & self.active[partners]
        usable &= (partners != vertices[:, None]) & self.healthy[vertices, None]
        return usable.sum(axis=1), partners[usable].astype(np.int64)

    def down_links(self, start: int, stop: int) -> Int64s:
        """The two ends of each failed link whose lower end has a port in this range."""
        ports = start + np.flatnonzero(self.cube.link_down[start:stop])
        ends = np.column_stack([ports // (self.cube.d * self.cube.k), self.cube.neighbors[ports]])
        return ends[ends[:, 0] < ends[:, 1]].ravel()

    def check(self) -> list[str]:
        """If each level follows from the one below, the state is that of a new cube with these failures."""
        if not all(self._matchings_are_perfect(level) for level in range(self.cube.d)):
            return ["the links are not perfect matchings, or a link's two ends disagree"]
        problems = [problem for level in range(self.cube.d) for problem in self._check_level(level)]
        if 2 * self.failed_links != np.count_nonzero(self.cube.link_down):
            problems.append("the count of failed links differs from a recount")
        if pruning.count_wrong_verdicts(self.cube, self._work):
            problems.append("the pruned clusters are not those that the failures call for")
        return problems

    def _ports(self, level: int) -> tuple[NDArray[np.int32], Bools]:
        shape = (self.cube.n, self.cube.d, self.cube.k)
        return self.cube.neighbors.reshape(shape)[:, level], self.cube.link_down.reshape(shape)[:, level]

    def _matchings_are_perfect(self, level: int) -> bool:
        k, span, (partners, down) = self.cube.k, int(self.cube.spans[level + 1]), self._ports(level)
        vertices = np.arange(self.cube.n, dtype=np.int32)[:, None]
        own = vertices // span % k
        return (
            np.array_equal(partners // span, vertices // span - own + np.arange(k, dtype=np.int32))
            and bool((partners[partners, own] == vertices).all())
            and np.array_equal(down[partners, own], down)
        )

    def _check_level(self, level: int) -> Iterator[str]:
        cube, (partners, down) = self.cube, self._ports(level)
        k, span = cube.k, int(cube.spans[level + 1])
        here, below = cube.alive.reshape(-1, cube.n)[level : level + 2]
        children = slice(cube.first_cluster[level] * k, cube.first_cluster[level + 1] * k)
        working = below[:, None] & below[partners] & ~down & (partners != np.arange(cube.n)[:, None])
        links = working.reshape(-1, span, k).sum(axis=1)
        if not np.array_equal(cube.sizes[children], below.reshape(-1, span).sum(axis=1)):
            yield f"the sizes of the clusters at level {level} differ from a recount"
        if not np.array_equal(cube.links.reshape(-1, k)[children], links):
            yield f"the counts of working links at level {level} differ from a recount"
        if not np.array_equal(here, below & ~np.repeat(cube.pruned[children], span)):
            yield f"the vertices in use at level {level} do not follow from the level below"
        in_use = here.reshape(-1, k, span).any(axis=2)
        pairs = in_use[:, :, None] & in_use[:, None, :]
        joined = (pairs & ((links.reshape(-1, k, k) > 0) | np.eye(k, dtype=np.bool_))).astype(np.float32)
        if (pairs & (joined @ joined == 0)).any():
            yield f"two clusters at level {level} are neither joined nor both joined to a third"

"""A cube's memory, and the state of its vertices and links."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, direct
from dynastruct_core.structures.routers.cube import pruning
from dynastruct_core.structures.routers.cube.self_pruning.pruners import PRUNERS
from dynastruct_core.structures.routers.space.base import Space, Update, flat, unknown_vertex
from dynastruct_core.structures.routers.space.geometry import Cube, draw_matchings
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import NONE, Effects, both, pairs_at
from dynastruct_core.structures.routers.space.status import set_flags
from dynastruct_core.structures.shared.columns import as_ints

PRUNER_RECORDS = ("removed", "batches", "targets")


def cluster_count(k: int, d: int) -> int:
    return int((k**d - 1) // (k - 1))


def estimate_bytes(k: int, d: int) -> int:
    """At least what a new `Topology` takes."""
    by_vertex, by_cluster = 5 * d * k + 5 * d + 56, 4 * k * k + 6 * k + 24
    return int(by_vertex * k**d + by_cluster * cluster_count(k, d) + 64 * k + 512)


class Topology(Space):
    """Failures go to the paper's pruning, if any, and what that admits goes to on-demand pruning."""

    def __init__(self, k: int, d: int, config: RouterConfig) -> None:
        """The caller fills in the matchings."""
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
        cube, self.active, self.healthy = self.cube, self.cube.alive[:n], np.ones(n, np.bool_)
        offsets = np.arange(n + 1, dtype=np.int64) * d * k
        self.graph = Graph(
            offsets, cube.neighbors, cube.link_down, self.active, k, d, spans, cube.first_cluster
        )
        self.pruner = PRUNERS[config.pruning](cube, config) if config.pruning in PRUNERS else None
        self._admitted = self.pruner.present if self.pruner else self.healthy
        self._standing = pruning.Standing(self.healthy, self._admitted, np.zeros(n, np.int8))
        self._changes = pruning.Changes(*np.empty((3, n), np.int64))
        parts = (*cube, *self._work, self.healthy, offsets, self._standing.statuses, *self._changes)
        self._nbytes = sum(part.nbytes for part in parts if isinstance(part, np.ndarray))

    def draw_matchings(self, shuffled: bool, seed: int) -> None:
        random = np.array([derive_seed(seed, "matchings")], np.int64)
        draw_matchings(self.cube, shuffled, random, self._work.changed)

    @property
    def nbytes(self) -> int:
        return self._nbytes + (self.pruner.nbytes if self.pruner else 0)

    @property
    def link_count(self) -> int:
        return self.cube.n * self.cube.d * (self.cube.k - 1) // 2

    @property
    def reach(self) -> int:
        return 2 * self.cube.d

    @property
    def pruned_on_demand(self) -> int:
        return int(np.count_nonzero(self._admitted)) - int(np.count_nonzero(self.active))

    def require(self, column: Array, name: str) -> ReadInt64s:
        vertices = as_ints(flat(column))
        if (outside := vertices.view(np.uint64) >= self.cube.n).any():
            raise unknown_vertex(
                column, name, outside, f"a vertex of this cube, which has 0 to {self.cube.n - 1}"
            )
        return vertices

    def routable(self, ends: ReadInt64s) -> Bools:
        return both(self.active[ends])

    def set_vertices(self, vertices: ReadInt64s, up: bool) -> Update:
        changed = np.empty(len(vertices), np.bool_)
        direct(set_flags)(self.healthy, vertices, up, changed)
        effects: Effects = list
        if self.pruner and changed.any():
            if up:
                others, effects = self.pruner.start_over(np.flatnonzero(~self.healthy))
            else:
                others, effects = self.pruner.delete(vertices)
            vertices = np.concatenate([vertices, others])
        return Update(changed, *self._prune(vertices), effects=effects)

    def set_links(self, ends: ReadInt64s, up: bool) -> Update:
        changed = np.empty(len(ends) // 2, np.bool_)
        direct(pruning.set_links)(self.cube, self._work, ends, up, changed)
        links = pairs_at(ends, changed)
        self.failed_links += len(links) // 2 * (-1 if up else 1)
        return Update(changed, *self._prune(NONE), NONE if up else links, links if up else NONE)

    def _prune(self, vertices: ReadInt64s) -> tuple[Int64s, Int64s, Int64s]:
        out = self._changes
        pruned, restored, stopped = direct(pruning.update)(
            self.cube, self._work, vertices, self._standing, out
        )
        return out.pruned[:pruned].copy(), out.restored[:restored].copy(), out.stopped[:stopped].copy()

    def save(self) -> Iterator[Record]:
        yield from super().save()
        yield from self.pruner.save() if self.pruner else ()

    def restore(self, record: Record) -> None:
        if self.pruner and record.name in PRUNER_RECORDS:
            self.pruner.restore(record)
        else:
            super().restore(record)

    def finish_loading(self) -> None:
        if self.pruner:
            self.pruner.finish_loading(self.healthy)
        self._prune(np.flatnonzero(~self._admitted))

    @property
    def has_perfect_matchings(self) -> bool:
        return all(self._matchings_are_perfect(level) for level in range(self.cube.d))

    def check(self) -> list[str]:
        """If each level follows from the one below, the state is that of a new cube with these failures."""
        if not self.has_perfect_matchings:
            return ["the links are not perfect matchings, or a link's two ends disagree"]
        problems = [problem for level in range(self.cube.d) for problem in self._check_level(level)]
        if 2 * self.failed_links != np.count_nonzero(self.cube.link_down):
            problems.append("the count of failed links differs from a recount")
        if pruning.count_wrong_verdicts(self.cube, self._work):
            problems.append("the pruned clusters are not those that the failures call for")
        if not np.array_equal(self.cube.alive[self.cube.d * self.cube.n :], self._admitted):
            problems.append("on-demand pruning does not start from the vertices that are admitted")
        return problems + (self.pruner.check(self.healthy) if self.pruner else [])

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

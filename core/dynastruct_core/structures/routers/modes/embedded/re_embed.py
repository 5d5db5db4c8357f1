"""`on_link_failure: re-embed`, which is not in the paper: broken paths are sought again, and nothing pruned.

A vertex of the cube is down while its host is, and a link of the cube while its hosts are cut off from each
other.
"""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.contract.kind import Record
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.routers.modes.embedded.embedding import Embedding
from dynastruct_core.structures.routers.modes.embedded.projection import Access
from dynastruct_core.structures.routers.paths import audit
from dynastruct_core.structures.routers.paths.pool import PARKED, REROUTED
from dynastruct_core.structures.routers.space.base import Update, merge_updates
from dynastruct_core.structures.routers.space.graph import flood_from
from dynastruct_core.structures.routers.space.records import NONE


class ReEmbedding(Embedding):
    def follow(self, update: Update) -> tuple[Update, Update, Int64s]:
        rows, outcomes = self._embedder.repair(update)[1]
        steps = [
            self.topology.set_links(self._cube_ends(rows[outcomes == outcome]), up)
            for outcome, up in ((PARKED, False), (REROUTED, True))
        ]
        for nodes, up in ((update.stopped, False), (update.restored, True)):
            vertices = self.vertex_at[nodes]
            steps.append(self.topology.set_vertices(vertices[vertices >= 0], up))
        in_cube = merge_updates(steps)
        self._forget_access()

        def effects() -> list[Record]:
            return [*update.effects(), *self._path_records(rows[outcomes != 0]), *in_cube.effects()]

        return update._replace(effects=effects), in_cube, NONE

    def _find_access(self) -> Access:
        """Each node takes a shortest way to the nearest active vertex."""
        flood = flood_from(self.network.graph, self.hosts[self.topology.active])
        vertices = np.where(flood.origins >= 0, self.vertex_at[flood.origins], -1).astype(np.int32)
        return Access(
            vertices, flood.depths.copy(), np.full(len(vertices), -1, np.int32), flood.parents.copy()
        )

    def finish_loading(self) -> Iterator[str]:
        yield from self._finish_matchings()
        yield from audit.check_use(self.store, self.network.routable)
        self.topology.healthy[:] = self.network.healthy[self.hosts]
        self.topology.set_links(self._cube_ends(self.store.parked()), up=False)
        self.topology.finish_loading()

    def check(self) -> list[str]:
        problems = self.topology.check() + list(audit.check_paths(self.store, self.network.routable))
        rows = self.store.in_use()
        if not np.array_equal(self.topology.healthy, self.network.healthy[self.hosts]) or not np.array_equal(
            self.cube.link_down[rows], self.store.lengths(rows) == 0
        ):
            problems.append("the cube's failures are not those of its hosts and its embedded paths")
        return problems

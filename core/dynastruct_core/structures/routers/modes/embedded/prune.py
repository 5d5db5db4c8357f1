"""`on_link_failure: prune`: PRUNESTEP of Algorithms 5 and 6. The embedded paths never change.

V'' is the cube's active vertices, and a path is live while its ends are in V''. A failure on a live path
deletes its ends from the cube. A node is pruned once none of the paths through it is live.

The paper needs every node to be on some path. So, as in Appendix B, each node that is not a host gets a
tether: a path from the nearest host, which counts as both its ends. Tethers have the rows after the cube's
ports.
"""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.modes.embedded import projection
from dynastruct_core.structures.routers.modes.embedded.embedding import Embedding
from dynastruct_core.structures.routers.modes.embedded.projection import Access
from dynastruct_core.structures.routers.paths import audit
from dynastruct_core.structures.routers.space.base import Update, merge_updates
from dynastruct_core.structures.routers.space.graph import flood_from
from dynastruct_core.structures.routers.space.records import as_flags, below, both, pairs_at
from dynastruct_core.structures.shared.columns import as_ints, bool_column, int_column


class PrunedEmbedding(Embedding):
    def embed(self, members: Int64s, reserve: Reserve) -> None:
        super().embed(members, reserve)
        nodes = members[self.vertex_at[members] < 0]
        nearest = flood_from(self.network.graph, self.hosts).origins[nodes]
        ends = np.column_stack([nearest, nodes]).ravel()
        self._place(len(self.cube.neighbors) + nodes, ends, members, reserve)

    def _cube_ends(self, rows: ReadInt64s) -> Int64s:
        ends = super()._cube_ends(rows)
        ends[1::2] = np.where(ends[1::2] < 0, ends[::2], ends[1::2])
        return ends

    def _broken_ends(self) -> Int64s:
        """The ends in the cube of the paths, live or not, that use something that is down."""
        network = self.network
        links = network.link_ends(np.flatnonzero(network.graph.link_down))
        return self._cube_ends(self.store.demands_at(np.flatnonzero(~network.healthy), links))

    def _live_ends(self, ends: Int64s) -> Int64s:
        return np.unique(pairs_at(ends, both(self.topology.active[ends])))

    def follow(self, update: Update) -> tuple[Update, Update, Int64s]:
        network, topology, before = self.network, self.topology, self.access
        was_up, was_trimmed, was_kept = network.healthy.copy(), network.trimmed, topology.healthy.copy()
        was_up[update.touched] ^= True
        broken, lost_host, steps = self._broken_ends(), ~network.healthy[self.hosts], []
        if len(update.restored) or len(update.gained_links):
            # The paper has no repairs. A deleted vertex comes back once none of its paths to a working host
            # is broken.
            blamed = lost_host.copy()
            blamed[pairs_at(broken, both(~lost_host[broken]))] = True
            steps.append(topology.set_vertices(np.flatnonzero(~blamed), up=True))
        # A failed host goes first. Else all its paths would count as broken, and take all its neighbours
        # along.
        steps.append(topology.set_vertices(np.flatnonzero(lost_host), up=False))
        # Lines 35 to 41. This repeats only if the guard has given a vertex back.
        while len(affected := self._live_ends(broken)):
            steps.append(topology.set_vertices(affected, up=False))
        in_cube, flipped = merge_updates(steps), np.flatnonzero(was_kept != topology.healthy)

        # Lines 43 to 55.
        if len(in_cube.touched):
            self._forget_access()
        network.trim(self._trimmed())
        was_active, was_pruned, now = was_up & ~was_trimmed, was_up & was_trimmed, self.access
        amended = update._replace(
            pruned=np.flatnonzero(network.healthy & network.trimmed & ~was_pruned),
            restored=np.flatnonzero(network.active & ~was_active),
            stopped=np.union1d(np.flatnonzero(was_active & ~network.active), update.stopped),
            # A node that is back but pruned may still join two others, for the paths that are searched.
            gained_links=np.concatenate([update.gained_links, np.repeat(update.restored, 2)]),
            effects=lambda: [*update.effects(), self._deleted_record(flipped), *in_cube.effects()],
        )
        return (
            amended,
            in_cube,
            np.flatnonzero((before.rows != now.rows) | (before.representatives != now.representatives)),
        )

    def _trimmed(self) -> Bools:
        """A node that no path ever passed through, such as a new one, is outside the algorithm."""
        return (self.store.view().first_here != 0) & (self.access.representatives < 0)  # type: ignore[no-any-return]

    def _find_access(self) -> Access:
        access = Access(*np.full((4, len(self.vertex_at)), -1, np.int32))
        vertices = np.flatnonzero(self.topology.active)
        access.representatives[self.hosts[vertices]], access.hops[self.hosts[vertices]] = vertices, 0
        rows = self.store.in_use()
        ends = self._cube_ends(rows)
        live = both(self.topology.active[ends])
        projection.connect(self.store.view(), rows[live], ends[::2][live], access, self.store.old_path)
        return access

    def _deleted_record(self, vertices: Int64s) -> Record:
        failed = bool_column(~self.topology.healthy[vertices])
        return Record("cube-vertices", {"vertices": int_column(vertices), "failed": failed})

    def save(self) -> Iterator[Record]:
        yield from super().save()
        yield self._deleted_record(np.flatnonzero(~self.topology.healthy))

    def restore(self, record: Record, reserve: Reserve) -> None:
        if record.name == "cube-vertices":
            vertices = below(as_ints(record.columns["vertices"]), self.cube.n, "a deleted vertex")
            self.topology.healthy[vertices] = ~as_flags(record.columns["failed"])
        else:
            super().restore(record, reserve)

    def _restore_rows(self, ends: ReadInt64s) -> Int64s:
        is_link = self.vertex_at[ends[1::2]] >= 0
        if (self.vertex_at[ends[::2]] < 0).any():
            raise Invalid("an embedded path does not start at one of the cube's vertices")
        rows = len(self.cube.neighbors) + ends[1::2]
        rows[is_link] = super()._restore_rows(pairs_at(ends, is_link))
        return rows

    def finish_loading(self) -> Iterator[str]:
        yield from self._finish_matchings()
        self.topology.finish_loading()
        yield from self._check_live_paths()
        self.network.trim(self._trimmed())

    def _check_live_paths(self) -> Iterator[str]:
        lost_hosts = self.topology.healthy & ~self.network.healthy[self.hosts]
        if len(self.store.parked()) or lost_hosts.any() or len(self._live_ends(self._broken_ends())):
            yield "the cube uses a host or an embedded path that is down"

    def check(self) -> list[str]:
        if problems := self.topology.check() + list(audit.check_paths(self.store, None)):
            return problems
        rows = self.store.in_use()
        live = rows[both(self.topology.active[self._cube_ends(rows)])]
        kept = np.zeros(len(self.vertex_at), np.bool_)
        kept[np.concatenate([self.store.read(live).vertices, self.hosts[self.topology.active]])] = True
        if not np.array_equal(self.network.trimmed, (self.store.view().first_here != 0) & ~kept):
            problems.append("the pruned nodes are not those that are on no live path")
        return problems + list(self._check_live_paths())

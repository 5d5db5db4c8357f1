"""The `forests` kind: users' ids on top of an `Orientation`."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.forests import INSERT_STATUSES, ForestConfig, ForestStats
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Int32s, Int64s, ReadInt64s
from dynastruct_core.structures.arrays import (
    NO_INTS,
    bool_column,
    int_column,
    list_column,
    offsets_for,
    pair_column,
    word_column,
)
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.forest import batches, walk
from dynastruct_core.structures.forest.batches import AT_LEAST, FALLBACKS, FLIPS, INSERTS, MAX_FLIPS
from dynastruct_core.structures.forest.orientation import Orientation
from dynastruct_core.structures.id_map import IdMap, new_id_map, save_by_index


class Forest(Structure):
    kernel_packages = ("forest", "cuckoo")

    def __init__(self, config: ForestConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.ids = new_id_map(config.ids, seed)
        self.orientation = Orientation(seed)
        self._most_vertices = 0
        """The paper's n. It never falls, so that `flip_bound` covers every insert so far."""

    @property
    def size(self) -> int:
        return self.orientation.size

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.orientation.nbytes

    @property
    def standby_bytes(self) -> int:
        return self.orientation.standby_bytes

    def stats(self) -> ForestStats:
        counters = self.orientation.counters.tolist()
        return ForestStats(
            max_out_degree=sum(count > 0 for count in counters[AT_LEAST:]),
            max_flips=counters[MAX_FLIPS],
            mean_flips=counters[FLIPS] / max(counters[INSERTS], 1),
            flip_bound=walk.flip_bound(self._most_vertices, self.config.walk_factor),
            fallbacks=counters[FALLBACKS],
        )

    def check(self) -> list[str]:
        problems, stats = self.ids.check() + self.orientation.check(), self.stats()
        if stats.max_flips > stats.flip_bound:
            problems.append(
                f"an insert flipped {stats.max_flips} edges, past the bound of {stats.flip_bound}"
            )
        return problems

    def insert(self, edges: Array) -> Outcome:
        ends = self._add_vertices(edges.flatten(), self.orientation.in_use)
        statuses, flips = np.empty(len(edges), np.int8), np.empty(len(edges), np.int64)
        length = walk.walk_length(self._most_vertices, self.config.walk_factor)
        attempts = walk.walk_attempts(self._most_vertices, self.config.attempt_factor)
        row, changed = 0, []
        while row < len(edges):
            log = np.empty(len(edges) - row + 2 * walk.MAX_STEPS, np.int32)
            row, filled = batches.insert(
                self.orientation.view(), ends, row, length, attempts, statuses, flips, log
            )
            changed.append(log[:filled])
        return self._after_write(
            {"status": word_column(statuses, INSERT_STATUSES), "flips": int_column(flips)}, changed
        )

    def delete(self, edges: Array) -> Outcome:
        ends = self.ids.find(edges.flatten())
        tails = self._owners(ends)
        if (tails >= 0).any():
            self.orientation.allow_deletes()
            batches.delete(self.orientation.view(), ends, tails)
        return self._after_write({"deleted": bool_column(tails >= 0)}, [tails[tails >= 0]])

    def query(self, edges: Array) -> Outcome:
        tails = self._owners(self.ids.find(edges.flatten()))
        return Outcome({"found": bool_column(tails >= 0), "tails": self.ids.ids(tails, tails >= 0)})

    def connected(self, pairs: Array) -> Outcome:
        same = pc.equal(pc.list_element(pairs, 0), pc.list_element(pairs, 1))
        answers = np.array(same.to_numpy(zero_copy_only=False))
        batches.connected(self.orientation.view(), self.ids.find(pairs.flatten()), answers)
        return Outcome({"connected": bool_column(answers)})

    def out_edges(self, vertices: Array) -> Outcome:
        degrees, heads = self.orientation.out_edges(self.ids.find(vertices))
        check_reply_size(self.ids.reply_bytes(heads))
        return Outcome({"heads": list_column(offsets_for(degrees), self.ids.ids(heads))})

    def items(self, position: int, limit: int) -> Slice:
        """A position is a vertex's index. Most vertices in use own one edge."""
        span, edges = self.ids.span, np.zeros((0, 2), np.int64)
        while position < span and len(edges) == 0:
            vertices = np.arange(position, min(position + limit, span))
            degrees, heads = self.orientation.out_edges(vertices)
            edges = np.column_stack([np.repeat(vertices, degrees), heads])
            position, limit = position + len(vertices), 2 * limit
        if len(edges):
            last_tail = edges[next(self.ids.pages(edges, len(edges))).stop - 1, 0]
            if last_tail != edges[-1, 0]:
                edges, position = edges[edges[:, 0] <= last_tail], int(last_tail) + 1
        return Slice(
            {"edges": pair_column(self.ids.ids(edges.ravel()))}, position if position < span else None
        )

    def save(self) -> Iterator[Record]:
        return save_by_index(lambda: self.ids, self._save_page)

    def _save_page(self, start: int, stop: int) -> tuple[Record, int]:
        vertices = start + np.flatnonzero(self.orientation.rows[start:stop, walk.COUNT])
        page = next(_pages(self.ids, self.orientation, vertices), vertices)
        return _record(self.ids, self.orientation, page), int(vertices[len(page) :].min(initial=stop))

    def load(self, records: Iterable[Record]) -> None:
        for _, columns in records:
            degrees = pc.list_value_length(columns["heads"]).to_numpy()
            if (degrees > walk.MAX_OUT_DEGREE).any():
                raise Invalid(f"a vertex has more than {walk.MAX_OUT_DEGREE} out-edges")
            vertices = self._add_vertices(columns["vertices"], self.ids.span)
            heads = self._add_vertices(columns["heads"].flatten(), self.ids.span)
            self.orientation.set_out_edges(vertices, degrees, heads)
        if not self.orientation.recount():
            raise Invalid("the edges are not a forest")
        self._forget_unused_vertices()

    def _add_vertices(self, vertices: Array, in_use: int) -> ReadInt64s:
        span, id_bytes = self.ids.plan(vertices, in_use)
        self.reserve(id_bytes + self.orientation.bytes_to_hold(span))
        indices = self.ids.add(vertices, in_use)
        self.orientation.hold(self.ids.span)
        self._most_vertices = max(self._most_vertices, self.ids.span)
        return indices

    def _owners(self, ends: ReadInt64s) -> Int64s:
        tails = np.empty(len(ends) // 2, np.int64)
        batches.owners(self.orientation.view(), ends, tails)
        return tails

    def _after_write(self, columns: dict[str, Array], changed: Sequence[Int32s | Int64s]) -> Outcome:
        # The effects are read from the arrays that `changed` indexes, which the next line may replace.
        ids, orientation = self.ids, self.orientation
        self._forget_unused_vertices()

        def effects() -> list[Record]:
            pages = _pages(ids, orientation, np.concatenate([NO_INTS, *changed]))
            return [_record(ids, orientation, page) for page in pages]

        return Outcome(columns, effects=effects)

    def _forget_unused_vertices(self) -> None:
        old = self.orientation
        if not self.ids.is_wasteful(old.in_use):
            return
        kept = old.vertices_in_use()
        renumbered = np.empty(len(old.rows), np.int64)
        self.ids, renumbered[kept] = self.ids.keeping(kept)
        degrees, heads = old.out_edges(kept)
        self.orientation = Orientation(self.seed + int(old.counters[INSERTS]))
        self.orientation.counters[:] = old.counters
        self.orientation.hold(self.ids.span)
        self.orientation.set_out_edges(renumbered[kept], degrees, renumbered[heads])
        self.orientation.recount()


def _pages(ids: IdMap, orientation: Orientation, vertices: Int64s) -> Iterator[Int64s]:
    # Slots past a row's count hold old heads or zeros, which only make the estimate of its size cautious.
    named = orientation.rows.take(vertices, axis=0).astype(np.int64)
    named[:, walk.COUNT] = vertices
    return (vertices[page] for page in ids.pages(named))


def _record(ids: IdMap, orientation: Orientation, vertices: Int64s) -> Record:
    """These vertices' out-edges, in slot order, since the order says which edge is the secondary one."""
    degrees, heads = orientation.out_edges(vertices)
    return Record(
        "out-edges",
        {"vertices": ids.ids(vertices), "heads": list_column(offsets_for(degrees), ids.ids(heads))},
    )

"""The `forests` kind: users' ids on top of an `Orientation`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.forests import INSERT_STATUSES, ForestConfig, ForestStats
from dynastruct_core.contract.limits import FEW_IDS, check_reply_size
from dynastruct_core.kernels.jit import Bools, Int8s, Int32s, Int64s, ReadInt64s, direct
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.forests import audit, batches
from dynastruct_core.structures.forests.dancing_rank import DancingRank
from dynastruct_core.structures.forests.dancing_walk import DancingWalk
from dynastruct_core.structures.forests.flip_path import FlipPath
from dynastruct_core.structures.forests.never_flip import NeverFlip
from dynastruct_core.structures.forests.orientation import Orientation
from dynastruct_core.structures.forests.out_rows import COUNT
from dynastruct_core.structures.forests.strategy import Strategy
from dynastruct_core.structures.forests.two_out import TwoOut
from dynastruct_core.structures.shared.columns import (
    NO_INTS,
    Rows,
    bool_column,
    flags_like,
    flattened,
    int_column,
    list_column,
    offsets_for,
    pair_column,
    word_column,
)
from dynastruct_core.structures.shared.id_map import IdMap, new_id_map, save_by_index

STRATEGIES: dict[str, type[Strategy]] = {
    "dancing-walk": DancingWalk,
    "dancing-rank": DancingRank,
    "two-out": TwoOut,
    "never-flip": NeverFlip,
    "flip-path": FlipPath,
}
_FEW_VERTICES = 12
"""Up to here an effect is quicker to make as lists, and fits a reply even with 255 long ids a vertex."""
_PAGE_SLOTS = 1 << 22
"""Pages are cut from this many slots at a time, since rows can be wide."""


class Forest(Structure):
    def __init__(self, config: ForestConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.ids = new_id_map(config.ids, seed)
        self.strategy = STRATEGIES[config.strategy](config)
        self.orientation = Orientation(self.strategy, seed)
        self._most_vertices = 0
        """The paper's n. It never falls, so that `flip_bound` covers every insert so far."""
        self._plan = self.strategy.plan(0)

    @property
    def size(self) -> int:
        return self.orientation.size

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.orientation.nbytes

    @property
    def standby_bytes(self) -> int:
        return self.orientation.standby_bytes

    @property
    def _max_out_degree(self) -> int:
        return int(np.count_nonzero(self.orientation.more_than))

    def stats(self) -> ForestStats:
        counters = self.orientation.counters
        return ForestStats(
            max_out_degree=self._max_out_degree,
            out_degree_bound=self.strategy.out_degree_bound(self._most_vertices)
            + self.orientation.has_spares,
            max_flips=counters.max_flips,
            mean_flips=counters.flips / max(counters.inserts, 1),
            flip_bound=self.strategy.flip_bound(self._most_vertices, counters.fallbacks),
            fallbacks=counters.fallbacks,
        )

    def check(self) -> list[str]:
        problems, stats = self.ids.check() + audit.problems(self.orientation.view()), self.stats()
        if stats.max_out_degree > stats.out_degree_bound:
            problems.append(
                f"a vertex owns {stats.max_out_degree} edges, past the bound of {stats.out_degree_bound}"
            )
        if stats.max_flips > stats.flip_bound:
            problems.append(
                f"an insert flipped {stats.max_flips} edges, past the bound of {stats.flip_bound}"
            )
        return problems

    def insert(self, edges: Array) -> Outcome:
        statuses, flips, changed = self._insert(edges)
        columns = {"status": word_column(statuses, INSERT_STATUSES), "flips": int_column(flips)}
        return self._after_write(columns, changed)

    def short_insert(self, edges: list[Any]) -> Outcome:
        statuses, flips, changed = self._insert(edges)
        words = [INSERT_STATUSES[status] for status in statuses.tolist()]
        return self._after_write({"status": words, "flips": flips.tolist()}, changed)

    def _insert(self, edges: Rows) -> tuple[Int8s, Int64s, list[Int32s]]:
        ends, count = self._add_vertices(flattened(edges), self.orientation.in_use), len(edges)
        statuses, flips = np.empty(count, np.int8), np.empty(count, np.int64)
        row, changed, plan = 0, [], self._plan
        while row < count:
            log = np.empty(count - row + 2 * (plan.longest + batches.LOG_MARGIN), np.int32)
            out = batches.Inserted(statuses, flips, log)
            row, filled = direct(batches.insert)(self.orientation.view(), plan, ends, row, out)
            changed.append(log[:filled])
        return statuses, flips, changed

    def delete(self, edges: Rows) -> Outcome:
        tails = self.orientation.delete(self.ids.find(flattened(edges)))
        deleted = tails >= 0
        return self._after_write({"deleted": flags_like(deleted, edges)}, [tails[deleted]])

    short_delete = delete

    def query(self, edges: Array) -> Outcome:
        tails = self._owners(edges)
        check_reply_size(self.ids.reply_bytes(tails))
        return Outcome({"found": bool_column(tails >= 0), "tails": self.ids.ids(tails, tails >= 0)})

    def short_query(self, edges: list[Any]) -> Outcome:
        tails = self._owners(edges).tolist()
        return Outcome({"found": [tail >= 0 for tail in tails], "tails": self.ids.names(tails)})

    def _owners(self, edges: Rows) -> Int64s:
        tails = np.empty(len(edges), np.int64)
        direct(batches.owners)(self.orientation.view(), self.ids.find(flattened(edges)), tails)
        return tails

    def connected(self, pairs: Array) -> Outcome:
        same = pc.equal(pc.list_element(pairs, 0), pc.list_element(pairs, 1))
        return self._connected(pairs, np.array(same.to_numpy(zero_copy_only=False)))

    def short_connected(self, pairs: list[Any]) -> Outcome:
        return self._connected(pairs, np.array([one == two for one, two in pairs]))

    def _connected(self, pairs: Rows, answers: Bools) -> Outcome:
        direct(batches.connected)(self.orientation.view(), self.ids.find(flattened(pairs)), answers)
        return Outcome({"connected": flags_like(answers, pairs)})

    def out_edges(self, vertices: Array) -> Outcome:
        degrees, heads = self.orientation.out_edges(self.ids.find(vertices), check_reply_size)
        check_reply_size(self.ids.reply_bytes(heads))
        return Outcome({"heads": list_column(offsets_for(degrees), self.ids.ids(heads))})

    def short_out_edges(self, vertices: list[Any]) -> Outcome | None:
        heads = [*map(self.orientation.heads_of, self.ids.find_list(vertices))]
        return Outcome({"heads": [*map(self.ids.names, heads)]}) if sum(map(len, heads)) <= FEW_IDS else None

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
        trees = self.orientation.view()
        degrees = trees.rows[start:stop, COUNT]
        vertices = start + np.flatnonzero(
            degrees | trees.spares[start:stop] if len(trees.spares) else degrees
        )
        page = next(_pages(self.ids, self.orientation, vertices), vertices)
        return _record(self.ids, self.orientation, page), int(vertices[len(page) :].min(initial=stop))

    def load(self, records: Iterable[Record]) -> None:
        slots, pseudoforest = self.strategy.slots, self.config.pseudoforest
        for name, columns in records:
            if (name == "pseudo-out-edges") != pseudoforest:
                raise Invalid(f"the record {name} does not go with this config's pseudoforest")
            degrees = pc.list_value_length(columns["heads"]).to_numpy()
            spare = np.zeros(len(degrees), np.bool_)
            if pseudoforest:
                spare = columns["spare"].to_numpy(zero_copy_only=False)
            if (degrees < spare).any():
                raise Invalid("a spare edge has no head")
            if (degrees - spare > slots).any():
                raise Invalid(f"a vertex has more than {slots} out-edges")
            vertices = self._add_vertices(columns["vertices"], self.ids.span)
            heads = self._add_vertices(columns["heads"].flatten(), self.ids.span)
            self.orientation.set_out_edges(vertices, degrees, heads, spare)
        if not self.orientation.recount():
            raise Invalid(f"the edges are not a {'pseudoforest' if pseudoforest else 'forest'}")
        # The forest may have been far larger when its edges were oriented.
        self._allow_for(self.strategy.least_vertices(self._max_out_degree - pseudoforest))
        self._forget_unused_vertices()

    def _add_vertices(self, vertices: Rows, in_use: int) -> ReadInt64s:
        span, id_bytes = self.ids.plan(vertices, in_use)
        self.reserve(id_bytes + self.orientation.bytes_to_hold(span))
        indices = self.ids.add(vertices, in_use)
        self.orientation.hold(self.ids.span)
        self._allow_for(self.ids.span)
        return indices

    def _allow_for(self, vertices: int) -> None:
        if vertices > self._most_vertices:
            self._most_vertices, self._plan = vertices, self.strategy.plan(vertices)

    def _after_write(self, columns: dict[str, Rows], changed: Sequence[Int32s | Int64s]) -> Outcome:
        # The effects are read from the arrays that `changed` indexes, which the next line may replace.
        ids, orientation = self.ids, self.orientation
        self._forget_unused_vertices()

        def effects() -> list[Record]:
            if len(changed) == 1 and 0 < len(changed[0]) <= _FEW_VERTICES:
                return [_short_record(ids, orientation, changed[0].tolist())]
            vertices = np.concatenate([NO_INTS, *changed], dtype=np.int64)
            if len(vertices) > len(orientation.rows):
                # Long paths were flipped, many of them again and again.
                vertices = np.flatnonzero(np.bincount(vertices))
            return [_record(ids, orientation, page) for page in _pages(ids, orientation, vertices)]

        return Outcome(columns, effects=effects)

    def _forget_unused_vertices(self) -> None:
        old = self.orientation
        if not self.ids.is_wasteful(old.in_use):
            return
        kept = audit.vertices_in_use(old.view())
        renumbered = np.empty(len(old.rows), np.int64)
        self.ids, renumbered[kept] = self.ids.keeping(kept)
        degrees, heads = old.out_edges(kept)
        self.orientation = Orientation(self.strategy, self.seed + int(old.counters.inserts))
        self.orientation.counters.record.base[:] = old.counters.record.base
        self.orientation.hold(self.ids.span)
        self.orientation.set_out_edges(renumbered[kept], degrees, renumbered[heads], old.has_spare(kept))
        self.orientation.recount()


def _pages(ids: IdMap, orientation: Orientation, vertices: Int64s) -> Iterator[Int64s]:
    trees = orientation.view()
    step = _PAGE_SLOTS // trees.rows.shape[1]
    for start in range(0, len(vertices), step):
        part = vertices[start : start + step]
        # Slots past a row's count hold old heads or zeros, which only make the estimate of its size cautious.
        named = trees.rows.take(part, axis=0).astype(np.int64)
        named[:, COUNT] = part
        if orientation.has_spares:
            named = np.column_stack([named, trees.spares[part] - 1])
        yield from (part[page] for page in ids.pages(named))


def _record(ids: IdMap, orientation: Orientation, vertices: Int64s) -> Record:
    """These vertices' out-edges, in slot order, since the order says which edge is the secondary one."""
    degrees, heads = orientation.out_edges(vertices)
    columns = {"vertices": ids.ids(vertices), "heads": list_column(offsets_for(degrees), ids.ids(heads))}
    if orientation.has_spares:
        return Record("pseudo-out-edges", columns | {"spare": bool_column(orientation.has_spare(vertices))})
    return Record("out-edges", columns)


def _short_record(ids: IdMap, orientation: Orientation, vertices: list[int]) -> Record:
    """`_record`, as lists."""
    columns = {
        "vertices": ids.names(vertices),
        "heads": [ids.names(orientation.heads_of(each)) for each in vertices],
    }
    if orientation.has_spares:
        return Record(
            "pseudo-out-edges", columns | {"spare": orientation.has_spare(np.array(vertices)).tolist()}
        )
    return Record("out-edges", columns)


STRUCTURE = Forest

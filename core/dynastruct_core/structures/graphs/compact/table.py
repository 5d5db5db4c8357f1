"""The memory of a compact graph's lists."""

from collections.abc import Callable

import numpy as np

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.jit import (
    Bools,
    Floats,
    Int8s,
    Int64s,
    ReadFloats,
    ReadInt64s,
    direct,
)
from dynastruct_core.structures.graphs.adjacency import NO_WEIGHTS, Adjacency, Arcs
from dynastruct_core.structures.graphs.compact import audit, hubs, lists, plan, updates
from dynastruct_core.structures.graphs.compact.coding import MAX_COUNT
from dynastruct_core.structures.graphs.compact.lists import (
    COUNTERS,
    FIRST_BLOCK,
    GROUP_BITS,
    HEADER,
    LABELS,
    MAX_LEAF_COUNT,
    Headers,
)
from dynastruct_core.structures.shared.columns import read_only
from dynastruct_core.structures.shared.compact.labels.memory import LabelArray
from dynastruct_core.structures.shared.compact.labels.pages import LANE_BITS
from dynastruct_core.structures.shared.short import spread, total

_MAX_BLOCKS = (LABELS - FIRST_BLOCK) // (2 * hubs.BLOCK_STRIDE) - 1
_MOST_LEAVES_SAMPLED = 512
_BITS_PER_ARC = 128
"""The most that an insert adds to a list: a new group's headers, a longer header and the longest code."""
_BITS_PER_SPLIT = 1024
"""The most that a split adds: a hub's fields, and two blocks with pages of their own."""


class CompactTable(Adjacency):
    def __init__(self) -> None:
        self.memory = LabelArray()
        self.counters = new_counters(COUNTERS)

    @property
    def arcs(self) -> int:
        return int(self.counters.arcs)

    @property
    def hubs(self) -> int:
        return int(self.counters.hubs)

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes + COUNTERS.itemsize

    @property
    def live_words(self) -> int:
        return int(self.memory.counters.top - self.memory.counters.holes)

    def bytes_to_insert(self, tails: ReadInt64s, closely: bool = False) -> int:
        """A bound on the growth from arcs with these tails. The closer one looks their degrees up."""
        to_hubs, in_hubs = len(tails), self.arcs + len(tails)
        if closely:
            touched, counts = np.unique(tails, return_counts=True)
            degrees = self.degrees(touched) + counts
            to_hubs, in_hubs = int(counts[degrees > MAX_COUNT].sum()), int(degrees[degrees > MAX_COUNT].sum())
        # An insert splits a leaf twice at most. A leaf must be full, and both halves are then half empty.
        splits = min(2 * to_hubs, 2 * in_hubs // MAX_LEAF_COUNT)
        if self.counters.blocks + 3 * splits > _MAX_BLOCKS:
            raise OutOfMemory(f"a compact graph's hubs have at most {_MAX_BLOCKS} blocks")
        bits = _BITS_PER_ARC * len(tails) + _BITS_PER_SPLIT * splits
        bits += plan.MAX_EDITS * updates.MAX_ELEMENT_BITS * (splits > 0)
        groups = (spread(tails) >> GROUP_BITS) + 2 if len(tails) else 0
        return self.memory.bytes_to_store(bits, len(tails), groups)

    def _update(self, arcs: Arcs, change: int) -> Int8s:
        """The outcomes, by arc. Those of the arcs that were not given are UNCHANGED."""
        outcomes, scratch = np.zeros(len(arcs.ends), np.int8), plan.PLAN.get()

        def step(start: int) -> int:
            rest = arcs._replace(first=start) if start > arcs.first else arcs
            return direct(updates.update)(
                self.memory.view(), self.counters.record, scratch, rest, change, outcomes
            )

        self.memory.run(len(arcs.ends), step)
        return outcomes

    def insert(self, arcs: Arcs, weights: ReadFloats = NO_WEIGHTS) -> Bools:
        return self._update(arcs, updates.ADD)[arcs.first :: 2].astype(np.bool_)

    def delete(self, arcs: Arcs) -> Bools:
        outcomes = self._update(arcs, updates.REMOVE)
        if np.count_nonzero(thinned := outcomes == updates.THINNED):
            self._rebuild_hubs(np.unique(arcs.ends[thinned]))
        return outcomes[arcs.first :: 2].astype(np.bool_)

    def _rebuild_hubs(self, tails: Int64s) -> None:
        """Blocks never merge. Instead a hub starts afresh once its leaves are a quarter full."""
        remaining = self.arcs_of(tails)[0]
        self._update(Arcs(read_only(np.repeat(tails, 2)), 0, 2), updates.DISSOLVE)
        self._update(Arcs(read_only(remaining.ravel()), 0, 2), updates.ADD)

    def find(self, ends: ReadInt64s) -> tuple[Bools, Floats]:
        found = np.empty(len(ends) // 2, np.bool_)
        direct(lists.find)(self.memory.view(), ends, found)
        return found, NO_WEIGHTS

    def _locate(self, tails: ReadInt64s) -> tuple[Int64s, Headers]:
        degrees, headers = np.empty(len(tails), np.int64), np.empty(len(tails), HEADER)
        direct(lists.locate_all)(self.memory.view(), tails, degrees, headers)
        return degrees, headers

    def degrees(self, tails: ReadInt64s) -> Int64s:
        return self._locate(tails)[0]

    def lists(self, tails: ReadInt64s, admit: Callable[[int], None]) -> tuple[Int64s, Int64s, Floats]:
        degrees, headers = self._locate(tails)
        admit(arcs := total(degrees))
        heads = np.empty(arcs, np.int64)
        direct(lists.decode_all)(self.memory.view(), tails, headers, heads)
        return degrees, heads, NO_WEIGHTS

    def tails_from(self, start: int, limit: int) -> Int64s:
        return self._next_tails(start, limit, limit)

    def _next_tails(self, start: int, most: int, arcs: int) -> Int64s:
        tails = np.empty(min(most, self.arcs), np.int64)
        return tails[: lists.next_tails(self.memory.view(), start, arcs, tails)]

    def some_tails(self, most: int) -> Int64s:
        return self._next_tails(0, most, self.arcs)

    def some_heads(self, tail: int, most: int) -> Int64s:
        heads = np.empty(most + _MOST_LEAVES_SAMPLED, np.int64)
        return heads[: min(most, lists.first_heads(self.memory.view(), tail, heads))]

    def bytes_by_part(self) -> dict[str, int]:
        offsets, live = LANE_BITS // 8 * self.memory.size, 8 * self.live_words
        return {
            "Coded lists, in their pages": (live - offsets) * (self.arcs > 0),
            "Offsets within pages": offsets,
            "Holes and free words": self.memory.words.nbytes - live,
        }

    def check(self) -> list[str]:
        if problems := self.memory.check():
            return problems
        tally = new_counters(COUNTERS)
        if (problem := audit.first_problem(self.memory.view(), tally.record)) >= 0:
            return [audit.PROBLEMS[problem]]
        is_counted = (tally.arcs, tally.hubs, tally.blocks) == (self.arcs, self.hubs, self.counters.blocks)
        return [] if is_counted else ["the count of arcs, hubs or blocks is wrong"]

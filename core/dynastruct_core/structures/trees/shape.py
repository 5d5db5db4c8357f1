"""The nodes and links of cardinal trees in a label array, without values. It takes and gives NumPy arrays."""

import numpy as np

from dynastruct_core.contract.limits import MAX_REPLY_BYTES, check_reply_size
from dynastruct_core.kernels.jit import (
    Bools,
    Int8s,
    Int64Rows,
    Int64s,
    ReadInt64s,
    direct,
    new_record,
)
from dynastruct_core.structures.shared.columns import read_only
from dynastruct_core.structures.shared.compact.spill.memory import SpillingArray
from dynastruct_core.structures.shared.short import PerThread, spread
from dynastruct_core.structures.trees import batches, listing
from dynastruct_core.structures.trees.batches import DELETED, INSERTED, Lists, Rows, Scratch
from dynastruct_core.structures.trees.groups import GROUP, MAX_GROUP_BITS, MEMBERS, NONE, Members
from dynastruct_core.structures.trees.preorder import preorder


def rows_of(nodes: ReadInt64s, parents: ReadInt64s, slots: ReadInt64s) -> Rows:
    nodes, parents, slots = (read_only(np.ascontiguousarray(each)) for each in (nodes, parents, slots))
    return Rows(nodes, parents, slots, loading=False)


_SCRATCH = PerThread(
    lambda: Scratch(new_record(MEMBERS), new_record(MEMBERS), np.zeros(MAX_GROUP_BITS // 64 + 2, np.int64))
)


def _members() -> Members:
    return _SCRATCH.get().members


class Shape:
    def __init__(self) -> None:
        self.array = SpillingArray(fields=3)
        self.size = 0

    def bytes_to_insert(self, nodes: ReadInt64s) -> int:
        """The node's own codes and the next one's count as two more tuples. Its parent's page exists."""
        if len(nodes) == 0:
            return 0
        return self.array.bytes_to_insert(len(nodes), 3, spread(nodes) // GROUP + 2)

    def insert(self, rows: Rows) -> Int8s:
        array, spill, scratch = self.array, self.array.spill(), _SCRATCH.get()
        statuses = np.empty(len(rows.nodes), np.int8)
        array.run(
            len(statuses),
            lambda start: direct(batches.insert)(array.view(), spill, scratch, rows, start, statuses),
        )
        self.size += statuses.tobytes().count(INSERTED)
        return statuses

    def delete(self, nodes: ReadInt64s) -> Int8s:
        array, spill, scratch = self.array, self.array.spill(), _SCRATCH.get()
        statuses = np.empty(len(nodes), np.int8)
        array.run(
            len(nodes),
            lambda start: direct(batches.delete)(array.view(), spill, scratch, nodes, start, statuses),
        )
        self.size -= statuses.tobytes().count(DELETED)
        return statuses

    def parents(self, nodes: ReadInt64s) -> tuple[Bools, Int64s, Int64s]:
        """Which nodes are there, and their parents and slots."""
        found = np.empty(len(nodes), np.bool_)
        parents, slots = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
        direct(batches.find_parents)(self.array.view(), _members(), nodes, found, parents, slots)
        return found, parents, slots

    def child(self, nodes: ReadInt64s, slots: ReadInt64s) -> Int64s:
        children = np.empty(len(nodes), np.int64)
        direct(batches.find_child)(self.array.view(), self.array.spill(), _members(), nodes, slots, children)
        return children

    def children(self, nodes: ReadInt64s) -> tuple[Int64s, Int64s]:
        """Where each node's list ends, and the lists. Too low a guess at their size costs a second pass."""
        ends, found, most = np.empty(len(nodes), np.int64), np.empty(0, np.int64), MAX_REPLY_BYTES // 8
        count = min(2 * len(nodes) + 256, most)
        while count > len(found):
            check_reply_size(8 * count)
            found = np.empty(count, np.int64)
            count = direct(batches.find_children)(
                self.array.view(), self.array.spill(), _members(), nodes, most, Lists(ends, found)
            )
        return ends, found[:count]

    def page(self, low: int, limit: int) -> tuple[Int64Rows, int | None]:
        """Up to `limit` nodes from `low` on, their parents and slots, as three rows; and the next node."""
        found = np.empty((3, min(limit, self.size)), np.int64)
        count, following = listing.list_nodes(self.array.view(), _members(), low, found)
        return found[:, :count], following if following >= 0 else None

    def check(self) -> list[str]:
        if problems := self.array.check():
            return problems
        count, links = listing.count_records(self.array.view(), self.array.spill(), _members())
        if count != self.size:
            return ["a record is malformed" if count < 0 else f"there are {count} nodes, not {self.size}"]
        nodes, parents, slots = self.page(0, count)[0]
        if preorder(nodes, parents, slots) is None:
            return ["a node's parent is missing, or is its descendant"]
        nodes, parents, slots = (each[parents != NONE] for each in (nodes, parents, slots))
        if (slots >> 32).any() or (self.child(parents, slots) != nodes).any():
            problems.append("a node is not the child in its parent's slot")
        if links + self.array.spilled != np.count_nonzero(nodes // GROUP != parents // GROUP):
            problems.append("the links are not those of the nodes")
        return problems

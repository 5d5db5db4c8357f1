"""The `trees` kind: columns on top of a `Shape`, and the nodes' values beside it."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.relabel import FORGET, forget_everything
from dynastruct_core.contract.kinds.trees import DELETE_STATUSES, INSERT_STATUSES, TreeConfig, TreeStats
from dynastruct_core.contract.limits import PAGE_BYTES, SAVE_ROWS
from dynastruct_core.kernels.jit import (
    Int8s,
    Int64s,
)
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.shared.columns import (
    as_ints,
    bool_column,
    int_column,
    list_column,
    word_column,
)
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings, encode_values, list_values
from dynastruct_core.structures.shared.compact.usage import is_clearly_smaller
from dynastruct_core.structures.shared.compact.value_array import ValueArray
from dynastruct_core.structures.shared.outcomes import with_statuses
from dynastruct_core.structures.trees.batches import DELETED, HAS_CHILDREN, INSERTED, SLOT_TAKEN, Rows
from dynastruct_core.structures.trees.groups import NONE
from dynastruct_core.structures.trees.preorder import compact_order, preorder
from dynastruct_core.structures.trees.shape import Shape, rows_of

_NO_SLOT = "slots: only a root may have null for its slot"
_MOST_LISTED = 4096
"""More children than this are cheaper in Arrow."""
_RELABEL_BYTES = 128
"""For each node: its row under both labels, and the sorting."""


class Tree(Structure):
    def __init__(self, config: TreeConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.shape, self.values = Shape(), self._no_values()

    def _no_values(self) -> ValueArray | None:
        return None if self.config.values == "none" else ValueArray(self.config.values)

    @property
    def size(self) -> int:
        return self.shape.size

    @property
    def nbytes(self) -> int:
        return self.shape.array.nbytes + (self.values.nbytes if self.values else 0)

    def stats(self) -> TreeStats:
        return TreeStats(bits_per_node=8 * self.nbytes / max(self.size, 1))

    def check(self) -> list[str]:
        problems = self.shape.check() + (self.values.check() if self.values else [])
        if self.values and not problems:
            nodes = self.shape.page(0, self.size)[0][0]
            if self.values.size != self.size or not self.values.places(nodes).starts.all():
                problems.append("the values are not those of the nodes")
        return problems

    def insert(self, nodes: Array, parents: Array, slots: Array, values: Array | None = None) -> Outcome:
        rows = _rows(nodes, parents, slots)
        statuses = self._insert(rows, values)

        def effects() -> list[Record]:
            inserted = bool_column(statuses == INSERTED)
            return [
                Record("put", {name: each.filter(inserted) for name, each in _columns(rows, values).items()})
            ]

        return Outcome({"status": word_column(statuses, INSERT_STATUSES)}, effects=effects)

    def delete(self, nodes: Array) -> Outcome:
        statuses = self._delete(nodes)
        return Outcome(
            {"status": word_column(statuses, DELETE_STATUSES)},
            effects=lambda: [Record("delete", {"nodes": nodes.filter(bool_column(statuses == DELETED))})],
        )

    def query(self, nodes: Array) -> Outcome:
        values = {"values": self.values.get(as_ints(nodes))[1]} if self.values else {}
        found, parents, slots = self.shape.parents(as_ints(nodes))
        return Outcome(
            {"found": bool_column(found), "parents": _or_null(parents), "slots": _or_null(slots), **values}
        )

    def child(self, nodes: Array, slots: Array) -> Outcome:
        return Outcome({"children": _or_null(self.shape.child(as_ints(nodes), as_ints(slots)))})

    def children(self, nodes: Array) -> Outcome:
        ends, children = self.shape.children(as_ints(nodes))
        return Outcome({"children": list_column(np.append(0, ends).astype(np.int32), int_column(children))})

    def short_insert(
        self, nodes: list[int], parents: list[Any], slots: list[Any], values: list[Any] | None = None
    ) -> Outcome:
        above, taken = parents, slots
        if None in parents or None in slots:
            for row, parent in enumerate(parents):
                if parent is not None and slots[row] is None:
                    raise Invalid(_NO_SLOT, row)
            slots = [None if parent is None else slot for parent, slot in zip(parents, slots, strict=True)]
            above, taken = ([NONE if label is None else label for label in each] for each in (parents, slots))
        statuses = self._insert(Rows(as_ints(nodes), as_ints(above), as_ints(taken), False), values).tolist()
        columns = {"nodes": nodes, "parents": parents, "slots": slots} | (
            {} if values is None else {"values": values}
        )
        return with_statuses(statuses, INSERT_STATUSES, "put", columns)

    def short_delete(self, nodes: list[int]) -> Outcome:
        return with_statuses(self._delete(nodes).tolist(), DELETE_STATUSES, "delete", {"nodes": nodes})

    def short_query(self, nodes: list[int]) -> Outcome:
        labels = as_ints(nodes)
        flags, parents, slots = self.shape.parents(labels)
        found = flags.tolist()
        columns = {"found": found, "parents": _or_none(parents), "slots": _or_none(slots)}
        if self.values:
            columns["values"] = list_values(self.config.values, self.values.places(labels), found)
        return Outcome(columns)

    def short_child(self, nodes: list[int], slots: list[int]) -> Outcome:
        return Outcome({"children": _or_none(self.shape.child(as_ints(nodes), as_ints(slots)))})

    def short_children(self, nodes: list[int]) -> Outcome | None:
        ends, children = self.shape.children(as_ints(nodes))
        if len(children) > _MOST_LISTED:
            return None
        listed = children.tolist()
        return Outcome({"children": [listed[start:end] for start, end in pairwise([0, *ends.tolist()])]})

    def relabel(self) -> Outcome:
        held = _RELABEL_BYTES * self.size
        self.reserve(held)
        old, parents, slots = self.shape.page(0, self.size)[0]
        order = compact_order(old, parents, slots)
        new = np.argsort(order)
        parents = np.where(parents == NONE, NONE, new[np.searchsorted(old, parents)])[order]
        shape, values, labels = Shape(), self._no_values(), np.arange(self.size)
        for start in range(0, self.size, SAVE_ROWS):
            page = slice(start, start + SAVE_ROWS)
            self.reserve(held + shape.array.nbytes + shape.bytes_to_insert(labels[page]))
            shape.insert(rows_of(labels[page], parents[page], slots[order[page]]))
        if not is_clearly_smaller(shape.array, self.shape.array):
            self._pack()
            return Outcome({"old": int_column(old), "new": int_column(old)})
        shape.array.pack()
        if self.values and values:
            bits = self.values.places(old[order])
            self.reserve(held + shape.array.nbytes + values.bytes_to_put(labels, bits))
            values.put(labels, bits)
            values.pack()
        self.shape, self.values = shape, values
        return Outcome(
            {"old": int_column(old), "new": int_column(new)},
            effects=lambda: [forget_everything(), *self.save()],
        )

    def items(self, position: int, limit: int) -> Slice:
        """A position is a label."""
        limit, values = min(limit, PAGE_BYTES // 24), None
        if self.values:
            nodes, values, _ = self.values.page(position, limit)
            limit = len(nodes)
        rows, following = self.shape.page(position, limit)
        return Slice(_columns(rows_of(*rows), values), following)

    def save(self) -> Iterator[Record]:
        position: int | None = 0
        while position is not None:
            columns, position = self.items(position, SAVE_ROWS)
            yield Record("put", columns)

    def load(self, records: Iterable[Record]) -> None:
        """What has been read so far is part of the tree as it then was, though parents may be missing."""
        for name, columns in records:
            if name == FORGET:
                self.shape, self.values = Shape(), self._no_values()
            elif name == "put":
                self._load_nodes(
                    _rows(columns["nodes"], columns["parents"], columns["slots"]), columns.get("values")
                )
            elif (self._delete(columns["nodes"]) == HAS_CHILDREN).any():
                raise Invalid("a node is deleted before its children")
        if preorder(*self.shape.page(0, self.size)[0]) is None:
            raise Invalid("a node's parent is missing, or is its descendant")
        self._pack()

    def _load_nodes(self, rows: Rows, values: Array | None) -> None:
        if (rows.nodes == rows.parents).any():
            raise Invalid("a node is its own parent")
        if (self._insert(rows._replace(loading=True), values) == SLOT_TAKEN).any():
            raise Invalid("two nodes have one slot")
        _, parents, slots = self.shape.parents(rows.nodes)
        if (parents != rows.parents).any() or (slots != rows.slots).any():
            raise Invalid("a node is in two places")

    def _insert(self, rows: Rows, values: Array | list[Any] | None) -> Int8s:
        if not self.values:
            self.reserve(self.shape.bytes_to_insert(rows.nodes))
            return self.shape.insert(rows)
        bits = encode_values(self.config.values, values, len(rows.nodes))
        self.reserve(self.shape.bytes_to_insert(rows.nodes) + self.values.bytes_to_put(rows.nodes, bits))
        statuses = self.shape.insert(rows)
        nodes = rows.nodes
        if np.count_nonzero(statuses):  # Some are not INSERTED.
            new = statuses == INSERTED
            nodes, bits = nodes[new], BitStrings(bits.words, bits.starts[new], bits.lengths[new])
        self.values.put(nodes, bits)
        return statuses

    def _delete(self, column: Array | list[int]) -> Int8s:
        nodes = as_ints(column)
        statuses = self.shape.delete(nodes)
        if self.values:
            self.values.remove(nodes[statuses == DELETED])
        return statuses

    def _pack(self) -> None:
        self.shape.array.pack()
        if self.values:
            self.values.pack()


def _rows(nodes: Array, parents: Array, slots: Array) -> Rows:
    """A root's slot is ignored."""
    above, taken = as_ints(parents.fill_null(NONE)), as_ints(slots.fill_null(NONE))
    if (lacking := (taken == NONE) & (above != NONE)).any():
        raise Invalid(_NO_SLOT, int(np.argmax(lacking)))
    return rows_of(as_ints(nodes), above, np.where(above == NONE, NONE, taken))


def _or_null(labels: Int64s) -> Array:
    return int_column(labels, labels != NONE)


def _or_none(labels: Int64s) -> list[int | None]:
    return [None if label == NONE else label for label in labels.tolist()]


def _columns(rows: Rows, values: Array | None) -> Columns:
    columns = {
        "nodes": int_column(rows.nodes),
        "parents": _or_null(rows.parents),
        "slots": _or_null(rows.slots),
    }
    return columns if values is None else {**columns, "values": values}


STRUCTURE = Tree

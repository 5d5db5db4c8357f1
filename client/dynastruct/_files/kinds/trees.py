"""Trees: a row is a node and its parent. The rows may come in any order, so all are held at once."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import values
from dynastruct._files.kinds.base import Adapter, Inputs, is_repeat
from dynastruct._files.kinds.maps import NAMED_VALUE, choose_values
from dynastruct._files.reading import Block, Field, Layout, Numbers, listed, to_numpy
from dynastruct._files.spool import cut, join
from dynastruct_core.contract.columns import Array

NODE = Field("node", ("(nodes?|child)(id)?", "id|vertex", "child.*", "(?!.*parent|manager|pid).*(id|no|key)"))
PARENT = Field(
    "parent",
    ("parents?(node)?(id)?", "pid|parent.*(id|no|key)|.*parent(id)?|manager(id)?|reportsto|mgr", "parent.*"),
    nullable=True,
)
SLOT = Field("slot", ("slots?",), required=False, nullable=True, by_position=False)
_NO_PARENT = r"(?i)\A(|-1(\.0+)?|null|none|nil|nan?|n/a|\\N|-)\z"


class Trees(Adapter):
    layout = Layout((NODE, PARENT, SLOT, replace(NAMED_VALUE, by_position=False)))

    def choose(self) -> dict[str, Any]:
        return choose_values(self)

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        has_values = self.takes("value", inputs["values"])
        if not self.blocks.rows:
            return
        whole = join([self._convert(block, inputs, has_values) for block in self.blocks])
        self._check_one_parent(whole)
        whole = self.pass_over(whole, is_repeat(to_numpy(whole.columns["nodes"])), "repeated")
        if self.is_new and not whole.columns["parents"].null_count:
            whole = self._with_roots(whole, inputs)
        parents = whole.columns["parents"]
        if "slots" not in whole.columns:
            whole.columns["slots"] = _slots_in_order(parents)
        yield from cut(whole.take(np.argsort(self._depths(whole), kind="stable")))

    def _convert(self, block: Block, inputs: Inputs, has_values: bool) -> Block:
        nodes, parents = self.convert(block, "node", inputs["nodes"]), block.columns["parent"]
        if pa.types.is_primitive(parents.type) or parents.type == pa.string():
            is_root = values.matches(parents.cast(pa.string()), _NO_PARENT)
            block.columns["parent"] = pc.if_else(is_root, None, parents)
        parents = self.convert(block, "parent", inputs["parents"])
        columns = {"nodes": nodes, "parents": pc.if_else(pc.equal(parents, nodes), None, parents)}
        if "slot" in block.columns:
            columns["slots"] = self.convert(block, "slot", inputs["slots"])
            is_lacking = to_numpy(columns["slots"].is_null()) & to_numpy(columns["parents"].is_valid())
            self.reading.refuse_any(is_lacking, block.places, "the slot is missing; see --column slot=none")
        if has_values:
            columns["values"] = self.convert(block, "value", inputs["values"])
        return Block(columns, block.places)

    def _check_one_parent(self, whole: Block) -> None:
        nodes, parents = to_numpy(whole.columns["nodes"]), to_numpy(whole.columns["parents"].fill_null(-1))
        _, firsts, group = np.unique(nodes, return_index=True, return_inverse=True)
        if self.is_new:
            advice = "an earlier row gives this node another parent; see --column parent=COLUMN"
            self.reading.refuse_any(parents != parents[firsts][group], whole.places, advice)

    def _with_roots(self, whole: Block, inputs: Inputs) -> Block:
        """No row is a root. Either the parent 0 marks those that are, or roots have no rows."""
        nodes, parents = whole.columns["nodes"], whole.columns["parents"]
        is_orphan = ~to_numpy(pc.is_in(parents, nodes))
        roots, heading = parents.filter(is_orphan).unique(), str(self.reading.columns.get("node", [1])[0])
        if roots.to_pylist() == [0] and not (heading.isdigit() or "child" in heading.lower()):
            self.reading.note("Took the parent 0 as the mark of a root, since no node is 0")
            return Block({**whole.columns, "parents": pc.if_else(is_orphan, None, parents)}, whole.places)
        if not len(roots) or "values" in whole.columns:
            return whole
        self.reading.note(f"Parents with no row of their own became roots: {listed(roots[:41].to_pylist())}")
        added = {name: pa.nulls(len(roots), array.type) for name, array in whole.columns.items()}
        return join([Block(added | {"nodes": roots}, np.zeros(len(roots), np.int64)), whole])

    def _depths(self, whole: Block) -> Numbers:
        """How many ancestors each node has in the file, found by doubling each node's jump upwards."""
        parents, count = whole.columns["parents"], len(whole.places)
        found = pc.index_in(parents, whole.columns["nodes"])
        if self.is_new and (is_orphan := to_numpy(found.is_null()) & to_numpy(parents.is_valid())).any():
            raise self.reading.error(
                whole.places[row := int(is_orphan.argmax())],
                f"the parent {parents[row]} has no row of its own; a root's parent is empty, -1 or itself",
            )
        # One more node, after the last, is above all the roots and above itself.
        above = np.append(to_numpy(found.fill_null(count)), count)
        depths = (above != count).astype(np.int64)
        for _ in range(count.bit_length()):
            depths, above = depths + depths[above], above[above]
        if (above != count).any():
            raise self.reading.error(whole.places[above.min()], "this node is its own ancestor")
        return depths[:count]

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"nodes": ("node",), "parents": ("parent",), "slots": ("slot",), "values": ("value",)}


def _slots_in_order(parents: Array) -> Array:
    """Each parent's children get its slots from 0 up, in the file's order."""
    labels = to_numpy(parents.fill_null(-1))
    order = np.argsort(labels, kind="stable")
    slots = np.empty(len(labels), np.int64)
    slots[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return pa.array(slots, mask=labels < 0)

"""Forests and graphs: a row is an edge."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import values
from dynastruct._files.headings import UNDIRECTED_HEADINGS, simplify
from dynastruct._files.kinds.base import NO, YES, Adapter, Inputs
from dynastruct._files.reading import (
    DIRECTION,
    SOURCE,
    TARGET,
    WEIGHT,
    Block,
    Layout,
    Numbers,
    Reading,
    to_numpy,
)
from dynastruct._files.spool import Spool
from dynastruct_core.contract.columns import Array


class Forests(Adapter):
    layout = Layout((SOURCE, TARGET), takes="graph")

    def choose(self) -> dict[str, Any]:
        return {"ids": self.infer("ids", "source", "target", otherwise="int")}

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        for block in self.blocks:
            yield Block({"edges": self.pairs(block, inputs["edges"])}, block.places)

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"edges": ("tail", "head")}


class Graphs(Adapter):
    layout = Layout((SOURCE, TARGET, WEIGHT, DIRECTION), takes="graph")
    knows_weights = True

    def __init__(self, reading: Reading, blocks: Spool, known: Any, is_new: bool) -> None:
        super().__init__(reading, blocks, known, is_new)
        if "weight" in reading.tentative and not all(
            _are_numbers(block.columns["weight"]) for block in blocks
        ):
            self.leave_out("weight", ", which is not a number on every edge")
        if "direction" in reading.fields:
            found = [self._goes_both_ways(block) for block in blocks]
            if any(each is None for each in found):
                self.leave_out("direction")
            elif found:
                reading.is_graph, reading.directed = True, not all(np.all(each) for each in found)

    def _goes_both_ways(self, block: Block) -> Numbers | None:
        """By row, as Gephi's column `Type` has it. None if the column is about something else."""
        both, one = ["undirected", "mutual"], ["directed", ""]
        if (heading := simplify(str(self.reading.columns.get("direction", [""])[0]))).endswith("directed"):
            both, one = (
                list(each) for each in ((YES, NO) if heading == "undirected" else (NO[:-1], (*YES, "")))
            )
        if block.columns["direction"].type not in (pa.string(), pa.int64(), pa.bool_()):
            return None
        words = pc.utf8_lower(block.columns["direction"].cast(pa.string())).fill_null("")
        is_both, is_one = (to_numpy(pc.is_in(words, pa.array(each))) for each in (both, one))
        return is_both if (is_both | is_one).all() else None

    def choose(self) -> dict[str, Any]:
        directed = {"directed": self.reading.directed is not False}
        if self.known.get("layout") == "compact":
            return directed
        ids = self.infer("ids", "source", "target", otherwise="int")
        return {"ids": ids, **directed, "weighted": "weight" in self.reading.fields}

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        self.replaces = self.takes("weight", inputs["weights"])
        is_undirected = self.reading.is_graph and self.reading.directed is False
        for block in self.blocks:
            columns = {"edges": self.pairs(block, inputs["edges"])}
            if self.replaces:
                columns["weights"] = self.convert(block, "weight", inputs["weights"])
            yield (edges := Block(columns, block.places))
            both_ways: Numbers = np.full(len(block.places), is_undirected)
            if "direction" in self.reading.fields:
                both_ways = self._goes_both_ways(block)
            if config.directed and both_ways.any():
                self.reading.note("Each undirected edge of the file became a row in each direction")
                edges = edges.take(np.flatnonzero(both_ways))
                turned = edges.columns["edges"].flatten().take(np.arange(2 * len(edges.places)) ^ 1)
                yield Block(
                    {**edges.columns, "edges": pa.FixedSizeListArray.from_arrays(turned, 2)}, edges.places
                )

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        ends = ("source", "target") if config.directed else UNDIRECTED_HEADINGS
        return {"edges": ends, "weights": ("weight",), "components": ("component",)}


def _are_numbers(cells: Array) -> bool:
    return bool(values.matches(cells.cast(pa.string()), values.NUMBER).all())

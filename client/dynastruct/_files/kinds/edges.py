"""Forests and graphs: a row is an edge."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct._files.headings import UNDIRECTED_HEADINGS
from dynastruct._files.kinds.base import Adapter, Inputs
from dynastruct._files.reading import SOURCE, TARGET, WEIGHT, Block, Layout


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
    layout = Layout((SOURCE, TARGET, WEIGHT), takes="graph")

    def choose(self) -> dict[str, Any]:
        directed = {"directed": self.reading.directed is not False}
        if self.known.get("layout") == "compact":
            return directed
        ids = self.infer("ids", "source", "target", otherwise="int")
        return {"ids": ids, **directed, "weighted": "weight" in self.reading.fields}

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        self.replaces = self.takes("weight", inputs["weights"])
        both_ways = config.directed and self.reading.is_graph and self.reading.directed is False
        if both_ways:
            self.reading.notes.append("The file is undirected, so each edge became a row in each direction")
        for block in self.blocks:
            columns = {"edges": self.pairs(block, inputs["edges"])}
            if self.replaces:
                columns["weights"] = self.convert(block, "weight", inputs["weights"])
            yield Block(columns, block.places)
            if both_ways:
                turned = columns["edges"].flatten().take(np.arange(2 * len(block.places)) ^ 1)
                yield Block({**columns, "edges": pa.FixedSizeListArray.from_arrays(turned, 2)}, block.places)

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        ends = ("source", "target") if config.directed else UNDIRECTED_HEADINGS
        return {"edges": ends, "weights": ("weight",), "components": ("component",)}

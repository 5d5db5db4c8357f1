"""Routers: a file is a network's links or, if it has a column of demands, demands between its nodes."""

from collections.abc import Iterator
from typing import Any

from dynastruct._files import values
from dynastruct._files.kinds.base import Adapter, Inputs, is_repeat, numbered
from dynastruct._files.reading import SOURCE, TARGET, Block, Field, Layout, Reading
from dynastruct._files.spool import Spool, cut, join
from dynastruct_core.contract.kinds.router_config import MAX_NETWORK_TEXT

DEMAND = Field("demand", ("demands?(id|name)?",), required=False, by_position=False)
_CONFIG_BYTES = MAX_NETWORK_TEXT // 2
"""How much of a network goes into the config. `link` adds the rest."""


class Routers(Adapter):
    layout = Layout((SOURCE, TARGET, DEMAND), takes="graph")

    def __init__(self, reading: Reading, blocks: Spool, known: Any, is_new: bool) -> None:
        super().__init__(reading, blocks, known, is_new)
        self.replaces = "demand" in reading.fields
        self.operation = "insert" if self.replaces else "link"
        self._network: list[list[Any]] | None = None

    def choose(self) -> dict[str, Any]:
        if self.operation == "link":
            return {"network": [], "ids": self.infer("ids", "source", "target", otherwise="int")}
        return {"demand_ids": self.infer("demand_ids", "demand", otherwise="int")}

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        if self.blocks.rows:
            yield from cut(
                self._links(inputs, config) if self.operation == "link" else self._demands(inputs, config)
            )

    def _links(self, inputs: Inputs, config: Any) -> Block:
        blocks = [Block({"edges": self.pairs(block, inputs["edges"])}, block.places) for block in self.blocks]
        links = self.simple_edges(join(blocks), "edges")
        edges = links.columns["edges"]
        # A router embeds its cube in the network of its config, and goes back to that network when cleared.
        if self.is_new and "network" not in self.known:
            self.in_config = len(edges)
            while edges[: self.in_config].flatten().nbytes > _CONFIG_BYTES:
                self.in_config //= 2
            self._network = edges[: self.in_config].to_pylist()
        if self.in_config < len(edges) and config.routing != "shortest":
            self.reading.notes.append(
                "The new links are usable, and the next rebuild takes them into the cube"
            )
        return links.slice(self.in_config, len(edges))

    def _demands(self, inputs: Inputs, config: Any) -> Block:
        blocks = []
        for block in self.blocks:
            if config.network is None:
                what = "a cube's vertex (for a network, load its links first)"
                for end in ("source", "target"):
                    values.integers(
                        self.reading, block.columns[end], block.places, what, 0, config.k**config.d - 1
                    )
            demands = self.convert(block, "demand", inputs["demands"])
            blocks.append(
                Block({"demands": demands, "pairs": self.pairs(block, inputs["pairs"])}, block.places)
            )
        whole = join(blocks)
        self.reading.refuse_any(
            is_repeat(numbered(whole.columns["demands"])),
            whole.places,
            "an earlier demand has this name; if the rows are links, use --column demand=none",
        )
        return whole

    def config_content(self) -> dict[str, Any]:
        return {} if self._network is None else {"network": self._network}

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"demands": ("demand",), "pairs": ("source", "target"), "paths": ("path",)}

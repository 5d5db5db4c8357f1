"""Allocators: a row is an item and its choices. A graph's items are its distinct edges, other than loops."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import lists, values
from dynastruct._files.kinds.base import Adapter, Inputs, is_repeat, numbered
from dynastruct._files.reading import Block, Field, Layout, to_numpy
from dynastruct._files.spool import cut, join
from dynastruct_core.contract.kinds.allocators import MAX_CHOICES

ITEM = Field(
    "item", ("items?(id|name)?", "(job|task|key|user|shard)s?(id|name)?", "id|name"), False, by_position=False
)
CHOICES = Field(
    "choices",
    (
        "choices?[0-9]*|(first|second|third)choice",
        "(bin|option|server|replica|candidate)(s|[0-9]+)",
        "bin|option|server|candidate",
    ),
    many=True,
)


class Allocators(Adapter):
    layout = Layout((ITEM, CHOICES), takes="graph")
    replaces = True

    @property
    def _is_graph(self) -> bool:
        return "source" in self.reading.fields

    def choose(self) -> dict[str, Any]:
        self._check_first_column()
        bins = ("source", "target") if self._is_graph else ("choices",)
        has_items = "item" in self.reading.fields
        return {
            "ids": self.infer("ids", *bins, otherwise="int"),
            "item_ids": self.infer("item_ids", "item", otherwise="int") if has_items else "int",
        }

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        self._check_flags()
        if not self.is_new:
            self._check_first_column()
        if self.blocks.rows and "item" not in self.reading.fields:
            what = "Each distinct edge is an item" if self._is_graph else "Each row is an item"
            self.reading.notes.append(f"{what}, and the items are numbered from 1")
        done = 0
        for block in self._edges(inputs) if self._is_graph else self._rows(inputs):
            block.columns.setdefault("item", pa.array(done + 1 + np.arange(len(block.places))))
            choices = self.convert(block, "choices", inputs["choices"])
            counts = to_numpy(pc.list_value_length(choices))
            self.reading.refuse_any(
                (counts < 1) | (counts > MAX_CHOICES), block.places, f"an item has 1 to {MAX_CHOICES} choices"
            )
            done += len(choices)
            yield Block(
                {"items": self.convert(block, "item", inputs["items"]), "choices": choices}, block.places
            )

    def _rows(self, inputs: Inputs) -> Iterable[Block]:
        """A table with one choice to a row names an item in as many rows as it has choices."""
        if "item" not in self.reading.fields or not self.blocks.rows:
            return self.blocks
        if any(lists.lengths(block.columns["choices"]).max() > 1 for block in self.blocks):
            return self.blocks
        names = {"item": "items", "choices": "choices"}
        rows = join(
            [
                Block(
                    {field: self.convert(block, field, inputs[names[field]]) for field in names}, block.places
                )
                for block in self.blocks
            ]
        )
        if not is_repeat(owners := numbered(rows.columns["item"])).any():
            return self.blocks
        self.reading.escaped.clear()  # The cells are converted once more.
        return cut(lists.join_rows(self.reading, rows, owners, ["choices"]))

    def _check_flags(self) -> None:
        """Cells that only say yes or no belong to a table with a column for each bin."""
        columns = self.reading.columns.get("choices", [])
        if len(columns) > 2 and "choices" not in self.reading.named and self.blocks.rows:
            cells, places = values.flat(next(iter(self.blocks)), "choices")
            if (
                len(cells)
                and values.matches(cells.cast(pa.string()), r"(?i)\A([01](\.0)?|x|true|false|yes|no)\z").all()
            ):
                raise self.reading.error(
                    places[0],
                    "if this is a matrix of items by bins, save a row for each item and bin instead; "
                    "if the cells name bins, give each --column choices=COLUMN",
                )

    def _edges(self, inputs: Inputs) -> Iterator[Block]:
        blocks = [
            Block({"choices": self.pairs(block, inputs["choices"])}, block.places) for block in self.blocks
        ]
        for block in cut(self.simple_edges(join(blocks), "choices")) if blocks else ():
            pairs = block.columns["choices"]
            yield Block({"choices": pairs.cast(pa.list_(pairs.type.value_type))}, block.places)

    def _check_first_column(self) -> None:
        """If each row's first choice is named nowhere else, those are more likely the items' names."""
        is_settled = self.reading.named or "item" in self.reading.options.get("columns", {})
        if is_settled or self._is_graph or self.blocks.rows < 2:
            return
        choices, places = (block := next(iter(self.blocks))).columns["choices"], block.places
        cells = to_numpy(choices.flatten().cast(pa.string()).dictionary_encode().indices)
        counts = to_numpy(pc.list_value_length(choices))
        if counts.min() > 1 and (np.bincount(cells)[cells[np.cumsum(counts) - counts]] == 1).all():
            raise self.reading.error(
                places[0],
                "if the first column names the items, use --column item=1; if not, --column item=none",
            )

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"items": ("item",), "choices": ("choices",), "bins": ("bin",)}

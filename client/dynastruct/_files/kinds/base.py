"""What loading and exporting need to know of a kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from dynastruct._files import values
from dynastruct._files.reading import Block, Layout, Numbers, Reading
from dynastruct._files.spool import Spool
from dynastruct._handles.base import Handle
from dynastruct_core.contract.columns import Array, Column

Inputs = Mapping[str, Column]
"""An operation's input columns, as the instance has them."""


class Adapter(ABC):
    """Turns the fields of one file into a kind's config and requests."""

    layout: ClassVar[Layout]
    operation = "insert"
    replaces = False
    """Whether a row with a known key changes what the instance holds for it."""
    in_config = 0
    """The rows that went into a new instance's config, and need no request."""
    options: Mapping[str, Any] | None = None
    """Of each request."""

    def __init__(self, reading: Reading, blocks: Spool, known: Mapping[str, Any], is_new: bool) -> None:
        """`known` is an existing instance's config, or else the fields that the caller gave."""
        self.reading, self.blocks, self.known, self.is_new = reading, blocks, known, is_new

    @abstractmethod
    def choose(self) -> dict[str, Any]:
        """The config fields that the file calls for. Those that are `known` stand anyway."""

    @abstractmethod
    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        """The operation's columns, checked so that the instance refuses none of them as malformed."""

    def config_content(self) -> dict[str, Any]:
        """Config fields that hold rows of the file. Asked for after `requests`."""
        return {}

    async def check_against(self, handle: Handle) -> None:
        """Refuse rows that the instance's present content rules out, before any is sent."""
        return

    async def finish(self, handle: Handle) -> None:
        """Send what the file says beyond the operation's columns."""
        return

    @staticmethod
    @abstractmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        """The headings to export each column of `items` under. Several spread a list over as many columns."""

    def infer(self, setting: str, *fields: str, otherwise: str) -> str:
        if setting in self.known:
            return str(self.known[setting])
        return values.infer(self.reading, self.blocks, fields, setting) or otherwise

    def convert(self, block: Block, field: str, column: Column) -> Array:
        return values.convert(self.reading, block, field, column)

    def pairs(self, block: Block, column: Column) -> Array:
        ends = [self.convert(block, end, replace(column, shape="single")) for end in ("source", "target")]
        return pa.FixedSizeListArray.from_arrays(values.interleave(ends), 2)

    def takes(self, field: str, column: Column) -> bool:
        """Whether a field that only some instances have is to be sent."""
        is_wanted, is_there = column.element != "none", field in self.reading.fields
        if is_wanted and not is_there and self.blocks.rows:
            raise self.reading.error(
                None, f"the instance has {column.name} and the file has none; see --column {field}=NAME"
            )
        if is_there and not is_wanted:
            self.reading.notes.append(f"The instance has no {column.name}, so the file's were not used")
        return is_wanted

    def pass_over(self, block: Block, is_left: Numbers, reason: str) -> Block:
        if not is_left.any():
            return block
        self.reading.passed_over[reason] += int(is_left.sum())
        return block.take(np.flatnonzero(~is_left))

    def simple_edges(self, block: Block, name: str) -> Block:
        """Without loops, and with each edge once, in whichever order its ends come."""
        ends = numbered(block.columns[name].flatten()).reshape(-1, 2)
        is_loop = ends[:, 0] == ends[:, 1]
        block, ends = self.pass_over(block, is_loop, "a loop"), ends[~is_loop]
        return self.pass_over(block, is_repeat(ends.min(axis=1) << 32 | ends.max(axis=1)), "repeated")


def numbered(cells: Array) -> Numbers:
    """A small integer for each distinct cell."""
    return cells.dictionary_encode().indices.to_numpy().astype(np.int64)


def is_repeat(keys: Numbers) -> Numbers:
    """True for all but the first of equal keys."""
    repeats = np.ones(len(keys), bool)
    repeats[np.unique(keys, return_index=True)[1]] = False
    return repeats

"""What loading and exporting need to know of a kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import values
from dynastruct._files.reading import Block, Layout, Numbers, Reading, listed, to_numpy
from dynastruct._files.spool import Spool
from dynastruct._handles.base import Handle
from dynastruct_core.contract.columns import Array, Column

YES, NO = ("true", "yes", "1"), ("false", "no", "0", "")

Inputs = Mapping[str, Column]
"""An operation's input columns, as the instance has them."""


class Adapter(ABC):
    """Turns the fields of one file into a kind's config and requests."""

    layout: ClassVar[Layout]
    operation = "insert"
    replaces = False
    """Whether a row with a known key changes what the instance holds for it."""
    knows_weights = False
    """Whether it uses a graph file's weights, or says itself that it does not."""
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

    async def begin(self, handle: Handle) -> None:
        """Send what must be there before the operation's rows."""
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

    def leave_out(self, field: str, advice: str = "") -> None:
        reading = self.reading
        reading.fields.discard(field)
        columns = reading.columns.pop(field, [field])
        reading.notes[:] = [note for note in reading.notes if not note.startswith(f"Took the {field} from")]
        reading.note(f"Not used: {listed(columns)}{advice}")

    def flags(self, cells: Array, places: Numbers, field: str) -> Numbers:
        words = pc.utf8_lower(cells.cast(pa.string())).fill_null("")
        is_yes, is_no = (to_numpy(pc.is_in(words, pa.array(each))) for each in (YES, NO))
        self.reading.refuse_any(~is_yes & ~is_no, places, f"{field} is true or false")
        return is_yes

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

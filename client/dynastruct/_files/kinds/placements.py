"""Placements: a file is a table of items or, if it has a column of capacities, a table of bins."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import values
from dynastruct._files.kinds.base import Adapter, Inputs, is_repeat, numbered
from dynastruct._files.lists import join_rows, lengths
from dynastruct._files.reading import Block, Field, Layout, Numbers, Reading, show, to_numpy
from dynastruct._files.spool import Spool, cut, join
from dynastruct._handles.base import Handle
from dynastruct._reply import Reply
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kinds.placements import LARGEST, MAX_CURRENT, PLACEMENTS, SMALLEST

_HOLDER = "osd|disk|device|server|machine|node|broker|worker"
_BIN = Field("bin", ("bins?(id|name)?", f"({_HOLDER}|reviewer)s?(id|name)?", "id|name", "host(name)?"))
_CAPACITY = Field("capacity", ("capacity|capacities", "weights?|size"), numeric=True)
_ZONE = Field("zone", ("zones?", "failuredomain|rack|az", "host(name)?"), required=False, nullable=True)
_FAILED = Field("failed", ("failed",), required=False, nullable=True, by_position=False)
_ITEM = Field(
    "item",
    ("items?(id|name)?", "(shard|partition|pg|process|job|task|key|paper)s?(id|name)?", "id|name"),
)
_SIZE = Field("size", ("sizes?", "weights?|bytes"), required=False, by_position=False)
_CHOICES = Field("choices", ("choices?[0-9]*", "reviewers?"), required=False, many=True, by_position=False)
_CURRENT = Field(
    "current",
    ("(current|bins?)[0-9]*", f"({_HOLDER}|host|replica)s?[0-9]*"),
    required=False,
    many=True,
    by_position=False,
)
_LISTS = ("choices", "current")

BIN_HEADINGS = {
    "bins": ("bin",),
    "capacities": ("capacity",),
    "zones": ("zone",),
    "failed": ("failed",),
    "loads": ("load",),
    "utilizations": ("utilization",),
}


class Placements(Adapter):
    layout = Layout((_ITEM, _SIZE, _CHOICES, _CURRENT), other_table=(_BIN, _CAPACITY, _ZONE, _FAILED))
    replaces = True

    def __init__(self, reading: Reading, blocks: Spool, known: Any, is_new: bool) -> None:
        super().__init__(reading, blocks, known, is_new)
        self.operation = "set-bins" if "bin" in reading.fields else "insert"
        self.failed: Any = []
        self._working: Any = []
        self._beside: Columns | None = None
        self._failed_beside: Any = []
        self._named: list[tuple[Array, Numbers]] = []
        """The bins that the items name, and the line of each."""

    def choose(self) -> dict[str, Any]:
        if self.operation == "set-bins":
            return {"ids": self.infer("ids", "bin", otherwise="int")}
        lists = [field for field in _LISTS if field in self.reading.fields]
        return {
            "ids": self.infer("ids", *lists, otherwise="int"),
            "item_ids": self.infer("item_ids", "item", otherwise="int"),
        }

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        if table := self.reading.tables.pop("bins", None):
            self._beside = self._read_beside(table, config)
        if self.blocks.rows:
            yield from cut(self._bins(inputs) if self.operation == "set-bins" else self._items(inputs))

    def _read_beside(self, table: Block, config: Any) -> Columns | None:
        """The bins that an export holds beside its items."""
        if not len(table.places):
            return None
        reading = self.reading.beside(table)
        with ExitStack() as stack:
            bins = Placements(reading, Spool(stack, [table]), self.known, self.is_new)
            columns = bins._bins(check.check_operation(PLACEMENTS.operation("set-bins"), config, {})).columns
        self.reading.note(f"Also took {len(table.places):,} bins")
        self._failed_beside = bins.failed
        return columns

    def _converted(self, inputs: Inputs, **fields: str) -> Block:
        """The whole file, as those of the named columns that it has a field for."""
        fields = {name: field for name, field in fields.items() if field in self.reading.fields}
        return join(
            [
                Block(
                    {name: self.convert(block, fields[name], inputs[name]) for name in fields}, block.places
                )
                for block in self.blocks
            ]
        )

    def _check_amounts(self, rows: Block, name: str, field: str, may_be_zero: bool) -> None:
        numbers = rows.columns[name].to_numpy()
        is_right = (numbers >= SMALLEST) & (numbers <= LARGEST) | (numbers == 0) & may_be_zero
        rule = f"a {field} is {'0, or ' * may_be_zero}a positive number from {SMALLEST:g} to {LARGEST:g}"
        self.reading.refuse_any(~is_right, rows.places, rule)

    def _bins(self, inputs: Inputs) -> Block:
        rows = self._converted(inputs, bins="bin", capacities="capacity", zones="zone")
        names = rows.columns["bins"]
        self.reading.refuse_any(is_repeat(numbered(names)), rows.places, "an earlier row has this bin")
        if "capacities" not in rows.columns:
            rows.columns["capacities"] = pa.array(np.ones(len(names)))
            self.reading.notes.append("Gave each bin the capacity 1")
        self._check_amounts(rows, "capacities", "capacity", True)
        if "failed" in self.reading.fields:
            flags = pa.concat_arrays([block.columns["failed"].cast(pa.string()) for block in self.blocks])
            is_down = self.flags(flags, rows.places, "failed")
            self.failed, self._working = names.filter(is_down), names.filter(~is_down)
        return rows

    def _items(self, inputs: Inputs) -> Block:
        rows = self._converted(inputs, items="item", sizes="size", choices="choices", current="current")
        if "sizes" in rows.columns:
            self._check_amounts(rows, "sizes", "size", False)
        self._named = [values.flat(rows, name) for name in _LISTS if name in rows.columns]
        rows = self._one_row_each(rows)
        if "choices" in rows.columns:
            listed, counts = rows.columns["choices"], lengths(rows.columns["choices"])
            rows.columns["choices"] = listed.take(pa.array(np.arange(len(counts)), mask=counts == 0))
        if "current" in rows.columns:
            self._check_current(rows)
        return rows

    def _one_row_each(self, rows: Block) -> Block:
        """A table with one bin to a row names an item in as many rows as it has bins."""
        owners = numbered(rows.columns["items"])
        if not (repeats := is_repeat(owners)).any():
            return rows
        lists = {name: rows.columns[name] for name in _LISTS if name in rows.columns}
        if not lists or any(lengths(each).max() > 1 for each in lists.values()):
            self.reading.refuse_any(repeats, rows.places, "an earlier row has this item")
        firsts = rows.take(np.flatnonzero(~repeats))
        if "sizes" in rows.columns:
            differs = rows.columns["sizes"].to_numpy() != firsts.columns["sizes"].to_numpy()[owners]
            self.reading.refuse_any(differs, rows.places, "an earlier row gives this item another size")
        return join_rows(self.reading, rows, owners, list(lists))

    def _check_current(self, rows: Block) -> None:
        counts, (bins, places) = lengths(rows.columns["current"]), values.flat(rows, "current")
        self.reading.refuse_any(
            counts > MAX_CURRENT, rows.places, f"an item is in at most {MAX_CURRENT} bins"
        )
        pairs = np.repeat(np.arange(len(counts)), counts) << 32 | numbered(bins)
        self.reading.refuse_any(is_repeat(pairs), places, "the item is in one bin twice")
        if len(bins):
            # Whoever loads a running system must get to see its moves.
            self.options = {"max_moves": 0}

    def refuse_unknown(self, bins: Array, fault: str) -> None:
        for named, places in self._named:
            if not (is_known := to_numpy(pc.is_in(named, bins))).all():
                at = is_known.argmin()
                raise self.reading.error(places[at], f"the bin {show(named[at].as_py())} {fault}")

    async def check_against(self, handle: Handle) -> None:
        if self._named:
            bins = (await handle._send("list-bins", Reply, {})).to_arrow()["bins"].combine_chunks()
            bins = pa.concat_arrays([bins, self._beside["bins"]]) if self._beside else bins
            self.refuse_unknown(bins, "is unknown; load a table of bins and their capacities first")

    async def begin(self, handle: Handle) -> None:
        if self._beside:
            await handle._send("set-bins", Reply, self._beside)
            await handle._send("fail", Reply, {"bins": self._failed_beside})

    async def finish(self, handle: Handle) -> None:
        for operation, bins in (("recover", self._working), ("fail", self.failed)):
            if len(bins):
                await handle._send(operation, Reply, {"bins": bins})
        if self.options:
            self.reading.notes.append(
                "Copies stay where the file has them, if the rules allow; see rebalance"
            )

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"items": ("item",), "sizes": ("size",), "choices": ("choices",), "bins": ("bins",)}


class BinsAlone(Placements):
    """For a file that is known to be of bins, and so needs no capacities."""

    layout = Layout((_BIN, replace(_CAPACITY, required=False), _ZONE, _FAILED))


class ItemsAlone(Placements):
    layout = Layout(Placements.layout.fields)

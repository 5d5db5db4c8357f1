"""Writes columns as a table that `load` reads back the same.

Where the cells alone would be read as another type, the heading says which, as in `key:str`.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, formats, totals, values
from dynastruct._files.headings import ESCAPED
from dynastruct._files.options import File, Progress
from dynastruct._files.reading import Block, show, to_numpy
from dynastruct._files.source import name_of, plain_name, writing
from dynastruct_core.contract.columns import Array, Column
from dynastruct_core.contract.errors import Invalid

DELIMITED, _TYPED = ("csv", "tsv", "text"), ("parquet", "arrow")
_CELLS = (*DELIMITED, "xlsx")
"""The formats whose cells hold neither lists nor types."""
_WRITTEN = (*_CELLS, "json", "jsonl", *_TYPED)
_MISLEADING = f"({values.NUMBER})|({cells.ERROR_CELL})|({totals.LABEL})"
_FORMULA = r"\A[-=+@\t\r\n' ]"
"""What a spreadsheet may run, at once or when it has trimmed the cell; and the escape itself."""


def choose_format(file: File, format: str | None, spreadsheet_safe: bool) -> str:
    suffix = plain_name(name_of(file)).suffix.lower()
    chosen = format.lower() if format else formats.by_suffix(suffix) if suffix else "csv"
    if chosen not in _WRITTEN:
        raise Invalid(f"{show(format or suffix)} cannot be written; --format is one of {', '.join(_WRITTEN)}")
    if spreadsheet_safe and chosen not in _CELLS:
        raise Invalid(f"--spreadsheet-safe is for {', '.join(_CELLS)}")
    return chosen


@dataclass
class _Output:
    """One column of an instance, as one or more columns of a file."""

    column: Column
    headings: tuple[str, ...]
    format: str
    spreadsheet_safe: bool
    states_types: bool
    is_empty: bool = True
    misleads: bool = False
    is_escaped: bool = False
    longest: int = 1

    def survey(self, array: Array) -> None:
        """Learn what the headings must say."""
        self.is_empty = False
        if self.column.shape != "single":
            self.longest = max(self.longest, pc.max(pc.list_value_length(array)).as_py() or 0)
            array = array.flatten()
        if self.format in _CELLS and self.column.element == "str":
            self.misleads |= bool(values.matches(array, _MISLEADING).any())
        if self.spreadsheet_safe and self.format in DELIMITED and self.column.element in ("str", "bytes"):
            self.is_escaped |= bool(values.matches(self._as_text(array), _FORMULA).any())

    def spread(self, array: Array) -> dict[str, Array]:
        headings, is_text = self.headings, self.format in _CELLS
        if is_text and self.column.name == "paths":
            paths = [path and json.dumps(path, ensure_ascii=False) for path in array.to_pylist()]
            return {headings[0]: pa.array(paths, pa.string())}
        if is_text and self.column.shape == "list" and self.column.name in ("choices", "bins"):
            headings = tuple(f"{headings[0].removesuffix('s')}{at + 1}" for at in range(self.longest))
        elif len(headings) == 1:
            return {headings[0] + self._marks(): self._as_text(array)}
        flat, lengths = array.flatten(), to_numpy(pc.list_value_length(array))
        starts = np.cumsum(lengths) - lengths
        return {
            heading + self._marks(): flat.take(pa.array(starts + at, mask=lengths <= at))
            for at, heading in enumerate(headings)
        }

    def finish(self, array: Array) -> Array:
        if self.is_escaped and self.column.name != "paths":
            return pc.replace_substring_regex(array, _FORMULA, r"'\0", max_replacements=1)
        return array

    def _as_text(self, array: Array) -> Array:
        return (
            values.to_base64(array) if self.column.element == "bytes" and self.format not in _TYPED else array
        )

    def _marks(self) -> str:
        element = self.column.element
        is_unclear = element == "bytes" or self.misleads or (self.is_empty and element in ("int", "str"))
        is_marked = element == "bits" or (is_unclear and self.states_types and self.format not in _TYPED)
        return f":{element}" * is_marked + f":{ESCAPED}" * self.is_escaped


def write(
    file: File,
    format: str,
    columns: Iterable[Column],
    headings: Mapping[str, tuple[str, ...]],
    blocks: Iterable[Block],
    spreadsheet_safe: bool,
    progress: Progress,
    states_types: bool = True,
    metadata: dict[str, str] | None = None,
) -> None:
    """`blocks` is walked twice."""
    outputs = [_Output(each, headings[each.name], format, spreadsheet_safe, states_types) for each in columns]
    outputs, total = [output for output in outputs if output.column.element != "none"], 0
    for block in blocks:
        total += len(block.places)
        for output in outputs:
            output.survey(block.columns[output.column.name])

    def to_batch(arrays: Mapping[str, Array]) -> pa.RecordBatch:
        spread = ((output, output.spread(arrays[output.column.name])) for output in outputs)
        return pa.record_batch({name: output.finish(each[name]) for output, each in spread for name in each})

    def batches() -> Iterator[pa.RecordBatch]:
        done = 0
        for block in blocks:
            yield to_batch(block.columns)
            progress("writing", done := done + len(block.places), total)

    empty = to_batch({output.column.name: pa.array([], output.column.arrow_type) for output in outputs})
    with writing(file) as stream:
        formats.module_of(formats.FORMATS[format]).write(
            stream, format, empty.schema.with_metadata(metadata or {}), batches()
        )

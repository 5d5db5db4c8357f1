"""Finds a table's closing "Total" row, which is no data."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import values
from dynastruct._files.reading import Reading, show, to_numpy
from dynastruct._files.spool import Spool
from dynastruct_core.contract.columns import Array

LABEL = r"(?i)\A((grand |sub)?total(s|e)?|sum|summe|gesamt(ergebnis)?|totaal)( ?:)?\z"
_SAVED_BY_PEOPLE = ("csv", "tsv", "text", "xlsx")


def _numbers(reading: Reading, cells: Array) -> np.ndarray:
    """NaN for what is no number."""
    if cells.type == pa.string():
        cells = pc.replace_substring(cells, reading.decimal, ".")
        cells = pc.if_else(values.matches(cells, values.NUMBER), cells, None)
    return np.asarray(cells.cast(pa.float64(), safe=False))


def pass_over_total(reading: Reading, blocks: Spool) -> None:
    """A last row so labelled goes if it adds up a column or leaves one empty. Otherwise it may be a key."""
    if reading.format not in _SAVED_BY_PEOPLE or blocks.rows < 3:
        return
    last = blocks.last()
    row = {field: array[-1:] for field, array in last.columns.items()}
    labels = [
        cell[0].as_py()
        for field, cell in row.items()
        if cell.type == pa.string() and not reading.is_literal(field) and values.matches(cell, LABEL)[0]
    ]
    if not labels:
        return
    is_total = any(cell.null_count for cell in row.values())
    for field, cell in row.items():
        if pa.types.is_list(cell.type):
            is_total |= not to_numpy(pc.list_value_length(cell))[0]
        elif np.isfinite(stated := _numbers(reading, cell)[0]):
            above = sum(np.nansum(_numbers(reading, block.columns[field])) for block in blocks) - stated
            is_total |= bool(abs(above - stated) <= 1e-3 * abs(stated))
    if is_total:
        blocks.replace_last(last.slice(0, len(last.places) - 1))
        reading.passed_over["a closing total"] += 1
        reading.note(f"Took the last row, {show(labels[0])}, as a total; if it is data, use --verbatim")
    else:
        reading.note(f"Took the last row, {show(labels[0])}, as data, since it is not the sum of those above")

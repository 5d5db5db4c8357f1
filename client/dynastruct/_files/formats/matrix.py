"""Adjacency and traffic matrices. The cell in row i and column j is the edge from i to j, unless it is 0."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from dynastruct._files import headings, totals, values
from dynastruct._files.cells import Rows
from dynastruct._files.headings import Row, is_number
from dynastruct._files.reading import SOURCE, Block, Reading, to_numpy

ZERO = r"\A(-|[-+]?0*[.,]?0*([eE][-+]?[0-9]+)?)\z"
_SURELY_A_SAMPLE = 99


def _may_be_one(reading: Reading) -> bool:
    return SOURCE in reading.layout.fields and not reading.options.get("columns")


def _column_labels(sample: Sequence[Row]) -> Row:
    """The top row without its corner, which a file cut at blanks lacks, and without empty last cells."""
    labels = list(sample[0][len(sample) < 2 or len(sample[0]) >= len(sample[1]) :])
    while labels and not labels[-1]:
        labels.pop()
    return labels


def title_rows(reading: Reading, sample: Sequence[Row]) -> int | None:
    """The rows above a matrix that has names along its top and down its side; None if there is no such."""
    titles = next((at for at, row in enumerate(sample) if sum(map(bool, row)) > 1), 0)
    return titles if _may_be_one(reading) and _is_labelled(reading, sample[titles:]) else None


def _is_labelled(reading: Reading, sample: Sequence[Row]) -> bool:
    if len(sample) < 3 or reading.options.get("header") is False:
        return False
    top, side, body = _column_labels(sample), [row[0] for row in sample[1:]], [row[1:] for row in sample[1:]]
    cells = [cell for row in body for cell in row[:50] if cell and cell != "-"]
    if len(top) < 2 or not all([*top, *side]) or len(set(side)) < len(side):
        return False
    if not any(map(is_number, top)):
        are_numbers = 4 * sum(map(is_number, cells)) >= 3 * len(cells)
        return are_numbers and bool(set(side) & set(top)) and headings.known_headings(reading, top) < 2
    # Numbers are labels only beside an empty corner, and a small frame with its index looks the same.
    is_square = len(side) == len(top) or _SURELY_A_SAMPLE <= len(side) < len(top)
    has_corner = len(top) < len(sample[0]) and is_number(sample[0][0])
    are_alike = set(side) <= set(top) and all(map(is_number, cells))
    return is_square and are_alike and not has_corner and (len(top) > 3 or _has_no_loops(body))


def refuse_irregular(reading: Reading, header: Row, rows: Sequence[Row], line: int) -> None:
    """Headings that come again down a column are the names of a matrix, though not one that can be read."""
    names = {cell.casefold() for cell in header if cell and not is_number(cell)}
    if _may_be_one(reading) and headings.known_headings(reading, header) < 2 and len(names) > 2:
        for column in islice(zip(*rows, strict=False), 100):
            if len(names & {cell.casefold() for cell in column if cell}) > 2:
                raise reading.error(
                    line,
                    "if this is a matrix, give it the same names in its first row and its first column; "
                    "if rows are edges, use --column source=COLUMN",
                )


def _is_zero(cell: str | None) -> bool:
    return not (cell or "").strip("-+0.,eE")


def _has_no_loops(rows: Sequence[Row]) -> bool:
    return all(_is_zero(row[at]) for at, row in enumerate(rows) if at < len(row))


def refuse_unlabelled(reading: Reading, rows: Sequence[Row], line: int | None) -> None:
    """A square of numbers may be a matrix, or as many edges as it has columns."""
    width = len(rows[0]) if rows else 0
    if (
        not _may_be_one(reading)
        or width < 3
        or not (len(rows) == width or _SURELY_A_SAMPLE < len(rows) < width)
    ):
        return
    cells = [cell for row in rows for cell in row[:200]]
    if all(len(row) == width for row in rows) and all(map(is_number, cells)):
        are_flags = all(float(str(cell).replace(",", ".")) in (0, 1) for cell in cells)
        if width > 4 or _has_no_loops(rows) or (are_flags and width > 3):
            raise reading.error(
                line,
                "if this is an adjacency matrix, use --format matrix; if rows are edges, --column source=1",
            )


def read(reading: Reading, blocks: Iterable[Rows], sample: Sequence[Row]) -> Iterator[Block]:
    has_labels = not all(map(is_number, sample[0])) or (len(sample) > 1 and len(sample[0]) < len(sample[1]))
    if (stated := reading.options.get("header")) is not None:
        has_labels = stated
    top = pa.array(_column_labels(sample), pa.string()) if has_labels else pa.array(range(len(sample[0])))
    found, done, skipped = [], 0, int(has_labels)
    for rows in blocks:
        rows, skipped = rows.select(np.arange(len(rows)) >= skipped), 0
        width = len(top) + has_labels
        reading.refuse_any(rows.widths < width, rows.lines, f"expected the {width:,} cells of a matrix's row")
        side = rows.column(0) if has_labels else pa.array(done + np.arange(len(rows)))
        (row_of, column_of), cells = rows.positions(), rows.cells.flatten()
        is_edge = (column_of >= has_labels) & to_numpy(cells.is_valid()) & ~values.matches(cells, ZERO)
        reading.refuse_any(
            is_edge & (column_of >= width), rows.lines[row_of], "a cell is under no column's name"
        )
        at = np.flatnonzero(is_edge)
        if has_labels and not reading.options.get("verbatim"):
            in_row, in_column = (values.matches(labels, totals.LABEL) for labels in (side, top))
            if (is_total := in_row[row_of[at]] | in_column[column_of[at] - 1]).any():
                at = at[~is_total]
                reading.note("Passed over the matrix's totals; if they are data, use --verbatim")
        ends = {"source": side.take(row_of[at]), "target": top.take(column_of[at] - has_labels)}
        found.append(Block({**ends, "weight": cells.take(at)}, rows.lines[row_of[at]]))
        done += len(rows)
    are_flags = all(values.matches(block.columns["weight"], r"\A1(\.0*)?\z").all() for block in found)
    describe(
        reading, weighted=not are_flags, is_numbered=not has_labels, is_square=has_labels or done == len(top)
    )
    for block in found:
        yield Block({field: block.columns[field] for field in reading.fields}, block.places)


def describe(reading: Reading, weighted: bool, is_numbered: bool, is_square: bool) -> None:
    reading.found_graph(directed=True, weighted=weighted)
    reading.is_matrix = True
    reading.note("Read as a matrix, from each row to each column" + ", numbered from 0" * is_numbered)
    if not is_square:
        reading.note("The matrix is not square; row i and column i were taken as one vertex")

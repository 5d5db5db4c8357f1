"""Matrix Market files. Entry (i, j) is the edge from i to j, and its value is the weight."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, text, values
from dynastruct._files.formats import matrix, numbered
from dynastruct._files.reading import Block, Numbers, Reading

_BANNER = re.compile(
    r"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)"
    r"\s+(general|symmetric|skew-symmetric)\s",
    re.IGNORECASE,
)


def read(reading: Reading) -> Iterator[Block]:
    if not (banner := _BANNER.match(text.preview(reading))):
        raise reading.error(1, "expected %%MatrixMarket matrix, with real, integer or pattern entries")
    weighted, symmetry = banner[2].lower() != "pattern", banner[3].lower()
    reading.found_graph(directed=symmetry != "symmetric", weighted=weighted)
    blocks = cells.read(reading, text.chunks(reading), cells.Dialect(comments=("%",)))
    sizes, line, blocks = cells.first_row(reading, blocks, "line of sizes")
    if is_dense := banner[1].lower() == "array":
        height, width = numbered.counts(reading, sizes, line, "rows and columns", 2)
        stated = {"general": height * width, "symmetric": height * (height + 1) // 2}.get(
            symmetry, height * (height - 1) // 2
        )
        if max(height, width) > 1 << 24:
            raise reading.error(line, "a dense matrix has at most 2^24 rows and columns")
    else:
        height, width, stated = numbered.counts(reading, sizes, line, "rows, columns and entries", 3)
    if height != width:
        reading.notes.append("The matrix is not square; row i and column i were taken as one vertex")
    entries = 0
    for rows in blocks:
        if is_dense:
            reading.refuse_any(rows.widths != 1, rows.lines, "expected one number")
            if entries + len(rows) > stated:
                numbered.check_count(reading, line, stated, entries + len(rows), "entries")
            is_edge = ~values.matches(rows.column(0), matrix.ZERO)
            source, target = _dense_places(entries + np.flatnonzero(is_edge), height, width, symmetry)
            entries, rows = entries + len(rows), rows.select(is_edge)
        else:
            reading.refuse_any(rows.widths != 2 + weighted, rows.lines, f"expected {2 + weighted} numbers")
            source = numbered.vertices(reading, rows.column(0), rows.lines, height)
            target = numbered.vertices(reading, rows.column(1), rows.lines, width)
            entries += len(rows)
        weight = rows.column(0 if is_dense else 2) if weighted else None
        yield numbered.edges(source, target, weight, rows.lines)
        if symmetry == "skew-symmetric":
            yield numbered.edges(target, source, None if weight is None else _negate(weight), rows.lines)
    numbered.check_count(reading, line, stated, entries, "entries")


def _dense_places(entries: Numbers, height: int, width: int, symmetry: str) -> tuple[Numbers, Numbers]:
    """Entries come column by column, and under a symmetry only those from or below the diagonal."""
    tops = (
        np.zeros(width, np.int64) if symmetry == "general" else np.arange(width) + (symmetry != "symmetric")
    )
    ends = np.cumsum(np.maximum(height - tops, 0))
    columns = np.searchsorted(ends, entries, side="right")
    return height + 1 - (ends[columns] - entries), columns + 1


def _negate(numbers: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(pc.binary_join_element_wise("-", numbers, ""), r"\A--|\A(-)\+", r"\1")

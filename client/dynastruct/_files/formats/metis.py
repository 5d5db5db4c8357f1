"""METIS graphs: `n m [fmt [ncon]]`, then a line of neighbours for each vertex, which may be blank."""

import re
from collections.abc import Iterator

import numpy as np

from dynastruct._files import cells, text
from dynastruct._files.formats import numbered
from dynastruct._files.reading import Block, Numbers, Reading


def read(reading: Reading) -> Iterator[Block]:
    blocks = cells.read(reading, text.chunks(reading), cells.Dialect(comments=("%",)))
    header, line, blocks = cells.first_row(reading, blocks, "line of counts")
    size, stated = numbered.counts(reading, header[:2], line, "vertices and edges", 2)
    if not re.fullmatch("([01]{1,3}( [0-9]{1,4})?)?", " ".join(header[2:])):
        raise reading.error(line, "after the counts, expected a code such as 011; see --format")
    has_size, has_loads, weighted = (digit == "1" for digit in "".join(header[2:3]).zfill(3))
    leading = has_size + has_loads * int("".join(header[3:]) or 1)
    reading.found_graph(directed=False, weighted=weighted)
    if leading:
        reading.notes.append("The vertices' own weights were not used")
    comments = entries = balance = 0
    for rows in blocks:
        between = rows.comments[rows.comments > line]
        owners = rows.lines - line - comments - np.searchsorted(between, rows.lines)
        comments += len(between)
        reading.refuse_any(
            owners > size,
            rows.lines,
            f"the first line says {size:,} vertices; if this is not metis, see --format",
        )
        is_short = (rows.widths < leading) | ((rows.widths - leading) % (1 + weighted) > 0)
        reading.refuse_any(is_short, rows.lines, "a weight is missing")
        (row_of, column_of), flat = rows.positions(), rows.cells.flatten()
        at = np.flatnonzero((column_of >= leading) & ((column_of - leading) % (1 + weighted) == 0))
        source, lines = owners[row_of[at]], rows.lines[row_of[at]]
        target = numbered.vertices(reading, flat.take(at), lines, size)
        entries += len(at) + int((source == target).sum())
        balance += _fingerprint(source, target) - _fingerprint(target, source)
        # Each edge is listed at both of its ends, and taken at the lower.
        keep = source <= target
        weight = flat.take(at[keep] + 1) if weighted else None
        yield numbered.edges(source[keep], target[keep], weight, lines[keep])
    numbered.check_count(reading, line, 2 * stated, entries, "ends of edges")
    if balance % (1 << 64):
        raise reading.error(None, "an edge is listed at only one of its ends")


def _fingerprint(source: Numbers, target: Numbers) -> int:
    """A sum over edges that tells, without holding them, whether each also came reversed."""
    mixed = source.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + target.astype(np.uint64)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return int((mixed ^ mixed >> np.uint64(32)).sum())

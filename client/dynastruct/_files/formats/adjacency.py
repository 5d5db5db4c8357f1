"""Adjacency lists, `vertex neighbour...`, and Cytoscape's SIF, `vertex kind neighbour...`."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from dynastruct._files import cells, text
from dynastruct._files.headings import Row, is_number
from dynastruct._files.reading import SOURCE, Block, Reading, to_numpy


def read(reading: Reading) -> Iterator[Block]:
    is_sif, start = reading.format == "sif", re.sub(r"(?m)^#.*", "", text.preview(reading))
    usual = "\t" if is_sif and "\t" in start else "," if "," in start and " " not in start else cells.BLANKS
    stated = reading.options.get("delimiter") or usual
    delimiter = {"tab": "\t", "space": cells.BLANKS}.get(
        stated, stated[:2].encode("ascii", "replace").decode()
    )
    reading.found_graph(directed=None, weighted=False)
    kinds: dict[str, None] = {}
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect(delimiter, not is_sif, ("#",))):
        (row_of, column_of), flat = rows.positions(), rows.cells.flatten()
        is_head = (column_of > is_sif) & to_numpy(flat.is_valid())
        if is_sif:
            reading.refuse_any(
                rows.widths == 2, rows.lines, "expected a vertex, a kind of link, and more vertices"
            )
            kinds |= dict.fromkeys(rows.column(1).drop_null().unique()[:100].to_pylist())
        else:
            has_more = to_numpy(pc.match_substring_regex(flat, r"\A\{|\}\z"))
            reading.refuse_any(
                has_more, rows.lines[row_of], "an adjacency list with attributes is not read; save edges"
            )
            flat = pc.replace_substring_regex(flat, r"[:,]\z", "")
            is_head &= ~to_numpy(pc.match_substring_regex(flat, r"\A(->)?\z"))
        at = np.flatnonzero(is_head)
        yield Block(
            {"source": flat.take(at - column_of[at]), "target": flat.take(at)}, rows.lines[row_of[at]]
        )
        if not np.bincount(row_of[at], minlength=len(rows)).all():
            reading.note("A vertex that is in no edge is left out")
    reading.note_unused("Kinds of link", kinds)


def refuse_lookalikes(reading: Reading, sample: Sequence[Row], line: int) -> None:
    """Rows without a header, whose first two cells may not be an edge."""
    if SOURCE not in reading.layout.fields or reading.options.get("columns") or reading.is_graph:
        return
    rows = [[cell for cell in row if cell] for row in sample]
    wide = [row for row in rows if len(row) > 2]
    if not wide:
        return
    kinds, ends = {row[1] for row in wide}, {cell for row in rows for cell in row[:1] + row[2:]}
    is_sif = (
        not any(is_number(row[1]) for row in wide) and all(len(row) != 2 for row in rows) and not kinds & ends
    )
    are_linked = bool({row[2] for row in wide} & {row[0] for row in rows if row})
    if is_sif and (are_linked or kinds <= {"pp", "pd"}) and len(kinds) < max(len(wide), 2):
        raise reading.error(
            line, "if the second word is a kind of link, use --format sif; if a vertex, --column target=2"
        )
    extras = [cell for row in wide for cell in row[2:]]
    are_alike = all(cell.isdecimal() == wide[0][1].isdecimal() and cell[0] != "#" for cell in extras)
    if (len(set(map(len, rows)) - {0}) > 1 + (len(wide[0]) == 3) and are_alike) or (
        rows[0][:1] and rows[0][0].endswith(":")
    ):
        raise reading.error(
            line,
            "if a line lists a vertex's neighbours, use --format adjlist; if one edge, --column target=2",
        )

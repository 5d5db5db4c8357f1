"""DIMACS and PACE: comments `c ...`, then `p PROBLEM n m`, then `a u v w`, `e u v`, or just `u v`."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, text
from dynastruct._files.formats import numbered
from dynastruct._files.reading import Block, Reading, to_numpy

_DIRECTED = ("sp", "max", "min", "asn")


def read(reading: Reading) -> Iterator[Block]:
    blocks = cells.read(reading, text.chunks(reading), cells.Dialect(comments=("c",)))
    problem, line, blocks = cells.first_row(reading, blocks, "problem line, such as `p sp 5 8`")
    if problem[0] != "p":
        raise reading.error(
            line, "expected a line such as `p sp 5 8`; for a plain edge list, use --format text"
        )
    size, stated = numbered.counts(reading, problem[2:4], line, "vertices and edges", 2)
    reading.found_graph(directed=problem[1] in _DIRECTED, weighted=False)
    found = about_vertices = width = tagged = 0
    for rows in blocks:
        is_edge = ~to_numpy(pc.is_in(rows.column(0), pa.array(["n", "v"])))
        about_vertices += int((~is_edge).sum())
        if not len(rows := rows.select(is_edge)):
            continue
        has_tag = to_numpy(pc.is_in(rows.column(0), pa.array(["a", "e"])))
        if not found:
            width, tagged = int(rows.widths[0]), int(has_tag[0])
            reading.found_graph(
                rows.column(0)[0].as_py() == "a" or bool(reading.directed), width > tagged + 2
            )
        is_odd = (rows.widths != width) | (has_tag != tagged)
        reading.refuse_any(is_odd, rows.lines, "this line is not an edge like the first one")
        source, target = (
            numbered.vertices(reading, rows.column(tagged + end), rows.lines, size) for end in (0, 1)
        )
        # In a minimum-cost flow problem, the cost comes after the capacities.
        weight = rows.column(width - 1) if "weight" in reading.fields else None
        yield numbered.edges(source, target, weight, rows.lines)
        found += len(rows)
    if about_vertices:
        reading.notes.append(f"Lines about single vertices, not used: {about_vertices:,}")
    # Some of the published colouring instances count each edge twice.
    if not (problem[1] in ("edge", "col") and stated == 2 * found):
        numbered.check_count(reading, line, stated, found, "edges")

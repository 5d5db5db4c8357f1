"""Pajek's networks: `*Vertices`, then `*Arcs` and `*Edges`, perhaps as lists, or a `*Matrix`.

networkx's reader is not used because it loses the lists and, where both occur, the direction of the edges.
"""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dynastruct._files import cells, text, values
from dynastruct._files.formats import attributes, numbered
from dynastruct._files.headings import is_number
from dynastruct._files.reading import Block, Reading

_Edge = tuple[str, str, str | None, str, int]
"""Its ends, its weight, its direction and its line."""


def read(reading: Reading) -> Iterator[Block]:
    size, section, row_number = 0, "", 0
    labels: dict[str, str | None] = {}
    edges: list[_Edge] = []
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect(quotes=True, comments=("%",))):
        for row, line in zip(rows.cells.to_pylist(), rows.lines.tolist(), strict=True):
            way = "undirected" if section.startswith("*edges") else "directed"
            if row[0].startswith("*"):
                if row[0].lower() == "*network" and edges:
                    raise reading.error(line, "the file has a second network")
                # A partition or a vector has a *Vertices line of its own.
                if not (row[0].lower() == "*vertices" and section not in ("", "*network")):
                    section, row_number = row[0].lower(), 0
                if section == "*vertices":
                    (size,) = numbered.counts(reading, row[1:2], line, "vertices", 1)
                elif not re.fullmatch(r"\*(network|(arcs|edges)(list)?|matrix)", section):
                    reading.note_unused("Sections", [section])
            elif section == "*vertices":
                labels[row[0]] = row[1] if len(row) > 1 else None
                if len(row) > 2:
                    reading.note("The vertices' places and looks were not used")
            elif section in ("*arcs", "*edges"):
                if len(row) < 2:
                    raise reading.error(line, "an edge needs two vertices")
                weight = row[2] if len(row) > 2 and is_number(row[2]) else None
                edges.append((row[0], row[1], weight, way, line))
                if len(row) > 2 + (weight is not None):
                    reading.note("What follows an edge's weight was not used")
            elif section in ("*arcslist", "*edgeslist"):
                edges += [(row[0], head, None, way, line) for head in row[1:]]
            elif section == "*matrix":
                row_number += 1
                filled = ((at, cell) for at, cell in enumerate(row, 1) if cell.strip("0."))
                edges += [(str(row_number), str(at), cell, way, line) for at, cell in filled]
            elif not section:
                raise reading.error(line, "expected *Vertices; if this is not pajek, see --format")
    yield _block(reading, size, labels, edges)


def _block(reading: Reading, size: int, labels: dict[str, str | None], edges: list[_Edge]) -> Block:
    *ends, weights, ways = (pa.array([edge[at] for edge in edges], pa.string()) for at in range(4))
    lines, directions = np.array([edge[4] for edge in edges], np.int64), set(ways.to_pylist())
    reading.found_graph(directed=directions != {"undirected"}, weighted=weights.null_count < len(edges))
    numbers = [
        values.integers(reading, each, lines, "a vertex", 1, size).astype(str).tolist() for each in ends
    ]
    names = attributes.names_of_nodes(reading, dict.fromkeys(numbers[0] + numbers[1]) | labels)
    if alone := size - len({*numbers[0], *numbers[1]}):
        reading.note(f"Nodes with no edge, left out: {alone:,}")
    source, target = (pa.array([names[number] for number in each], pa.string()) for each in numbers)
    columns = {"source": source, "target": target}
    if "weight" in reading.fields:
        columns["weight"] = weights.fill_null("1")  # The format's default.
    if len(directions) > 1:
        reading.fields.add("direction")
        columns["direction"] = ways
    return Block(columns, lines)

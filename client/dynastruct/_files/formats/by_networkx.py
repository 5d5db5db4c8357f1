"""GML and GEXF, read by networkx."""

import io
import re
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pyarrow as pa

from dynastruct._files import text
from dynastruct._files.formats import attributes
from dynastruct._files.reading import Block, Reading

_TEXT_OR_BARE_EXPONENT = re.compile(r'"[^"]*+"|#.*+|(?<![\w.])([0-9]++)([eE][-+]?[0-9]++)(?!\w)')


def _parse_gml(source: str) -> Any:
    # networkx refuses a repeated edge unless the file says that it may have some, and real files do not say.
    source = re.sub(r"(?m)^([^#\"\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", source, count=1)
    # It also reads 1e3 as the number 1 and then the name e3.
    source = _TEXT_OR_BARE_EXPONENT.sub(lambda it: f"{it[1]}.0{it[2]}" if it[1] else it[0], source)
    return nx.parse_gml([line.strip() for line in source.split("\n")], label=None)


def _parse_gexf(source: str) -> Any:
    if "<!ENTITY" in source:
        raise ValueError("a file may not define entities")
    # networkx knows few of the namespaces that the versions have had, which differ in nothing that we read.
    source = re.sub(
        r'xmlns="https?://(www\.)?ge(xf\.net|phi\.org)[^"]*"',
        'xmlns="http://www.gexf.net/1.2draft"',
        source,
        count=1,
    )
    graph = nx.read_gexf(io.StringIO(source))
    if any("weight" in data for *_, data in graph.edges(data=True)):
        for *_, data in graph.edges(data=True):
            data.setdefault("weight", 1)  # The format's default, which Gephi leaves out.
    return graph


def read(reading: Reading) -> Iterator[Block]:
    source = text.whole(reading)
    try:
        graph = _parse_gml(source) if reading.format == "gml" else _parse_gexf(source)
    except Exception as error:  # On a malformed file it raises errors of many types.
        place = re.search(r" at \(([0-9]+), [0-9]+\)$", str(error))
        cause = str(error).removesuffix(place[0]) if place else str(error)
        raise reading.error(
            place and place[1], f"it cannot be read as {reading.format.upper()}: {cause:.200}"
        ) from None
    reading.unit = "edge"
    labels = {str(node): None if label is None else str(label) for node, label in graph.nodes(data="label")}
    names, edges = attributes.names_of_nodes(reading, labels), list(graph.edges(data=True))
    if alone := nx.number_of_isolates(graph):
        reading.note(f"Nodes with no edge, left out: {alone:,}")
    of_nodes = {str(name): None for _, data in graph.nodes(data=True) for name in data if name != "label"}
    reading.note_unused("Attributes of nodes", of_nodes)
    of_edges = (name for edge in edges for name in edge[2] if name not in ("id", "networkx_key"))
    chosen = attributes.choose(reading, of_edges, graph.is_directed())
    columns: dict[str, list[str | None]] = {
        field: [names[str(edge[at])] for edge in edges] for at, field in enumerate(("source", "target"))
    }
    for field, name in chosen.items():
        columns[field] = [str(data[name]) if name in data else None for *_, data in edges]
    try:
        arrays = {field: pa.array(cells, pa.string()) for field, cells in columns.items()}
    except UnicodeError:
        raise reading.error(None, "a label has half of a surrogate pair") from None
    yield Block(arrays, np.arange(len(edges)) + 1)

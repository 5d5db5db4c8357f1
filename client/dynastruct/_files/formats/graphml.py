"""GraphML, streamed through expat.

networkx's reader is not used because it gives no lines, makes a node called None of an end that is missing,
and ignores all graphs but the first.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from dynastruct._files import text
from dynastruct._files.formats.attributes import choose
from dynastruct._files.reading import Block, Reading


class _Parser:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.expat = expat.ParserCreate("utf-8", " ")
        self.expat.StartElementHandler, self.expat.EndElementHandler = self._start, self._end
        self.expat.CharacterDataHandler = self._characters
        self.expat.EntityDeclHandler = lambda *_: self._refuse("a file may not define entities")
        self.expat.NotStandaloneHandler = self._outside_definitions
        self._open: list[str] = []
        self._names: dict[str, str] = {}
        """Of the edges' attributes, by key. networkx declares a name twice if it has both ints and floats."""
        self._of_nodes: list[str] = []
        self._defaults: dict[str, str] = {}
        self._chosen: dict[str, str] = {}
        self._name: str | None = None
        """Of the edges' attribute that was begun last."""
        self._text: list[str] | None = None
        self._edges: list[tuple[str, str, dict[str, str]]] = []
        self._lines: list[int] = []

    def _refuse(self, message: str) -> NoReturn:
        raise self._reading.error(self.expat.CurrentLineNumber, message)

    def _outside_definitions(self) -> int:
        # With a DTD that is not read, expat would drop an unknown entity from an id without a word.
        self._refuse("the DOCTYPE refers to definitions outside the file; remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, parent = tag.rpartition(" ")[2], self._open[-1] if self._open else None
        self._open.append(tag)
        if tag == "key":
            key, target = attributes.get("id", ""), attributes.get("for", "all")
            name = attributes.get("attr.name") or attributes.get("yfiles.type") or key
            self._name = name if target in ("edge", "all") else None
            if self._name:
                self._names[key] = name
            self._of_nodes += [name] * (target == "node")
        elif tag == "graph" and parent == "graphml":
            if self._reading.is_graph:
                self._refuse("the file has a second graph")
            self._chosen = choose(
                self._reading, self._names.values(), attributes.get("edgedefault") == "directed"
            )
            self._reading.note_unused("Attributes of nodes", dict.fromkeys(self._of_nodes))
        elif tag == "hyperedge":
            self._refuse("a hyperedge is not an edge")
        elif tag == "edge" and parent == "graph":
            self._start_edge(attributes)
        elif (tag, parent) == ("default", "key") and self._name:
            self._text = []
        elif (tag, parent) == ("data", "edge"):
            self._name = self._names.get(attributes.get("key", ""))
            self._text = [] if self._name in self._chosen.values() else None

    def _start_edge(self, attributes: dict[str, str]) -> None:
        if "source" not in attributes or "target" not in attributes:
            self._refuse("an edge needs a source and a target")
        if "directed" in attributes and (attributes["directed"] in ("true", "1")) != self._reading.directed:
            self._refuse("the graph mixes directed and undirected edges")
        self._edges.append((attributes["source"], attributes["target"], {}))
        self._lines.append(self.expat.CurrentLineNumber)

    def _characters(self, data: str) -> None:
        if self._text is not None:
            self._text.append(data)

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if self._text is not None and self._name:
            value, self._text = "".join(self._text).strip(), None
            if tag == "default":
                self._defaults[self._name] = value
            elif self._edges:
                self._edges[-1][2][self._name] = value

    def take_edges(self) -> Block:
        """The edges so far, but for one whose data may be still to come."""
        done = max(len(self._edges) - ("edge" in self._open), 0)
        edges, lines = self._edges[:done], self._lines[:done]
        del self._edges[:done], self._lines[:done]
        cells: dict[str, list[str | None]] = {
            "source": [each[0] for each in edges],
            "target": [each[1] for each in edges],
        }
        for field, name in self._chosen.items():
            cells[field] = [each[2].get(name, self._defaults.get(name)) for each in edges]
        columns = {field: pa.array(each, pa.string()) for field, each in cells.items()}
        return Block(columns, np.array(lines, np.int64))


def read(reading: Reading) -> Iterator[Block]:
    parser = _Parser(reading)
    for chunk in chain(text.chunks(reading), [None]):
        try:
            parser.expat.Parse(chunk or b"", chunk is None)
        except expat.ExpatError as error:
            raise reading.error(error.lineno, f"invalid XML: {expat.ErrorString(error.code)}") from None
        yield parser.take_edges()
    if not reading.is_graph:
        raise reading.error(None, "it has no <graph> inside <graphml>")

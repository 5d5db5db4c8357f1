"""Edge lists as networkx writes them by default: `u v {'weight': 2, ...}`."""

from collections.abc import Iterator

import pyarrow.compute as pc

from dynastruct._files import cells, text
from dynastruct._files.reading import Block, Reading, to_numpy

_LINE = r"\A(?P<source>\S+)\s+(?P<target>\S+)\s+(?P<attributes>\{.*\})\z"
_WEIGHT = r"[{ ]'weight': (?:np\.\w+\()?(?P<weight>[^,})]*)"


def read(reading: Reading) -> Iterator[Block]:
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect(cells.WHOLE_LINE, comment="#")):
        parts = pc.extract_regex(rows.column(0), _LINE)
        reading.refuse_any(
            to_numpy(parts.is_null()),
            rows.lines,
            "expected two vertices, with no blanks in their names, and then {...}",
        )
        source, target, attributes = parts.flatten()
        (weights,) = pc.extract_regex(attributes, _WEIGHT).flatten()
        has_weight = to_numpy(weights.is_valid()) & reading.wants_weights
        if len(rows) and not reading.fields:
            reading.found_graph(directed=None, weighted=has_weight[0])
        is_weighted = "weight" in reading.fields
        reading.refuse_any(
            has_weight != is_weighted, rows.lines, "only some edges have a weight; see --column weight=none"
        )
        yield Block(
            {"source": source, "target": target} | ({"weight": weights} if is_weighted else {}), rows.lines
        )

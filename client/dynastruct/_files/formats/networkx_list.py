"""Edge lists as networkx writes them by default: `u v {'weight': 2, ...}`."""

import re
from collections.abc import Iterator

import pyarrow.compute as pc

from dynastruct._files import cells, text
from dynastruct._files.formats.attributes import choose
from dynastruct._files.reading import Block, Reading, to_numpy

_LINE = r"\A(?P<source>\S+)\s+(?P<target>\S+)\s+(?P<attributes>\{.*\})\z"
_NAME = re.compile(r"[{ ]'([^'\\]*+)': ")


def read(reading: Reading) -> Iterator[Block]:
    chosen: dict[str, str] = {}
    seen: set[str] = set()
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect(cells.WHOLE_LINE, comments=("#",))):
        parts = pc.extract_regex(rows.column(0), _LINE)
        reading.refuse_any(
            to_numpy(parts.is_null()),
            rows.lines,
            "expected two vertices, with no blanks in their names, and then {...}",
        )
        source, target, attributes = parts.flatten()
        names = dict.fromkeys(_NAME.findall("".join(attributes.unique().to_pylist())))
        if reading.fields:
            reading.note_unused("Attributes that only late edges have,", sorted(names.keys() - seen))
        elif len(rows):
            chosen = choose(reading, names, directed=None)
        seen |= names.keys()
        columns = {"source": source, "target": target}
        for field, name in chosen.items():
            pattern = rf"[{{ ]'\Q{name}\E': (?:np\.\w+\()?'?(?P<number>[^,}})']*)"
            (columns[field],) = pc.extract_regex(attributes, pattern).flatten()
        yield Block(columns, rows.lines)

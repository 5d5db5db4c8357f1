"""JSON and JSON Lines. A row is an object, a list, or a single key.

Arrow's reader is not used because it turns large integers into floats, and text that looks like a date into
one.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa

from dynastruct._files import cells, headings, text
from dynastruct._files.formats import columnar
from dynastruct._files.reading import BLOCK_ROWS, Block, Reading, show
from dynastruct_core.contract.columns import Array


class _Number(str):
    """A number with a fraction or an exponent, kept as it was written."""


_MAX_NAMES = 1000
_NESTS = ("attributes", "data", "properties")
_DECODER = json.JSONDecoder(parse_float=_Number, parse_constant=_Number)


def read(reading: Reading) -> Iterator[Block]:
    rows = _lines(reading) if reading.format == "jsonl" else _document(reading)
    picks, names, shape, width = None, [], None, 0
    unused: set[str] = set()
    has_lists = any(field.many for field in reading.layout.fields)
    while part := list(islice(rows, BLOCK_ROWS)):
        places = np.array([place for place, _ in part])
        records = [row if isinstance(row, dict | list) else [row] for _, row in part]
        if reading.layout.takes == "graph":
            records = [_unnested(row) if isinstance(row, dict) else row for row in records]
        if shape is None:
            shape = type(records[0])
            names = list(dict.fromkeys(chain.from_iterable(row for row in records if isinstance(row, dict))))
            width = max(map(len, records))
            if len(names) > _MAX_NAMES:
                raise reading.error(
                    None, f"its rows have over {_MAX_NAMES:,} different names, so they are no table"
                )
        reading.refuse_any(
            np.array([type(row) is not shape for row in records]), places, "this row is unlike the first"
        )
        if shape is dict:
            if late := set(chain.from_iterable(records)).difference(names, unused):
                reading.notes.append(
                    f"Names that only late rows have, not used: {', '.join(map(show, sorted(late)[:12]))}"
                )
                unused |= late
            columns = [[row.get(name) for row in records] for name in names]  # type: ignore[union-attr]
        else:
            is_wide = np.array([len(row) > min(width, 64) for row in records])
            reading.refuse_any(is_wide, places, "this row has too many cells")
            columns = [[row[at] if at < len(row) else None for row in records] for at in range(width)]
        arrays = [
            _to_array(reading, column, places, has_lists or headings.simplify(name) in columnar.PAIRS)
            for name, column in zip(names or [""] * width, columns, strict=False)
        ]
        quoted = {
            name for name, column in zip(names or range(width), columns, strict=True) if _is_quoted(column)
        }
        header = None
        if shape is dict:
            header, arrays = columnar.split_pairs(reading, names, arrays, places)
            if header != names and quoted - set(header):
                quoted |= {"source", "target"}
        if picks is None:
            sample = list(
                zip(*([str(cell) for cell in each[:20].to_pylist()] for each in arrays), strict=True)
            )
            picks = headings.pick(reading, header, sample[0] if sample else (), None, sample)
            for field, at in picks.items():
                if (header[at[0]] if header else at[0]) in quoted:
                    reading.types.setdefault(field.name, "str")
        yield columnar.to_block(reading, picks, arrays, places)


def _unnested(row: dict[str, Any]) -> dict[str, Any]:
    """An edge with the attributes that graphology, Cytoscape and Neo4j keep in an object of their own."""
    for name in _NESTS:
        if isinstance(row.get(name), dict):
            row = row[name] | {each: cell for each, cell in row.items() if each != name}
    return row


def _parse(reading: Reading, source: str, line: int) -> Any:
    try:
        return _DECODER.decode(source)
    except json.JSONDecodeError as error:
        hint = "; for a row on each line, use --format jsonl" * (
            error.msg == "Extra data" and reading.format == "json"
        )
        raise reading.error(
            line + error.lineno - 1, f"invalid JSON at column {error.colno}: {error.msg}{hint}"
        ) from None
    except (ValueError, RecursionError):
        raise reading.error(line, "the JSON is nested too deeply, or has too long a number") from None


def _lines(reading: Reading) -> Iterator[tuple[int, Any]]:
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect(cells.WHOLE_LINE)):
        for line, source in zip(rows.lines.tolist(), rows.column(0).to_pylist(), strict=True):
            yield line, _parse(reading, source, line)


def _document(reading: Reading) -> Iterator[tuple[int, Any]]:
    document = _parse(reading, text.whole(reading), 1)
    reading.unit = "row"
    if isinstance(document, dict):
        document = _rows_of_object(reading, document)
    elif not isinstance(document, list):
        raise reading.error(None, "expected a list of rows, or an object")
    elif document and not any(isinstance(cell, dict | list) for cell in document) and _is_wide(reading):
        document = [document]
    return enumerate(document, 1)


def _is_wide(reading: Reading) -> bool:
    """Whether a single value cannot be a row."""
    required = [field for field in reading.layout.fields if field.required]
    return len(required) > 1 or any(field.many for field in required)


def _is_one_row(reading: Reading, document: dict[str, Any]) -> bool:
    """One line of JSON Lines is a whole document too. Its names are headings, and its cells no columns."""
    fields, layout = [], reading.layout
    for name, cell in document.items():
        for field in layout.fields + layout.other_table:
            if (rank := field.rank(headings.simplify(name))) is not None:
                is_flat = isinstance(cell, list) and cell and not isinstance(cell[0], list | dict)
                if isinstance(cell, list) and not (field.many and is_flat) and field.name != "value":
                    return False
                fields.append((field, rank, isinstance(cell, list)))
    if all(are_listed for *_, are_listed in fields) and len(fields) > 1:
        return False
    is_keyed = any(field.required and rank == 0 for field, rank, _ in fields)
    return is_keyed or len({field for field, *_ in fields}) > 1


def _rows_of_object(reading: Reading, document: dict[str, Any]) -> Iterable[Any]:
    """An object holds columns as the API has them, or a list of rows under some name, or keys and values."""
    options = document.get("options")
    way = (
        {"directed": True, "undirected": False}.get(str(options.get("type")))
        if isinstance(options, dict)
        else None
    )
    if isinstance(way := document.get("directed", way), bool) and reading.layout.takes == "graph":
        reading.is_graph, reading.directed = True, way
    for wrapper in ("elements", "graph"):  # Cytoscape's, and that of the JSON Graph Format.
        if isinstance(inner := document.get(wrapper), dict) and isinstance(inner.get("edges"), list):
            return _rows_of_object(reading, inner)
    document = _from_pandas(reading, document)
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    tables = [name for name, rows in lists.items() if rows and isinstance(rows[0], dict)]

    def only(*used: str) -> None:
        unused = (name for name, part in document.items() if name not in (*used, "directed") and part)
        reading.note_unused("Parts of the file", unused)

    if edges := [name for name in tables if name.lower() in ("edges", "links")]:
        only(edges[0])
        return lists[edges[0]]
    if _is_one_row(reading, document):
        return [document]
    are_columns = headings.known_headings(reading, list(lists)) or lists.keys() & {"edges", "pairs"}
    if len(lists) == 1 and (tables or (len(document) == 1 and not are_columns)):
        only(*lists)
        return next(iter(lists.values()))
    if are_columns:
        only(*lists)
        if len(set(map(len, lists.values()))) > 1:
            raise reading.error(None, f"the columns {', '.join(lists):.200} differ in length")
        if not any(lists.values()) and len(lists) > ("edges" in lists):
            headings.pick(reading, list(lists), ())
        return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
    if len(reading.layout.fields) != 2 or reading.layout.fields[0].name == "source":
        raise reading.error(None, "expected a list of rows, or an object of columns")
    # The keys of an object are always quoted, which says nothing about their type.
    key, value = (field.name for field in reading.layout.fields)
    return ({key: _Number(name), value: each} for name, each in document.items())


def _from_pandas(reading: Reading, document: dict[str, Any]) -> dict[str, Any]:
    """The two layouts of a data frame that are not rows, as columns. Anything else stays as it is."""
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        if all(isinstance(row, list) and len(row) == len(names) for row in rows):
            return {"rows": [dict(zip(map(str, names), row, strict=True)) for row in rows]}
    elif headings.known_headings(reading, list(document)) and all(
        isinstance(column, dict) and all(map(str.isdigit, column)) for column in document.values()
    ):
        index = list(dict.fromkeys(chain.from_iterable(document.values())))
        return {name: list(map(column.get, index)) for name, column in document.items()}
    return document


def _to_array(reading: Reading, column: list[Any], places: Any, as_lists: bool = False) -> Array:
    """Integers, or lists, or else text."""
    types = set(map(type, column)) - {type(None)}
    if types == {list} and as_lists:
        rows = np.repeat(np.arange(len(column)), [len(each or ()) for each in column])
        inner = [cell for each in column for cell in each or ()]
        return cells.lists(_to_array(reading, inner, places[rows]), rows, len(column))
    if types <= {int}:
        with suppress(OverflowError):
            return pa.array(column, pa.int64())
    try:
        texts = [each if each is None or isinstance(each, str) else _as_json(each) for each in column]
        return pa.array(texts, pa.string())
    except RecursionError:
        raise reading.error(None, "the JSON is nested too deeply") from None
    except UnicodeError:
        at = next(
            at for at, each in enumerate(texts) if each and each.encode(errors="ignore").decode() != each
        )
        raise reading.error(places[at], "the text has half of a surrogate pair") from None


def _is_quoted(column: list[Any]) -> bool:
    """Whether the file says that the cells are text, though they may look like numbers."""
    return all(type(cell) is str for cell in chain(*(c if type(c) is list else [c] for c in column[:100])))


def _as_json(value: Any) -> str:
    """Like `json.dumps`, with each fraction as it was written."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_json(name)}: {_as_json(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_json, value))}]"
    return value if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)


def write(output: IO[bytes], format: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    rows = (orjson.dumps(row) for batch in batches for row in batch.to_pylist())
    if format == "jsonl":
        output.writelines(row + b"\n" for row in rows)
    elif first := next(rows, None):
        output.writelines(chain([b"[\n", first], (b",\n" + row for row in rows), [b"\n]\n"]))
    else:
        output.write(orjson.dumps({name: [] for name in schema.names}) + b"\n")

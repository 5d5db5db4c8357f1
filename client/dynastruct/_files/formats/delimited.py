"""CSV, TSV, edge lists and plain lists.

`csv` and `tsv` are tables. `text` is a table or a list, whichever it looks like, and `list` is always a list.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, headings, text, values
from dynastruct._files.cells import BLANKS, WHOLE_LINE, Dialect, Rows
from dynastruct._files.headings import Picks, Row, is_number
from dynastruct._files.reading import Block, Reading, show, to_numpy
from dynastruct._files.reports import InvalidFile, count
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid

_SAMPLE_ROWS, _SAMPLE_BYTES = 100, 1 << 15
_DELIMITERS = ("\t", ";", ",", "|")
_OWN_DELIMITERS = {"csv": ",", "tsv": "\t"}
_NEEDS_QUOTES = f'\\A\\z|[",;|#%{cells.PADDING}{cells.WIDE_PADDING}]'


def read(reading: Reading) -> Iterator[Block]:
    chunks = text.chunks(reading)
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= _SAMPLE_BYTES and start.strip():
            break
    has_comments = reading.format not in _OWN_DELIMITERS and not reading.layout.free_text
    preamble = re.match(
        rb"(?:(?:[#%].*+|sep=.)?[ \t\r]*+\n)*+" if has_comments else rb"(?:(?:# .*|#|sep=.)?\r?\n)*", start
    )
    assert preamble is not None
    comments, start, line = preamble[0].decode(), start[preamble.end() :], preamble[0].count(b"\n") + 1
    _read_snap_comments(reading, comments)
    quotes, comment = reading.options.get("quotes", True), "#" * has_comments
    dialect = Dialect(_delimiter(reading, comments, start, quotes, comment), quotes, comment)
    blocks = _noting_comments(reading, cells.read(reading, chain([start], chunks), dialect, line))
    if (first := next(blocks, None)) is None:
        return

    sample = first.cells[:_SAMPLE_ROWS].to_pylist()
    above, has_header = headings.find_header(reading, sample, first.lines)
    header = sample[above - 1] if has_header else None
    if above > has_header:
        reading.notes.append(
            f"Passed over {count(above - has_header, 'title line')}; see --skip and --no-header"
        )
    if header and headings.known_headings(reading, header) < max(2, len(header)) and reading.format != "csv":
        reading.notes.append(f"Took line {first.lines[above - 1]} as the header; see --no-header")
    may_be_header = not above and reading.options.get("header") is None and not any(map(is_number, sample[0]))
    if may_be_header and reading.format in _OWN_DELIMITERS:
        reading.notes.append(f"Took line {first.lines[0]} as data; if it is a header, use --header")
    data = sample[above:]
    has_decimal_commas = dialect.delimiter == ";" and any(
        "," in c for row in data for c in row if is_number(c)
    )
    reading.decimal = reading.options.get("decimal") or ("," if has_decimal_commas else ".")
    blocks = chain([first.select(np.arange(len(first)) >= above)], blocks)
    line = int(first.lines[max(above - 1, 0) if header else above])

    if not header and _is_list(reading, data, line):
        field = max(reversed(reading.layout.fields), key=lambda field: field.required).name
        reading.format, reading.fields = "list", {field}
        for rows in blocks:
            is_filled = to_numpy((flat := rows.cells.flatten()).is_valid())
            yield Block({field: flat.filter(is_filled)}, np.repeat(rows.lines, rows.widths)[is_filled])
        return
    # A root may leave out its parent, so the first row need not show all the columns.
    ragged = any(field.many or field.nullable for field in reading.layout.fields)
    model = max(data, key=len, default=[]) if ragged else _trimmed(data)
    picks = headings.pick(reading, header, model, line)
    if (
        has_decimal_commas
        and reading.fields & {"weight", "size", "capacity"}
        and not reading.options.get("decimal")
    ):
        reading.notes.append("Took the comma as the decimal mark; see --decimal")
    for rows in blocks:
        yield _block(reading, rows, picks, len(header or model), open_ended=not header)


def _trimmed(data: list[Row]) -> Row:
    """The first row, without the empty cells at its end that every row has."""
    width = max((at + 1 for row in data for at, cell in enumerate(row) if cell is not None), default=0)
    return data[0][:width] if data else []


def _read_snap_comments(reading: Reading, comments: str) -> None:
    if said := re.search(r"(?im)^#\s*(un)?directed\b", comments):
        reading.is_graph, reading.directed = True, not said[1]
    reading.is_graph |= re.search(r"(?i)nodes:\s*[0-9]+\s+edges:", comments) is not None
    if reading.layout.free_text and "#" in comments:
        reading.notes.append("Passed over the lines at the top that start with '# '")


def _noting_comments(reading: Reading, blocks: Iterator[Rows]) -> Iterator[Rows]:
    comments = 0
    for rows in blocks:
        comments += len(rows.comments)
        if len(rows):
            yield rows
    if comments:
        reading.notes.append(f"Passed over {count(comments, 'comment line')} among the rows")


def _delimiter(reading: Reading, comments: str, start: bytes, quotes: bool, comment: str) -> str:
    """The delimiter that the caller or the file states, or else the one that best fits the start."""
    by_excel = re.search(r"(?m)^sep=([ -~\t])", comments)
    if stated := reading.options.get("delimiter") or (by_excel and by_excel[1]):
        stated = {"tab": "\t", "\\t": "\t", "space": BLANKS, " ": BLANKS}.get(stated, stated)
        if stated != BLANKS and (len(stated.encode()) != 1 or stated in '"\r\n'):
            raise Invalid(f"--delimiter is one ASCII character, tab or space, and not {show(stated)}")
        return stated
    free_text, own = reading.layout.free_text, _OWN_DELIMITERS.get(reading.format)
    if free_text and reading.format == "list":
        return WHOLE_LINE
    sample = b"\n".join(start[:_SAMPLE_BYTES].split(b"\n")[:_SAMPLE_ROWS]).decode(errors="ignore").encode()
    scores = {}
    for delimiter in (*_DELIMITERS, *([] if own and free_text else [BLANKS])):
        with suppress(InvalidFile):
            rows = cells.split(reading, sample + b"\n", Dialect(delimiter, quotes, comment), 1)[
                0
            ].cells.to_pylist()
            wide = [row for row in rows if len(row) > 1]
            share = len(wide) / max(len(rows), 1)
            is_named = any(headings.known_headings(reading, row) > 1 for row in wide[:10])
            has_numbers = any(is_number(cell) for row in wide for cell in row[:20])
            if free_text and delimiter == BLANKS:
                # Words with spaces are one key, unless each line is a word and a number.
                share *= all(len(row) == 2 and is_number(row[1]) for row in wide[1:]) and has_numbers
            if wide and (is_named or not free_text or delimiter == own or share > (0.5 if own else 0.75)):
                is_own = delimiter == own and not has_numbers
                # Blanks are everywhere, in titles too, so they need a clear lead.
                scores[delimiter] = (is_named, share > 0.5, has_numbers, delimiter != BLANKS, share, is_own)
    if not scores:
        return own or (WHOLE_LINE if free_text else BLANKS)
    best = max(scores, key=lambda each: scores[each])
    # Lists of numbers often mix tabs and spaces.
    return BLANKS if best == "\t" and not own and re.fullmatch(rb"[-+.eE0-9\s]*", sample) else best


def _is_list(reading: Reading, data: list[Row], line: int) -> bool:
    """Whether each cell is a row of its own."""
    if reading.format == "list":
        if not (reading.layout.free_text or reading.layout.integer_list):
            raise Invalid("--format list is for the kinds whose rows can be single keys or values")
        return True
    if not reading.layout.integer_list or reading.options.get("columns"):
        return False
    filled = [[cell for cell in row if cell] for row in data]
    if all(len(row) > 1 and not all(map(is_number, row[:20])) for row in filled):
        return False
    if len(data) > 1 and len(filled[0]) > 1 and len(set(map(len, filled))) == 1:
        raise reading.error(
            line, "if every number is a key, use --format list; if these are columns, use --column key=1"
        )
    return True


def _block(reading: Reading, rows: Rows, picks: Picks, width: int, open_ended: bool) -> Block:
    columns, chosen = {}, reading.options.get("columns", {})
    for field, at in picks.items():
        if field.many:
            row_of, column_of = rows.positions()
            flat = rows.cells.flatten()
            is_taken = np.isin(column_of, at)
            if open_ended and field.name not in chosen:
                is_taken |= column_of >= width
                width = cells.MAX_ROW_BYTES
            taken = np.flatnonzero(is_taken & to_numpy(flat.is_valid()))
            if at != sorted(at):
                turn = np.argsort(at)[np.searchsorted(sorted(at), column_of[taken])]
                taken = taken[np.lexsort((turn, row_of[taken]))]
            columns[field.name] = cells.lists(flat.take(taken), row_of[taken], len(rows))
            continue
        if not field.nullable:
            reading.refuse_any(
                rows.widths <= at[0], rows.lines, f"the line is too short: it has no {field.name}"
            )
        columns[field.name] = rows.column(at[0])
    if (rows.widths > width).any() and not (chosen and open_ended):
        row_of, column_of = rows.positions()
        reading.refuse_any(
            (column_of >= width) & to_numpy(rows.cells.flatten().is_valid()),
            rows.lines[row_of],
            f"the line has more than {count(width, 'cell')}; quote a cell that holds the delimiter, "
            "or see --delimiter, --skip and --format",
        )
    return Block(columns, rows.lines)


def write(output: IO[bytes], format: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    delimiter = _OWN_DELIMITERS.get(format, "\t")
    output.write(f"{delimiter.join(schema.names)}\n".encode())
    for batch in batches:
        texts = [_cell_texts(column) for column in batch.columns]
        if format == "text" and len(texts) == 1 and values.matches(texts[0], "\n").any():
            raise Invalid("a key has a line break, which a plain list cannot hold; export to CSV")
        lines = pc.binary_join_element_wise(*texts, delimiter)
        whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0]
        output.write(whole.as_buffer())
        output.write(b"\n")


def _cell_texts(column: Array) -> Array:
    if column.type != pa.string():
        return column.cast(pa.string()).fill_null("")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(column, _NEEDS_QUOTES), quoted, column).fill_null("")

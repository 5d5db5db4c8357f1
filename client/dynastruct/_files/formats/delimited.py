"""CSV, TSV, edge lists and plain lists.

`csv` and `tsv` are tables. `text` is a table or a list, whichever it looks like, and `list` is always a list.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, headings, text, values
from dynastruct._files.cells import BLANKS, WHOLE_LINE, Dialect, Rows
from dynastruct._files.formats import table
from dynastruct._files.headings import is_number
from dynastruct._files.reading import Block, Reading, listed, show
from dynastruct._files.reports import InvalidFile, count
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid

_SAMPLE_BYTES = 1 << 15
_DELIMITERS = ("\t", ";", ",", "|")
_OWN_DELIMITERS = {"csv": ",", "tsv": "\t"}
_MARKED = r"(#+|%+|//+|;+|--|!) +\S"
"""A line that starts so is more likely a comment than a key."""
_NEEDS_QUOTES = f'\\A(\\z|//)|[",;|#%{cells.PADDING}{cells.WIDE_PADDING}]'


def read(reading: Reading) -> Iterator[Block]:
    chunks = text.chunks(reading)
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= _SAMPLE_BYTES and start.strip():
            break
    else:
        start += b"\n"  # So that the last row is in the sample.
    marks, comments, start = _preamble(reading, start)
    _read_remarks(reading, comments)
    quotes = reading.options.get("quotes", True)
    dialect = Dialect(_delimiter(reading, comments, start, quotes, marks), quotes, marks)
    blocks = cells.read(reading, chain([start], chunks), dialect, comments.count("\n") + 1)
    return table.read(reading, _noting_comments(reading, blocks, dialect), dialect.delimiter == ";")


def _preamble(reading: Reading, start: bytes) -> tuple[tuple[str, ...], str, bytes]:
    """The file's comment marks, the comments at its top, and what follows them."""
    is_free = reading.format in _OWN_DELIMITERS or reading.layout.free_text
    marks: list[str] = [] if is_free else ["#", "% ", "//"]
    if stated := reading.options.get("comment"):
        marks = [stated]
    elif reading.options.get("verbatim"):
        marks = []
    elif first := re.match(rb"\s*+(#+|%+|//+|;+(?= +[^\s;])|--(?= )|!(?= ))\s", start):
        # Among keys, only a mark that the file opens with, and then only before a blank.
        mark = first[1].decode()
        marks += ["//"] if mark[0] == "/" else [f"{mark} ", "-- " if mark == "--" else f"{mark[0]} "]
    at_top = [re.escape(mark.strip()) + r"(?=\s)" * mark.endswith(" ") for mark in marks]
    at_top += ["%"] * ("#" in marks and not stated)
    lines = "".join(f"{each}.*+|" for each in at_top)
    found = re.match(rf"(?:(?!#N/A|#[A-Z/0]++[!?])(?:{lines}sep=.)?[ \t\r]*+\n)*+".encode(), start)
    assert found is not None
    return tuple(dict.fromkeys(marks)), found[0].decode(), start[found.end() :]


def _read_remarks(reading: Reading, comments: str) -> None:
    """What the comments of SNAP and KONECT say of a graph."""
    if said := re.search(r"(?im)^[#%]\s*(un)?directed\b", comments):
        reading.is_graph, reading.directed = True, not said[1]
    if said := re.match(r"\s*%\s*(sym|asym|bip)\b", comments):
        reading.is_graph, reading.directed = True, said[1] != "sym"
        if said[1] == "bip":
            reading.note("The graph is bipartite; equal numbers on its two sides were taken as one vertex")
    reading.is_graph |= re.search(r"(?i)nodes:\s*[0-9]+\s+edges:", comments) is not None
    if reading.layout.free_text and (marks := re.findall(r"(?m)^(?!sep=)\S{1,2}", comments)):
        reading.note(f"Passed over the comment lines at the top, which start with {show(marks[0])}")


def _noting_comments(reading: Reading, blocks: Iterator[Rows], dialect: Dialect) -> Iterator[Rows]:
    comments, doubtful = 0, list[str]()
    for rows in blocks:
        comments += len(rows.comments)
        if len(rows):
            if reading.layout.free_text and not doubtful and not reading.options.get("verbatim"):
                doubtful = (
                    (firsts := rows.column(0)).filter(values.matches(firsts, rf"\A{_MARKED}"))[:3].to_pylist()
                )
            yield rows
    if comments:
        reading.note(f"Passed over {count(comments, 'comment line')} among the rows; see --verbatim")
    if doubtful and not reading.whole_cells:
        reading.note(f"Took {listed(doubtful)} as data; if such lines are comments, see --comment")


def _delimiter(reading: Reading, comments: str, start: bytes, quotes: bool, marks: tuple[str, ...]) -> str:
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
    lines = start[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[: table.SAMPLE_ROWS]
    sample = "\n".join(line for line in lines if not line.startswith(marks)).encode()
    if (
        any(field.many and field.rank(headings.simplify(lines[0])) == 0 for field in reading.layout.fields)
        and lines[0].strip().isalpha()
    ):
        return own or WHOLE_LINE  # One column, whose cells may be lists.
    scores = {}
    for delimiter in (*_DELIMITERS, *([] if own and free_text else [BLANKS])):
        with suppress(InvalidFile):
            rows = cells.split(reading, sample + b"\n", Dialect(delimiter, quotes, marks), 1)[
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

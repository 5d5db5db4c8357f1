"""Cuts text into rows of cells, a block at a time, for every format that is made of lines.

Arrow's CSV reader is not used because it needs rows of one width, gives no line numbers, and takes the rest
of a file for one cell when a quote is left open.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files.reading import Numbers, Reading, to_numpy
from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.limits import MIB

BLANKS, WHOLE_LINE = " \t", ""
MAX_ROW_BYTES = 256 * MIB
PADDING = " \t\r\n\x1a"
WIDE_PADDING = "\u00a0\ufeff\u200b"
ERROR_CELL = (
    r"\A(#(N/A|NV|N/D|N/B|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR|WERT|BEZUG|ZAHL|VALEUR|VALOR|VALORE)!"
    r"|(NAME|NOM|NOME)\?)|Err:5[0-9][0-9])\z"
)
"""What a spreadsheet saves where a formula failed."""
_NEWLINE = ord("\n")
_NO_QUOTES = "if quotation marks are ordinary characters here, use --no-quotes"


@dataclass(frozen=True)
class Dialect:
    delimiter: str = BLANKS
    quotes: bool = False
    comments: tuple[str, ...] = ()
    """A line that starts with one of these is a comment. A mark's closing blank may be the line's end."""

    @property
    def is_strict(self) -> bool:
        """As in CSV, a quote that opens a cell must close it, perhaps on a later line."""
        return self.delimiter not in (BLANKS, WHOLE_LINE)

    def quoted_cell(self) -> re.Pattern[bytes]:
        ends = re.escape(self.delimiter) + r"\n"
        if self.is_strict:
            return re.compile(rf'[{ends}] *("[^"]*+(?:""[^"]*+)*+"?)'.encode())
        return re.compile(rf'[{ends}]("[^"\n]*+(?:""[^"\n]*+)*+")(?=\r?[{ends}])'.encode())


@dataclass(frozen=True)
class Rows:
    """Rows that are neither blank nor comments. Unless quoted, a cell is trimmed, and null if empty."""

    cells: Array
    """A list of text for each row."""
    lines: Numbers
    comments: Numbers
    """The lines of the comments among them."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def widths(self) -> Numbers:
        return np.diff(self.cells.offsets.to_numpy())

    def column(self, index: int) -> Array:
        """Null in the rows that are too short."""
        starts = self.cells.offsets.to_numpy()[:-1]
        return self.cells.values.take(pa.array(starts + index, mask=self.widths <= index))

    def select(self, keep: Numbers) -> "Rows":
        return self if keep.all() else Rows(self.cells.filter(keep), self.lines[keep], self.comments)

    def positions(self) -> tuple[Numbers, Numbers]:
        """The row and the column of each cell of `cells.flatten()`."""
        rows = np.repeat(np.arange(len(self)), self.widths)
        return rows, np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]


def lists(cells: Array, rows: Numbers, count: int) -> Array:
    """Group cells into `count` lists, given each cell's row in ascending order."""
    offsets = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])
    return pa.ListArray.from_arrays(offsets.astype(np.int32), cells)


def read(reading: Reading, chunks: Iterable[bytes], dialect: Dialect, line: int = 1) -> Iterator[Rows]:
    pending, wait_for = bytearray(), 0
    for chunk in chain(chunks, [None]):
        pending += b"\n" if chunk is None else chunk
        if chunk is not None and len(pending) < wait_for:
            continue
        rows, used = split(reading, bytes(pending[: pending.rfind(b"\n") + 1]), dialect, line)
        line += pending.count(b"\n", 0, used)
        del pending[:used]
        if len(pending) > MAX_ROW_BYTES:
            raise reading.error(
                line, f"the row is over {MAX_ROW_BYTES // MIB} MiB long, or a quote is left open"
            )
        # Doubling keeps the work on one very long row in proportion to its length.
        wait_for = min(2 * len(pending), MAX_ROW_BYTES)
        if len(rows) or len(rows.comments):
            yield rows
    if pending:
        raise reading.error(line, f"a quote is never closed; {_NO_QUOTES}")


def split(reading: Reading, data: bytes, dialect: Dialect, line: int) -> tuple[Rows, int]:
    """The complete rows at the start of `data`, and the bytes that they take."""
    raw = np.frombuffer(data, np.uint8)
    is_end = raw == _NEWLINE
    newlines = np.flatnonzero(is_end)
    for delimiter in dialect.delimiter.encode():
        is_end |= raw == delimiter
    ends = np.flatnonzero(is_end)
    has_quotes = dialect.quotes and b'"' in data
    if has_quotes:
        spans = [found.span(1) for found in dialect.quoted_cell().finditer(b"\n" + data)]
        edges = np.array(spans, np.int64).ravel() - 1
        ends = ends[np.searchsorted(edges, ends, side="right") % 2 == 0]
    last_cells = np.flatnonzero(raw[ends] == _NEWLINE)
    widths = np.diff(last_cells, prepend=-1)
    offsets = np.concatenate([[0], ends[: widths.sum()] + 1]).astype(np.int32)
    rows = np.repeat(np.arange(len(widths)), widths)
    lines = line + np.searchsorted(newlines, offsets[last_cells + 1 - widths])

    # Each cell still has its delimiter, which goes with the padding.
    cells = pa.StringArray.from_buffers(len(rows), pa.py_buffer(offsets), pa.py_buffer(data))
    if data.isascii():
        cells = pc.ascii_trim(cells, PADDING + dialect.delimiter)
    else:
        cells = pc.utf8_trim(cells, PADDING + WIDE_PADDING + dialect.delimiter)
    is_filled = to_numpy(pc.binary_length(cells)) > 0
    if not is_filled.all():
        if dialect.delimiter == BLANKS:
            cells, rows, is_filled = cells.filter(is_filled), rows[is_filled], is_filled[is_filled]
        else:
            cells = pc.if_else(is_filled, cells, None)

    is_comment = np.zeros(len(lines), bool)
    if marks := [mark for mark in dialect.comments if mark.strip().encode() in data]:
        firsts = np.flatnonzero(np.diff(rows, prepend=-1) > 0)
        starts = "|".join(re.escape(mark.strip()) + r"(\s|\z)" * mark.endswith(" ") for mark in marks)
        is_marked, is_error = (
            to_numpy(pc.match_substring_regex(cells.take(firsts), each))
            for each in (rf"\A({starts})", ERROR_CELL)
        )
        is_comment[rows[firsts[is_marked & ~is_error]]] = True
    if has_quotes:
        cells = _unquote(reading, cells, dialect, lines[rows])
    keep = (np.bincount(rows[is_filled], minlength=len(lines)) > 0) & ~is_comment
    return Rows(lists(cells, rows, len(lines)), lines, lines[is_comment]).select(keep), int(offsets[-1])


def _unquote(reading: Reading, cells: Array, dialect: Dialect, lines: Numbers) -> Array:
    is_quoted = pc.match_substring_regex(cells, r'\A"(?:[^"]|"")*"\z')
    if dialect.is_strict:
        is_broken = to_numpy(pc.starts_with(cells, '"')) & ~to_numpy(is_quoted)
        reading.refuse_any(is_broken, lines, f"a quote is left open, or text follows its end; {_NO_QUOTES}")
    inside = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
    return pc.if_else(is_quoted, inside, cells)


def first_row(reading: Reading, blocks: Iterator[Rows], what: str) -> tuple[list[str], int, Iterator[Rows]]:
    """The first row's cells, its line, and the rest."""
    for rows in blocks:
        if len(rows):
            rest = chain([rows.select(np.arange(len(rows)) > 0)], blocks)
            return rows.cells[0].as_py(), int(rows.lines[0]), rest
    raise reading.error(None, f"there is no {what}")

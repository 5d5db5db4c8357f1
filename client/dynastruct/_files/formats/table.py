"""Makes fields of rows of text cells: finds the header, and whether the rows are a table at all."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from dynastruct._files import cells, headings
from dynastruct._files.cells import Rows
from dynastruct._files.formats import adjacency, matrix
from dynastruct._files.headings import Picks, Row, is_number
from dynastruct._files.reading import Block, Reading, to_numpy
from dynastruct._files.reports import count
from dynastruct_core.contract.errors import Invalid

SAMPLE_ROWS = 100
_AMOUNTS = {"weight", "size", "capacity", "cost", "volume"}


def read(reading: Reading, blocks: Iterator[Rows], may_have_decimal_commas: bool = False) -> Iterator[Block]:
    if (first := next(blocks, None)) is None:
        return
    sample = first.cells[:SAMPLE_ROWS].to_pylist()
    has_commas = may_have_decimal_commas and any("," in c for row in sample for c in row if is_number(c))
    reading.decimal = reading.options.get("decimal") or ("," if has_commas else ".")
    titles = matrix.title_rows(reading, sample)
    if titles is not None or reading.options.get("format") == "matrix":
        if titles:
            reading.note(f"Passed over {count(titles, 'title line')}")
            first, sample = first.select(np.arange(len(first)) >= titles), sample[titles:]
        yield from matrix.read(reading, chain([first], blocks), sample)
    else:
        yield from _read_table(reading, first, blocks, sample)
    if has_commas and reading.fields & _AMOUNTS and not reading.options.get("decimal"):
        reading.note("Took the comma as the decimal mark; see --decimal")


def _read_table(reading: Reading, first: Rows, rest: Iterator[Rows], sample: list[Row]) -> Iterator[Block]:
    above, header = _header(reading, sample, first)
    data, blocks = sample[above:], chain([first.select(np.arange(len(first)) >= above)], rest)
    line = int(first.lines[max(above - 1, 0) if header else above])
    if not header and _is_list(reading, data, line):
        field = max(reversed(reading.layout.fields), key=lambda field: field.required).name
        reading.format, reading.fields = "list", {field}
        for rows in blocks:
            is_filled = to_numpy((flat := rows.cells.flatten()).is_valid())
            yield Block({field: flat.filter(is_filled)}, np.repeat(rows.lines, rows.widths)[is_filled])
        return
    if header:
        matrix.refuse_irregular(reading, header, data, line)
    else:
        matrix.refuse_unlabelled(reading, data, line)
        adjacency.refuse_lookalikes(reading, data, line)
    # A root may leave out its parent, so the first row need not show all the columns.
    ragged = any(field.many or (field.nullable and field.by_position) for field in reading.layout.fields)
    model = max(data, key=len, default=[]) if ragged else _trimmed(data)
    picks = headings.pick(reading, header, model, line, data)
    for rows in blocks:
        yield _block(reading, rows, picks, len(header or model), open_ended=not header)


def _header(reading: Reading, sample: list[Row], first: Rows) -> tuple[int, Row | None]:
    """How many rows come before the data, and the headings."""
    if _lacks_a_corner(sample) and reading.options.get("header") is not False:
        reading.note(f"Took line {first.lines[0]} as the header, and the first column as R's row names")
        return 1, [None, *sample[0]]
    above, has_header = headings.find_header(reading, sample, first.lines)
    header = sample[above - 1] if has_header else None
    if above > has_header:
        reading.note(f"Passed over {count(above - has_header, 'title line')}; see --skip and --no-header")
    if header and headings.known_headings(reading, header) < max(2, len(header)) and reading.format != "csv":
        reading.note(f"Took {reading.unit} {first.lines[above - 1]} as the header; see --no-header")
    may_be_header = not above and reading.options.get("header") is None and not any(map(is_number, sample[0]))
    if may_be_header and reading.format in ("csv", "tsv", "xlsx"):
        reading.note(f"Took {reading.unit} {first.lines[0]} as data; if it is a header, use --header")
    return above, header


def _lacks_a_corner(sample: list[Row]) -> bool:
    """R's write.table gives its row numbers no heading."""
    top, data = sample[0], sample[1:]
    if len(data) < 2 or len(top) < 2 or not all(top) or any(map(is_number, top)):
        return False
    names = [row[0] for row in data]
    is_one_longer = all(len(row) == len(top) + 1 for row in data) and any(row[-1] for row in data)
    return is_one_longer and headings.are_row_numbers(names) and (names[0] == "1" or len(data) > 4)


def _trimmed(data: list[Row]) -> Row:
    """The first row, without the empty cells at its end that every row has."""
    width = max((at + 1 for row in data for at, cell in enumerate(row) if cell is not None), default=0)
    return data[0][:width] if data else []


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

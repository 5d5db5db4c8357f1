"""Finds a table's header, and decides which column gives which field."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from dynastruct._files.options import ColumnChoice
from dynastruct._files.reading import SOURCE, TARGET, Field, Reading, listed, show

Row: TypeAlias = Sequence[str | None]
Picks: TypeAlias = dict[Field, list[int]]
"""The columns that each field comes from."""

TYPES = ("int", "str", "bytes", "bits")
ESCAPED = "escaped"
UNDIRECTED_HEADINGS = ("node1", "node2")
_MARKS = re.compile(rf"(?::(?:{'|'.join(TYPES)}|{ESCAPED}))*\Z", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NEO4J = re.compile(r"(?i).*:((?:START|END)_ID)(?:\((.*)\))?|(.*):(?:float|double|long|string|boolean)")
_UNNAMED = re.compile(r"|Unnamed: [0-9]+(\.[0-9]+)?|__index_level_[0-9]+__|\.\.\.1")
"""What pandas and R write above a frame's index."""
_INDEX_NAMES = ("index", "level0", "x", "rowid", "row")
_TITLE_ROWS = 10
MAX_COLUMNS = 4096


def is_number(cell: str | None) -> bool:
    return cell is not None and _NUMBER.fullmatch(cell) is not None


def simplify(heading: str | None) -> str:
    """A heading without its letter case, punctuation and marks: `Source ID:str` gives `sourceid`."""
    if typed := _NEO4J.fullmatch((heading or "")[:200]):
        heading = typed[1] or typed[3]
    return re.sub(r"[\W_]", "", _MARKS.sub("", (heading or "")[:200])).lower()


def known_headings(reading: Reading, row: Row) -> int:
    """How many cells are headings that the kind knows, or that the caller named."""
    layout = reading.layout
    fields = layout.fields + layout.other_table + ((SOURCE, TARGET) if layout.takes == "graph" else ())
    choices = reading.options.get("columns", {}).values()
    named = {simplify(each) for choice in choices for each in _as_list(choice) if isinstance(each, str)}
    headings = {simplify(cell) for cell in row[:100]} - {""}
    return sum(each in named or any(field.rank(each) is not None for field in fields) for each in headings)


def find_header(reading: Reading, rows: list[Row], lines: Sequence[int]) -> tuple[int, bool]:
    """From the first rows of a text file: how many come before the data, and whether the last is a header."""
    if (stated := reading.options.get("header")) is not None or not rows:
        return (1, True) if stated and rows else (0, False)
    if _are_column_numbers(rows):
        return 1, True
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        known = known_headings(reading, row)
        if not known or any(map(is_number, row)) or (filled[at] == 1 < usual and at + 1 < len(rows)):
            continue
        if known == 1 < filled[at] and at + 1 < len(rows) and known_headings(reading, rows[at + 1]) > 1:
            continue
        set_apart = (
            max(filled[:at], default=0) < filled[at] or lines[at] > lines[at - 1] + 1 or not filled[at - 1]
        )
        if set_apart or (known > 1 and not any(is_number(cell) for above in rows[:at] for cell in above)):
            return at + 1, True
        if known > 1:
            raise reading.error(
                lines[at], f"this looks like a header, under data; use --skip {lines[at] - 1} or --no-header"
            )
    # Failing that: words above a column of numbers.
    start = next((at for at, row in enumerate(rows[:_TITLE_ROWS]) if any(map(is_number, row))), 0)
    if start and sum(width >= usual for width in filled[:start]) <= 1 + (reading.format == "text"):
        below = rows[start:]
        for column in range(min(len(below[0]), 100)):
            if is_number(below[0][column]) and all(_number_or_gap(row, column) for row in below):
                has_corner = not rows[start - 1][0] and filled[start - 1] > 1
                return start, filled[start - 1] + has_corner >= usual
    return 0, False


def _are_column_numbers(rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1 and so on. That shows beside an index, or above a column of words."""
    has_index = not rows[0][0]
    numbers = rows[0][has_index:]
    if not numbers or list(numbers) != [str(at) for at in range(len(numbers))] or len(rows) < 2:
        return False
    columns = zip(*rows[1:], strict=False)
    return has_index or (
        len(numbers) > 1 and len(rows) > 2 and not any(is_number(c) for each in columns for c in each)
    )


def are_row_numbers(cells: Row) -> bool:
    if not all(cell and re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        return False
    return all(int(one or 0) < int(two or 0) for one, two in pairwise(cells))


def _number_or_gap(row: Row, column: int) -> bool:
    return column >= len(row) or not row[column] or is_number(row[column])


def pick(
    reading: Reading, header: Row | None, first: Row, line: int | None = None, sample: Sequence[Row] = ()
) -> Picks:
    """Give each field its columns: as the caller says, else by heading, else by position."""
    if (width := len(header or first)) > MAX_COLUMNS:
        raise reading.error(line, f"a table has at most {MAX_COLUMNS:,} columns, and this has {width:,}")
    names = [simplify(cell) for cell in header or ()]
    fields, chosen = _fields(reading, names), reading.options.get("columns", {})
    picks = {
        field: [_find(reading, header, width, each, line) for each in _as_list(chosen[field.name])]
        for field in fields
        if field.name in chosen
    }
    rows = sample or [first]
    free = [at for at in range(width) if not any(at in taken for taken in picks.values())]
    indexes = [at for at in free if header and _is_index(header, at, fields, _cells(rows, at))]
    free = [at for at in free if at not in indexes]
    for field in fields:
        ranks = {at: rank for at in free if names and (rank := field.rank(names[at])) is not None}
        if ranks and field not in picks:
            best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
            if not field.many and len(best) > 1 and names[best[0]] == names[best[1]]:
                raise reading.error(
                    line, f"two columns are {names[best[0]]}; use --column {field.name}=NUMBER"
                )
            picks[field] = sorted(best, key=lambda at: _last_number(names[at])) if field.many else best[:1]
            free = [at for at in free if at not in picks[field]]
    reading.named = {field.name for field, columns in picks.items() if columns}
    if indexes and _index_is_data(fields, picks, free, _cells(rows, indexes[0]), names):
        free = sorted([*free, *picks.pop(fields[0], ())])
        picks[fields[0]] = [indexes.pop(0)]
    previous = -1
    for at, field in enumerate(fields):
        if field not in picks:
            ahead = [each for each in free if each > previous] or (
                free if field.required or (header and field.any_heading) else []
            )
            needed_later = sum(later.required and later not in picks for later in fields[at + 1 :])
            if field.required or (len(ahead) > needed_later and _takes_next(field, header, first, ahead[0])):
                picks[field] = ahead if field.many else ahead[:1]
                free = [each for each in free if each not in picks[field]]
        if field.required and not picks[field]:
            raise reading.error(line, _no_column(reading, field, header))
        previous = max([previous, *picks.get(field, ())])
    picks = {field: columns for field, columns in picks.items() if columns}
    unused = [at for at in sorted(free + indexes) if (header and header[at]) or any(_cells(rows, at))]
    _record(reading, picks, header, unused)
    return picks


def _cells(rows: Sequence[Row], column: int) -> Row:
    return [row[column] if column < len(row) else None for row in rows]


def _is_index(header: Row, at: int, fields: tuple[Field, ...], cells: Row) -> bool:
    name = simplify(header[at])
    if _UNNAMED.fullmatch(header[at] or ""):
        return True
    is_known = any(field.rank(name) is not None for field in fields)
    is_spare = len(header) > sum(field.required for field in fields) + 2 * fields[0].many
    is_likely = at == 0 and name in _INDEX_NAMES and not is_known and is_spare
    return (
        is_likely and cells[0] in ("0", "1") and are_row_numbers(cells) and (name != "x" or "y" not in header)
    )


def _index_is_data(
    fields: tuple[Field, ...], picks: Picks, free: list[int], cells: Row, names: list[str]
) -> bool:
    """A frame's index may hold its keys. Numbers there are taken for that only if nothing else can be."""
    first = fields[0]
    if (
        first.many
        or not any(cells)
        or (first in picks and not (picks[first] and first.rank(names[picks[first][0]]) == 2))
    ):
        return False
    lacking = sum(field.required and field not in picks for field in fields)
    if lacking > len(free):
        return first not in picks
    is_text = not all(map(is_number, cells))
    return (is_text or not are_row_numbers(cells)) and first is not SOURCE and len(set(cells)) == len(cells)


def _last_number(name: str) -> int:
    """Puts v1, v2 and v3 in order, wherever their columns are."""
    return int(name[len(name.rstrip("0123456789")) :] or 0)


def _fields(reading: Reading, names: list[str]) -> tuple[Field, ...]:
    """A kind whose rows are not edges may still take a graph, which it then reads as edges."""
    fields, other = reading.layout.fields, reading.layout.other_table
    if other and (other[1].name in reading.options.get("columns", {}) or 0 in map(other[1].rank, names)):
        return other
    if reading.layout.takes != "graph" or SOURCE in fields or reading.options.get("columns"):
        return fields
    ends, own = (
        [any(field.rank(name) is not None for name in names) for field in each]
        for each in ((SOURCE, TARGET), fields)
    )
    return (SOURCE, TARGET) if reading.is_graph or (all(ends) and not any(own)) else fields


def _takes_next(field: Field, header: Row | None, first: Row, column: int) -> bool:
    if header:
        return field.any_heading
    return field.by_position and (is_number(first[column]) or not field.numeric)


def _as_list(choice: ColumnChoice) -> Sequence[str | int]:
    return () if choice is None else [choice] if isinstance(choice, str | int) else choice


def _find(reading: Reading, header: Row | None, width: int, wanted: str | int, line: int | None) -> int:
    if isinstance(wanted, int) and 1 <= wanted <= width:
        return wanted - 1
    for same in (str, simplify):
        for at, heading in enumerate(header or ()):
            if isinstance(wanted, str) and same(heading) == same(wanted):
                return at
    there = listed(header, 12) if header else f"numbered 1 to {width}"
    raise reading.error(line, f"there is no column {show(wanted)}; the columns are {there}")


def _no_column(reading: Reading, field: Field, header: Row | None) -> str:
    among = f" among {listed(header, 12)}" if header else ""
    return f"no column gives the {field.name}{among}; see --column {field.name}=NAME, --delimiter and --skip"


def _record(reading: Reading, picks: Picks, header: Row | None, unused: list[int]) -> None:
    """Keep what the headings say, and note what was assumed or left out."""
    reading.fields = {field.name for field in picks}

    def label(at: int) -> str | int:
        return (header[at] if header else None) or at + 1

    reading.columns = {field.name: list(map(label, columns)) for field, columns in picks.items()}
    assumed = []
    for field, columns in picks.items() if header else ():
        assert header is not None
        marks = _MARKS.search(header[columns[0]] or "")
        for mark in marks[0].lower().split(":")[1:] if marks else ():
            reading.whole_cells.add(field.name)
            if mark == ESCAPED:
                reading.escaped.add(field.name)
            else:
                reading.types[field.name] = mark
        if field.rank(simplify(header[columns[0]])) != 0 and field.name not in reading.options.get(
            "columns", {}
        ):
            assumed.append(f"{field.name} from {listed(reading.columns[field.name], 12)}")
    if header and SOURCE in picks and simplify(header[picks[SOURCE][0]]) == UNDIRECTED_HEADINGS[0]:
        reading.directed = False
    elif assumed:
        reading.notes.append(f"Took the {' and the '.join(assumed)}; see --column")
    spaces = {
        found[2] for cell in header or () if (found := _NEO4J.fullmatch((cell or "")[:200])) and found[2]
    }
    if len(spaces) > 1:
        reading.note(f"Equal ids of {listed(sorted(spaces))} were taken as one vertex")
    reading.note_unused("Columns", map(label, unused))

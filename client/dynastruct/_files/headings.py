"""Finds a table's header, and decides which column gives which field."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from dynastruct._files.options import ColumnChoice
from dynastruct._files.reading import SOURCE, TARGET, Field, Reading, show

Row: TypeAlias = Sequence[str | None]
Picks: TypeAlias = dict[Field, list[int]]
"""The columns that each field comes from."""

TYPES = ("int", "str", "bytes", "bits")
ESCAPED = "escaped"
UNDIRECTED_HEADINGS = ("node1", "node2")
_MARKS = re.compile(rf"(?::(?:{'|'.join(TYPES)}|{ESCAPED}))*\Z", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TITLE_ROWS = 10
MAX_COLUMNS = 4096


def is_number(cell: str | None) -> bool:
    return cell is not None and _NUMBER.fullmatch(cell) is not None


def simplify(heading: str | None) -> str:
    """A heading without its letter case, punctuation and marks: `Source ID:str` gives `sourceid`."""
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
                return start, filled[start - 1] >= usual
    return 0, False


def _number_or_gap(row: Row, column: int) -> bool:
    return column >= len(row) or not row[column] or is_number(row[column])


def pick(reading: Reading, header: Row | None, first: Row, line: int | None = None) -> Picks:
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
    # A column with no heading is a row number, as pandas and R write it.
    free = [
        at for at in range(width) if (not names or names[at]) and not any(at in p for p in picks.values())
    ]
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
    _record(reading, picks, header, [at for at in free if header or first[at]])
    return picks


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
    there = _listed(header) if header else f"numbered 1 to {width}"
    raise reading.error(line, f"there is no column {show(wanted)}; the columns are {there}")


def _listed(headings: Row) -> str:
    return ", ".join(map(show, headings[:12])) + ", ..." * (len(headings) > 12)


def _no_column(reading: Reading, field: Field, header: Row | None) -> str:
    among = f" among {_listed(header)}" if header else ""
    return f"no column gives the {field.name}{among}; see --column {field.name}=NAME, --delimiter and --skip"


def _record(reading: Reading, picks: Picks, header: Row | None, unused: list[int]) -> None:
    """Keep what the headings say, and note what was assumed or left out."""
    reading.fields = {field.name for field in picks}
    reading.widths = {field.name: len(columns) for field, columns in picks.items()}
    assumed = []
    for field, columns in picks.items() if header else ():
        assert header is not None
        marks = _MARKS.search(header[columns[0]] or "")
        for mark in marks[0].lower().split(":")[1:] if marks else ():
            if mark == ESCAPED:
                reading.escaped.add(field.name)
            else:
                reading.types[field.name] = mark
        if field.rank(simplify(header[columns[0]])) != 0 and field.name not in reading.options.get(
            "columns", {}
        ):
            assumed.append(f"{field.name} from {_listed([header[at] for at in columns])}")
    if header and SOURCE in picks and simplify(header[picks[SOURCE][0]]) == UNDIRECTED_HEADINGS[0]:
        reading.directed = False
    elif assumed:
        reading.notes.append(f"Took the {' and the '.join(assumed)}; see --column")
    if unused:
        listed = (
            _listed([header[at] for at in unused]) if header else ", ".join(str(at + 1) for at in unused[:12])
        )
        reading.notes.append(f"Columns not used: {listed}")

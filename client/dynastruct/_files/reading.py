"""What passes between a format and a kind: the fields that a kind wants, and what a file says."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

from dynastruct._files.options import ReadOptions
from dynastruct._files.reports import InvalidFile
from dynastruct._files.source import Source
from dynastruct_core.contract.columns import Columns, slice_rows

Numbers: TypeAlias = Any
"""A one-dimensional NumPy array of integers or booleans."""

BLOCK_ROWS = 1 << 16
"""For the formats that are not cut into blocks by their bytes."""


@dataclass(frozen=True)
class Field:
    """Something that a kind takes from each row."""

    name: str
    headings: tuple[str, ...]
    """Patterns for the headings that mean this field, as `headings.simplify` leaves them, best first."""
    required: bool = True
    many: bool = False
    """A list, from one column of lists or from several columns."""
    nullable: bool = False
    by_position: bool = True
    """Without a header, it takes the next column."""
    any_heading: bool = False
    """Though optional, it takes the next column even under a heading that is not known."""
    numeric: bool = False
    """By position, it takes only a column of numbers."""

    def rank(self, heading: str) -> int | None:
        return next((at for at, known in enumerate(self.headings) if re.fullmatch(known, heading)), None)


_END = "(node|vertex)?(id|name)?"
SOURCE = Field("source", (f"(source|src|from|tail){_END}", "(node|vertex|end|id)[1a]|origin", f"start{_END}"))
TARGET = Field(
    "target", (f"(target|dst|dest|destination|to|head){_END}", "(node|vertex|end|id)[2b]", f"end{_END}")
)
WEIGHT = Field("weight", ("weights?", "cost|length|distance|value|w"), required=False, numeric=True)
DIRECTION = Field(
    "direction", ("direction|(edge)?type|(un)?directed",), required=False, nullable=True, by_position=False
)


@dataclass(frozen=True)
class Layout:
    """What a kind wants from a file."""

    fields: tuple[Field, ...]
    takes: str = "table"
    """"graph" or "mesh", if it takes such files as well as tables."""
    free_text: bool = False
    """A line may be one key, with spaces or a leading # in it."""
    integer_list: bool = False
    """A file with no header may be a list of integers, many to a line."""
    other_table: tuple[Field, ...] = ()
    """The fields of a kind's second table, which a file is if it has a column for the second of them."""


class Block(NamedTuple):
    """Some rows, as an array for each field, and the line or row of the file that each came from."""

    columns: Columns
    places: Numbers

    def take(self, rows: Numbers) -> "Block":
        return Block({name: array.take(rows) for name, array in self.columns.items()}, self.places[rows])

    def slice(self, start: int, stop: int) -> "Block":
        return Block(slice_rows(self.columns, start, stop), self.places[start:stop])


@dataclass
class Reading:
    """One pass over one file. A format fills in the fields below `layout` as it learns them."""

    source: Source
    options: ReadOptions
    layout: Layout
    format: str = ""
    unit: str = "line"
    fields: set[str] = field(default_factory=set)
    named: set[str] = field(default_factory=set)
    """The fields whose column was found by its heading, or given by the caller."""
    columns: dict[str, list[str | int]] = field(default_factory=dict)
    """Each field's columns or attribute, by heading or else by number."""
    tentative: set[str] = field(default_factory=set)
    """The fields that come from an attribute of a likely name, and count only if all are numbers."""
    whole_cells: set[str] = field(default_factory=set)
    """The fields whose cells are what they seem: by a mark on the heading, or as typed lists."""
    types: dict[str, str] = field(default_factory=dict)
    """The fields whose type the file states."""
    escaped: set[str] = field(default_factory=set)
    """The fields that were written safe for spreadsheets."""
    is_graph: bool = False
    is_matrix: bool = False
    directed: bool | None = None
    decimal: str = "."
    config: dict[str, Any] = field(default_factory=dict)
    """What the file says of the config of a new instance, if that is of the kind `config_kind`."""
    config_kind: str = ""
    tables: dict[str, Block] = field(default_factory=dict)
    """What it holds beside its rows: a router's `links`, or a placement's `bins`."""
    notes: list[str] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)

    def error(self, place: Any, message: str) -> InvalidFile:
        if place is None:
            return InvalidFile(f"{self.source.name}: {message}")
        return InvalidFile(f"{self.source.name}, {self.unit} {place}: {message}", int(place))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def note_unused(self, what: str, names: Iterable[object]) -> None:
        if names := list(names):
            self.note(f"{what} not used: {listed(names)}")

    def beside(self, table: Block) -> "Reading":
        """For one of `tables`, whose cells are what they seem and whose rows count for none of the file's."""
        fields = set(table.columns)
        return replace(self, fields=fields, whole_cells=fields, escaped=set(), passed_over=Counter())

    def is_literal(self, field: str) -> bool:
        return field in self.whole_cells or self.options.get("verbatim", False)

    def refuse_any(self, is_wrong: Numbers, places: Numbers, message: str) -> None:
        if is_wrong.any():
            raise self.error(places[is_wrong.argmax()], message)

    @property
    def wants_weights(self) -> bool:
        return bool(self.options.get("columns", {}).get("weight", True))

    def found_graph(self, directed: bool | None, weighted: bool) -> None:
        self.is_graph, self.directed = True, directed
        self.fields = (
            {"source", "target", "weight"} if weighted and self.wants_weights else {"source", "target"}
        )


def to_numpy(array: Any) -> Numbers:
    """An Arrow array of integers or booleans, with 0 or false for null."""
    if array.null_count:
        array = array.fill_null(False if array.type == "bool" else 0)
    return array.to_numpy(zero_copy_only=False)


def show(value: object) -> str:
    return f"{value!r:.60}"


def listed(names: Sequence[object], most: int = 40) -> str:
    return ", ".join(map(show, names[:most])) + f" and {len(names) - most:,} more" * (len(names) > most)

"""How an operation declares its columns. In memory a column is an Arrow array of `Column.arrow_type`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import pyarrow as pa
from pydantic import BaseModel

from dynastruct_core.contract.limits import MAX_KEY_BYTES

Array: TypeAlias = Any
"""A `pyarrow.Array`, for which pyarrow ships no complete types. In a short batch it may be a list."""
Columns: TypeAlias = dict[str, Array]

Element: TypeAlias = Literal[
    "int", "label", "count", "weight", "str", "bytes", "bits", "bool", "word", "none"
]
"""`label` is an int from 0 to 2^32 - 1. `count` is an integer small enough to stay a JSON number. `weight` is
a finite float. `word` is one of `Column.words`. A column of `none` is left out of requests and replies."""

ARROW_TYPES: dict[str, Any] = {
    "int": pa.int64(),
    "label": pa.int64(),
    "weight": pa.float64(),
    "str": pa.string(),
    "bytes": pa.binary(),
    "bits": pa.string(),
    "bool": pa.bool_(),
    "count": pa.int64(),
    "word": pa.dictionary(pa.int8(), pa.string()),
    "none": pa.null(),
}


def ints_over(data: Any, count: int, validity: Any = None) -> Array:
    """A column that shares a buffer of int64. `pa.array` would take longer just to inspect its input."""
    return pa.Array.from_buffers(ARROW_TYPES["int"], count, [validity, pa.py_buffer(data)])


@dataclass(frozen=True)
class FromConfig:
    """An element type that each instance chooses, in the named field or property of its config."""

    field: str
    choices: tuple[Element, ...] = ()
    """What a property can give. A field's choices are in its annotation."""


@dataclass(frozen=True)
class Column:
    """One column of a request, a reply or a stored record, or one field of a summary."""

    name: str
    element: Element | FromConfig
    doc: str
    shape: Literal["single", "pair", "list"] = "single"
    nullable: bool = False
    words: tuple[str, ...] = ()
    max_bytes: int = MAX_KEY_BYTES
    optional: bool = False
    """A column that a request or a record may leave out, or a field that some summaries lack."""
    needs: str = ""
    """The setting that gives an instance this column, for the error of one where it is `none`."""

    def resolve(self, config: BaseModel) -> "Column":
        """This column as an instance with the given config has it."""
        if isinstance(self.element, FromConfig):
            element = getattr(config, self.element.field)
            if element not in self._resolved:
                self._resolved[element] = replace(self, element=element)
            return self._resolved[element]
        return self

    @cached_property
    def _resolved(self) -> dict[Element, "Column"]:
        return {}

    @property
    def holds_counts(self) -> bool:
        """Whether its integers, in any instance that has some, are counts and not ids or values."""
        return "count" in (self.element.choices if isinstance(self.element, FromConfig) else (self.element,))

    @cached_property
    def arrow_type(self) -> Any:
        element = ARROW_TYPES[str(self.element)]
        if self.shape == "single":
            return element
        return pa.list_(element, 2) if self.shape == "pair" else pa.list_(element)


@dataclass(frozen=True)
class Group:
    """A field of a summary that is an object of columns of equal length."""

    name: str
    doc: str
    columns: tuple[Column, ...]


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values()))) if columns else 0


def slice_rows(columns: Columns, start: int, stop: int) -> Columns:
    return {name: array[start:stop] for name, array in columns.items()}

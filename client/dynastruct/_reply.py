"""What an operation returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import orjson
import pyarrow as pa
from numpy.typing import NDArray

from dynastruct_core.contract.batches.to_python import plain_summary, to_list, to_numpy
from dynastruct_core.contract.columns import ARROW_TYPES, Array, Column, Columns, row_count
from dynastruct_core.contract.errors import Invalid


class _Field:
    """A declared column or summary field. It is found sooner than by `__getattr__`, and read once."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, reply: "Reply | None", owner: type) -> Any:
        if reply is None:
            return self
        value = reply.__dict__[self._name] = reply._read(self._name)
        return value


class Reply:
    """One row for each row of the request. Columns and summary fields are attributes.

    A column becomes a Python list when it is first read; `to_numpy` and `to_arrow` avoid that cost.
    """

    revision: int | None
    """The instance's revision after the call, where it has one."""

    def __init__(
        self,
        batches: list[Columns],
        summary: dict[str, Any] | None = None,
        revision: int | None = None,
        declared: Mapping[str, Column] | None = None,
    ) -> None:
        """`declared` has the types of any columns that are lists."""
        self._batches = batches
        self._summary = summary or {}
        self.revision = revision
        self._declared = declared

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            if not hasattr(cls, name):
                setattr(cls, name, _Field(name))

    @cached_property
    def summary(self) -> dict[str, Any]:
        return plain_summary(self._summary)

    def __len__(self) -> int:
        return sum(map(row_count, self._batches))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self)} rows: {', '.join([*self._batches[0], *self._summary])}>"
        )

    def to_arrow(self) -> Any:
        """The columns as a `pyarrow.Table`, with any summary as JSON in its metadata."""
        columns = {name: pa.chunked_array(self._arrays(name)) for name in self._batches[0]}
        return pa.table(columns, metadata={"summary": orjson.dumps(self.summary)} if self.summary else None)

    def to_numpy(self, column: str, *, fill: Any = None) -> NDArray[Any]:
        """One column, with `fill` in place of any nulls. It may share the reply's memory, and be read-only.

        Numbers and booleans make no Python objects, and pairs give the shape (rows, 2).
        """
        if column not in self._batches[0]:
            raise Invalid(f"{self!r} has no column {column!r:.80}")
        return to_numpy(column, self._arrays(column), fill)

    def to_pandas(self) -> Any:
        """The columns as a `pandas.DataFrame`, in types that hold nulls, so that no int becomes a float."""
        import pandas

        nullable = {
            pa.int64(): pandas.Int64Dtype(),
            pa.float64(): pandas.Float64Dtype(),
            pa.bool_(): pandas.BooleanDtype(),
            pa.string(): pandas.StringDtype(),
        }
        return self.to_arrow().to_pandas(types_mapper=nullable.get)

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns as lists, by name."""
        return {name: getattr(self, name) for name in self._batches[0]}

    def _arrays(self, name: str) -> list[Array]:
        if type(rows := self._batches[0][name]) is list:
            return [_typed(rows, (self._declared or {}).get(name))]
        return [batch[name] for batch in self._batches]

    def _read(self, name: str) -> Any:
        first = self._batches[0].get(name)
        if type(first) is list:
            return first.copy()
        if first is not None:
            arrays = self._arrays(name)
            if len(arrays) > 1 and pa.types.is_primitive(arrays[0].type):
                arrays = [pa.concat_arrays(arrays)]
            rows = to_list(arrays[0])
            for array in arrays[1:]:
                rows += to_list(array)
            return rows
        if name in self._summary:
            return (self.summary if isinstance(self._summary[name], pa.Array) else self._summary)[name]
        raise AttributeError(f"{self!r} has no {name}")

    # Hidden from type checkers, so that they see only the columns that each subclass declares.
    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name.startswith("_"):
                raise AttributeError(name)
            value = self.__dict__[name] = self._read(name)
            return value


def _typed(rows: list[Any], column: Column | None) -> Array:
    """The rows have the last word: the name may since have gone to an instance with other types."""
    inferred = pa.array(rows)
    found = inferred.type.value_type if pa.types.is_list(inferred.type) else inferred.type
    if column and (column.element == "word" or found in (pa.null(), ARROW_TYPES[str(column.element)])):
        return pa.array(rows, column.arrow_type)
    return inferred


class Deleted(Reply):
    deleted: list[bool]

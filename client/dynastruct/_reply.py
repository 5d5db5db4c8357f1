"""What an operation returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import orjson
import pyarrow as pa

from dynastruct_core.contract.batches.to_python import plain_summary, to_list
from dynastruct_core.contract.columns import Columns, row_count


class Reply:
    """One row for each row of the request. Columns and summary fields are attributes.

    A column becomes a Python list when it is first read; `to_arrow` avoids that cost.
    """

    def __init__(self, batches: list[Columns], summary: dict[str, Any] | None = None) -> None:
        self._batches = batches
        self._summary = summary or {}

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
        columns = {
            name: pa.chunked_array([each[name] for each in self._batches]) for name in self._batches[0]
        }
        return pa.table(columns, metadata={"summary": orjson.dumps(self.summary)} if self.summary else None)

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns as lists, by name."""
        return {name: getattr(self, name) for name in self._batches[0]}

    def _read(self, name: str) -> Any:
        if name in self._batches[0]:
            arrays = [batch[name] for batch in self._batches]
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


class Deleted(Reply):
    deleted: list[bool]

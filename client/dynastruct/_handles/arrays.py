"""Handles for arrays."""

from typing import Unpack

from dynastruct._handles.base import AwaitableHandle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import AsMapping, Found, Inserted, Keyed, ValueType
from dynastruct._modes import method, operation
from dynastruct._reply import Deleted


class _Array(Keyed):
    """Its keys are called indices, as arguments too."""

    _key = "indices"

    @operation
    def insert(
        self, indices: Rows, values: Rows = None, *, overwrite: bool = True, if_revision: int | None = None
    ) -> Inserted:
        """Store a value at each index, in order. An array whose `values` is "none" takes indices alone."""
        return self._insert(indices, values, overwrite, if_revision=if_revision)

    @operation
    def delete(self, indices: Rows, *, if_revision: int | None = None) -> Deleted:
        """Empty indices. The others keep their places."""
        return self._call("delete", Deleted, {"indices": indices}, if_revision=if_revision)

    @operation
    def query(self, indices: Rows) -> Found:
        """Read values."""
        return self._call("query", Found, {"indices": indices})


class Array(_Array, AsMapping[int]):
    """Maps the indices in use to their values, in order. Each `[]` is a request, so batch for bulk."""


class AsyncArray(_Array, AwaitableHandle):
    """An array, for asyncio."""


class ArrayFields(Fields, total=False):
    values: ValueType


class Arrays(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[ArrayFields]) -> H:
        """Create an array, or find it if it exists with the same config."""
        return await self._create(name, config)

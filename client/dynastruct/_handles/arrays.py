"""Handles for arrays."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.maps import Found, Inserted, _Items, _Values
from dynastruct._modes import Blocking, method
from dynastruct._reply import Deleted


class _Array(Handle):
    @method
    async def insert(self, indices: Rows, values: Rows = None, *, overwrite: bool = True) -> Inserted:
        """Store a value at each index, in order. An array whose `values` is "none" takes indices alone."""
        given = {"indices": indices} if values is None else {"indices": indices, "values": values}
        return await self._call("insert", Inserted, given, {"overwrite": overwrite})

    @method
    async def delete(self, indices: Rows) -> Deleted:
        """Empty indices. The others keep their places."""
        return await self._call("delete", Deleted, {"indices": indices})

    @method
    async def query(self, indices: Rows) -> Found:
        """Read values."""
        return await self._call("query", Found, {"indices": indices})


class Array(_Array, Blocking, MutableMapping[int, Any]):
    """Maps the indices in use to their values, in order. Each `[]` is a request, so batch for bulk."""

    def __getitem__(self, index: int) -> Any:
        reply = self.query([index])
        if not reply.found[0]:
            raise KeyError(index)
        return reply.values[0]

    def __setitem__(self, index: int, value: Any) -> None:
        self.insert([index], [value])

    def __delitem__(self, index: int) -> None:
        if not self.delete([index]).deleted[0]:
            raise KeyError(index)

    def __len__(self) -> int:
        return self.info().size

    def __iter__(self) -> Iterator[int]:
        return (index for index, _ in self.scan())

    def items(self) -> ItemsView[int, Any]:
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        return _Values(self)

    def update(self, other: Any = (), /, **named: Any) -> None:
        entries = dict(other.items() if isinstance(other, MutableMapping) else other, **named)
        self.insert(entries.keys(), entries.values())


class AsyncArray(_Array, AwaitableHandle):
    """An array, for asyncio."""

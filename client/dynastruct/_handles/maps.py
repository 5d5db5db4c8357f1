"""Handles for cuckoo tables and dictionaries."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._modes import Blocking, method
from dynastruct._reply import Deleted, Reply


class Inserted(Reply):
    created: list[bool]


class Found(Reply):
    found: list[bool]
    values: list[Any]
    """None where the key is absent, and throughout for a map without values."""

    def _read(self, name: str) -> Any:
        return (
            [None] * len(self) if name == "values" and name not in self._batches[0] else super()._read(name)
        )


class Incremented(Reply):
    values: list[int]


class Packed(Reply):
    occupancy: float


class _Map(Handle):
    @method
    async def insert(self, keys: Rows, values: Rows = None, *, overwrite: bool = True) -> Inserted:
        """Store a value under each key, in order. A map whose `values` is "none" takes keys alone."""
        given = {"keys": keys} if values is None else {"keys": keys, "values": values}
        return await self._call("insert", Inserted, given, {"overwrite": overwrite})

    @method
    async def delete(self, keys: Rows) -> Deleted:
        """Remove keys."""
        return await self._call("delete", Deleted, {"keys": keys})

    @method
    async def query(self, keys: Rows) -> Found:
        """Look keys up."""
        return await self._call("query", Found, {"keys": keys})

    @method
    async def increment(self, keys: Rows, amounts: Rows) -> Incremented:
        """Add to int values, in order. An absent key starts at 0, and an overflow refuses the batch."""
        return await self._call("increment", Incremented, {"keys": keys, "amounts": amounts})


class Map(_Map, Blocking, MutableMapping[Any, Any]):
    """A cuckoo table or a dictionary. Each use of `[]` is a request, so prefer the batch methods for bulk."""

    def __getitem__(self, key: Any) -> Any:
        reply = self.query([key])
        if not reply.found[0]:
            raise KeyError(key)
        return reply.values[0]

    def __setitem__(self, key: Any, value: Any) -> None:
        self.insert([key], [value])

    def __delitem__(self, key: Any) -> None:
        if not self.delete([key]).deleted[0]:
            raise KeyError(key)

    def __len__(self) -> int:
        return self.info().size

    def __iter__(self) -> Iterator[Any]:
        return (key for key, _ in self.scan())

    def items(self) -> ItemsView[Any, Any]:
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        return _Values(self)

    def update(self, other: Any = (), /, **named: Any) -> None:
        entries = dict(other.items() if isinstance(other, Map) else other, **named)
        self.insert(entries.keys(), entries.values())


class _Items(ItemsView[Any, Any]):
    """The standard views would make a request for each key."""

    _mapping: Map

    def __iter__(self) -> Iterator[Any]:
        return self._mapping.scan()


class _Values(ValuesView[Any]):
    _mapping: Map

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping.scan())


class AsyncMap(_Map, AwaitableHandle):
    """A cuckoo table or a dictionary, for asyncio."""


class _Packable(Handle):
    @method
    async def pack(self) -> Packed:
        """Rebuild a bucketed table in as few slots as will do, in O(n). The next new key grows it again."""
        return await self._call("pack", Packed, {})


class CuckooTable(Map, _Packable):
    """A `Map` that can also be packed."""


class AsyncCuckooTable(AsyncMap, _Packable):
    """`CuckooTable`, for asyncio."""

"""Handles for cuckoo tables and dictionaries."""

from typing import Any, Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import AsMapping, Keyed, ValueType
from dynastruct._modes import method, operation
from dynastruct._reply import Reply


class Incremented(Reply):
    values: list[int]


class Packed(Reply):
    occupancy: float


class _Map(Keyed):
    @operation
    def increment(self, keys: Rows, amounts: Rows, *, if_revision: int | None = None) -> Incremented:
        """Add to int values, in order. An absent key starts at 0, and an overflow refuses the batch."""
        return self._call(
            "increment", Incremented, {"keys": keys, "amounts": amounts}, if_revision=if_revision
        )


class Map(_Map, AsMapping[Any]):
    """A cuckoo table or a dictionary. Each use of `[]` is a request, so prefer the batch methods for bulk."""


class AsyncMap(_Map, AwaitableHandle):
    """A cuckoo table or a dictionary, for asyncio."""


class _Packable(Handle):
    @operation
    def pack(self, *, if_revision: int | None = None) -> Packed:
        """Rebuild a bucketed table in as few slots as will do, in O(n). The next new key grows it again."""
        return self._call("pack", Packed, {}, if_revision=if_revision)


class CuckooTable(Map, _Packable):
    """A `Map` that can also be packed."""


class AsyncCuckooTable(AsyncMap, _Packable):
    """`CuckooTable`, for asyncio."""


class CuckooTableFields(Fields, total=False):
    keys: Literal["str", "int", "bytes"]
    values: Literal["str", "int", "bytes", "none"]
    strategy: Literal["bfs", "random-walk", "dancing-kickout"]
    hash: Literal["mix", "tabulation"]
    capacity: int
    max_occupancy: float
    shards: int


class CuckooTables(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[CuckooTableFields]) -> H:
        """Create a cuckoo table, or find it if it exists with the same config."""
        return await self._create(name, config)


class DictionaryFields(Fields, total=False):
    keys: Literal["str", "int", "bytes", "bits"]
    values: ValueType
    shards: int


class Dictionaries(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[DictionaryFields]) -> H:
        """Create a dictionary, or find it if it exists with the same config."""
        return await self._create(name, config)

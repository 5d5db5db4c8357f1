"""Handles for cuckoo tables and dictionaries."""

from numbers import Real
from typing import Any, Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import AsMapping, Inserted, Keyed, ValueType
from dynastruct._modes import method, operation
from dynastruct._reply import Reply
from dynastruct_core.contract.batches.containers import callers_rows


class Incremented(Reply):
    values: list[int]


class Packed(Reply):
    occupancy: float


class Expired(Reply):
    found: list[bool]


class Lifetimes(Reply):
    found: list[bool]
    seconds: list[float | None]
    """None for a key that never expires, or is absent."""


class _Map(Keyed):
    @operation
    def insert(
        self,
        keys: Rows,
        values: Rows = None,
        *,
        overwrite: bool = True,
        ttl: float | None = None,
        if_revision: int | None = None,
    ) -> Inserted:
        """Store each key's value, in order, for `ttl` seconds or for good. A set of keys takes no values."""
        given = {"keys": keys} if values is None else {"keys": keys, "values": values}
        options = None if overwrite is True and ttl is None else {"overwrite": overwrite, "ttl": ttl}
        return self._call("insert", Inserted, given, options, None, if_revision)

    @operation
    def increment(
        self, keys: Rows, amounts: Rows, *, ttl: float | None = None, if_revision: int | None = None
    ) -> Incremented:
        """Add to int values, in order. A new key starts at 0, with the `ttl`. An overflow refuses all."""
        given, options = {"keys": keys, "amounts": amounts}, None if ttl is None else {"ttl": ttl}
        return self._call("increment", Incremented, given, options, None, if_revision)

    @operation
    def expire(self, keys: Rows, seconds: Rows, *, if_revision: int | None = None) -> Expired:
        """Give each key its seconds to live, or None for ever. One number, or None, stands for all."""
        if seconds is None or isinstance(seconds, Real):
            keys = callers_rows("keys", keys)
            seconds = [seconds] * len(keys)
        return self._call("expire", Expired, {"keys": keys, "seconds": seconds}, if_revision=if_revision)

    @operation
    def ttl(self, keys: Rows) -> Lifetimes:
        """Say how long keys have to live."""
        return self._call("ttl", Lifetimes, {"keys": keys})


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
    expiring: bool


class CuckooTables(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[CuckooTableFields]) -> H:
        """Create a cuckoo table, or find it if it exists with the same config."""
        return await self._create(name, config)


class DictionaryFields(Fields, total=False):
    keys: Literal["str", "int", "bytes", "bits"]
    values: ValueType
    shards: int
    expiring: bool


class Dictionaries(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[DictionaryFields]) -> H:
        """Create a dictionary, or find it if it exists with the same config."""
        return await self._create(name, config)

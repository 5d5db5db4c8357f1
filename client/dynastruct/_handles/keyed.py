"""What the handles of maps, sets and arrays share."""

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any, Literal, TypeAlias, TypeVar

from dynastruct._handles.base import Handle, Rows
from dynastruct._modes import Blocking, finish, operation
from dynastruct._reply import Deleted, Reply

K = TypeVar("K")
ValueType: TypeAlias = Literal["none", "str", "int", "bytes", "bits"]


class Inserted(Reply):
    created: list[bool]


class Found(Reply):
    found: list[bool]
    values: list[Any]
    """None where the key is absent, and throughout for an instance without values."""

    def _read(self, name: str) -> Any:
        return (
            [None] * len(self) if name == "values" and name not in self._batches[0] else super()._read(name)
        )


class Keyed(Handle):
    """An instance in which a key may have a value."""

    _key = "keys"
    """The name of the keys' column."""

    @operation
    def insert(self, keys: Rows, values: Rows = None, *, overwrite: bool = True) -> Inserted:
        """Store a value under each key, in order. An instance whose `values` is "none" takes keys alone."""
        return self._insert(keys, values, overwrite)

    @operation
    def delete(self, keys: Rows) -> Deleted:
        """Remove keys."""
        return self._call("delete", Deleted, {"keys": keys})

    @operation
    def query(self, keys: Rows) -> Found:
        """Look keys up."""
        return self._call("query", Found, {"keys": keys})

    def _insert(self, keys: Rows, values: Rows, overwrite: bool) -> Inserted:
        given = {self._key: keys} if values is None else {self._key: keys, "values": values}
        return self._call("insert", Inserted, given, None if overwrite is True else {"overwrite": overwrite})


class AsMapping(Keyed, Blocking, MutableMapping[K, Any]):
    """Each use of `[]` is a request, so prefer the batch methods for bulk."""

    def __getitem__(self, key: K) -> Any:
        reply = self.query([key])
        if not reply.found[0]:
            raise KeyError(key)
        return reply.values[0]

    def __setitem__(self, key: K, value: Any) -> None:
        self.insert([key], [value])

    def __delitem__(self, key: K) -> None:
        if not self.delete([key]).deleted[0]:
            raise KeyError(key)

    def __len__(self) -> int:
        return finish(self._info()).size

    def __iter__(self) -> Iterator[K]:
        return (key for key, _ in self.scan())

    def items(self) -> ItemsView[K, Any]:
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        return _Values(self)

    def update(self, other: Any = (), /, **named: Any) -> None:
        entries = dict(other.items() if isinstance(other, AsMapping) else other, **named)
        self.insert(list(entries), list(entries.values()))


class _Items(ItemsView[Any, Any]):
    """The standard views would make a request for each key."""

    _mapping: AsMapping[Any]

    def __iter__(self) -> Iterator[Any]:
        return self._mapping.scan()


class _Values(ValuesView[Any]):
    _mapping: AsMapping[Any]

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping.scan())

    def __contains__(self, value: object) -> bool:
        return value in iter(self)

"""What the handles of maps, sets and arrays share."""

from collections.abc import ItemsView, Iterator, Mapping, MutableMapping, ValuesView
from contextlib import suppress
from numbers import Number
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np

from dynastruct._handles.base import Handle, Rows
from dynastruct._modes import Blocking, finish, operation
from dynastruct._reply import Deleted, Reply
from dynastruct_core.contract.errors import Invalid, RevisionChanged, TooLarge

K = TypeVar("K")
_ABSENT: Any = object()
_GUARDED_POPS = 8
"""Any write moves the revision on, so on a busy instance a guarded delete might never get through."""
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
    def insert(
        self, keys: Rows, values: Rows = None, *, overwrite: bool = True, if_revision: int | None = None
    ) -> Inserted:
        """Store a value under each key, in order. An instance whose `values` is "none" takes keys alone."""
        return self._insert(keys, values, overwrite, if_revision=if_revision)

    @operation
    def delete(self, keys: Rows, *, if_revision: int | None = None) -> Deleted:
        """Remove keys."""
        return self._call("delete", Deleted, {"keys": keys}, if_revision=if_revision)

    @operation
    def query(self, keys: Rows) -> Found:
        """Look keys up."""
        return self._call("query", Found, {"keys": keys})

    def _insert(self, keys: Rows, values: Rows, overwrite: bool, if_revision: int | None = None) -> Inserted:
        given = {self._key: keys} if values is None else {self._key: keys, "values": values}
        return self._call(
            "insert",
            Inserted,
            given,
            None if overwrite is True else {"overwrite": overwrite},
            None,
            if_revision,
        )


class _NoSuchKey(KeyError, Invalid):
    """For a key that the instance could not hold: absent, as in a dict, and an `Invalid` that says why."""


def whole_number(key: Any) -> int | None:
    """The int that a dict or a set would take this key for, as it takes 1.0 and True for 1."""
    with suppress(TypeError, ValueError, OverflowError):
        if (number := int(key)) == key and isinstance(key, Number | np.bool_):
            return None if isinstance(key, np.timedelta64) else number
    return None


def _in_place_of(key: Any, refusal: Invalid | TooLarge) -> int:
    """The int to ask for where a key was refused, if there is one."""
    if refusal.row is None:
        raise refusal
    if type(key) is int or (number := whole_number(key)) is None:
        raise _NoSuchKey(refusal.detail) from None
    return number


class ByKey(Keyed, Blocking):
    """Asks about one key at a time, as a dict or a set is asked."""

    def _ask(self, operation: str, key: Any) -> Mapping[str, list[Any]]:
        try:
            return self._call_one(operation, {self._key: [key]})
        except (Invalid, TooLarge) as error:
            return self._ask(operation, _in_place_of(key, error))

    def _says(self, operation: str, key: Any, column: str) -> bool:
        try:
            return self._ask(operation, key)[column][0]  # type: ignore[no-any-return]
        except _NoSuchKey:
            return False

    def __contains__(self, key: object) -> bool:
        return self._says("query", key, "found")

    def _first_keys(self) -> list[Any]:
        """Some keys, unless there is none."""
        pages = (page.to_dict()[self._key] for page in self.pages(limit=1))
        return next(filter(None, pages), [])


class AsMapping(ByKey, MutableMapping[K, Any]):
    """Each use of `[]` is a request, so prefer the batch methods for bulk."""

    def __getitem__(self, key: K) -> Any:
        row = self._ask("query", key)
        if not row["found"][0]:
            raise KeyError(key)
        return row["values"][0] if "values" in row else None

    def get(self, key: K, default: Any = None) -> Any:
        try:
            row = self._ask("query", key)
        except _NoSuchKey:
            return default
        return (row["values"][0] if "values" in row else None) if row["found"][0] else default

    def __setitem__(self, key: K, value: Any) -> None:
        self._call_one("insert", {self._key: [key], "values": [value]})

    def __delitem__(self, key: K) -> None:
        if not self._ask("delete", key)["deleted"][0]:
            raise KeyError(key)

    def setdefault(self, key: K, default: Any = None) -> Any:
        """Callers that race all get the value that stays."""
        while (value := self.get(key, _ABSENT)) is _ABSENT:
            if self.insert([key], [default], overwrite=False).created[0]:
                return default
        return value

    def pop(self, key: K, default: Any = _ABSENT) -> Any:
        """Of callers that race, one gets the value."""
        try:
            return self._take(key)
        except KeyError:
            if default is _ABSENT:
                raise
            return default

    def _take(self, key: Any) -> Any:
        """Delete the key only if the value that was read is still its value."""
        for turn in range(_GUARDED_POPS + 1):
            try:
                read = self.query([key])
            except (Invalid, TooLarge) as error:
                return self._take(_in_place_of(key, error))
            with suppress(RevisionChanged):
                guard = read.revision if turn < _GUARDED_POPS else None
                if read.found[0] and self.delete([key], if_revision=guard).deleted[0]:
                    return read.values[0]
                break
        raise KeyError(key)

    def popitem(self) -> tuple[K, Any]:
        while keys := self._first_keys():
            with suppress(KeyError):  # Another caller was first.
                return keys[0], self.pop(keys[0])
        raise KeyError("popitem(): there are no items")

    def __ior__(self, other: Any) -> Self:
        self.update(other)
        return self

    def __len__(self) -> int:
        return finish(self._info()).size

    def __iter__(self) -> Iterator[K]:
        return (key for key, _ in self.scan())

    def items(self) -> ItemsView[K, Any]:
        return _Items(self)

    def values(self) -> ValuesView[Any]:
        return _Values(self)

    def update(self, other: Any = (), /, **named: Any) -> None:
        if hasattr(other, "keys"):
            # A pandas Series may repeat a key, and an instance would make a request for each.
            other = other.items() if hasattr(other, "items") else dict(other).items()
        entries = [*other, *named.items()]
        self.insert([key for key, _ in entries], [value for _, value in entries])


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

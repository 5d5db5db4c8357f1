"""Handles for ordered sets."""

from collections.abc import AsyncIterator, Iterable, Iterator, MutableSet, Set
from itertools import compress
from typing import Any, Self, Unpack

import pyarrow as pa

from dynastruct._handles.base import AwaitableHandle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import ByKey, Keyed, ValueType, whole_number
from dynastruct._modes import generator, method, operation
from dynastruct._reply import Reply
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.batches.containers import as_rows, callers_rows
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import DECIMAL, INT_MAX, INT_MIN
from dynastruct_core.contract.kinds.sets import KEYS
from dynastruct_core.contract.limits import DEFAULT_PAGE_ROWS


class Nearest(Reply):
    keys: list[int | None]
    """None where the set has no key on that side."""


class _OrderedSet(Keyed):
    @operation
    def next(self, keys: Rows) -> Nearest:
        """The least key that is greater than each of these, which need not be in the set."""
        return self._call("next", Nearest, {"keys": keys})

    @operation
    def previous(self, keys: Rows) -> Nearest:
        """The greatest key that is smaller than each of these, which need not be in the set."""
        return self._call("previous", Nearest, {"keys": keys})

    @generator
    async def pages(
        self, limit: int = DEFAULT_PAGE_ROWS, *, low: int | None = None, high: int | None = None
    ) -> AsyncIterator[Reply]:
        """The keys from `low` to `high`, both included, as columns of about `limit` rows, in order."""
        async for page in self._pages(limit, low=low, high=high):
            yield page

    @generator
    async def scan(
        self, limit: int = DEFAULT_PAGE_ROWS, *, low: int | None = None, high: int | None = None
    ) -> AsyncIterator[tuple[Any, ...]]:
        """(key, value) for the keys from `low` to `high`, both included, in order."""
        async for row in self._rows(limit, low=low, high=high):
            yield row


def _members(other: Iterable[Any]) -> Iterator[Any]:
    """Arrow's scalars equal no Python value."""
    return (each.as_py() if isinstance(each, pa.Scalar) else each for each in other)


def _possible_keys(other: Iterable[Any]) -> list[int]:
    """Those members that `in` could find."""
    numbers = (
        each if type(each) is int else int(each) if _is_decimal(each) else whole_number(each)
        for each in _members(other)
    )
    return [each for each in numbers if each is not None and INT_MIN <= each <= INT_MAX]


def _is_decimal(member: object) -> bool:
    return isinstance(member, str) and DECIMAL.fullmatch(member) is not None


class OrderedSet(_OrderedSet, ByKey, MutableSet[int]):
    """Iterates in order. Each `in` or `add` is a request, so prefer the batch methods for bulk.

    `|=`, `-=`, `&=` and `^=` go in batches. `|`, `-`, `&` and `^` give a plain `set`.
    """

    def __len__(self) -> int:
        return self.info().size

    def __iter__(self) -> Iterator[int]:
        return (key for key, _ in self.scan())

    def add(self, value: int) -> None:
        self._call_one("insert", {"keys": [value]})

    def discard(self, value: int) -> None:
        self._says("delete", value, "deleted")

    def remove(self, value: int) -> None:
        if not self._ask("delete", value)["deleted"][0]:
            raise KeyError(value)

    def pop(self) -> int:
        """Remove and return the least key."""
        while keys := self._first_keys():
            if self._says("delete", keys[0], "deleted"):  # Another caller may have been first.
                return int(keys[0])
        raise KeyError("pop from an empty set")

    @classmethod
    def _from_iterable(cls, keys: Iterable[Any]) -> set[Any]:
        return set(_members(keys))

    def isdisjoint(self, other: Iterable[Any]) -> bool:
        return not self & other

    def __and__(self, other: Iterable[Any]) -> set[int]:
        keys = _possible_keys(other)
        return set(compress(keys, self.query(keys).found))

    __rand__ = __and__

    def __ior__(self, other: Set[int]) -> Self:  # type: ignore[override,misc]
        self.insert(other)
        return self

    def __isub__(self, other: Iterable[Any]) -> Self:
        try:
            rows = as_rows("keys", other)
            self.delete(rows)
        except Invalid as error:
            if error.row is None:
                raise
            self.delete(_possible_keys(rows))
        return self

    def __iand__(self, other: Iterable[Any]) -> Self:
        self.delete(set(self).difference(_possible_keys(as_rows("keys", other))))
        return self

    def __ixor__(self, other: Set[int]) -> Self:  # type: ignore[override,misc]
        # As ints first, since a key that came twice would be put in and taken out again.
        keys = check.conform({"keys": KEYS}, {"keys": callers_rows("keys", other)})["keys"].unique()
        self.delete(keys.filter(~self.insert(keys).to_numpy("created")))
        return self


class AsyncOrderedSet(_OrderedSet, AwaitableHandle):
    """An ordered set, for asyncio."""


class SetFields(Fields, total=False):
    values: ValueType


class Sets(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[SetFields]) -> H:
        """Create an ordered set, or find it if it exists with the same config."""
        return await self._create(name, config)

"""Handles for ordered sets."""

from collections.abc import AsyncIterator, Iterable, Iterator, MutableSet, Set
from typing import Any, Self, Unpack

from dynastruct._handles.base import AwaitableHandle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import Keyed, ValueType
from dynastruct._modes import Blocking, generator, method, operation
from dynastruct._reply import Reply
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


class OrderedSet(_OrderedSet, Blocking, MutableSet[int]):
    """Iterates in order. Each `in` or `add` is a request, so prefer the batch methods for bulk.

    `|=`, `-=`, `&=` and `^=` go in batches. `|`, `-`, `&` and `^` give a plain `set`.
    """

    def __contains__(self, key: object) -> bool:
        return self.query([key]).found[0]

    def __len__(self) -> int:
        return self.info().size

    def __iter__(self) -> Iterator[int]:
        return (key for key, _ in self.scan())

    def add(self, value: int) -> None:
        self.insert([value])

    def discard(self, value: int) -> None:
        self.delete([value])

    def pop(self) -> int:
        """Remove and return the least key."""
        while rows := next(self.pages(limit=1)).to_dict()["keys"]:
            if self.delete(rows).deleted[0]:  # Another client may have been first.
                return int(rows[0])
        raise KeyError("pop from an empty set")

    @classmethod
    def _from_iterable(cls, keys: Iterable[Any]) -> set[Any]:
        return set(keys)

    def __and__(self, other: Iterable[Any]) -> set[int]:
        keys = list(other)
        return {key for key, found in zip(keys, self.query(keys).found, strict=True) if found}

    __rand__ = __and__

    def __ior__(self, other: Set[int]) -> Self:  # type: ignore[override,misc]
        self.insert(other)
        return self

    def __isub__(self, other: Set[Any]) -> Self:
        self.delete(other)
        return self

    def __iand__(self, other: Iterable[Any]) -> Self:
        self.delete(set(self).difference(other))
        return self

    def __ixor__(self, other: Set[int]) -> Self:  # type: ignore[override,misc]
        keys = list(set(other))
        self.delete([key for key, new in zip(keys, self.insert(keys).created, strict=True) if not new])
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

"""Lets one definition serve both the blocking and the asyncio API.

Each method is written once, as a coroutine. On an `Awaiting` class the caller awaits it. On a `Blocking`
class the transport blocks and never suspends, so the coroutine ends in one step, with no event loop.
"""

import functools
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

P = ParamSpec("P")
R = TypeVar("R")


class Blocking:
    """Marks a class whose methods return their results."""


class Awaiting:
    """Marks a class whose methods return coroutines."""


def finish(awaitable: Awaitable[R]) -> R:
    """Run an awaitable that never suspends."""
    try:
        next(awaitable.__await__())
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]
    raise RuntimeError("a blocking transport suspended")


def _drain(rows: AsyncIterator[R]) -> Iterator[R]:
    while True:
        try:
            yield finish(anext(rows))
        except StopAsyncIteration:
            return


class _Either:
    _to_blocking: Callable[[Any], Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        self._awaiting = function
        self._blocking = functools.wraps(function)(
            lambda *args, **named: self._to_blocking(function(*args, **named))
        )
        self.__doc__ = function.__doc__

    def _bind(self, instance: object, owner: type) -> Any:
        return (self._blocking if issubclass(owner, Blocking) else self._awaiting).__get__(instance, owner)


class method(_Either, Generic[P, R]):  # noqa: N801 - used as a decorator, like `property`
    """A coroutine method that a `Blocking` class runs at once."""

    _to_blocking = staticmethod(finish)

    def __init__(self, function: Callable[Concatenate[Any, P], Coroutine[Any, Any, R]]) -> None:
        super().__init__(function)

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, R]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[P, Coroutine[Any, Any, R]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)


class generator(_Either, Generic[P, R]):  # noqa: N801
    """An asynchronous generator method that a `Blocking` class gives as a plain iterator."""

    _to_blocking = staticmethod(_drain)

    def __init__(self, function: Callable[Concatenate[Any, P], AsyncIterator[R]]) -> None:
        super().__init__(function)

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, Iterator[R]]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[P, AsyncIterator[R]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)

"""Lets one definition serve both the blocking and the asyncio API.

A `method` is written once, as a coroutine. On an `Awaiting` class the caller awaits it. On a `Blocking`
class the transport blocks and never suspends, so the coroutine ends in one step, with no event loop.
An `operation` only passes its arguments to `Handle._call`, and so needs no coroutine where it blocks.
"""

import functools
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

P = ParamSpec("P")
R = TypeVar("R")
M_co = TypeVar("M_co", covariant=True)


class Blocking:
    """Marks a class whose methods return their results."""

    _blocks = True

    def __init_subclass__(cls) -> None:
        """Give the class plain functions, which Python finds and calls much faster than a descriptor."""
        super().__init_subclass__()
        for name in dir(cls):
            if isinstance(found := inspect.getattr_static(cls, name, None), _Either):
                setattr(cls, name, found.blocking)


class Awaiting:
    """Marks a class whose methods return coroutines."""

    _blocks = False


class Like(Generic[M_co]):
    """Marks an object whose methods block if those of another class do."""

    _blocks: bool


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
    def __init__(
        self, written: Callable[..., Any], blocking: Callable[..., Any], awaiting: Callable[..., Any]
    ) -> None:
        self.blocking, self.awaiting = (
            each if each is written else functools.wraps(written)(each) for each in (blocking, awaiting)
        )
        self.__doc__ = written.__doc__

    def _bind(self, instance: object, owner: type) -> Any:
        function = self.blocking if getattr(instance, "_blocks", False) else self.awaiting
        return function.__get__(instance, owner)


class _Returning(_Either, Generic[P, R]):
    @overload
    def __get__(self, instance: Blocking | Like[Blocking], owner: type) -> Callable[P, R]: ...
    @overload
    def __get__(
        self, instance: Awaiting | Like[Awaiting], owner: type
    ) -> Callable[P, Coroutine[Any, Any, R]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)


class method(_Returning[P, R]):  # noqa: N801 - used as a decorator, like `property`
    """A coroutine method that a `Blocking` class runs at once."""

    def __init__(self, function: Callable[Concatenate[Any, P], Coroutine[Any, Any, R]]) -> None:
        super().__init__(function, lambda *args, **named: finish(function(*args, **named)), function)


class operation(_Returning[P, R]):  # noqa: N801
    """A plain method that returns what `Handle._call` does, which on an `Awaiting` class is a coroutine."""

    def __init__(self, function: Callable[Concatenate[Any, P], R]) -> None:
        async def awaiting(*args: Any, **named: Any) -> Any:
            return await function(*args, **named)  # type: ignore[misc]

        super().__init__(function, function, awaiting)


class generator(_Either, Generic[P, R]):  # noqa: N801
    """An asynchronous generator method that a `Blocking` class gives as a plain iterator."""

    def __init__(self, function: Callable[Concatenate[Any, P], AsyncIterator[R]]) -> None:
        super().__init__(function, lambda *args, **named: _drain(function(*args, **named)), function)

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, Iterator[R]]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[P, AsyncIterator[R]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)

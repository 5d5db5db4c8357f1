"""The instances of one kind. A subclass beside each handle names the fields that `create` takes."""

from collections.abc import Mapping
from typing import Any, Generic, TypedDict, TypeVar, get_args, overload

import numpy as np

from dynastruct._handles.base import Handle
from dynastruct._modes import Awaiting, Blocking, Like, finish
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import NotFound
from dynastruct_core.contract.kind import Kind

H = TypeVar("H", bound=Handle, covariant=True)
B = TypeVar("B")
A = TypeVar("A")


class Fields(TypedDict, total=False):
    """What the config of every kind has."""

    seed: int | None


class Collection(Like[H]):
    """`collection[name]` is a handle. A blocking one has checked that the instance exists."""

    def __init__(self, transport: Transport, kind: Kind, handle: type[H]) -> None:
        self._transport, self._kind, self._handle = transport, kind, handle
        self._blocks = issubclass(handle, Blocking)

    def _unchecked(self, name: str) -> H:
        return self._handle(self._transport, self._kind, name)

    async def _create(self, name: str, config: Mapping[str, Any]) -> H:
        handle = self._unchecked(name)
        plain = {
            field: value.item() if isinstance(value, np.generic) else value for field, value in config.items()
        }
        checked = self._kind.parse_config(plain).model_dump(exclude_unset=True)
        handle._learn(await self._transport.create(self._kind, name, checked))
        return handle

    def __getitem__(self, name: str) -> H:
        handle = self._unchecked(name)
        if self._blocks:
            finish(handle._info())
        return handle

    def __contains__(self, name: str) -> bool:
        if not self._blocks:
            raise TypeError("`in` cannot wait for a server; await collection[name], and catch NotFound")
        try:
            self[name]
        except NotFound:
            return False
        return True


class collection(Generic[B, A]):  # noqa: N801 - a descriptor, like `property`
    """Gives both databases the collection of the kind that the attribute is named after."""

    def __init__(self, blocking: type[B], awaiting: type[A]) -> None:
        self._blocking, self._awaiting = blocking, awaiting

    def __set_name__(self, owner: type, name: str) -> None:
        self._kind = KINDS[name.replace("_", "-")]

    @overload
    def __get__(self, database: Blocking, owner: type) -> B: ...
    @overload
    def __get__(self, database: Awaiting, owner: type) -> A: ...
    def __get__(self, database: Any, owner: type) -> Any:
        if database is None:
            return self
        typed: Any = self._blocking if database._blocks else self._awaiting
        return typed(database._transport, self._kind, get_args(typed)[0])

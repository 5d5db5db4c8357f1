"""What the cluster needs from Ray, and what all of its members must agree on."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias

from dynastruct_core import __version__
from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.engine.storage.disk import Sync

DIRECTORY = "directory"
"""The name of the directory's actor."""


def host_actor(number: int) -> str:
    return f"host-{number}"


class Terms(NamedTuple):
    """The settings that belong to the whole cluster. The first front end gives them."""

    data_dir: Path
    sync: Sync = "full"
    max_memory: int | None = None
    """For each host."""
    version: str = __version__

    def host_folder(self, number: int) -> Path:
        return self.data_dir / "hosts" / str(number)


class Down(Unavailable):
    """An actor gave no answer, or is still starting. What it was asked may or may not have happened."""


class Request(NamedTuple):
    actor: str
    method: str
    arguments: tuple[Any, ...] = ()


Pending: TypeAlias = Callable[[float | None], Any]
"""Waits up to so many seconds for an answer. Raises the actor's error, or Down."""


class Runtime(Protocol):
    """Named actors that outlive their creators, take calls on many threads, and restart when they die."""

    def nodes(self) -> list[str]:
        """The living nodes that take instances."""

    def this_node(self) -> str: ...

    def start(self, actor: str, role: Callable[..., object], node: str | None, *arguments: object) -> None:
        """Run `role(runtime, *arguments)` unless the name is taken: on that node while it lives, else on
        another that takes instances. With no node, on the head."""

    def stop(self, actor: str) -> None:
        """End an actor for good, and free its name."""

    def submit(self, request: Request) -> Pending:
        """Send a request, at most once."""

    def quit(self) -> NoReturn:
        """End the calling actor's process at once, closing nothing."""

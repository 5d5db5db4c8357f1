"""The arguments that most commands have, and their connection."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from dynastruct import Database

Name = Annotated[str, typer.Argument(metavar="NAME", help="The instance.", show_default=False)]
Url = Annotated[
    str | None, typer.Option(help="The server.", show_default="DYNASTRUCT_URL, or http://127.0.0.1:7450")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

STANDARD_STREAM = "-"
_RETRIES = 3
"""Fewer than the SDK's, since someone is waiting to hear that there is no server."""


def connect(url: str | None) -> "Database":
    with contextlib.nullcontext() if "dynastruct" in sys.modules else importing_quickly():
        import dynastruct

    return dynastruct.connect(url, retries=_RETRIES)


@contextlib.contextmanager
def importing_quickly() -> Iterator[None]:
    """Most of a start is imports, and the collector's passes over what they made."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def console_address(url: str | None) -> str:
    from dynastruct._connect import DEFAULT_URL

    return (url or os.environ.get("DYNASTRUCT_URL") or DEFAULT_URL).rstrip("/") + "/"

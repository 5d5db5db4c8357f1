"""Turns an error into one line on standard error, and an exit code."""

import errno
import functools
import json
import sys
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import typer

from dynastruct_app.cli.printing import printable


class Exit(IntEnum):
    """2 is the parser's, for a command that is misspelt."""

    REFUSED = 1
    NOT_FOUND = 3
    UNAVAILABLE = 4
    NO_ACCESS = 5
    NO_ROOM = 6
    DAMAGED = 7
    INTERRUPTED = 130


_EXITS = {
    "not-found": Exit.NOT_FOUND,
    "unavailable": Exit.UNAVAILABLE,
    "busy": Exit.UNAVAILABLE,
    "timeout": Exit.UNAVAILABLE,
    "in-doubt": Exit.UNAVAILABLE,
    "partly-applied": Exit.UNAVAILABLE,
    "unauthorized": Exit.NO_ACCESS,
    "forbidden": Exit.NO_ACCESS,
    "out-of-memory": Exit.NO_ROOM,
    "disk-full": Exit.NO_ROOM,
    "damaged": Exit.DAMAGED,
    "interrupted": Exit.INTERRUPTED,
}
_HINTS = {
    "no answer from": "start a server with `dynastruct serve`, or give its --url",
    "there is no instance named": "`dynastruct list` shows the names",
}


def reported(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except BrokenPipeError:
            raise  # The reader, such as `head`, has had enough. Typer ends quietly.
        except (Exception, KeyboardInterrupt) as error:
            if (problem := _describe(error)) is None:
                raise
            problem["detail"] = "; ".join([problem["detail"], *getattr(error, "__notes__", ())])
            line = (
                json.dumps(problem)
                if arguments.get("as_json")
                else f"dynastruct: {printable(problem['detail'])}"
            )
            print(line, file=sys.stderr, flush=True)
            raise typer.Exit(_EXITS.get(problem["code"], Exit.REFUSED)) from None

    return run


def _describe(error: BaseException) -> dict[str, Any] | None:
    """None for a fault in the program, whose traceback is worth seeing."""
    from dynastruct_core.contract.errors import DynastructError, Unauthorized

    if isinstance(error, KeyboardInterrupt):
        return {"code": "interrupted", "detail": "interrupted"}
    if isinstance(error, MemoryError):
        return {"code": "out-of-memory", "detail": "this machine has run out of memory"}
    if isinstance(error, OSError):
        code = "disk-full" if error.errno == errno.ENOSPC else "file"
        return {"code": code, "detail": f"{error.filename or 'error'}: {error.strerror or error}"}
    if not isinstance(error, DynastructError):
        return None
    hints = [hint for start, hint in _HINTS.items() if error.detail.startswith(start)]
    if isinstance(error, Unauthorized):
        hints.append("the command takes the key from DYNASTRUCT_API_KEY")
    more = {name: value for name in ("line", "applied") if (value := getattr(error, name, None))}
    return {"code": error.code, "detail": "; ".join([str(error), *hints]), **more}

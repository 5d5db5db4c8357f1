"""What a caller can say about a file. The command line has a flag of the same name for each option."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Literal, TypeAlias, TypedDict

from dynastruct_core.contract.errors import Invalid

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
"""A path, or a binary stream such as `sys.stdin.buffer`."""
Progress: TypeAlias = Callable[[str, int, int | None], None]
"""Called with a stage, the work done, and the total if known: bytes for "reading", and rows otherwise."""
ColumnChoice: TypeAlias = str | int | Sequence[str | int] | None


class ReadOptions(TypedDict, total=False):
    """Each is found from the file when it is left out."""

    format: str | None
    encoding: str | None
    delimiter: str | None
    """One character, or "tab", or "space" for runs of blanks."""
    header: bool | None
    skip: int
    """Lines to pass over at the start."""
    quotes: bool
    """False makes a quotation mark an ordinary character."""
    decimal: Literal[".", ","] | None
    columns: Mapping[str, ColumnChoice]
    """For a field, its column's name or number (from 1), several for a list, or None for no column."""
    names: Literal["id", "label"] | None
    """What the nodes of a GML, GEXF or Pajek file go by."""
    sheet: str | None
    """Of a workbook that has several."""
    member: str | None
    """The file to take from a zip archive that has several."""
    comment: str | None
    """What starts a comment line."""
    separator: str | None
    """What stands between the values of a list in one cell, or "space", or "none"."""
    verbatim: bool
    """True takes what looks like a comment, a closing total, an error cell or a list as it stands."""


def check_options(options: ReadOptions) -> None:
    if unknown := options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r}; an instance's fields go in config")
    if options.get("decimal") not in (None, ".", ","):
        raise Invalid("--decimal is . or ,")
    if options.get("names") not in (None, "id", "label"):
        raise Invalid("--names is id or label")
    if options.get("skip", 0) < 0:
        raise Invalid("--skip is a number of lines")


def no_progress(stage: str, done: int, total: int | None) -> None:
    """The default `Progress`."""

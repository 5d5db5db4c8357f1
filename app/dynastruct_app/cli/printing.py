"""Tables, sizes and progress bars. Users' text is never taken as markup or as a terminal's commands."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def print_json(value: object) -> None:
    print(json.dumps(value))


def in_units(nbytes: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if nbytes < 1024 or unit == "GiB":
            break
        nbytes /= 1024
    return f"{nbytes:,.{0 if unit == 'B' else 1}f} {unit}"


def readable(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else json.dumps(value)


def print_table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> None:
    """Aligned columns, which `grep` and `awk` can also take. Those at the indices `right` are numbers."""
    from rich.cells import cell_len

    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [gaps[at] + cell if at in right else cell + gaps[at] for at, cell in enumerate(row)]
        print("  ".join(padded).rstrip())


@contextmanager
def progress_bar(is_wanted: bool = True) -> Iterator[Callable[[str, int, int | None], None]]:
    """One bar on standard error for each stage in turn, if that is a terminal. It leaves nothing behind."""
    if not (is_wanted and sys.stderr.isatty()):
        yield lambda *_: None
        return
    from rich import console, progress

    columns: list[Any] = ["{task.description}", progress.BarColumn(), progress.TaskProgressColumn()]
    columns += ["{task.fields[amount]}", progress.TimeElapsedColumn()]
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None, amount="")

        def show(stage: str, done: int, total: int | None) -> None:
            amount = in_units(done) if stage == "reading" else f"{done:,} of {total:,}"
            # The bar never quite fills, since a full one stops its clock.
            bar.update(task, description=stage, total=total and total + 1, completed=done, amount=amount)

        yield show


def report(as_json: bool, fields: dict[str, Any], line: str) -> None:
    print(json.dumps(fields) if as_json else printable(line))
